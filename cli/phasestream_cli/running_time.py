"""The running sum of a stream's gaps, for stamps, rounding and stopping at a time."""

from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import PhasestreamError


@dataclass
class RunningTime:
    """Rewrites the first column of a stream's blocks, the same however the rows are cut up."""

    name: str
    until: float  # in the gap's unit
    per_unit: float  # written units in one of the gap's
    decimals: int | None
    stamps: bool
    _sum: float = 0.0
    _lost: float = 0.0  # by rounding, from the sum
    _ticks: float = 0.0  # the last rounded time, in units of its last decimal

    def advance(self, block: Floats) -> Floats:
        """The rows before `until`, changed in place."""
        if (block[:, 0] < 0).any() and (self.stamps or self.until < np.inf):
            raise PhasestreamError(
                f"{self.name} has negative values, so time would go back; "
                "use a model whose gaps cannot be negative"
            )
        times = self._times(block[:, 0])
        times = times[: np.count_nonzero(times < self.until)]
        block = block[: len(times)]
        if self.decimals is None:
            block[:, 0] = (times if self.stamps else block[:, 0]) * self.per_unit
        elif len(block):
            ticks = np.rint(times * (self.per_unit * 10**self.decimals)) + 0.0
            steps = ticks if self.stamps else np.diff(ticks, prepend=self._ticks)
            block[:, 0], self._ticks = steps / 10**self.decimals, ticks[-1]
        return block

    def _times(self, gaps: Floats) -> Floats:
        """A compensated sum: the error of each addition is found exactly, and added back."""
        sums = np.cumsum(np.append(self._sum, gaps))
        added = np.diff(sums)
        errors = (sums[:-1] - (sums[1:] - added)) + (gaps - added)
        lost = np.cumsum(np.append(self._lost, errors))
        self._sum, self._lost = sums[-1], lost[-1]
        return np.asarray(sums[1:] + lost[1:])
