"""The marginals of a whole trace: which options each column gets, and the notes on their fits."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from phasestream.gaussian.column import Column
from phasestream.limits import ModelLimits
from phasestream_fitting.marginals.categories import fit_categories
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.marginals.families import (
    CONTINUOUS_PHASE_TYPES,
    ColumnFit,
    ColumnOptions,
    fit_column,
)
from phasestream_fitting.marginals.likelihood import mean_and_deviation
from phasestream_fitting.options import ByColumn, FitOptions, flag, listed
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_FAMILIES_THAT_TAKE = {
    "phases": (*CONTINUOUS_PHASE_TYPES, "discrete"),
    "shapes": ("hyper-erlang", "discrete"),
    "bin_width": ("discrete", "categorical"),
    "negative": ("normal",),
}


def column_options(
    trace: Trace, options: FitOptions, usual: str | None, *, else_empirical: bool = False
) -> tuple[dict[int, ColumnOptions], list[str]]:
    """The options of each column whose marginal is settled by them, and notes on defaults.

    A column for which no marginal is named gets the family `usual`. If that is None, the column
    is left out, and it and a general `phases` are the caller's. With `else_empirical`, a column
    that suits no phase-type distribution gets an empirical marginal instead.
    """
    if len(trace.names) > (most := ModelLimits().max_columns):
        raise FitError(f"a model has at most {most} columns; pass --columns")
    given = {option.name: getattr(options, option.name) for option in fields(ColumnOptions)}
    named = {name: _named(trace, name, option) for name, option in given.items()}
    general = {name: option.general for name, option in given.items()}
    dealt, notes = {}, []
    used = set() if usual else {"phases"}
    for index, column in enumerate(trace.names):
        own = {name: values[index] for name, values in named.items() if index in values}
        is_text = bool(trace.labels[index])
        marginal = own.get("marginal") or _unnamed(options, usual, is_text, "bin_width" in own)
        if marginal is None:
            if own:
                raise FitError(f"{flag(next(iter(own)))} for {column} needs its --marginal too")
            continue
        if is_text and marginal != "categorical":
            raise FitError(f"column {column} holds text, so its marginal can only be categorical")
        by_default = else_empirical and not (own or is_text or options.marginal.general)
        if by_default and (why := _against_phase_types(trace, index, options)):
            notes.append(f"{column} {why} for a phase-type marginal, so it gets an empirical one")
            marginal = "empirical"
        takes = {name for name, families in _FAMILIES_THAT_TAKE.items() if marginal in families}
        takes = {"marginal", "coupling", *(() if is_text else takes)}
        if refused := sorted(set(own) - takes):
            raise FitError(f"{flag(refused[0])} does not apply to the marginal of {column}")
        sized = {"phases", "shapes"} if {"phases", "shapes"} & set(own) else set()
        taken = {
            n: v for n, v in general.items() if v is not None and n in takes - sized - set(own)
        }
        used |= set(taken) - ({"marginal"} if taken.get("marginal") != marginal else set())
        dealt[index] = ColumnOptions(**(taken | own | {"marginal": marginal}))
        _check_sizes(column, dealt[index])
    _check_used([name for name, v in general.items() if v is not None and name not in used], dealt)
    return dealt, notes


def own_or_named_columns(
    trace: Trace, options: FitOptions, progress: Progress
) -> tuple[list[Column], list[ColumnFit]]:
    """Each column with its own distribution, unless a marginal is named; and the fits of those."""
    dealt, _ = column_options(trace, options, usual=None)
    fits = {
        i: fit_column(trace, i, own, progress) for i, own in dealt.items() if not trace.labels[i]
    }

    def own(i: int) -> Column:
        # Only here is there a tail: fits that name their kind or marginal keep their streams.
        values = trace.values[:, i]
        marginal = fit_categories(trace, i) if trace.labels[i] else fit_empirical(values, tail=True)
        return Column(trace.names[i], marginal, "inversion", trace.units[i])

    return [fits[i].column if i in fits else own(i) for i in range(len(trace.names))], [
        *fits.values()
    ]


def for_columns(options: FitOptions, trace: Trace, columns: Sequence[int]) -> FitOptions:
    """The options for a trace of only these columns."""
    kept: dict[str, Any] = {}
    for name in (option.name for option in fields(ColumnOptions)):
        option = getattr(options, name)
        named = _named(trace, name, option)
        own = tuple((trace.names[i], named[i]) for i in columns if i in named)
        kept[name] = replace(option, named=own)
    return replace(options, **kept)


def with_marginals(result: FitResult, fits: Sequence[ColumnFit]) -> FitResult:
    """`result`, with what is to be said about these columns' fits before its own notes."""
    if not fits:
        return result
    return replace(
        result.recording(log_likelihoods={one.column.name: one.log_likelihood for one in fits}),
        notes=(*(one.note for one in fits), *result.notes),
        warnings=(*(warning for one in fits for warning in one.warnings), *result.warnings),
        converged=result.converged and all(one.converged for one in fits),
    )


def _named(trace: Trace, name: str, option: ByColumn[Any]) -> dict[int, Any]:
    named = {}
    for reference, value in option.named:
        if (index := trace.column_index(reference)) in named:
            raise FitError(f"{flag(name)} is given twice for column {trace.names[index]}")
        named[index] = value
    return named


def _unnamed(options: FitOptions, usual: str | None, is_text: bool, binned: bool) -> object:
    """The marginal of a column for which none is named."""
    general = options.marginal.general
    if is_text:
        return "categorical" if general or usual else None
    return "discrete" if binned and general != "categorical" else general or usual


def _against_phase_types(trace: Trace, index: int, options: FitOptions) -> str:
    values = trace.values[:, index]
    mean, deviation = mean_and_deviation(values)
    if deviation and values.min() < 0:
        return "has negative values"
    asked = options.phases.general or options.shapes.general or options.coupling.general == "series"
    return "varies too little" if 0 < deviation < 0.2 * mean and not asked else ""


def _check_sizes(column: str, options: ColumnOptions) -> None:
    phases, shapes = options.phases, options.shapes
    if phases and shapes and phases != sum(shapes):
        raise FitError(f"--shapes add up to {sum(shapes)} for {column}, but --phases is {phases}")


def _check_used(unused: Sequence[str], dealt: Mapping[int, ColumnOptions]) -> None:
    for name in unused:
        families = _FAMILIES_THAT_TAKE.get(name)
        hint = f"; it is for --marginal {listed(families)}" if families else ""
        hint = "; give a --marginal with it" if name == "coupling" and not dealt else hint
        raise FitError(f"{flag(name)} applies to none of the columns{hint}")
