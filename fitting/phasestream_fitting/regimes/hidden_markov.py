"""A hidden Markov model of binned columns: its likelihood, a round of EM, and its states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.regimes import kernels
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.kernels import Codes, Singles
from phasestream_fitting.threads import side_by_side

_PARTS = 4  # of a pass, whatever the number of threads, so that the sums are always the same
_WORK_FOR_THREADS = 100_000  # rows times states; less takes no longer than starting them
_LEAST_EMISSION = 1e-7  # keeps the products of six columns within float32


class Parameters(NamedTuple):
    """Probabilities, or the counts from which they come."""

    transitions: Singles  # from by to
    emissions: Singles  # the bins of all columns, by states

    @property
    def states(self) -> int:
        return len(self.transitions)


@dataclass(frozen=True, eq=False)
class Observations:
    """The columns of one chain. Their bins are numbered through."""

    codes: Codes  # rows by columns
    offsets: Integers  # of each column's bins, and their end
    shares: Floats
    ranks: Floats

    @classmethod
    def of(cls, columns: Sequence[Binned]) -> "Observations":
        offsets = np.cumsum([0, *(column.bins for column in columns)])
        codes = np.column_stack([column.codes for column in columns]) + offsets[:-1].astype("u2")
        shares, ranks = zip(*((column.shares, column.ranks) for column in columns), strict=True)
        return cls(codes, offsets, np.concatenate(shares), np.concatenate(ranks))

    def independent(self) -> Parameters:
        return Parameters(np.ones((1, 1), np.float32), self.shares[:, None].astype(np.float32))

    def normalized(self, counts: Parameters, prior: float = 0.0) -> Parameters:
        """Each state also counts `prior` rows that are independent of all others."""
        steps = counts.transitions + np.float32(prior / counts.states)
        emitted = counts.emissions + (prior * self.shares[:, None]).astype(np.float32)
        totals = np.repeat(np.add.reduceat(emitted, self.offsets[:-1]), np.diff(self.offsets), 0)
        return Parameters(steps / steps.sum(axis=1, keepdims=True), emitted / totals)

    def score(self, model: Parameters, stretches: Integers) -> float:
        """The log-likelihood of a row, on average."""
        return self._pass(kernels.SCORE, model, stretches)[1]

    def expected_counts(self, model: Parameters, stretches: Integers) -> tuple[Parameters, float]:
        """The E-step, and the `score`."""
        return self._pass(kernels.COUNT, model, stretches)

    def drawn_states(self, model: Parameters, stretches: Integers) -> Codes:
        """A state for each row of the stretches, drawn given all rows of its stretch."""
        path = np.zeros(len(self.codes), np.uint16)
        self._pass(kernels.DRAW, model, stretches, path)
        return path[rows_of(stretches)]

    def _pass(
        self, purpose: int, model: Parameters, stretches: Integers, path: Codes | None = None
    ) -> tuple[Parameters, float]:
        peaks = model.emissions.max(axis=1, keepdims=True)
        emissions = np.maximum(model.emissions / peaks, _LEAST_EMISSION)
        logs = np.log(peaks[:, 0], dtype=np.float64)
        drawn = np.zeros(0, np.uint16) if path is None else path
        uniforms = np.random.default_rng(0).random(len(drawn))

        def run(part: Integers) -> tuple[Singles, Singles, float]:
            steps, emitted = np.zeros_like(model.transitions), np.zeros_like(emissions)
            tables = model.transitions, emissions, logs, steps, emitted
            found = kernels.forward_backward(purpose, self.codes, part, *tables, uniforms, drawn)
            return steps.T, emitted, found

        rows = row_count(stretches)
        parts = np.array_split(stretches, _PARTS if rows * model.states > _WORK_FOR_THREADS else 1)
        steps, emitted, found = zip(*side_by_side(run, parts), strict=True)
        score = sum(found) / rows
        return Parameters(np.ascontiguousarray(sum(steps)), np.asarray(sum(emitted))), score


def stretches_of(group_lengths: tuple[int, ...], longest: int) -> Integers:
    """First rows and ends. No stretch crosses from one group into the next."""
    ends = np.cumsum(group_lengths)
    firsts = np.union1d(ends[:-1], np.arange(0, ends[-1], longest))
    return np.column_stack([firsts, np.append(firsts[1:], ends[-1])])


def row_count(stretches: Integers) -> int:
    return int((stretches[:, 1] - stretches[:, 0]).sum())


def rows_of(stretches: Integers) -> Integers:
    lengths = stretches[:, 1] - stretches[:, 0]
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(lengths.sum()) + np.repeat(stretches[:, 0] - before, lengths))


def thinned(stretches: Integers, rows: int) -> Integers:
    """Stretches from all over, with about so many rows at most."""
    count = int(np.ceil(len(stretches) * min(rows / row_count(stretches), 1)))
    return stretches[np.arange(count) * len(stretches) // count]
