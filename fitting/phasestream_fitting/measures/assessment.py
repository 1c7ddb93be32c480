"""A model beside a trace: every distance, what the model misses, and that in plain words."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.measures import chance, findings
from phasestream_fitting.measures.arrival_findings import (
    clock_findings,
    count_findings,
    pattern_findings,
    queue_findings,
)
from phasestream_fitting.measures.boosting import Cells
from phasestream_fitting.measures.changes import change_line
from phasestream_fitting.measures.class_means import ClassReading
from phasestream_fitting.measures.column_findings import Examination
from phasestream_fitting.measures.cycles import cycle_to_judge
from phasestream_fitting.measures.findings import Finding
from phasestream_fitting.measures.measure import Distance
from phasestream_fitting.measures.queues import ALL_QUEUES
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.measures.runs import independent_run, model_run
from phasestream_fitting.measures.wording import listed
from phasestream_fitting.measures.yardstick import Yardstick
from phasestream_fitting.threads import side_by_side
from phasestream_fitting.trace import Trace

_VALUES = 4_000_000  # drawn for each model, within the bounds below
_FEWEST_RUNS, _MOST_RUNS = 16, 40
_TOPICS = {
    "relations": "relations",
    "classes": "numbers by class",
    "queues": "queues",
    "clock": "timing of arrivals",
    "pattern": "patterns of successive rows",
    "counts": "arrival counts",
    "moments": "moments",
    "distribution": "distribution",
    "tail": "tail",
    "correlation": "correlation",
    "burstiness": "burstiness",
    "identities": "identities",
}
_LINES_A_TOPIC = 3
_TOO_WIDE = 0.4  # for the bound of chance; independent draws are about so far from a bursty trace
_NOTABLE = 0.03  # of a distance


@dataclass(frozen=True, eq=False)
class Assessment:
    yardstick: Yardstick
    observed: Readings  # of the trace
    runs: Readings
    moments: Floats  # the columns' means, standard deviations and skewnesses
    distances: dict[str, Distance]  # of the measures that the trace allows, by their names
    findings: list[Finding]
    by_class: list[ClassReading]  # of each run, if the trace has classes or relations
    fitted: bool = False  # whether a search chose the model by comparing it with these rows
    of_identities: dict[str, Distance] = field(default_factory=dict)  # by column and measure

    @property
    def misses(self) -> list[Finding]:
        """The differences that are large enough to matter, and larger than chance."""
        return [finding for finding in self.findings if finding.proven]

    @property
    def doubts(self) -> list[Finding]:
        """Those that would matter, but may be chance."""
        return [finding for finding in self.findings if not finding.proven]

    @property
    def missed_topics(self) -> str:
        present = {finding.topic for finding in self.misses}
        return listed([words for topic, words in _TOPICS.items() if topic in present], len(_TOPICS))

    def headline(self, name: str) -> str:
        if self.misses:
            return f"{name} misses the trace's {self.missed_topics}."
        if spread := self._spread_of_runs():
            return f"{name} shows no miss, but the trace is too short to tell: {spread}."
        checked = [words for topic, words in _TOPICS.items() if topic in self.distances]
        checked += ["classes"] * bool(self.by_class)
        checked += ["identities"] * bool(self.of_identities)
        return f"{name} passes: no miss in {listed(checked, 9).replace(' and ', ' or ')}."

    @property
    def outcome(self) -> Literal["missed", "undecided", "passed"]:
        return "missed" if self.misses else "undecided" if self._spread_of_runs() else "passed"

    def _spread_of_runs(self) -> str:
        """Words for a chance so large that a wrong model would pass as well."""
        topic = "queues" if "queues" in self.distances else "distribution"
        if (bound := self.distances[topic].bound) <= _TOO_WIDE:
            return ""
        return f"by chance alone, a run of its length can be {min(bound, 1):.2f} off in its {topic}"

    def details(self) -> list[str]:
        """A sentence for each miss, the largest of each topic first."""
        lines = []
        for topic in _TOPICS:
            ranked = sorted((f for f in self.misses if f.topic == topic), key=lambda f: -f.size)
            shown, rest = ranked[:_LINES_A_TOPIC], ranked[_LINES_A_TOPIC:]
            lines += [f"T{finding.subject[1:]}: {finding.detail}." for finding in shown]
            if rest:
                lines.append(f"Also {listed([finding.subject for finding in rest], 3)}.")
        return lines

    def figures(self) -> str:
        """The distances, each with its size by chance where that explains much of it."""
        figures = [
            f"{name} {value:.3f}" + f" (chance {usual:.3f})" * (_NOTABLE < value < 2 * usual)
            for name, (value, usual, _, _) in (self.distances | self.of_identities).items()
        ]
        return f"Distances from the trace (0 is best): {', '.join(figures)}."

    def reservations(self) -> list[str]:
        """Sentences on the doubts, on what was judged, and on a change within the trace."""
        doubts = sorted(self.doubts, key=lambda finding: list(_TOPICS).index(finding.topic))
        subjects = listed([finding.subject for finding in doubts])
        sentence = f"Different, but within chance for a trace of this length: {subjects}."
        trace, clock = self.yardstick.trace, self.yardstick.clock
        change = change_line(trace, clock.period if clock else None)
        return [*[sentence] * bool(doubts), self._basis(), *filter(None, [change])]

    def _basis(self) -> str:
        rows = f"{self.yardstick.rows:,} rows"
        if not self.fitted:
            return f"Judged on the trace's {rows}, beside {len(self.runs.means)} runs as long."
        aimed = "queues" if self.yardstick.queues else "measures"
        return (
            f"Judged on the {rows} that were fitted, by {aimed} that the fit aimed at; "
            "other rows will differ more."
        )

    def lines(self, name: str) -> list[str]:
        """The verdict, as `fit` and `validate` print it."""
        remarks = [self.figures(), *self.reservations()]
        details = [f"  - {detail}" for detail in self.details()]
        return [self.headline(name), *details, *(f"  {remark}" for remark in remarks)]


def full_yardstick(trace: Trace, models: Iterable[Model] = ()) -> Yardstick:
    """The one by which verdicts on these models are given."""
    return Yardstick(trace, queues=ALL_QUEUES, period=cycle_to_judge(trace, models))


def assess(
    model: Model | None,
    against: Trace | Yardstick,
    *,
    quick: bool = False,
    observed: Readings | None = None,
) -> Assessment:
    """Compare runs of the model, or with None independent draws, with a trace.

    Given a trace, the verdict is that of `validate`; `quick` takes only the first of its runs.
    `observed` spares reading the trace again, after another assessment by the same yardstick.
    """
    models = [model] if model else []
    yardstick = full_yardstick(against, models) if isinstance(against, Trace) else against
    trace, pattern, classes = yardstick.trace, yardstick.pattern, yardstick.by_class
    observed = observed or Readings.of(yardstick, trace.values)
    yardstick.correlation.of_trace = [observed.correlations]  # spares reading them again
    count = _run_count(trace, quick)

    def read(run: int) -> tuple[Readings, list[Cells], list[ClassReading]]:
        rows = independent_run(trace, run) if model is None else model_run(model, trace, run)
        windows = [pattern.read_run(rows, run, count)] if pattern else []
        return (
            Readings.of(yardstick, rows, run + 1),
            windows,
            [classes.read(rows)] if classes else [],
        )

    # The first run fills the caches that all share. Long runs go one at a time, to spare memory.
    in_turn = side_by_side if trace.values.size <= _VALUES // 4 else map
    each, *others = zip(read(0), *in_turn(read, range(1, count)), strict=True)
    windows, by_class = ([one for part in own for one in part] for own in others)
    runs = Readings.stacked(each)
    queues, counts, clock = yardstick.queues, yardstick.counts, yardstick.clock
    measured = {
        "queues": queues.judge(runs.lengths) if queues else None,
        "pattern": pattern.judge(windows, findings.PATTERN) if pattern else None,
        "counts": counts.judge(runs.counts) if counts else None,
        "clock": clock.judge(runs.clock) if clock else None,
        "distribution": yardstick.distribution.judge(runs.cdfs),
        "correlation": yardstick.correlation.judge([runs.correlations]),
    }
    distances = {name: one for name, one in measured.items() if one is not None}
    if model is None:
        moments = np.array([observed.means, observed.deviations, observed.skews])
    elif model.stationary:
        moments = _moments(model)
    else:  # they depend on the stretch of time
        moments = np.mean([runs.means, runs.deviations, runs.skews], axis=1)
    found = [
        *Examination(yardstick, observed, runs, moments[0], moments[1]).findings(),
        *(classes.findings(by_class) if classes else ()),
        *(queue_findings(queues, runs.lengths, distances["queues"]) if queues else ()),
        *(pattern_findings(pattern, windows, distances["pattern"]) if pattern else ()),
        *(count_findings(counts, runs.counts, distances["counts"]) if counts else ()),
        *(clock_findings(clock, runs.clock, distances["clock"]) if clock else ()),
    ]
    found = [finding for finding in found if finding.size > 1]
    return Assessment(
        yardstick, observed, runs, moments, distances, found, by_class, _was_chosen(model, trace)
    )


def _was_chosen(model: Model | None, trace: Trace) -> bool:
    notes = model.fit if model else {}
    source = notes.get("trace")
    if notes.get("kind") not in ("auto", "regimes") or not isinstance(source, dict):
        return False
    return (source.get("files"), source.get("rows")) == (list(trace.files), len(trace.values))


def _run_count(trace: Trace, quick: bool) -> int:
    rows, width = trace.values.shape
    affordable = _VALUES // (width * max(rows, 1000 * width))
    if not quick:
        return int(np.clip(affordable, _FEWEST_RUNS, _MOST_RUNS))
    # Fewer runs prove fewer misses, so only a long trace gets fewer than validate's least.
    least = _FEWEST_RUNS // 2 if trace.values.size <= _VALUES else chance.FEWEST_RUNS
    fewest = np.clip(affordable, least, _FEWEST_RUNS)
    return int(np.clip(affordable // 4, fewest, _MOST_RUNS // 2))


def _moments(model: Model) -> Floats:
    means, variances = model.means, model.variances
    deviations = np.sqrt(variances)
    with np.errstate(all="ignore"):
        skews = (model.moments(3) - 3 * means * variances - means**3) / deviations**3
    # Of a nearly constant column, rounding leaves no digit of the third central moment.
    return np.array([means, deviations, np.where(deviations > 1e-4 * abs(means), skews, np.nan)])
