"""The tables and notes that the text summary and the page share."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from phasestream_fitting.measures import STANDARD_QUEUES, Distance
from phasestream_fitting.measures.wording import listed, number, percent
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.likelihood import BINS, Likelihood

_LAGS = (1, 2, 10, 96, 1024, 10_240, 98_304)  # those measured that are nearest to round ones
_MOST_LABELS = 15
_QUEUE_HEADER = ["service", "servers", "load", "buffer size"]
_MEANINGS = {
    "queues": "how differently five standard queues fill",
    "pattern": "how well a classifier tells four successive rows from the trace's",
    "counts": "how differently arrivals fill windows of 2 to 512 mean gaps",
    "clock": "the share of arrivals that come at other times of the cycle",
    "distribution": "the Kolmogorov distance, averaged over columns",
    "correlation": "the root mean square error over all lags and pairs of columns",
}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    keys: int  # the leading cells that name a row; the others hold figures
    note: str = ""


class Section(NamedTuple):
    """What only some traces have, in every form of the result. See `sections.py`."""

    key: str  # at the top of the JSON, where it holds `document`
    document: Any  # arrays, and numbers that are not finite, are made plain later
    title: str  # on the page, above `note`, the figures and the tables
    note: str
    tables: list[Table]
    figures: Callable[[], Iterable[tuple[str, str]]]  # captions and SVG; only this loads matplotlib


def description(comparison: Comparison) -> str:
    trace = comparison.trace
    groups = len(trace.group_lengths)
    return (
        f"{listed(trace.files, 3) or 'The trace'}: {len(trace.values):,} rows"
        f"{f' in {groups:,} groups' * (groups > 1)} of {listed(trace.names, 8)}, "
        f"compared with {comparison.run_count} runs of the same length from each model."
    )


def column_title(comparison: Comparison, i: int) -> str:
    unit = comparison.trace.units[i]
    return comparison.trace.names[i] + (f" ({unit})" if unit else "")


def moments(comparison: Comparison) -> Table:
    sources = [
        ("trace", comparison.moments),
        *((m.name, m.assessment.moments) for m in comparison.models),
    ]
    rows = [
        [column_title(comparison, i), name, *map(number, values[:2, i]), _skew(*values[1:, i])]
        for i, labels in enumerate(comparison.trace.labels)
        for name, values in sources
        if not labels
    ]
    note = "A model's moments are exact; under a clock, they are those of its runs."
    return Table("Moments", ["column", "", "mean", "standard deviation", "skewness"], rows, 2, note)


def _skew(deviation: float, skew: float) -> str:
    return number(round(skew, 2) if deviation else None)


def likelihoods(comparison: Comparison) -> Table:
    rows = [
        [name, model.name, *_likelihood_cells(model.likelihoods[i])]
        for i, name in enumerate(comparison.trace.names)
        for model in comparison.models
    ]
    note = (
        "The log-likelihood is that of each column's distribution, with rows taken as independent. "
        "Compare it only between models with the same column and measure; an empirical "
        "distribution has none. The binned shortfall compares any two models, and 0 is best: it "
        "is the Kullback-Leibler divergence from the trace, over the labels or over up to "
        f"{BINS} bins that the trace fills equally."
    )
    header = ["column", "", "measure", "log-likelihood", "binned shortfall"]
    return Table("Likelihood", header, rows, 3, note)


def _likelihood_cells(likelihood: Likelihood) -> list[str]:
    measure, total, impossible, shortfall = likelihood
    return [
        measure or "none",
        f"{impossible:,} impossible row{'s' * (impossible > 1)}" if impossible else number(total),
        "infinite" if shortfall is None else f"{shortfall:.4f}",
    ]


def autocorrelations(comparison: Comparison) -> Table:
    lags = comparison.yardstick.correlation.bins.lags
    shown = np.flatnonzero(np.isin(lags, _LAGS))
    sources = [("trace", comparison.observed.correlations)]
    sources += [(m.name, m.runs.correlations.mean(axis=0)) for m in comparison.models]
    rows = [
        [comparison.trace.names[i], name, *(f"{round(c, 3) + 0:.3f}" for c in values[shown, i, i])]
        for i in np.flatnonzero(comparison.observed.deviations)
        for name, values in sources
        if len(shown)
    ]
    header = ["column", "", *(f"{lag:,}" for lag in lags[shown])]
    return Table("Autocorrelation by lag", header, rows, 2)


def distances(comparison: Comparison) -> Table:
    sources, names = comparison.sources, list(comparison.independent.assessment.distances)
    rows = [[name, *(_distance(s.assessment.distances[name]) for s in sources)] for name in names]
    note = (
        "0 is best. In brackets is the distance that chance alone gives: that of a model's runs "
        "from each other. "
    )
    note += " ".join(f"{name.capitalize()}: {_MEANINGS[name]}." for name in names)
    return Table("Distances from the trace", ["", *(s.name for s in sources)], rows, 1, note)


def _distance(distance: Distance) -> str:
    chance = f"({distance.chance:.3f})" if np.isfinite(distance.chance) else " " * 7
    return f"{distance.value:.3f} {chance}"


def queue_distances(comparison: Comparison) -> Table:
    found = [s.assessment.distances["queues"] for s in comparison.sources if comparison.queues]
    rows = [
        [*cells, *(f"{distance.parts[q]:.3f}" for distance in found)]
        for q, cells in enumerate(_queue_cells(comparison))
    ]
    if rows:
        means = (f"{distance.value:.3f}" for distance in found)
        rows.insert(len(STANDARD_QUEUES), ["mean of these five", "", "", "", *means])
    note = (
        "A queue's distance is the total variation between the queue lengths that arrivals find: "
        f"0 for the same behaviour, 1 for nothing in common. {queue_note(comparison)}"
    )
    header = [*_QUEUE_HEADER, *(source.name for source in comparison.sources)]
    return Table("Queue distance", header, rows, 1, note)


def losses(comparison: Comparison) -> Table:
    rows = [
        [
            *cells,
            percent(comparison.observed.lengths[q][-1]),
            *(percent(source.runs.lengths[q][:, -1].mean()) for source in comparison.sources),
        ]
        for q, cells in enumerate(_queue_cells(comparison))
    ]
    header = [*_QUEUE_HEADER, "trace", *(source.name for source in comparison.sources)]
    return Table("Loss", header, rows, 1, "The share of arrivals that find the buffer full.")


def _queue_cells(comparison: Comparison) -> list[list[str]]:
    return [[q.service, str(q.servers), str(q.load), str(q.places)] for q in comparison.queues]


def queue_note(comparison: Comparison) -> str:
    yardstick, trace = comparison.yardstick, comparison.trace
    if not yardstick.queues:
        cause = "all of the trace's gaps are 0" if trace.has_gaps else "the trace has no gaps"
        return f"No queues were run, because {cause}."
    note = "Every event brings the same work."
    if comparison.work is not None:
        note = f"An event's work is its {comparison.work}. "
        note += "Its service time is in proportion to that, or exponential with such a mean."
    return note + " The groups arrive one after another." * (len(trace.group_lengths) > 1)


def label_shares(comparison: Comparison, i: int) -> Table:
    labels, models = comparison.trace.labels[i], comparison.models
    cdfs = [comparison.observed.cdfs[i], *(model.runs.cdfs[i].mean(axis=0) for model in models)]
    shares = np.diff(cdfs, prepend=0).T
    order = np.argsort(-shares.max(axis=1), kind="stable")
    rows = [[labels[code], *map(percent, shares[code])] for code in order[:_MOST_LABELS]]
    if len(rest := order[_MOST_LABELS:]):
        rows.append([f"({len(rest):,} others)", *map(percent, shares[rest].sum(axis=0))])
    header = ["label", "trace", *(model.name for model in models)]
    return Table(f"Labels of {comparison.trace.names[i]}", header, rows, 1)
