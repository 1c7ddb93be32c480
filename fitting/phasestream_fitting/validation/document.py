"""The comparison as JSON."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures.findings import Finding
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.validation.comparison import Comparison, Source
from phasestream_fitting.validation.tables import Section

# Of the keys of each measure's distance.
_STEMS = {"queues": "queue", "counts": "count"} | {
    name: name for name in ("pattern", "clock", "distribution", "correlation")
}


def json_text(comparison: Comparison, sections: list[Section]) -> str:
    trace, yardstick = comparison.trace, comparison.yardstick
    observed = {
        "files": trace.files,
        "rows": len(trace.values),
        "groups": len(trace.group_lengths),
        "warnings": comparison.warnings,
        "columns": _columns(comparison, comparison.moments),
        **_figures(comparison, comparison.observed, ()),
    }
    document = {
        "format_version": 1,
        "runs": comparison.run_count,
        "models": [_source(comparison, model) for model in comparison.models],
        "independent": _source(comparison, comparison.independent),
        "trace": observed,
        **_by_servers(comparison, "queues", _queues(comparison)),
        "work": comparison.work,
        "lags": yardstick.correlation.bins.lags,
        "block_sizes": yardstick.blocks.sizes,
        "count_windows": yardstick.counts.widths if yardstick.counts else [],
        "period": yardstick.clock.period if yardstick.clock else None,
        **{section.key: section.document for section in sections},
    }
    return json.dumps(_strict(document), allow_nan=False)


def _queues(comparison: Comparison) -> list[dict[str, Any]]:
    return [
        {"service": service, "load": load, "places": places}
        | ({"servers": servers} if servers > 1 else {})
        for load, places, service, servers in comparison.queues
    ]


def _by_servers(comparison: Comparison, key: str, by_queue: Iterable[Any]) -> dict[str, Any]:
    """Queues with several servers have keys of their own, so that none is taken for the other."""
    pairs = list(zip(comparison.queues, by_queue, strict=True))
    return {
        key: [value for queue, value in pairs if queue.servers == 1],
        f"multi_server_{key}": [value for queue, value in pairs if queue.servers > 1],
    }


def _source(comparison: Comparison, source: Source) -> dict[str, Any]:
    model, assessment = source.model, source.assessment
    columns, found = _columns(comparison, assessment.moments), assessment.distances
    for column, likelihood in zip(columns, source.likelihoods, strict=False):
        column["likelihood"] = likelihood._asdict()
    distances = {}
    for name, stem in _STEMS.items():
        distances[f"{stem}_distance"] = found[name].value if name in found else None
        distances[f"chance_{stem}_distance"] = found[name].chance if name in found else None
    return {
        "name": source.name,
        "process": model.process if model else "independent",
        "digest": model.digest if model else None,
        "passed": not assessment.misses,
        "verdict": source.headline,
        "misses": [_finding(finding) for finding in assessment.misses],
        "within_chance": [_finding(finding) for finding in assessment.doubts],
        **distances,
        **_by_servers(comparison, "distances", found["queues"].parts if "queues" in found else []),
        "count_distances": found["counts"].parts if "counts" in found else [],
        "columns": columns,
        **_figures(comparison, source.runs, 0),
    }


def _finding(finding: Finding) -> dict[str, str]:
    return {"topic": finding.topic, "subject": finding.subject, "detail": finding.detail}


def _columns(comparison: Comparison, moments: Floats) -> list[dict[str, Any]]:
    trace, columns = comparison.trace, []
    for name, unit, labels, own in zip(
        trace.names, trace.units, trace.labels, moments.T, strict=True
    ):
        mean, deviation, skew = np.full(3, np.nan) if labels else own
        figures = {"mean": mean, "variance": deviation**2, "skewness": skew if deviation else None}
        columns.append({"name": name, "unit": unit, **figures})
    return columns


def _figures(comparison: Comparison, readings: Readings, runs: int | tuple[()]) -> dict[str, Any]:
    """`runs` is the axis to average over."""
    lengths = [each.mean(axis=runs) for each in readings.lengths]
    return {
        "correlations": readings.correlations.mean(axis=runs),
        "block_variances": readings.variances.mean(axis=runs),
        **_by_servers(comparison, "losses", [each[-1] for each in lengths]),
        **_by_servers(comparison, "queue_lengths", lengths),
        "timetable": _timetable(comparison, [part.mean(axis=runs) for part in readings.timetable]),
    }


def _timetable(comparison: Comparison, reading: list[Floats]) -> dict[str, Any] | None:
    if (clock := comparison.yardstick.clock) is None:
        return None
    arrivals, *present = np.where(clock.covered, reading, np.nan)
    names = [comparison.trace.names[i] for i in clock.durations]
    return {"arrivals": arrivals, "in_service": dict(zip(names, present, strict=True))}


def _strict(value: Any) -> Any:
    """Plain lists and numbers, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
