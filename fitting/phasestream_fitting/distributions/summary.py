"""The ranking of one column's distributions, as text and JSON."""

import json
import os
import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy import stats

from phasestream.arrays import Floats
from phasestream.marginals.marginal import Marginal
from phasestream.text_table import printable, text_table
from phasestream_fitting.description import describe
from phasestream_fitting.distributions.goodness import MOST_TESTED, goodness_of_fit
from phasestream_fitting.distributions.scipy_form import ScipyPart, scipy_parts, scipy_text
from phasestream_fitting.marginals import ranking
from phasestream_fitting.reading import as_trace
from phasestream_fitting.reading.options import Keywords
from phasestream_fitting.result import FitError, Progress, silent
from phasestream_fitting.trace import Trace

_REJECTED = 0.05  # a p-value
_AS_GOOD = 2.0  # a difference of BIC that is no evidence
_MANY_BELOW_ZERO = 0.001


@dataclass(frozen=True)
class FamilyFit:
    family: str  # as `marginal=` names it
    marginal: Marginal
    parameters: int
    log_likelihood: float
    bic: float
    distance: float  # Kolmogorov's
    anderson_darling: float
    p_value: float
    p_is_bound: bool  # the p-value is the least that the test can show
    scipy: tuple[ScipyPart, ...]

    @property
    def fits(self) -> bool:
        return self.p_value > _REJECTED


@dataclass(frozen=True, eq=False)
class DistributionRanking:
    """`families` are in order, best first. `print` shows them as a table, with the `verdict`."""

    column: str
    unit: str
    values: Floats = field(repr=False)
    families: tuple[FamilyFit, ...]
    correlated: bool | None  # None if there are too few values to tell

    @property
    def verdict(self) -> tuple[str, ...]:
        """Which family to take, and what makes that doubtful."""
        best, count = self.families[0], len(self.values)
        lines = [self._choice()]
        if self.values.min() >= 0 and (below := _below_zero(best)) > _MANY_BELOW_ZERO:
            lines.append(
                f"{below:.1%} of SciPy's {best.family} is negative; a model draws 0 there."
            )
        if self.correlated:
            lines.append(
                "The values are correlated with earlier ones, so the p-values are too small, and "
                "independent draws would misstate queues. The default fit keeps the correlation."
            )
        elif self.correlated is None:
            lines.append("There are too few values to tell whether they are correlated.")
        if step := ranking.rounding_step(self.values):
            lines.append(
                f"The values are multiples of {step:g}; likelihoods and tests allow for it."
            )
        if count > MOST_TESTED:
            lines.append(f"The tests take {MOST_TESTED:,} of the values, at random.")
        return tuple(lines)

    def _choice(self) -> str:
        best, fitting = self.families[0], [one for one in self.families if one.fits]
        if not fitting:
            return (
                f"No family fits: the test rejects each at {_REJECTED:.0%}. The first is "
                f"{best.family}, whose distribution function is off by up to {best.distance:.3f}. "
                "The default, --marginal empirical, follows any shape."
            )
        if not best.fits:
            return (
                f"{best.family} ranks first, but the test rejects it at {_REJECTED:.0%}. The best "
                f"that fits is {fitting[0].family}."
            )
        rivals = [one.family for one in fitting[1:] if one.bic - best.bic < _AS_GOOD]
        doubt = f" The data cannot tell it from {' or '.join(rivals)}." if rivals else ""
        return f"{best.family} ranks first, and fits.{doubt}"

    def __str__(self) -> str:
        least = self.families[0].bic
        rows = [["family", "BIC", "behind", "distance", "p-value", "fits"]]
        for one in self.families:
            p = f"<{one.p_value:.1g}" if one.p_is_bound else f"{one.p_value:.3f}"
            figures = f"{one.bic:.1f}", f"{one.bic - least:.1f}", f"{one.distance:.3f}", p
            rows.append([one.family, *figures, "yes" if one.fits else "no"])
        spelled = ["scipy.stats", *(scipy_text(one.scipy) for one in self.families)]
        lines = [f"{a}  {b}" for a, b in zip(text_table(rows).splitlines(), spelled, strict=True)]
        title = f"{printable(self.column)}: {len(self.values):,} values"
        verdict = (textwrap.fill(line, 100, break_on_hyphens=False) for line in self.verdict)
        return "\n".join([title, "", *lines, "", *verdict])

    def to_json(self) -> str:
        families = [
            {key: value for key, value in vars(one).items() if key != "marginal"}
            | {"fits": one.fits, "scipy": [asdict(part) for part in one.scipy]}
            for one in self.families
        ]
        head = {"column": self.column, "unit": self.unit, "rows": len(self.values)}
        tail = {"correlated": self.correlated, "verdict": self.verdict}
        return json.dumps(head | {"families": families} | tail, indent=2)

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Density and Q-Q plots of each family, as a .png, .svg or .pdf file."""
        from phasestream_fitting.distributions.plots import write_plot  # it loads matplotlib

        label = printable(self.column + (f" ({self.unit})" if self.unit else ""))
        titles = (f"{one.family}: {'fits' if one.fits else 'rejected'}" for one in self.families)
        marginals = dict(zip(titles, (one.marginal for one in self.families), strict=True))
        write_plot(path, self.values, label, marginals)


def rank_distributions(
    data: Any,
    column: str | int | None = None,
    *,
    progress: Progress = silent,
    **reading: Unpack[Keywords],
) -> DistributionRanking:
    """Fit each family to a column of `data`, rank them, and test each one's fit.

    `data` and further keywords are as for `fit`. `column` is needed if there are several.
    """
    trace = as_trace(data, **reading)
    index = _chosen(trace, column)
    name, values = trace.names[index], trace.values[:, index]
    if len(trace.sources) == 1 and "time" not in trace.options:  # a lone column need not be gaps
        name = trace.sources[0][1] or f"column {trace.sources[0][0]}"
    if trace.labels[index]:
        raise FitError(f"{name} holds text; 'phasestream describe' gives its labels' shares")
    if (distinct := len(np.unique(values))) < ranking.FEWEST_DISTINCT:
        raise FitError(
            f"{name} has {distinct} distinct values, and a ranking needs "
            f"{ranking.FEWEST_DISTINCT}; the default fit keeps each with its share"
        )
    families = []
    for one in ranking.ranked_families(values, progress):
        progress(f"testing {one.family}")
        families.append(
            FamilyFit(
                *(one.family, one.marginal, one.parameters, one.log_likelihood, one.bic),
                ranking.kolmogorov_distance(one.marginal, values),
                *goodness_of_fit(one.family, one.marginal, values),
                scipy_parts(one.marginal),
            )
        )
    correlated = describe(trace.of_columns([index])).correlated
    return DistributionRanking(name, trace.units[index], values, tuple(families), correlated)


def _chosen(trace: Trace, column: str | int | None) -> int:
    if column is not None:
        return trace.column_index(column)
    if len(trace.names) > 1:
        raise FitError(f"name the column to rank with --column: {', '.join(trace.names)}")
    return 0


def _below_zero(fit: FamilyFit) -> float:
    return sum(
        part.weight * float(getattr(stats, part.name).cdf(-1e-300, **part.parameters))
        for part in fit.scipy
    )
