"""`fit`: from a trace to a model of any kind."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

from phasestream.marginals.marginal import Marginal
from phasestream_fitting.clock.wrapper import fit_under_clock
from phasestream_fitting.description import trace_warnings
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.reading import as_trace
from phasestream_fitting.result import FitError, FitResult, Progress, silent
from phasestream_fitting.trace import Trace

_Value = TypeVar("_Value")
# For all columns that it applies to, or by a column's name or number; the key None is the rest.
PerColumn: TypeAlias = _Value | Mapping[Any, _Value] | None

# A wrapper turns the trace into a plainer one, has that fitted by the `Fit` that it is given, and
# wraps the model. Where it has nothing to add, it passes the trace on. The outermost comes first.
_WRAPPERS: tuple[Callable[[Fit, Trace, FitOptions, Progress], FitResult], ...] = (fit_under_clock,)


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
    cycle: str | float | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Fit a model to `data`: a `Trace`, or an array, data frame or path that `as_trace` takes.

    The options are the flags of `phasestream fit`, which docs/fitting.md describes. A marginal
    is a family's name, or a distribution to use as it is. An option that does not apply raises
    `FitError`. The same data and options always give the same model.
    """
    options = FitOptions.checked(locals())
    return fit_trace(as_trace(data), options, progress)


def fit_trace(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    """Fit the kind inside the wrappers, and record in the model how that was done."""
    if len(trace.values) < 2:
        raise FitError("the trace has one row, and a fit needs at least two")
    wrapped: Fit = _fit_kind
    for wrapper in reversed(_WRAPPERS):
        wrapped = partial(wrapper, wrapped)
    result = wrapped(trace, options, progress)
    warnings = tuple(dict.fromkeys([*result.warnings, *trace_warnings(trace)]))
    return replace(result, warnings=warnings).recording(
        kind=options.kind,
        options=options.record(),
        trace={"files": trace.files, "rows": len(trace.values), "options": dict(trace.options)},
        converged=result.converged,
        notes=result.notes,
        warnings=warnings,
    )


def _fit_kind(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    folder = KINDS[options.kind].folder
    fit_kind: Fit = importlib.import_module(f"phasestream_fitting.{folder}.fitter").fit
    return fit_kind(trace, options, progress)
