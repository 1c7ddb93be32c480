"""`fit --kind map`: from a trace of gaps to a Markovian arrival process.

The two-step methods keep a marginal that was fitted without regard to correlation, and it may not
allow the trace's. Then the marginal of the MAP that EM finds is tried too.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.limits import ModelLimits
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream_fitting.em import convergence_note
from phasestream_fitting.maps import em
from phasestream_fitting.maps.em import Branches
from phasestream_fitting.maps.em_search import fit_branches, independent_branches
from phasestream_fitting.maps.gaps import Gaps
from phasestream_fitting.maps.given import (
    correlation_note,
    fit_map_to_correlations,
    fit_map_to_moments,
    map_correlation_range,
    shortfall,
)
from phasestream_fitting.measures.correlations import trace_correlations
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress, silent
from phasestream_fitting.trace import Trace

_USUAL_PHASES = 8
_USUAL_LAGS = 20
_MOST_BRANCHES = 60
_MOST_LAGS = 100_000
_LONGEST_GAPS = 1e-60, 1e60
_WORTH_A_WARNING = 0.1  # an error at lag 1, beyond sampling noise
# Another marginal is taken if it gains this much at lag 1, and loses at most this much likelihood.
_WORTH_A_CHANGE, _AS_LIKELY = 0.02, 0.002


def fit(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    return fit_map(
        trace,
        method=options.method,
        phases=options.phases.general,
        shapes=options.shapes.general,
        lags=options.lags,
        progress=progress,
    )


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
    method = method or ("em" if lags is None else "two-step")
    _check_options(method, phases, shapes)
    values = _checked_gaps(trace)
    wanted = trace_correlations(trace, _checked_lags(trace, lags))[1:, 0, 0]
    if method == "explicit":
        result = fit_map_to_moments([np.mean(values**order) for order in (1, 2, 3)], wanted[0])
        result = replace(result, notes=(*result.notes, correlation_note(result.model, wanted)))
    else:
        phases = sum(shapes) if shapes else phases or _USUAL_PHASES
        room = phases < ModelLimits().max_phases if shapes else phases > 1
        gaps = Gaps.of(values, trace.group_lengths, spare_state=room)
        phases -= bool(gaps.tie_mean) and not shapes
        if method == "em":
            result = _fit_likelihood(gaps, wanted, phases, shapes, progress)
        else:
            result = _fit_in_two_steps(gaps, wanted, method, phases, shapes, progress)
        result = replace(result, notes=result.notes + gaps.notes)
    assert isinstance(result.model, MarkovianArrivalProcess)
    return replace(result, model=replace(result.model, name=trace.names[0], unit=trace.units[0]))


def _check_options(method: str, phases: int | None, shapes: Sequence[int] | None) -> None:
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
    if not _LONGEST_GAPS[0] < values.max() < _LONGEST_GAPS[1]:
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


def _described(marginal: HyperErlang, score: float, converged: bool) -> str:
    shapes = ",".join(map(str, marginal.shapes.tolist()))
    return (
        f"with Erlang shapes {shapes}: log-likelihood {score:,.1f}; {convergence_note(converged)}"
    )


def _fit_likelihood(
    gaps: Gaps, wanted: Floats, phases: int, shapes: Sequence[int] | None, progress: Progress
) -> FitResult:
    best = fit_branches(gaps.values, gaps.group_lengths, phases, shapes, progress)
    model, marginal, score = gaps.process(best), gaps.marginal(best), gaps.log_likelihood(best)
    summary = f"{model.process} by EM, {_described(marginal, score, best.converged)}"
    notes = summary, correlation_note(model, wanted)
    found, warnings = model.correlations(1).item(), []
    if abs(found - wanted[0]) > _WORTH_A_WARNING + 3 / math.sqrt(len(gaps.values)):
        warnings.append(
            f"the most likely {model.process} has the lag 1 correlation {found:.2f}, and the trace "
            f"{wanted[0]:.2f}; try more --phases, or --kind map --method two-step"
        )
    record = {"method": "em", "shapes": marginal.shapes, "log_likelihood": score}
    return FitResult(replace(model, fit=record), notes, tuple(warnings), best.converged)


def _fit_in_two_steps(
    gaps: Gaps,
    wanted: Floats,
    method: str,
    phases: int,
    shapes: Sequence[int] | None,
    progress: Progress,
) -> FitResult:
    def missed(one: Branches) -> float:
        marginal = gaps.marginal(one)
        return shortfall(map_correlation_range(marginal.generator, marginal.alpha), wanted[0])

    first, reason = independent_branches(gaps.values, phases, shapes, progress), ""
    score = gaps.log_likelihood(first)
    # The marginal alone does not decide its branches: an exponential is as likely with equal ones,
    # which carry no correlation, as with distinct ones, which EM on the sequence finds.
    if missed(first) > _WORTH_A_CHANGE:
        other = em.shuffled(fit_branches(gaps.values, gaps.group_lengths, phases, shapes, progress))
        other_score = gaps.log_likelihood(other)
        as_likely = other_score > score - _AS_LIKELY * len(gaps.values)
        if as_likely and missed(other) < missed(first) - _WORTH_A_CHANGE:
            reason = f" (the most likely one, at {score:,.1f}, allows too little correlation)"
            first, score = other, other_score
    marginal = gaps.marginal(first)
    result = fit_map_to_correlations(
        marginal.generator, marginal.alpha, wanted, method=method, progress=progress
    )
    assert isinstance(result.model, MarkovianArrivalProcess)
    record = {**result.model.fit, "shapes": marginal.shapes, "marginal_log_likelihood": score}
    notes = (f"marginal {_described(marginal, score, first.converged)}{reason}", *result.notes)
    return FitResult(
        replace(result.model, fit=record),
        notes,
        result.warnings,
        first.converged and result.converged,
    )
