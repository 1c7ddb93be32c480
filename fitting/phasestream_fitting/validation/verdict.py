"""The findings, in plain words."""

from typing import NamedTuple

from phasestream_fitting.validation.comparison import Candidate, Comparison
from phasestream_fitting.validation.findings import SHARE, Finding
from phasestream_fitting.validation.wording import listed

_TOPICS = ("queues", "moments", "distribution", "tail", "correlation", "burstiness")
_LINES_A_TOPIC = 3


class Verdict(NamedTuple):
    passed: bool
    headline: str
    misses: list[str]
    remarks: list[str]


def verdict(comparison: Comparison, candidate: Candidate) -> Verdict:
    misses, remarks = candidate.misses, []
    if misses:
        headline = f"{candidate.name} misses the trace's {_topics(misses)}."
    else:
        checked = ["distribution", "correlation", *["queues"] * bool(comparison.yardstick.queues)]
        headline = (
            f"{candidate.name} passes: no miss in {listed(checked).replace(' and ', ' or ')}."
        )
    own, baseline = candidate.queue_distance, comparison.independent.queue_distance
    if own is not None and baseline is not None:
        remarks.append(
            f"Queue distance {own:.3f}; independent draws have {baseline:.3f}, and chance alone "
            f"gives about {candidate.chance_queue_distance:.3f}."
        )
        if own > baseline + SHARE / 2:
            remarks.append("Independent draws come closer to this trace's queues.")
    if candidate.doubts:
        doubts = sorted(candidate.doubts, key=lambda finding: _TOPICS.index(finding.topic))
        remarks.append(
            "Different, but within chance for a trace of this length: "
            f"{listed([finding.subject for finding in doubts])}."
        )
    return Verdict(not misses, headline, _lines(misses), remarks)


def baseline_verdict(comparison: Comparison) -> str:
    if misses := comparison.independent.misses:
        return f"Independent draws miss the trace's {_topics(misses)}."
    return "Independent draws pass: the trace shows no dependence that matters."


def _topics(findings: list[Finding]) -> str:
    present = {finding.topic for finding in findings}
    return listed([topic for topic in _TOPICS if topic in present], len(_TOPICS))


def _lines(findings: list[Finding]) -> list[str]:
    lines = []
    for topic in _TOPICS:
        ranked = sorted((f for f in findings if f.topic == topic), key=lambda f: -f.size)
        shown, rest = ranked[:_LINES_A_TOPIC], ranked[_LINES_A_TOPIC:]
        lines += [f"T{finding.subject[1:]}: {finding.detail}." for finding in shown]
        if rest:
            lines.append(f"Also {listed([finding.subject for finding in rest], 3)}.")
    return lines
