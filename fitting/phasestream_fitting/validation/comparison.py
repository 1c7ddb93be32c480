"""Everything that is measured and found for one trace and its models."""

from collections.abc import Mapping
from dataclasses import dataclass

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.description import trace_warnings
from phasestream_fitting.measures import Assessment, Queue, Yardstick, assess
from phasestream_fitting.measures.anonymous import comparable, without_identities
from phasestream_fitting.measures.assessment import full_yardstick
from phasestream_fitting.measures.findings import SHARE
from phasestream_fitting.measures.identity_findings import with_identities
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.trace import Trace
from phasestream_fitting.validation.likelihood import Likelihood, likelihood

INDEPENDENT = "independent draws"


@dataclass(frozen=True, eq=False)
class Source:
    """A model, or with `model` None the independent draws."""

    name: str
    model: Model | None
    assessment: Assessment
    likelihoods: list[Likelihood]  # by column; none for the independent draws

    @property
    def runs(self) -> Readings:
        return self.assessment.runs

    @property
    def headline(self) -> str:
        if self.model is not None:
            return self.assessment.headline(self.name)
        if self.assessment.misses:
            return f"Independent draws miss the trace's {self.assessment.missed_topics}."
        return "Independent draws pass: the trace shows no dependence that matters."


@dataclass(frozen=True, eq=False)
class Comparison:
    yardstick: Yardstick
    models: list[Source]
    independent: Source
    warnings: list[str]
    whole_trace: Trace  # with the identities, which the yardstick and the sources leave out
    whole_models: Mapping[str, Model]

    @property
    def trace(self) -> Trace:
        return self.yardstick.trace

    @property
    def observed(self) -> Readings:
        return self.independent.assessment.observed

    @property
    def sources(self) -> list[Source]:
        return [*self.models, self.independent]

    @property
    def queues(self) -> list[Queue]:
        return self.yardstick.queues.queues if self.yardstick.queues else []

    @property
    def work(self) -> str | None:
        """The name of the column that is an event's work."""
        work = self.yardstick.queues.work if self.yardstick.queues else None
        return None if work is None else self.trace.names[work]

    @property
    def run_count(self) -> int:
        return len(self.independent.runs.means)

    @property
    def moments(self) -> Floats:
        """The trace's own, which independent draws share."""
        return self.independent.assessment.moments

    def remarks(self, model: Source) -> list[str]:
        """What follows a model's misses in its verdict."""
        remarks = [model.assessment.figures(), *model.assessment.reservations()]
        if self.queues:
            own, baseline = (s.assessment.distances["queues"] for s in (model, self.independent))
            if own.value > baseline.value + SHARE / 2:
                remarks.append("Independent draws come closer to this trace's queues.")
        return remarks


def compare(models: Mapping[str, Model], trace: Trace) -> Comparison:
    """`trace` has the models' columns, and all of their labels."""
    whole = trace, dict(models)
    models = {name: comparable(model, trace) for name, model in models.items()}
    trace = without_identities(trace)
    yardstick = full_yardstick(trace, models.values())
    independent = assess(None, yardstick)

    def source(name: str, model: Model) -> Source:
        columns = zip(model.columns, trace.values.T, trace.labels, strict=True)
        assessment = assess(model, yardstick, observed=independent.observed)
        assessment = with_identities(assessment, whole[1][name], whole[0])
        return Source(name, model, assessment, [likelihood(*column) for column in columns])

    sources = [source(name, model) for name, model in models.items()]
    baseline = Source(INDEPENDENT, None, independent, [])
    stationary = (model for model in models.values() if model.stationary)
    warnings = trace_warnings(trace, next(stationary, sources[0].model))
    return Comparison(yardstick, sources, baseline, warnings, *whole)
