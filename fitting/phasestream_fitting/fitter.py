"""`fit`: from a trace to a model of any kind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar, Unpack

from phasestream.marginals.marginal import Marginal
from phasestream_fitting.automatic.fitter import fit_process
from phasestream_fitting.classes.fitter import fit_with_classes
from phasestream_fitting.description import NO_CYCLE, trace_warnings
from phasestream_fitting.identities.fitter import fit_with_identities
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.measures import assess
from phasestream_fitting.measures.anonymous import comparable, without_identities
from phasestream_fitting.measures.identity_findings import with_identities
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

# An overlay adds columns to a model, and no score decides on it: the user asks for it, or the rows
# call for it. It has a plainer trace fitted by the `Fit` that it is given. The outermost is first.
_OVERLAYS: tuple[Callable[[Fit, Trace, FitOptions, Progress], FitResult], ...] = (
    fit_with_identities,
    fit_with_classes,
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
    visits: str | float | None = None,
    duration: str | int | None = None,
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
    """Fit the model, and add the verdict on it and the doubts about the trace."""
    result = fit_again(trace, options, None, progress)
    model, plain = comparable(result.model, trace), without_identities(trace)
    if KINDS[options.kind].chooses:
        progress("comparing the model with the trace")
        verdict = assess(model, plain, quick=trace.values.size > _FULL_VERDICT)
        verdict = with_identities(verdict, result.model, trace)
        result = replace(result, notes=(*result.notes, *verdict.lines("The model")))
    searched = options.kind == "auto" or options.cycle  # then the clock's notes speak of cycles
    doubts = trace_warnings(plain, model, cycles=NO_CYCLE if searched else None)
    warnings = tuple(dict.fromkeys([*result.warnings, *doubts]))
    return _recorded(replace(result, warnings=warnings), options)


def fit_again(
    trace: Trace, options: FitOptions, plan: object, progress: Progress = silent
) -> FitResult:
    """The model alone. `plan` is what an earlier model's notes hold under that key, and spares the
    search; with None, or a plan that this release does not know, there is one.
    """
    if len(trace.values) < 2:
        raise FitError("the trace has one row, and a fit needs at least two")
    wrapped: Fit = partial(fit_process, recorded=plan)
    for overlay in reversed(_OVERLAYS):
        wrapped = partial(overlay, wrapped)
    source = {"files": trace.files, "rows": len(trace.values), "options": dict(trace.options)}
    source |= {"has_gaps": trace.has_gaps, "sources": trace.sources}
    source |= {"zone": trace.timeline.zone} if trace.timeline.zone else {}
    return _recorded(wrapped(trace, options, progress).recording(trace=source), options)


def _recorded(result: FitResult, options: FitOptions) -> FitResult:
    return result.recording(
        kind=options.kind,
        options=options.record(),
        converged=result.converged,
        notes=result.notes,
        warnings=result.warnings,
    )
