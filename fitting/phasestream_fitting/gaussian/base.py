"""From fitted columns to a model: steps 2 to 6 of the VCAPP paper's algorithm (its Figure 2)."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.gaussian.column import Column
from phasestream.gaussian.long_memory import fractional
from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma
from phasestream.limits import ModelLimits
from phasestream.marginals.parametric import Normal
from phasestream_fitting.em import Estimate
from phasestream_fitting.gaussian.least_squares import fit_varma, parameter_count
from phasestream_fitting.gaussian.orders import search_orders
from phasestream_fitting.gaussian.ranges import PairRange, pair_ranges, widened
from phasestream_fitting.gaussian.target import Target, make_target
from phasestream_fitting.measures.correlations import lag_pairs, trace_correlations
from phasestream_fitting.options import Objective
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_LIMITS = ModelLimits()
_LONG_STATES = 400  # of the autoregression from which a smaller base starts
_MOST_PARAMETERS = 500  # of a base fitted by least squares
_MOST_CORRELATIONS = 200_000
_FRACTIONAL_LAGS = 100_000
_MOST_LISTED_COLUMNS = 6
_NOTICEABLE = 0.02  # a difference in correlation


@dataclass(frozen=True)
class BaseOptions:
    order: tuple[int, int] | None = None
    lags: int | None = None
    objective: Objective = "absolute"
    hurst: float | None = None


def fitted_lags(trace: Trace, options: BaseOptions) -> int:
    """The lags on which the base is fitted. Refuses what cannot be, before any work is done."""
    k, longest = len(trace.names), max(trace.group_lengths)
    p, q = options.order or (0, 0)
    pairs = lag_pairs(trace, 100 if k == 1 else 20)
    usual = min(int(np.sum(pairs[1:] >= pairs[0] / 2)), len(trace.values) // 10)
    usual = max(usual, min(1, longest - 1))
    if options.hurst is not None:
        return usual
    lags = options.lags or (p if options.order and not q else max(usual, p + q))
    if lags >= longest:
        what = "the trace" if len(trace.group_lengths) == 1 else "the longest group"
        raise FitError(
            f"{what} has {longest} rows, too few for {lags} lags; lower --lags or --order"
        )
    if p + q > lags:
        raise FitError(f"--order {p},{q} needs at least {p + q} lags, but --lags is {lags}")
    if lags * k * k > _MOST_CORRELATIONS:
        raise FitError(
            f"--lags can be at most {_MOST_CORRELATIONS // k**2:,} here; the default --kind "
            "follows correlation much further"
        )
    if k * max(p, q) > _LIMITS.max_states:
        raise FitError(f"with {k} columns, an --order can be at most {_LIMITS.max_states // k}")
    if (q or p < lags) and p + q and parameter_count(k, p, q) > _MOST_PARAMETERS:
        raise FitError(
            f"--order {p},{q} has {parameter_count(k, p, q)} coefficients, and least squares fits "
            f"at most {_MOST_PARAMETERS}; lower it, or pass --order P,0 without --lags"
        )
    return lags


def fit_base(
    trace: Trace,
    columns: Sequence[Column],
    options: BaseOptions,
    movable: Collection[int],
    progress: Progress,
) -> FitResult:
    """The `movable` columns may go from the series coupling to inversion, to reach further."""
    lags, rows = fitted_lags(trace, options), len(trace.values)
    progress(f"measuring correlations up to lag {lags}")
    measured = trace_correlations(trace, lags)
    noise = 1 / math.sqrt(rows)
    tolerance = max(0.005, 4 * noise)
    varying = [i for i, column in enumerate(columns) if column.marginal.variance > 0]
    progress("mapping correlations to the base")
    columns, moved = widened(columns, measured, movable, tolerance)
    notes = [
        f"{columns[i].name} is coupled by inversion, because the trace has "
        f"{_span(why.measured)} {_partner(columns, why, i)}, and the series coupling reaches only "
        f"{_span(why.reachable)}"
        for i, why in moved.items()
    ]
    plain = [_without_policy(column) for column in columns]
    ranges = [r for r in pair_ranges(plain, measured) if {r.first, r.second} <= set(varying)]
    ranges = [r for r in ranges if lags or r.first != r.second]
    if len(columns) <= _MOST_LISTED_COLUMNS:
        notes += [
            f"with these marginals, {_pair(columns, r)} can be {_span(r.reachable)}; "
            f"the trace has {_span(r.measured)}"
            for r in ranges
        ]
    warnings = [_clipped(columns, r) for r in ranges if r.excess > tolerance]
    if not varying:
        return FitResult(GaussianModel(columns), tuple(notes))

    wanted = measured[:, varying][:, :, varying]
    target = make_target([plain[i] for i in varying], wanted, options.objective)
    found, how, repair = _base(target, options, rows, progress)
    model = GaussianModel(columns, _embedded(found.parameters, varying, len(columns)))
    errors = (model.correlations(range(lags + 1))[:, varying][:, :, varying] - wanted)[target.free]
    rms = float(np.sqrt(np.mean(errors**2))) if errors.size else 0.0
    worst = float(np.abs(errors).max(initial=0))
    if repair:
        (warnings if repair > 0.001 else notes).append(
            "no Gaussian process has exactly the correlations that the trace calls for (they are "
            f"not positive definite), so they were changed by up to {repair:.2g}"
        )
    summary = f"{rms:.4f} (root mean square), and at most by {worst:.4f}"
    notes.append(f"Gaussian base process: {how}")
    notes.append(f"correlations up to lag {lags} differ from the trace's by {summary}")
    if rms > _NOTICEABLE + 2 * noise:
        warnings.append(f"the model misses the trace's correlations by {summary}")
    if options.objective == "relative" and (np.abs(target.measured[target.free]) < noise).any():
        warnings.append(
            "the relative objective divides by correlations that are within noise of 0, and "
            "those dominate it; lower --lags, or leave --objective out"
        )
    record = {"lags": lags, "correlation_rms": rms, "repair": repair}
    return FitResult(replace(model, fit=record), tuple(notes), tuple(warnings), found.converged)


def _base(
    target: Target, options: BaseOptions, rows: int, progress: Progress
) -> tuple[Estimate[Varma], str, float]:
    """The base, how it was found, and by how much its target was repaired."""
    k, lags = target.columns, target.lags
    if options.hurst is not None:
        reach = options.lags or _FRACTIONAL_LAGS
        how = (
            f"fractional ARIMA(0,{options.hurst - 0.5:g},0), approximated over lags 1 to {reach:,}"
        )
        same_row = target.autoregression(0)
        base = _fractional(options.hurst, reach, same_row.target[0])
        return Estimate(base, converged=True), how, same_row.repair
    p, q = options.order or (0, 0)
    exact = options.order is not None and not q and p in (0, lags)
    progress("solving the Yule-Walker equations")
    long = target.autoregression(p if exact else min(lags, max(_LONG_STATES // k, p + q)))
    if exact:
        found = Estimate(long.base, converged=True)
    elif options.order:
        found = fit_varma(target, long.base, p, q, progress=progress)
    else:
        found = search_orders(target, long, rows, progress)
    base = found.parameters
    p, q = base.order
    name = f"ARMA({p},{q})" if p and q else f"MA({q})" if q else f"AR({p})"
    how = "V" * (k > 1) + name
    how += " by Yule-Walker" if base is long.base else f" fitted to {lags} lags"
    how += "" if options.order else ", the best of a search over orders"
    if not found.converged:
        how += "; least squares stopped at its limit of steps before it converged"
    elif base is not long.base:
        how += "; the fit converged"
    return found, how, long.repair if base is long.base else 0.0


def _fractional(hurst: float, max_lag: int, same_row: Floats) -> Varma:
    """Every column runs through the same filter, so the innovations correlate as the columns do."""
    one, identity = fractional(hurst, max_lag=max_lag), np.eye(len(same_row))
    return Varma(
        covariance=one.covariance * same_row, decays=one.decays, gains=one.gains * identity
    )


def _without_policy(column: Column) -> Column:
    """A plain ARMA process is fitted as it is; its negative values are dealt with afterwards."""
    if isinstance(column.marginal, Normal):
        return Column(column.name, replace(column.marginal, negative="keep"))
    return column


def _embedded(base: Varma, varying: list[int], k: int) -> Varma:
    """`base` for the varying columns, and white noise for the constant ones."""
    spread = np.eye(k)[:, varying]
    ar, ma, gains = (spread @ part @ spread.T for part in (base.ar, base.ma, base.gains))
    covariance = spread @ base.covariance @ spread.T + np.diag(1 - spread.sum(axis=1))
    return Varma(ar, ma, covariance, base.decays, gains)


def _span(ends: tuple[float, float]) -> str:
    low, high = (f"{round(end, 3) + 0:.3f}" for end in ends)
    return low if low == high else f"{low} to {high}"


def _pair(columns: Sequence[Column], pair: PairRange) -> str:
    first, second = columns[pair.first].name, columns[pair.second].name
    if pair.first == pair.second:
        return f"the autocorrelation of {first}"
    return f"the correlation of {first} and {second}"


def _partner(columns: Sequence[Column], pair: PairRange, index: int) -> str:
    other = pair.first + pair.second - index
    return (
        "as its autocorrelation"
        if other == index
        else f"as its correlation with {columns[other].name}"
    )


def _clipped(columns: Sequence[Column], pair: PairRange) -> str:
    series = any(columns[i].coupling == "series" for i in (pair.first, pair.second))
    advice = "--coupling inversion may reach further" if series else "these marginals allow no more"
    return (
        f"{_pair(columns, pair)} was clipped to {_span(pair.reachable)}, which the trace exceeds "
        f"at {pair.outside} lag{'s' * (pair.outside > 1)}, by up to {pair.excess:.3f}; {advice}"
    )
