"""`fit`: from a trace to a model of any kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.dependence.base import BaseOptions, fit_base, fitted_lags
from phasestream_fitting.diagnostics import trace_warnings
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.marginals.families import ColumnFit, fit_column
from phasestream_fitting.options import checked_options, column_options, for_other_columns
from phasestream_fitting.reading import as_trace
from phasestream_fitting.result import FitError, FitResult, Progress, silent
from phasestream_fitting.trace import Trace

_Value = TypeVar("_Value")
# For all columns that it applies to, or by a column's name or number; the key None is the rest.
PerColumn: TypeAlias = _Value | Mapping[Any, _Value] | None


def fit(
    data: Any,
    *,
    kind: str = "auto",
    method: str | None = None,
    marginal: PerColumn[str | Marginal] = None,
    coupling: PerColumn[str] = None,
    phases: PerColumn[int] = None,
    shapes: PerColumn[Sequence[int]] = None,
    bin_width: PerColumn[float] = None,
    negative: PerColumn[str] = None,
    order: Sequence[int] | None = None,
    lags: int | None = None,
    objective: str | None = None,
    hurst: float | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Fit a model to `data`: a `Trace`, or an array, data frame or path that `as_trace` takes.

    The options are the flags of `phasestream fit`, which docs/fitting.md describes. A marginal
    is a family's name, or a distribution to use as it is. An option that does not apply raises
    `FitError`. The same data and options always give the same model.
    """
    given: dict[str, Any] = {"method": method, "marginal": marginal, "coupling": coupling}
    given |= {"phases": phases, "shapes": shapes, "bin_width": bin_width, "negative": negative}
    given |= {"order": order, "lags": lags, "objective": objective, "hurst": hurst}
    options = checked_options(kind, given)
    trace = as_trace(data)
    if len(trace.values) < 2:
        raise FitError("the trace has one row, and a fit needs at least two")
    if kind == "map":
        result = _fit_map(trace, options, progress)
    elif kind == "auto":
        result = _fit_automatic(trace, options, progress)
    else:
        result = _fit_gaussian(trace, kind, options, progress)
    warnings = tuple(dict.fromkeys([*result.warnings, *trace_warnings(trace)]))
    record = {
        "kind": kind,
        "options": {name: _recorded(value) for name, value in options.items()},
        "trace": {"files": trace.files, "rows": len(trace.values), "options": dict(trace.options)},
    }
    record = (
        record | dict(result.model.fit) | record | {"notes": result.notes, "warnings": warnings}
    )
    model: Any = result.model  # every kind is a dataclass
    return FitResult(replace(model, fit=record), result.notes, warnings)


def _recorded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {"*" if key is None else str(key): _recorded(one) for key, one in value.items()}
    return f"given {value.family}" if isinstance(value, Marginal) else value


def _fit_map(trace: Trace, options: Mapping[str, Any], progress: Progress) -> FitResult:
    from phasestream_fitting.maps.fitter import fit_map

    return fit_map(trace, **options, progress=progress)


def _fit_automatic(trace: Trace, options: Mapping[str, Any], progress: Progress) -> FitResult:
    from phasestream_fitting.automatic.selection import fit_automatic

    dealt, _ = column_options(trace, "auto", options)
    fits = {
        index: fit_column(trace, index, own, progress)
        for index, own in dealt.items()
        if not trace.labels[index]  # the default fit orders the labels itself
    }
    # The matrices are small, and BLAS's idle threads would spin on the cores that simulate.
    with threadpool_limits(1, "blas"):
        result = fit_automatic(
            trace,
            marginals={index: one.column for index, one in fits.items()},
            phases=for_other_columns(options.get("phases")),
            lags=options.get("lags"),
            progress=progress,
        )
    return _with_marginals(result, list(fits.values())) if fits else result


def _fit_gaussian(
    trace: Trace, kind: str, options: Mapping[str, Any], progress: Progress
) -> FitResult:
    dealt, notes = column_options(trace, kind, options)
    base_options = BaseOptions(
        **{
            name: options[name]
            for name in ("order", "lags", "objective", "hurst")
            if name in options
        }
    )
    if kind != "iid":
        fitted_lags(trace, base_options)
        trace = with_ordered_categories(trace)
    fits = [fit_column(trace, index, own, progress) for index, own in dealt.items()]
    columns = [one.column for one in fits]
    if kind == "iid":
        result = FitResult(GaussianModel(columns))
    else:
        movable = [index for index, own in dealt.items() if own.coupling is None]
        result = fit_base(trace, columns, base_options, movable, progress)
    result = _with_marginals(result, fits)
    return replace(result, notes=(*notes, *result.notes))


def _with_marginals(result: FitResult, fits: Sequence[ColumnFit]) -> FitResult:
    likelihoods = {"log_likelihoods": {one.column.name: one.log_likelihood for one in fits}}
    model: Any = result.model
    return FitResult(
        replace(model, fit=likelihoods | dict(model.fit)),
        (*(one.note for one in fits), *result.notes),
        (*(warning for one in fits for warning in one.warnings), *result.warnings),
    )
