"""The default fit: try candidates from simple to rich, tune the best, and say why one won."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import PhasestreamError
from phasestream.gaussian.column import Column
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model
from phasestream_fitting.automatic.scales import (
    Scales,
    best_order,
    most_order,
    with_modes,
    without_modes,
)
from phasestream_fitting.automatic.score import Behaviour, Score, Scorer
from phasestream_fitting.automatic.simulation import Effort
from phasestream_fitting.automatic.targets import base_correlations, rank_correlations
from phasestream_fitting.automatic.tuning import tune
from phasestream_fitting.maps.fitter import fit_map
from phasestream_fitting.marginals.categories import fit_categories, with_ordered_categories
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.measures.lags import LagBins
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_JUDGING = Effort(pairs=96, rows=12288, seed=0)  # other random numbers than tuning uses
_PHASES = 20
_MAP_PHASES, _MAP_ROWS = 6, 50_000
_LEAST_ORDER = 8  # beside modes, so that tuning has near lags to move
_EQUAL = 0.002, 0.03  # scores closer than this, plus this share, count as equal
_CLEARLY = 0.85  # tuning starts from the values' correlations, unless the ranks' score this well
_POOR_QUEUES = 0.15


@dataclass(frozen=True, eq=False)
class _Candidate:
    label: str
    model: Model
    behaviour: Behaviour
    score: Score
    scales: Scales | None = None  # set if tuning can start from here


@dataclass(frozen=True, eq=False)
class _Contest:
    scorer: Scorer
    progress: Progress

    def judged(self, label: str, model: Model, scales: Scales | None = None) -> _Candidate:
        self.progress(f"trying {label}")
        behaviour = self.scorer.measure(model, _JUDGING)
        score = self.scorer.score(
            behaviour, float(self.scorer.yardstick.distribution.exact_distances(model).mean())
        )
        return _Candidate(label, model, behaviour, score, scales)

    def gaussian(self, label: str, columns: list[Column], scales: Scales) -> _Candidate:
        return self.judged(label, GaussianModel(columns, scales.pruned().base()), scales)

    def is_adequate(self, candidate: _Candidate) -> bool:
        """Whether the trace differs from the model no more than the model's own samples do."""
        found = candidate.score.dynamics - _EQUAL[0]
        if found > 30 / np.sqrt(self.scorer.yardstick.rows):  # spares the simulations
            return False
        return found <= 0 or found <= self.scorer.chance_level(candidate.model, candidate.behaviour)


