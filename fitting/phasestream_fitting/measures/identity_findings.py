"""A model's identities beside the trace's: their curves, their distances and their misses."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.measures import chance
from phasestream_fitting.measures.anonymous import comparable
from phasestream_fitting.measures.assessment import Assessment
from phasestream_fitting.measures.findings import Finding, against
from phasestream_fitting.measures.identities import CLOSE, Curves, Recurrence
from phasestream_fitting.measures.measure import Distance
from phasestream_fitting.measures.runs import model_run
from phasestream_fitting.measures.wording import percent, time_text
from phasestream_fitting.trace import Trace

_MOST_ROWS = 500_000  # of the trace, from its start
_RUN_ROWS, _FEWEST_RUNS, _MOST_RUNS = 800_000, 6, 24


class Judged(NamedTuple):
    curves: Curves  # with the runs along axis 0
    distances: dict[str, Distance]
    first_run: Floats  # its gaps and identities


@dataclass(frozen=True, eq=False)
class IdentityYardstick:
    """For one of a trace's identity columns."""

    trace: Trace
    name: str
    recurrence: Recurrence

    @classmethod
    def all_of(cls, trace: Trace) -> list["IdentityYardstick"]:
        if trace.identities and len(trace.values) > _MOST_ROWS:
            trace = trace.part([(0, _MOST_ROWS)])
        gaps = trace.values[:, 0] if trace.has_gaps else None
        columns = {name: trace.values[:, trace.names.index(name)] for name in trace.identities}
        return [cls(trace, name, Recurrence(gaps, own)) for name, own in columns.items()]

    @property
    def rows(self) -> Floats:
        """The trace's gaps and identities."""
        return self.trace.values[:, [0, self.trace.names.index(self.name)]]

    def judge(self, model: Model | None) -> Judged:
        """With None, the trace's own identities in a random order."""
        source = model and comparable(model, self.trace, anonymous=False)

        def run(number: int) -> Floats:
            if source:
                return model_run(source, self.trace, number)[:, [0, place]]
            names = np.random.default_rng(number).permutation(self.rows[:, 1])
            return np.column_stack([self.rows[:, 0], names])

        place, measure = self.trace.names.index(self.name), self.recurrence
        count = min(max(_RUN_ROWS // len(self.trace.values), _FEWEST_RUNS), _MOST_RUNS)
        each = [measure.read(*run(number).T) for number in range(count)]
        curves = Curves(*map(np.array, zip(*each, strict=True)))
        others = map(Curves, *map(chance.others, curves))
        among = np.array([measure.apart(*pair) for pair in zip(each, others, strict=True)])
        distances = {
            name: Distance(float(value), float(own.mean()), float(chance.bound(own)), np.zeros(0))
            for name, value, own in zip(
                Curves._fields, measure.distances(each), among.T, strict=True
            )
        }
        return Judged(curves, distances, run(0))

    def findings(self, judged: Judged) -> list[Finding]:
        measure, found = self.recurrence, []
        for i, (key, distance) in enumerate(judged.distances.items()):
            if (size := distance.value / float(CLOSE[i])) > 1:
                made, real = judged.curves[i].mean(axis=0), measure.of_trace[i]
                at = int(np.abs(made - real).argmax())
                shares = against(percent(made[at]), percent(real[at]))
                subject, detail = self._words(key, at, shares)
                found.append(Finding("identities", subject, detail, size, distance.beyond_chance))
        return found

    def _words(self, key: str, at: int, shares: str) -> tuple[str, str]:
        measure = self.recurrence
        if key == "reuse":
            size = measure.sizes[at]
            return f"the reuse of {self.name}", f"an LRU cache of {size:,} hits {shares}"
        if key == "returns":
            time = measure.times[at]
            within = time_text(time, self.trace) if self.trace.has_gaps else f"{time:,.0f} rows"
            return f"the returns of {self.name}", f"the share within {within} is {shares}"
        share = f"identities with up to {measure.counts[at]:,} events have a share of {shares}"
        return f"the popularity of {self.name}", share


def with_identities(assessment: Assessment, model: Model, trace: Trace) -> Assessment:
    """`assessment` was made without the identities, which `model` and `trace` have."""
    for yardstick in IdentityYardstick.all_of(trace) if model.identities else ():
        judged = yardstick.judge(model)
        named = {f"{yardstick.name} {key}": one for key, one in judged.distances.items()}
        findings = [*assessment.findings, *yardstick.findings(judged)]
        assessment = replace(
            assessment, findings=findings, of_identities=assessment.of_identities | named
        )
    return assessment
