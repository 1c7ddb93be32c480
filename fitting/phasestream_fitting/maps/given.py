"""MAPs for given statistics, with no trace."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, checked_number
from phasestream.marginals.phase_type import PhaseType
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model
from phasestream_fitting.maps import moea, two_step
from phasestream_fitting.maps.early_exits import equivalent_forms
from phasestream_fitting.maps.explicit import explicit_map
from phasestream_fitting.maps.flows import Flows
from phasestream_fitting.maps.goal import Goal
from phasestream_fitting.result import FitError, FitResult, Progress, silent

_SEARCHES = {
    "two-step": (two_step.search, two_step.default_weights),
    "moea": (moea.search, moea.default_weights),
}
_PRINTED = 5e-3  # how far from 1 a printed π may sum
_MOST_TRANSFORMED = 32  # phases
_MOST_FLOWS = 64 * 64
_CLOSE = 1e-4  # an error in the correlations for which no other form is tried
_EXACT = 1e-8
_SLOW = 5000  # arrivals


def fit_map_to_moments(moments: ArrayLike, correlation: float) -> FitResult:
    """The MAP(2) with the moments E[X], E[X²] and E[X³], and this correlation at lag 1.

    Outside what two states allow, a `FitError` gives the bounds.
    """
    values = checked_array(moments, "moments", 1)
    if len(values) != 3 or values.min() <= 0:
        raise FitError("moments must be three positive numbers: E[X], E[X²] and E[X³]")
    first, second, third = values.tolist()
    model = explicit_map((first, second, third), checked_number(correlation, "correlation"))
    note = f"{model.process} that matches three moments and the lag 1 correlation exactly"
    return FitResult(replace(model, fit={"method": "explicit"}), (note,))


def map_correlation_range(d0: ArrayLike, pi: ArrayLike) -> tuple[float, float]:
    """The least and the greatest lag 1 correlation of the MAPs with this D0 and π."""
    return _range(Flows(_renewal(d0, pi)))


def fit_map_to_correlations(
    d0: ArrayLike,
    pi: ArrayLike,
    correlations: ArrayLike,
    *,
    method: str = "two-step",
    weights: ArrayLike | None = None,
    transform: bool = True,
    progress: Progress = silent,
) -> FitResult:
    """The MAP with the phase-type marginal (`pi`, `d0`) that best has `correlations` at lags 1, 2…

    `method` is "two-step" or "moea". `weights`, one for each lag, are by default K, K − 1, …, 1 for
    the first and equal for the second. With `transform`, an acyclic marginal takes another form
    if that fits clearly better; without, the MAP has this very D0 and π.
    """
    if method not in _SEARCHES:
        raise FitError(f"method must be two-step or moea, not {method!r}")
    search, default_weights = _SEARCHES[method]
    wanted = checked_array(correlations, "correlations", 1)
    if not len(wanted) or np.abs(wanted).max() > 1 or wanted[0] == 1:
        raise FitError("correlations must lie between -1 and 1, and begin with lag 1, not lag 0")
    shares = (
        default_weights(len(wanted)) if weights is None else checked_array(weights, "weights", 1)
    )
    if len(shares) != len(wanted) or shares.min() < 0 or not shares.any():
        raise FitError(f"weights must be {len(wanted)} numbers, none negative and not all zero")
    goal, given = Goal.of(wanted, shares), Flows(_renewal(d0, pi))
    if given.independent.size > _MOST_FLOWS:
        raise FitError(
            f"D1 has {given.independent.size:,} free entries, and at most {_MOST_FLOWS:,} can be "
            "fitted; use fewer phases"
        )

    def attempt(flows: Flows) -> tuple[float, float, Floats]:
        """The errors at lag 1 (where it comes first) and over all lags, and the flow."""
        flow = search(flows, goal)
        first = abs(float(flows.lag_one(flow)) - wanted[0]) if method == "two-step" else 0.0
        return first, float(np.sqrt(replace(goal, restarts=0.0).cost(flows, flow))), flow

    progress("fitting D1")
    flows, (first, error, flow) = given, attempt(given)
    if transform and given.renewal.phases <= _MOST_TRANSFORMED:
        for form in equivalent_forms(given.renewal.marginal):
            if first < _EXACT and error < _CLOSE:
                break
            other = Flows(MarkovianArrivalProcess.renewal(form))
            if shortfall(_range(other), wanted[0]) > shortfall(_range(flows), wanted[0]) + _CLOSE:
                continue
            progress("fitting D1 for another form of the marginal")
            other_first, other_error, other_flow = attempt(other)
            nearer = other_first < first - _CLOSE or other_first < _EXACT < first
            if nearer or (other_first < first + _EXACT and other_error < 0.95 * error):
                flows, first, error, flow = other, other_first, other_error, other_flow
    return _result(flows, flow, wanted, method, transformed=flows is not given)


def shortfall(reach: tuple[float, float], wanted: float) -> float:
    """How far a correlation lies outside a range."""
    return float(max(reach[0] - wanted, wanted - reach[1], 0))


def correlation_note(model: Model, wanted: Floats) -> str:
    found = model.correlations(np.arange(1, len(wanted) + 1)).ravel()
    note = f"the correlation at lag 1 is {found[0]:.4f} (wanted: {wanted[0]:.4f})"
    error = np.sqrt(np.mean(np.square(found - wanted)))
    later = f"; lags 1 to {len(wanted):,} are off by {error:.4f} (root mean square)"
    return note + later * (len(wanted) > 1)


def _renewal(d0: ArrayLike, pi: ArrayLike) -> MarkovianArrivalProcess:
    shares = checked_array(pi, "pi", 1)
    if abs(shares.sum() - 1) > _PRINTED or shares.min() < 0:
        raise FitError(f"pi must be probabilities that sum to 1; its sum is {shares.sum():g}")
    if (shape := checked_array(d0, "d0", 2).shape) != (len(shares), len(shares)):
        raise FitError(f"d0 is {shape[0]} by {shape[1]}, but pi has {len(shares)} entries")
    return MarkovianArrivalProcess.renewal(PhaseType(shares / shares.sum(), d0))


def _range(flows: Flows) -> tuple[float, float]:
    low, high = flows.lag_one(flows.extremes()).tolist() if flows.freedom else (0.0, 0.0)
    return low, high


def _result(
    flows: Flows, flow: Floats, wanted: Floats, method: str, *, transformed: bool
) -> FitResult:
    model, (low, high) = flows.process(flow), _range(flows)
    notes = [
        f"{model.process} by {method}: {correlation_note(model, wanted)}",
        f"this form of the marginal (D0 and π) allows lag 1 correlations "
        f"from {low:.4f} to {high:.4f}",
    ]
    if transformed:
        notes.append(
            "the marginal's phases were rearranged so that gaps can end in more of them; the "
            "distribution is the same, and the correlations fit better"
        )
    warnings = []
    if shortfall((low, high), wanted[0]) > _EXACT:
        found = float(flows.lag_one(flow))
        warnings.append(
            f"the lag 1 correlation {wanted[0]:.4f} is out of this marginal's reach ({low:.4f} to "
            f"{high:.4f}); the model has {'the nearest, ' * (method == 'two-step')}{found:.4f}. "
            "More phases widen the range"
        )
    if (memory := 1 / flows.mixing(flow)) > max(_SLOW, len(wanted)):
        warnings.append(
            f"the model stays in one regime for about {memory:,.0f} arrivals, so only much longer "
            "runs show its marginal"
        )
    record = {"method": method, "lags": len(wanted), "lag_1_range": [low, high]}
    return FitResult(replace(model, fit=record), tuple(notes), tuple(warnings))