def fit_automatic(
    trace: Trace,
    *,
    marginals: Mapping[int, Column],
    phases: int | None,
    lags: int | None,
    progress: Progress,
) -> FitResult:
    """`marginals` are the columns that the user has fixed; `lags` bounds the memory."""
    rows, longest = len(trace.values), max(trace.group_lengths)
    if lags is not None and lags >= longest:
        raise FitError(f"--lags can be at most {longest - 1:,} for this trace, not {lags:,}")
    progress("measuring the trace")
    trace = with_ordered_categories(trace)
    bins = LagBins(min(max(rows // 10, 1), longest // 2) if lags is None else lags)
    contest = _Contest(Scorer.of(trace, bins.max_lag), progress)
    columns = [marginals.get(i) or _empirical_column(trace, i) for i in range(len(trace.names))]
    ranks = rank_correlations(trace, bins)
    order = best_order(ranks, bins, rows)
    tried = [contest.judged("independent draws", GaussianModel(columns))]
    uncorrelated = order == 0 and np.abs(np.triu(ranks[0], 1)).max() < 4 / np.sqrt(rows)
    if uncorrelated and contest.is_adequate(tried[0]):
        return _result(contest, tried, tried[0], "the trace shows no dependence beyond chance")

    observed = contest.scorer.behaviour.correlations
    targets = {"ranks": ranks, "values": base_correlations(columns, observed)}
    short = [
        contest.gaussian(f"short memory from {source}", columns, without_modes(target, order))
        for source, target in targets.items()
    ]
    tried += sorted(short, key=_total)
    if not uncorrelated and contest.is_adequate(tried[1]):
        return _result(
            contest, tried, _simplest(tried), "it differs from the trace by no more than chance"
        )

    order = min(max(order, _LEAST_ORDER), most_order(len(columns), bins))
    starts = [
        contest.gaussian(
            f"many time scales from {source}", columns, with_modes(target, bins, order)
        )
        for source, target in targets.items()
    ]
    tried += _phase_type_candidates(contest, columns, marginals, phases, order)
    from_ranks, from_values = starts
    start = from_ranks if _total(from_ranks) < _CLEARLY * _total(from_values) else from_values
    if contest.scorer.yardstick.queues and start.scales is not None and order > 0:
        tuned = tune(start.scales, columns, contest.scorer, progress)
        starts.append(contest.gaussian(f"{start.label}, tuned", *tuned))
    tried += sorted(starts, key=_total)  # these are equally simple
    return _result(contest, tried, _simplest(tried), "no simpler candidate comes as close")


def _total(candidate: _Candidate) -> float:
    return candidate.score.total


def _empirical_column(trace: Trace, i: int) -> Column:
    marginal = fit_categories(trace, i) if trace.labels[i] else fit_empirical(trace.values[:, i])
    return Column(trace.names[i], marginal, "inversion", trace.units[i])


def _phase_type_candidates(
    contest: _Contest,
    columns: list[Column],
    fixed: Mapping[int, Column],
    phases: int | None,
    order: int,
) -> Iterator[_Candidate]:
    """A MAP and a VCAPP, where the data allow them."""
    yardstick, trace = contest.scorer.yardstick, contest.scorer.yardstick.trace
    free = [
        i
        for i, values in enumerate(trace.values.T)
        if i not in fixed and not trace.labels[i] and 0 <= values.min() < values.max()
    ]
    if free == [0] and len(columns) == 1:
        contest.progress("fitting a MAP")
        try:
            yield contest.judged("a MAP", _quick_map(trace))
        except PhasestreamError:  # such as too few distinct gaps; the other candidates stand
            contest.progress("no MAP fits")
    continuous = [i for i in free if i == 0 or not isinstance(columns[i].marginal, Categorical)]
    if continuous:
        series = list(columns)
        for i in continuous:
            fitted = fit_hyper_erlang(
                trace.values[:, i], phases or _PHASES, progress=contest.progress
            )
            series[i] = replace(columns[i], marginal=fitted.distribution, coupling="series")
        target: Floats = base_correlations(series, yardstick.correlation.observed)
        yield contest.gaussian(
            "phase-type series", series, with_modes(target, yardstick.correlation.bins, order)
        )


def _quick_map(trace: Trace) -> MarkovianArrivalProcess:
    """EM on ten stretches spread over a long trace, scaled to the mean of the whole."""
    part = trace
    if len(trace.values) > _MAP_ROWS:
        pieces = [piece[: _MAP_ROWS // 10] for piece in np.array_split(trace.values, 10)]
        part = replace(trace, values=np.vstack(pieces), group_lengths=tuple(map(len, pieces)))
    model = fit_map(part, method="em", phases=_MAP_PHASES).model
    assert isinstance(model, MarkovianArrivalProcess)
    speed = model.means[0] / trace.values.mean()
    return replace(model, d0=model.d0 * speed, d1=model.d1 * speed, fit={})


def _simplest(tried: list[_Candidate]) -> _Candidate:
    """The first that scores like the best, and whose queues are no worse than independence's."""
    allowed = [one for one in tried if one.score.queues <= tried[0].score.queues + _EQUAL[0]]
    best = min(one.score.total for one in allowed)
    return next(one for one in allowed if one.score.total <= best * (1 + _EQUAL[1]) + _EQUAL[0])


def _result(
    contest: _Contest, tried: list[_Candidate], chosen: _Candidate, reason: str
) -> FitResult:
    queues = len(chosen.behaviour.lengths)

    def errors(candidate: _Candidate) -> str:
        score = candidate.score
        text = f"distribution {score.distribution:.3f}, correlation {score.correlation:.3f}"
        return text + (f", queues {score.queues:.3f}" if queues else "")

    marginals = ", ".join(f"{c.name}: {c.marginal.family}" for c in chosen.model.columns)
    scope = f"lags to {contest.scorer.yardstick.correlation.bins.max_lag:,}" + (
        f" and {queues} queues" if queues else ""
    )
    notes = [
        f"chose {chosen.label}: {reason}",
        f"marginals: {marginals}",
        f"distance from the trace, over {scope}: {errors(chosen)}",
    ]
    if len(tried) > 1:
        others = [f"{one.label} {one.score.total:.3f}" for one in tried if one is not chosen]
        notes.append(f"overall {chosen.score.total:.3f}, against {'; '.join(others)}")
    warnings = []
    if chosen.score.queues > _POOR_QUEUES:
        warnings.append(
            f"even the best candidate's queues are {chosen.score.queues:.2f} from the trace's; "
            "'phasestream validate' shows where"
        )
    table = {one.label: {k: round(v, 5) for k, v in one.score._asdict().items()} for one in tried}
    model = replace(chosen.model, fit={"chosen": chosen.label, "candidates": table})  # type: ignore[type-var]
    return FitResult(model, tuple(notes), tuple(warnings))
