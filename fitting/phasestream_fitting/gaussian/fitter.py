"""The papers' named processes, which are settings of one Gaussian-driven model."""

from dataclasses import dataclass, replace
from typing import Literal

from phasestream.gaussian.column import Coupling
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.column_options import column_options, with_marginals
from phasestream_fitting.gaussian.base import BaseOptions, fit_base, fitted_lags
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.marginals.families import CONTINUOUS_PHASE_TYPES, fit_column
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace


@dataclass(frozen=True)
class _Process:
    family: str  # of a column for which none is named
    else_empirical: bool = False  # for a column that does not suit that family
    coupling: Coupling | None = None  # None: by the marginal, and by what it can reach
    needs: Literal["a hyper-Erlang", "an acyclic phase-type", "a normal"] | None = None
    for_several_columns: str | None = None  # set if this process has one column
    dependent: bool = True


_PROCESSES = {
    "iid": _Process("hyper-erlang", else_empirical=True, dependent=False),
    "vcapp": _Process("hyper-erlang", else_empirical=True),
    "capp": _Process("aph", needs="an acyclic phase-type", for_several_columns="vcapp"),
    "chep": _Process("hyper-erlang", needs="a hyper-Erlang", for_several_columns="vcapp"),
    "varta": _Process("empirical", coupling="inversion"),
    "arta": _Process("empirical", coupling="inversion", for_several_columns="varta"),
    "arma": _Process("normal", coupling="inversion", needs="a normal"),
}


def fit(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    process = _PROCESSES[options.kind]
    if process.for_several_columns and (width := len(trace.names)) > 1:
        raise FitError(
            f"--kind {options.kind} fits one column, and the trace has {width} "
            f"({', '.join(trace.names)}); pass --kind {process.for_several_columns}, "
            "or choose one with --columns"
        )
    dealt, notes = column_options(
        trace, options, process.family, else_empirical=process.else_empirical
    )
    for index, own in dealt.items():
        _check_marginal(options.kind, trace.names[index], own.marginal)
        dealt[index] = replace(own, coupling=own.coupling or process.coupling)
    base = BaseOptions(options.order, options.lags, options.objective or "absolute", options.hurst)
    if process.dependent:
        fitted_lags(trace, base)
        trace = with_ordered_categories(trace)
    fits = [fit_column(trace, index, own, progress) for index, own in dealt.items()]
    columns = [one.column for one in fits]
    if process.dependent:
        movable = [index for index, own in dealt.items() if own.coupling is None]
        result = fit_base(trace, columns, base, movable, progress)
    else:
        result = FitResult(GaussianModel(columns))
    result = with_marginals(result, fits)
    return replace(result, notes=(*notes, *result.notes))


def _check_marginal(kind: str, column: str, marginal: str | Marginal) -> None:
    if isinstance(marginal, Marginal):
        family, erlang = marginal.family, isinstance(marginal, HyperErlang)
        series = bool(marginal.elementary_series)
    else:
        family, erlang = marginal, marginal.startswith("hyper-")
        series = marginal in (*CONTINUOUS_PHASE_TYPES, "discrete", "categorical")
    has = {
        "a hyper-Erlang": erlang,
        "an acyclic phase-type": series,
        "a normal": family == "normal",
    }
    if (needs := _PROCESSES[kind].needs) and not has[needs]:
        raise FitError(
            f"--kind {kind} needs {needs} marginal, and that of {column} is {family}; "
            f"pass --kind {'vcapp' if series else 'varta'}"
        )
