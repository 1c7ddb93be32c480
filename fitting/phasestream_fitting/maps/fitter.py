"""`fit --kind map`: from a trace of gaps to a Markovian arrival process."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.limits import ModelLimits
from phasestream.markovian.chains import stationary
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream_fitting.correlations import trace_correlations
from phasestream_fitting.maps import em
from phasestream_fitting.maps.em_search import fit_branches
from phasestream_fitting.maps.gaps import Gaps, branch_process
from phasestream_fitting.maps.given import (
    correlation_note,
    fit_map_to_correlations,
    fit_map_to_moments,
)
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.result import FitError, FitResult, Progress, silent
from phasestream_fitting.trace import Trace

_METHODS = ("two-step", "em", "moea", "explicit")
_USUAL_PHASES = 8
_USUAL_LAGS = 20
_MOST_BRANCHES = 60
_MOST_LAGS = 100_000
_MEANS = 1e-60, 1e60


def fit_map(
    trace: Trace,
    *,
    method: str | None = None,
    phases: int | None = None,
    shapes: Sequence[int] | None = None,
    lags: int | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Fit a MAP with `phases` states, or with Erlang branches of the given `shapes`.

    The method is "em" by default, and "two-step" if `lags` is given. Lags 1 to `lags` are fitted
    by "two-step" and "moea", and only compared by the others.
    """
    method = ("em" if lags is None else "two-step") if method is None else str(method).lower()
    _check_options(method, phases, shapes)
    values = _checked_gaps(trace)
    wanted = trace_correlations(trace, _checked_lags(trace, lags))[1:, 0, 0]
    if method == "explicit":
        moments = [np.mean(values**order) for order in (1, 2, 3)]
        result = fit_map_to_moments(moments, wanted[0])
    else:
        phases = sum(shapes) if shapes else phases or _USUAL_PHASES
        room = phases < ModelLimits().max_phases if shapes else phases > 1
        gaps = Gaps.of(values, spare_state=room)
        phases -= bool(gaps.tie_mean) and not shapes
        if method == "em":
            result = _fit_likelihood(gaps, trace.group_lengths, phases, shapes, progress)
        else:
            result = _fit_in_two_steps(gaps, wanted, method, phases, shapes, progress)
        result = replace(result, notes=result.notes + gaps.notes)
    model = result.model
    assert isinstance(model, MarkovianArrivalProcess)
    notes = (correlation_note(model, wanted),) if method in ("em", "explicit") else ()
    model = replace(model, name=trace.names[0], unit=trace.units[0])
    return FitResult(model, result.notes + notes, result.warnings)


def _check_options(method: str, phases: int | None, shapes: Sequence[int] | None) -> None:
    if method not in _METHODS:
        raise FitError(f"--method must be two-step, em, moea or explicit, not {method!r}")
    if method == "explicit" and (shapes or phases not in (None, 2)):
        flag = "--shapes" if shapes else f"--phases {phases}"
        raise FitError(f"--method explicit always has two states, so {flag} does not apply")
    if shapes and phases not in (None, sum(shapes)):
        raise FitError(f"--shapes add up to {sum(shapes)} phases, but --phases is {phases}")
    if shapes and len(shapes) > _MOST_BRANCHES:
        raise FitError(f"--shapes takes at most {_MOST_BRANCHES} branches for a MAP")


def _checked_gaps(trace: Trace) -> Floats:
    if len(trace.names) > 1:
        raise FitError(
            f"--kind map fits one column, and the trace has {len(trace.names)} "
            f"({', '.join(trace.names)}); pass --kind vcapp, or choose one with --gaps or --time"
        )
    name, values = trace.names[0], trace.values[:, 0]
    if trace.labels[0]:
        raise FitError(f"column {name} holds text, and a MAP needs gaps; pass --kind vcapp")
    if values.min() < 0:
        raise FitError(f"column {name} has negative values, and a MAP has none; pass --kind arta")
    if not values.any():
        raise FitError(f"column {name} holds only zeros, and a MAP needs a gap above zero")
    if not _MEANS[0] < values.max() < _MEANS[1]:
        raise FitError(f"column {name} reaches {values.max():g}; give it in a unit nearer its size")
    return values


def _checked_lags(trace: Trace, lags: int | None) -> int:
    if (longest := max(trace.group_lengths)) < 2:
        raise FitError("no group has two rows, so there is no dependence to fit; pass --kind iid")
    if lags is None:
        return max(1, min(_USUAL_LAGS, longest // 4))
    if lags > (most := min(longest - 1, _MOST_LAGS)):
        raise FitError(f"--lags can be at most {most:,} for a MAP of this trace, not {lags:,}")
    return lags


def _listed(shapes: Sequence[int]) -> str:
    return ",".join(map(str, shapes))


def _fit_likelihood(
    gaps: Gaps,
    group_lengths: tuple[int, ...],
    phases: int,
    shapes: Sequence[int] | None,
    progress: Progress,
) -> FitResult:
    best = fit_branches(gaps.values, group_lengths, phases, shapes, progress)
    ties = np.ones(int(gaps.tie_mean > 0), np.int64)
    all_shapes, means = np.append(best.shapes, ties), np.append(best.means, gaps.tie_mean * ties)
    shares, order = stationary(best.transitions), np.argsort(means, kind="stable")
    marginal = gaps.marginal(shares[order], all_shapes[order], means[order])
    model = branch_process(marginal, best.transitions[np.ix_(order, order)])
    scaled = best._replace(means=best.means / (shares @ means))
    score = em.log_likelihood(gaps.values, group_lengths, scaled)
    score -= np.count_nonzero(gaps.values) * math.log(gaps.unit)
    note = (
        f"{model.process} by EM, with Erlang shapes {_listed(marginal.shapes.tolist())}: "
        f"log-likelihood {score:,.1f}"
    )
    record = {"method": "em", "shapes": marginal.shapes, "log_likelihood": score}
    return FitResult(replace(model, fit=record), (note,))


def _fit_in_two_steps(
    gaps: Gaps,
    wanted: Floats,
    method: str,
    phases: int,
    shapes: Sequence[int] | None,
    progress: Progress,
) -> FitResult:
    first = fit_hyper_erlang(gaps.values, phases, shapes=shapes, progress=progress)
    found = first.distribution
    shares, counts, means = found.probabilities, found.shapes, found.shapes / found.rates
    if gaps.tie_mean:
        shares, counts = np.append(found.zero_probability, shares), np.append(1, counts)
        means = np.append(gaps.tie_mean, means)
    marginal = gaps.marginal(shares, counts, means)
    result = fit_map_to_correlations(
        marginal.generator, marginal.alpha, wanted, method=method, progress=progress
    )
    score = first.log_likelihood - np.count_nonzero(gaps.values) * math.log(gaps.unit)
    note = f"marginal with Erlang shapes {_listed(counts.tolist())}: log-likelihood {score:,.1f}"
    model = result.model
    assert isinstance(model, MarkovianArrivalProcess)
    record = {**model.fit, "shapes": counts, "marginal_log_likelihood": score}
    return FitResult(replace(model, fit=record), (note, *result.notes), result.warnings)
