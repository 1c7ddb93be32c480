"""`fit`: from a trace to a model of any kind."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar, Unpack

from phasestream.marginals.marginal import Marginal
from phasestream_fitting.batches.fitter import fit_with_ties
from phasestream_fitting.clock.wrapper import fit_under_clock
from phasestream_fitting.description import NO_CYCLE, trace_warnings
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.measures import assess
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.reading import as_trace
from phasestream_fitting.reading.options import Keywords
from phasestream_fitting.result import FitError, FitResult, Progress, silent
from phasestream_fitting.trace import Trace

_FULL_VERDICT = 100_000  # values; the verdict on a longer trace takes fewer runs than validate's
_Value = TypeVar("_Value")
# For all columns that it applies to, or by a column's name or number; the key None is the rest.
PerColumn: TypeAlias = _Value | Mapping[Any, _Value] | None
Columns: TypeAlias = str | int | Sequence[str | int] | None  # by name, or by number from 1

# A wrapper turns the trace into a plainer one, has that fitted by the `Fit` that it is given, and
# wraps the model. Where it has nothing to add, it passes the trace on. The outermost comes first.
_WRAPPERS: tuple[Callable[[Fit, Trace, FitOptions, Progress], FitResult], ...] = (
    fit_under_clock,
    fit_with_ties,
)


def fit(
    data: Any,
    *,
    kind: str = "auto",
    counts: Columns = None,
    rates: Columns = None,
    mean_gaps: Columns = None,
    weights: Columns = None,
    per: str | float | None = None,
    interval: str | float | None = None,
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
    states: int | None = None,
    batches: bool | None = None,
    spread: bool | None = None,
    cycle: str | float | None = None,
    progress: Progress = silent,
    **reading: Unpack[Keywords],
) -> FitResult:
    """Fit a model to `data`: a `Trace`, or an array, data frame or path that `as_trace` takes.

    The options are the flags of `phasestream fit`, which docs/fitting.md describes. A marginal
    is a family's name, or a distribution to use as it is. An option that does not apply raises
    `FitError`. The same data and options always give the same model.

    Further keywords, such as `time=` and `columns=`, say how to read `data`, as for `read_trace`.
    With `counts`, `rates`, `mean_gaps` or `weights`, it is a table and no list of events; see
    docs/tables.md.
    """
    return fit_data(data, FitOptions.checked(locals()), reading, progress)


def fit_data(data: Any, options: FitOptions, reading: Keywords, progress: Progress) -> FitResult:
    """`fit`, with its options checked."""
    if options.table:
        from phasestream_fitting.tables.fitter import fit_table  # it loads the reader's libraries

        return _recorded(fit_table(data, options, reading, progress), options)
    if reading and isinstance(data, Trace):
        raise TypeError(
            f"fit() takes no {next(iter(reading))}= with a Trace, which is already read"
        )
    return fit_trace(as_trace(data, **reading), options, progress)


def fit_trace(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    """Fit the kind inside the wrappers, and record in the model how that was done."""
    if len(trace.values) < 2:
        raise FitError("the trace has one row, and a fit needs at least two")
    wrapped: Fit = _fit_kind
    for wrapper in reversed(_WRAPPERS):
        wrapped = partial(wrapper, wrapped)
    result = wrapped(trace, options, progress)
    if KINDS[options.kind].chooses:
        progress("comparing the model with the trace")
        verdict = assess(result.model, trace, quick=trace.values.size > _FULL_VERDICT).lines(
            "The model"
        )
        result = replace(result, notes=(*result.notes, *verdict))
    searched = options.kind == "auto" or options.cycle  # then the clock's notes speak of cycles
    doubts = trace_warnings(trace, result.model, cycles=NO_CYCLE if searched else None)
    warnings = tuple(dict.fromkeys([*result.warnings, *doubts]))
    source = {"files": trace.files, "rows": len(trace.values), "options": dict(trace.options)}
    return _recorded(replace(result, warnings=warnings).recording(trace=source), options)


def _recorded(result: FitResult, options: FitOptions) -> FitResult:
    return result.recording(
        kind=options.kind,
        options=options.record(),
        converged=result.converged,
        notes=result.notes,
        warnings=result.warnings,
    )


def _fit_kind(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    folder = KINDS[options.kind].folder
    fit_kind: Fit = importlib.import_module(f"phasestream_fitting.{folder}.fitter").fit
    return fit_kind(trace, options, progress)
