"""The intervals of a study's named results and of their differences, as text and JSON."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import combinations, pairwise
from typing import TYPE_CHECKING

import numpy as np

from phasestream.arrays import Floats
from phasestream.text_table import printable, text_table
from phasestream_fitting.studies.intervals import Interval, StudyError, interval_of

if TYPE_CHECKING:  # `phasestream interval` needs no compiler
    from phasestream.model import Model

_MOST_COMPARED = 4  # results, each with each; of more, only neighbours are shown


@dataclass(frozen=True, eq=False)
class StudyResult(Mapping[str, Interval]):
    """The `Interval` of each result, by its name; `print` shows them all, with their differences.

    With one result, `estimate`, `low`, `high`, the shares and `advice` are that one's.
    `fitted_runs`, and each of `refit_runs`, has a row for each replication and a column for each
    name.
    """

    names: tuple[str, ...]
    fitted_runs: Floats | None = field(repr=False)
    refit_runs: Sequence[Floats] = field(repr=False)
    level: float = 0.95
    paired: bool = False  # replication r may have had the same seed under every model
    model: "Model | None" = field(default=None, repr=False)  # the fitted one
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Interval:
        return self._interval(self._unit_vector(name), signed=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def difference(self, first: str, second: str) -> Interval:
        """Of `first` − `second`, on common random numbers: within each model and replication."""
        return self._interval(self._unit_vector(first) - self._unit_vector(second), signed=True)

    def _unit_vector(self, name: str) -> Floats:
        if name not in self.names:
            raise KeyError(f"no result is named {name!r}, only {', '.join(map(repr, self.names))}")
        return np.array([own == name for own in self.names], dtype=float)

    def _interval(self, weights: Floats, *, signed: bool) -> Interval:
        fitted = None if self.fitted_runs is None else self.fitted_runs @ weights
        refits = [runs @ weights for runs in self.refit_runs]
        return interval_of(fitted, refits, self.level, paired=self.paired, signed=signed)

    @property
    def _only(self) -> Interval:
        if len(self.names) > 1:
            raise StudyError(f"the study has several results; pick one, as in [{self.names[0]!r}]")
        return self[self.names[0]]

    @property
    def estimate(self) -> float:
        return self._only.estimate

    @property
    def low(self) -> float:
        return self._only.low

    @property
    def high(self) -> float:
        return self._only.high

    @property
    def trace_share(self) -> float | None:
        return self._only.trace_share

    @property
    def simulation_share(self) -> float | None:
        return self._only.simulation_share

    @property
    def advice(self) -> str:
        return self._only.advice

    def _pairs(self) -> list[tuple[str, str]]:
        few = len(self.names) <= _MOST_COMPARED
        return list(combinations(self.names, 2) if few else pairwise(self.names))

    def __str__(self) -> str:
        lines = [*self.items(), *((f"{a} - {b}", self.difference(a, b)) for a, b in self._pairs())]
        rows = [["", "estimate", f"{100 * self.level:g}% low", "high", "trace", "simulation", ""]]
        for name, one in lines:
            shares = (one.trace_share, one.simulation_share)
            figures = _figures(one), ("-" if x is None else f"{x:.0%}" for x in shares)
            rows.append([str(name), *figures[0], *figures[1], one.advice])
        warnings = (textwrap.fill(printable(f"Warning: {line}."), 100) for line in self.warnings)
        return "\n".join([text_table(rows), *warnings])

    def to_json(self) -> str:
        def entry(one: Interval) -> dict[str, object]:
            return asdict(one) | {"simulation_share": one.simulation_share, "advice": one.advice}

        document = {
            "refits": len(self.refit_runs),
            "results": {name: entry(one) for name, one in self.items()},
            "differences": [
                {"first": a, "second": b} | entry(self.difference(a, b)) for a, b in self._pairs()
            ],
            "warnings": self.warnings,
        }
        return json.dumps(document, indent=2)


def _figures(one: Interval) -> list[str]:
    """With enough digits to tell the ends apart."""
    size, width = max(abs(one.low), abs(one.high)), one.high - one.low
    digits = int(np.clip(np.log10(size / width) + 3, 3, 12)) if width else 6
    return [
        f"{x:.0f}" if 100 <= abs(x) < 1e9 and digits <= np.log10(abs(x)) else f"{x:.{digits}g}"
        for x in (one.estimate, one.low, one.high)
    ]
