"""The section on identities: a cache's hits, return times, popularity and open visits."""

import importlib
from collections.abc import Iterable

from phasestream_fitting.measures.identities import Curves
from phasestream_fitting.measures.identity_findings import IdentityYardstick, Judged
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.tables import Section, Table

SHUFFLED = "shuffled identities"
_NOTE = (
    "Reuse is the mean difference in the hit ratio of a least-recently-used (LRU) cache, over its "
    "sizes. Returns and popularity are the largest differences between those curves. The dashed "
    "grey line is the trace with its identities in a random order."
)
_SHOWN_SIZES = 6


def section(comparison: Comparison) -> Section | None:
    models = {name: model for name, model in comparison.whole_models.items() if model.identities}
    yardsticks = IdentityYardstick.all_of(comparison.whole_trace)
    if not (models and yardsticks):
        return None
    judged = [
        {name: one.judge(model) for name, model in [*models.items(), (SHUFFLED, None)]}
        for one in yardsticks
    ]
    pairs = list(zip(yardsticks, judged, strict=True))

    def figures() -> Iterable[tuple[str, str]]:
        plots = importlib.import_module(f"{__package__}.identity_plots")  # it loads matplotlib
        return [figure for pair in pairs for figure in plots.figures(comparison, *pair)]

    document = [_document(*pair) for pair in pairs]
    tables = [table for pair in pairs for table in _tables(*pair)]
    return Section("identities", document, "Identities", _NOTE, tables, figures)


def _document(yardstick: IdentityYardstick, judged: dict[str, Judged]) -> dict[str, object]:
    measure = yardstick.recurrence
    sources = [
        {"name": name}
        | {
            key: {"distance": distance.value, "chance": distance.chance, "curve": runs.mean(axis=0)}
            for (key, distance), runs in zip(one.distances.items(), one.curves, strict=True)
        }
        for name, one in judged.items()
    ]
    return {
        "column": yardstick.name,
        "rows": len(yardstick.trace.values),
        "cache_sizes": measure.sizes,
        "return_times": measure.times,
        "event_counts": measure.counts,
        "trace": measure.of_trace._asdict(),
        "models": sources[:-1],
        "shuffled": sources[-1],
    }


def _tables(yardstick: IdentityYardstick, judged: dict[str, Judged]) -> list[Table]:
    measure, name = yardstick.recurrence, yardstick.name
    distances = [
        [key, *(f"{one.distances[key].value:.3f}" for one in judged.values())]
        for key in Curves._fields
    ]
    ratios = [measure.of_trace.reuse, *(one.curves.reuse.mean(axis=0) for one in judged.values())]
    step = len(measure.sizes) // _SHOWN_SIZES
    shown = {measure.sizes[at]: at for at in range(step - 1, len(measure.sizes), step)}
    hits = [[f"{size:,}", *(f"{own[at]:.3f}" for own in ratios)] for size, at in shown.items()]
    return [
        Table(f"Identities in {name}: distances from the trace", ["", *judged], distances, 1),
        Table(f"Hit ratio of an LRU cache of {name}", ["size", "trace", *judged], hits, 1),
    ]
