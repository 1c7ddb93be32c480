"""A column that grows within a visit, such as the context of a conversation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phasestream.arrays import checked_number, set_fields
from phasestream.errors import ModelError, within
from phasestream.identities.population import MOST_KEY_BINS, edges, listed_marginal


@dataclass(frozen=True, eq=False)
class Growth:
    """A value is the visit's last one times a draw from `factors`, which has a marginal for each
    bin of that value. It is rounded to a multiple of `step`, and held between `least` and `most`.
    """

    column: int  # from 1, among the inner model's
    factors: Any
    most: float
    least: float = 0.0
    edges: Any = ()
    step: float = 0.0

    def __post_init__(self) -> None:
        set_fields(self, edges=edges(self.edges, "edges", MOST_KEY_BINS))
        for name in "least", "most", "step":
            set_fields(self, **{name: checked_number(getattr(self, name), name)})
        if not (0 <= self.least <= self.most < 1e100 and (self.step == 0 or self.step > 1e-100)):
            raise ModelError("least and step must not be negative, and most not below least")
        if len(self.factors) != len(self.edges) + 1:
            raise ModelError("factors must have one marginal more than there are edges")
        with within("factors"):
            set_fields(self, factors=tuple(map(listed_marginal, self.factors)))
        if any(np.min(one.values) < 0 for one in self.factors):
            raise ModelError("factors must not be negative")
