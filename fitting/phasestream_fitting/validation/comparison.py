"""Everything that is measured and found for one trace and its models."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.description import trace_warnings
from phasestream_fitting.trace import Trace
from phasestream_fitting.validation import chance, runs
from phasestream_fitting.validation.findings import Examination, Finding
from phasestream_fitting.validation.likelihood import Likelihood, likelihood
from phasestream_fitting.validation.measures import STANDARD_QUEUES, Measures, Yardstick

INDEPENDENT = "independent draws"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, or with `model` None the independent draws."""

    name: str
    model: Model | None
    runs: Measures
    moments: Floats  # exact: the columns' means, standard deviations and skewnesses
    likelihoods: list[Likelihood]  # by column; none for the independent draws
    findings: list[Finding]
    distances: Floats  # from the trace, by queue
    chance_distances: Floats  # of a run from the other runs, by queue

    @property
    def misses(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.proven]

    @property
    def doubts(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.proven]

    @property
    def queue_distance(self) -> float | None:
        return float(self.distances[:STANDARD_QUEUES].mean()) if len(self.distances) else None

    @property
    def chance_queue_distance(self) -> float | None:
        standard = self.chance_distances[:STANDARD_QUEUES]
        return float(standard.mean()) if len(standard) else None


@dataclass(frozen=True, eq=False)
class Comparison:
    yardstick: Yardstick
    observed: Measures
    models: list[Candidate]
    independent: Candidate
    warnings: list[str]

    @property
    def trace(self) -> Trace:
        return self.yardstick.trace

    @property
    def candidates(self) -> list[Candidate]:
        return [*self.models, self.independent]

    @property
    def run_count(self) -> int:
        return len(self.independent.runs.means)

    @property
    def moments(self) -> Floats:
        """The trace's own, which independent draws share."""
        return self.independent.moments


def compare(models: Mapping[str, Model], trace: Trace) -> Comparison:
    """`trace` has the models' columns, and all of their labels."""
    yardstick = Yardstick(trace)
    observed = runs.measure_trace(yardstick)

    def candidate(name: str, model: Model | None) -> Candidate:
        if model is None:
            measured, likelihoods = runs.measure_independent(yardstick), []
            moments = np.array([observed.means, observed.deviations, observed.skews])
        else:
            measured, moments = runs.measure_model(yardstick, model), _moments(model)
            columns = zip(model.columns, trace.values.T, trace.labels, strict=True)
            likelihoods = [likelihood(*column) for column in columns]
        findings = Examination(yardstick, observed, measured, moments[0], moments[1]).findings()
        norm, pairs = chance.total_variations, zip(observed.lengths, measured.lengths, strict=True)
        distances = np.array([chance.distance(*pair, norm) for pair in pairs])
        own = np.array([chance.chance_distances(each, norm).mean() for each in measured.lengths])
        return Candidate(name, model, measured, moments, likelihoods, findings, distances, own)

    judged = [candidate(name, model) for name, model in models.items()]
    independent = candidate(INDEPENDENT, None)
    return Comparison(yardstick, observed, judged, independent, trace_warnings(trace))


def _moments(model: Model) -> Floats:
    means, variances = model.means, model.variances
    deviations = np.sqrt(variances)
    with np.errstate(all="ignore"):
        skews = (model.moments(3) - 3 * means * variances - means**3) / deviations**3
    # Of a nearly constant column, rounding leaves no digit of the third central moment.
    return np.array([means, deviations, np.where(deviations > 1e-4 * abs(means), skews, np.nan)])
