"""A model that plays fixed rows round and round, so that a judge sees them inside any wrapper."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Words, set_fields
from phasestream.engine import Engine, Layout, State
from phasestream.model import Model
from phasestream_fitting.views import View


class _Player(Engine):
    """The counter is the next row. The bit generator only picks the first."""

    def __init__(self, rows: Floats) -> None:
        self._rows, self.columns, self.layout = rows, rows.shape[1], Layout(1, counters=1)

    def start(self, keys: Words) -> State:
        return State(np.append(keys, keys[0] % np.uint64(len(self._rows))), np.zeros(0))

    def fill(self, state: State, out: Floats) -> int:
        done = 0
        while done < len(out):
            rows = self._rows[int(state.words[-1]) :][: len(out) - done]
            out[done : done + len(rows)], done = rows, done + len(rows)
            state.words[-1] = (int(state.words[-1]) + len(rows)) % len(self._rows)
        return done

    def _in_bounds(self, state: State) -> bool:
        return bool(state.words[-1] < len(self._rows))


@dataclass(frozen=True, eq=False)
class StandIn(View):
    """It has the statistics of `inner`, from which `rows` come."""

    kind: ClassVar[str] = "stand-in"
    inner: Model
    rows: Floats
    fit: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        set_fields(self, columns=self.inner.columns, generator=self.inner.generator)

    def correlations(self, lags: ArrayLike) -> Floats:
        return self.inner.correlations(lags)

    def _build_engine(self) -> Engine:
        return _Player(self.rows)
