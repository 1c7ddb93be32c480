"""Joins the traces of several files into one, with the groups of all."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from phasestream_fitting.reading.table import listed
from phasestream_fitting.trace import Timeline, Trace, TraceError


def pooled(traces: Sequence[Trace], origins: Sequence[str], are_strangers: bool = False) -> Trace:
    """One trace, with the groups of all. `are_strangers`: no identity is in two of them."""
    first = traces[0]
    for trace, origin in zip(traces, origins, strict=True):
        if _form(trace) != _form(first):
            raise TraceError(f"{origin} has other columns than {origins[0]}; name those to take")
        for i, name in enumerate(first.names):
            if bool(trace.labels[i]) != bool(first.labels[i]):
                raise TraceError(
                    f"{name} holds text in only one of {origins[0]} and {origin}; pass --labels "
                    "if it holds categories"
                )
    units = []
    for i, name in enumerate(first.names):
        known = {
            t.units[i]: origin for t, origin in zip(traces, origins, strict=True) if t.units[i]
        }
        if len(known) > 1:
            shown = listed([f"{unit} in {origin}" for unit, origin in known.items()])
            raise TraceError(f"the unit of {name} differs: {shown}")
        units.append(next(iter(known), ""))
        if first.labels[i]:
            labels = sorted({label for trace in traces for label in trace.labels[i]})
            traces = [trace.recoded(i, labels) for trace in traces]
    values = np.concatenate([t.values for t in traces]) if len(traces) > 1 else traces[0].values
    for i in map(first.names.index, first.identities if are_strangers and traces[1:] else ()):
        counts = [0, *(trace.values[:, i].max() + 1 for trace in traces[:-1])]
        values[:, i] += np.repeat(np.cumsum(counts), [len(trace.values) for trace in traces])
    warnings = [warning for trace in traces for warning in trace.warnings]
    if len({trace.timeline.zone for trace in traces if trace.timeline.origin == "date"}) > 1:
        warnings.append(
            "the files keep the hours of different zones; pass --time-zone to align them"
        )
    return dataclasses.replace(
        traces[0],
        values=values,
        units=tuple(units),
        group_lengths=tuple(length for trace in traces for length in trace.group_lengths),
        timeline=_pooled_timeline(traces),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _form(trace: Trace) -> tuple[bool, ...]:
    return trace.has_gaps, *(name in trace.identities for name in trace.names)


def _pooled_timeline(traces: Sequence[Trace]) -> Timeline:
    origins = {trace.timeline.origin for trace in traces}
    scales = {trace.timeline.seconds_per_unit for trace in traces}
    if len({trace.seconds_per_unit for trace in traces}) > 1:
        return Timeline()
    starts, jumps, passed = list[float](), list[tuple[int, int]](), 0
    for trace in traces:
        starts += trace.timeline.starts or [0.0] * len(trace.group_lengths)
        jumps += [(passed + row, seconds) for row, seconds in trace.timeline.jumps]
        passed += len(trace.values)
    zones = {trace.timeline.zone for trace in traces}
    zone = zones.pop() if len(zones) == 1 else ""
    vaguest = min(origins, key=("none", "time of day", "date").index)
    return Timeline(vaguest, tuple(starts), tuple(jumps), scales.pop(), zone)
