"""A column that grows within a visit, such as the context of a conversation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phasestream.arrays import checked_number, set_fields
from phasestream.errors import ModelError, within
from phasestream.identities.population import (
    LAST_COLUMN,
    MOST_KEY_BINS,
    edges,
    listed_marginal,
    whole,
)


@dataclass(frozen=True, eq=False)
class Growth:
    """A value is the visit's last one with a change, from the marginal for that one's bin.

    A change of 0 or more is added, and a negative one is the share that is lost. The result is
    rounded to a multiple of `step`, and held between `least` and `most`.
    """

    column: int  # from 1, among the inner model's
    changes: Any
    most: float
    least: float = 0.0
    edges: Any = ()
    step: float = 0.0

    def __post_init__(self) -> None:
        set_fields(self, column=whole(self.column, "column", 2, LAST_COLUMN))
        set_fields(self, edges=edges(self.edges, "edges", MOST_KEY_BINS))
        for name in "least", "most", "step":
            set_fields(self, **{name: checked_number(getattr(self, name), name)})
        if not (0 <= self.least <= self.most < 1e100 and (self.step == 0 or self.step > 1e-100)):
            raise ModelError("least and step must not be negative, and most not below least")
        if len(self.changes) != len(self.edges) + 1:
            raise ModelError("changes must have one marginal more than there are edges")
        with within("changes"):
            set_fields(self, changes=tuple(map(listed_marginal, self.changes)))
        if any(np.min(one.values) < -1 for one in self.changes):
            raise ModelError("changes must not be below -1, which loses all")
