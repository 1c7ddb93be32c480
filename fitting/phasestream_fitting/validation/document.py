"""The comparison as JSON."""

import json
import math
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.validation.comparison import Candidate, Comparison
from phasestream_fitting.validation.findings import Finding
from phasestream_fitting.validation.measures import Measures
from phasestream_fitting.validation.verdict import baseline_verdict, verdict


def json_text(comparison: Comparison) -> str:
    trace, yardstick = comparison.trace, comparison.yardstick
    observed = {
        "files": trace.files,
        "rows": len(trace.values),
        "groups": len(trace.group_lengths),
        "warnings": comparison.warnings,
        "columns": _columns(comparison, comparison.moments),
        "losses": [lengths[-1] for lengths in comparison.observed.lengths],
        **_dependence(comparison.observed, ()),
    }
    document = {
        "format_version": 1,
        "runs": comparison.run_count,
        "models": [_candidate(comparison, model) for model in comparison.models],
        "independent": _candidate(comparison, comparison.independent),
        "trace": observed,
        "queues": [queue._asdict() for queue in yardstick.queues],
        "work": None if yardstick.work is None else trace.names[yardstick.work],
        "lags": yardstick.scales.lags,
        "block_sizes": yardstick.scales.sizes,
    }
    return json.dumps(_strict(document), allow_nan=False)


def _candidate(comparison: Comparison, candidate: Candidate) -> dict[str, Any]:
    model, columns = candidate.model, _columns(comparison, candidate.moments)
    for column, likelihood in zip(columns, candidate.likelihoods, strict=False):
        column["likelihood"] = likelihood._asdict()
    headline = verdict(comparison, candidate).headline if model else baseline_verdict(comparison)
    return {
        "name": candidate.name,
        "process": model.process if model else "independent",
        "digest": model.digest if model else None,
        "passed": not candidate.misses,
        "verdict": headline,
        "misses": [_finding(finding) for finding in candidate.misses],
        "within_chance": [_finding(finding) for finding in candidate.doubts],
        "queue_distance": candidate.queue_distance,
        "chance_queue_distance": candidate.chance_queue_distance,
        "distances": candidate.distances,
        "losses": [lengths[:, -1].mean() for lengths in candidate.runs.lengths],
        "columns": columns,
        **_dependence(candidate.runs, 0),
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


def _dependence(measures: Measures, run_axis: int | tuple[()]) -> dict[str, Any]:
    return {
        "correlations": measures.correlations.mean(axis=run_axis),
        "block_variances": measures.variances.mean(axis=run_axis),
        "queue_lengths": [lengths.mean(axis=run_axis) for lengths in measures.lengths],
    }


def _strict(value: Any) -> Any:
    """Plain lists and numbers, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
