"""The options of a fit: checked, and dealt out to the columns. None is ever ignored."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from phasestream.limits import ModelLimits
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.marginals.families import CONTINUOUS_PHASE_TYPES, FAMILIES, ColumnOptions
from phasestream_fitting.marginals.likelihood import mean_and_deviation
from phasestream_fitting.result import FitError
from phasestream_fitting.trace import Trace

_PER_COLUMN = ("marginal", "coupling", "phases", "shapes", "bin_width", "negative")
_BASE = ("order", "lags", "objective", "hurst")
_TAKES = {
    "auto": ("marginal", "coupling", "phases", "shapes", "bin_width", "lags"),
    "iid": _PER_COLUMN,
    **dict.fromkeys(("vcapp", "capp", "varta", "arta"), (*_PER_COLUMN, *_BASE)),
    "chep": ("marginal", "coupling", "phases", "shapes", *_BASE),
    "arma": ("marginal", "negative", *_BASE),
    "map": ("method", "phases", "shapes", "lags"),
}
_USUAL_FAMILY = {"capp": "aph", "varta": "empirical", "arta": "empirical", "arma": "normal"}
_FOR_SEVERAL_COLUMNS = {"chep": "vcapp", "capp": "vcapp", "arta": "varta"}
_FAMILIES_THAT_TAKE = {
    "phases": (*CONTINUOUS_PHASE_TYPES, "discrete"),
    "shapes": ("hyper-erlang", "discrete"),
    "bin_width": ("discrete", "categorical"),
    "negative": ("normal",),
}
_LIMITS = ModelLimits()
_MOST_LAGS = 10**9


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _listed(words: Sequence[str]) -> str:
    return ", ".join(words[:-1]) + " or " * (len(words) > 1) + words[-1]


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise FitError(f"{_flag(name)} takes whole numbers from {least} to {most:,}, not {value!r}")
    return int(value)


def _one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise FitError(f"{_flag(name)} must be {_listed(choices)}, not {value!r}")
    return value.lower()


def _items(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def _shapes(value: Any) -> tuple[int, ...]:
    shapes = tuple(_whole("shapes", shape, 1, _LIMITS.max_phases) for shape in _items(value))
    if not 1 <= sum(shapes) <= _LIMITS.max_phases:
        raise FitError(f"--shapes must add up to between 1 and {_LIMITS.max_phases} phases")
    return shapes


def _order(value: Any) -> tuple[int, ...]:
    if len(order := _items(value)) != 2:
        raise FitError(f"--order needs two numbers, P and Q, not {value!r}")
    return tuple(_whole("order", part, 0, _LIMITS.max_order) for part in order)


def _bin_width(value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise FitError(f"--bin-width must be a number above 0, not {value!r}")
    return float(value)


def _hurst(value: Any) -> float:
    if not (isinstance(value, Real) and 0.5 <= float(value) < 1):
        raise FitError(f"--hurst must be at least 0.5 and below 1, not {value!r}")
    return float(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "method": lambda v: v,  # the MAP fitter knows its methods
    "marginal": lambda v: v if isinstance(v, Marginal) else _one_of("marginal", v, FAMILIES),
    "coupling": lambda v: _one_of("coupling", v, ("series", "inversion")),
    "phases": lambda v: _whole("phases", v, 1, _LIMITS.max_phases),
    "shapes": _shapes,
    "bin_width": _bin_width,
    "negative": lambda v: _one_of("negative", v, ("keep", "drop", "zero")),
    "order": _order,
    "lags": lambda v: _whole("lags", v, 1, _MOST_LAGS),
    "objective": lambda v: _one_of("objective", v, ("absolute", "relative")),
    "hurst": _hurst,
}


def checked_options(kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, in plain types. This needs no trace, so it can come first."""
    if kind not in _TAKES:
        raise FitError(f"--kind must be {_listed(list(_TAKES))}, not {kind!r}")
    checked = {}
    for name, value in options.items():
        if value is None:
            continue
        if name not in _TAKES[kind]:
            kinds = [other for other, takes in _TAKES.items() if name in takes]
            raise FitError(f"{_flag(name)} does not apply to --kind {kind}, only {_listed(kinds)}")
        if not (isinstance(value, Mapping) and name in _PER_COLUMN):
            checked[name] = _CHECKS[name](value)
        elif kind == "map":
            raise FitError(f"a MAP has one column, so {_flag(name)} takes no column's name")
        else:
            checked[name] = {column: _CHECKS[name](one) for column, one in value.items()}
    for name in ("order", "objective"):
        if name in checked and "hurst" in checked:
            raise FitError(f"--hurst sets the whole base, so {_flag(name)} does not apply")
    return checked


def for_other_columns(value: Any) -> Any:
    """What an option says for the columns that it does not name."""
    return value.get(None) if isinstance(value, Mapping) else value


def _named(trace: Trace, name: str, value: Any) -> dict[int, Any]:
    named = {}
    for reference, one in value.items() if isinstance(value, Mapping) else ():
        if reference is not None:
            if (index := trace.column_index(reference)) in named:
                raise FitError(f"{_flag(name)} is given twice for column {trace.names[index]}")
            named[index] = one
    return named


def column_options(
    trace: Trace, kind: str, options: Mapping[str, Any]
) -> tuple[dict[int, ColumnOptions], list[str]]:
    """The options of each column whose marginal is settled by them, and notes on defaults."""
    width = len(trace.names)
    if kind in _FOR_SEVERAL_COLUMNS and width > 1:
        raise FitError(
            f"--kind {kind} fits one column, and the trace has {width} ({', '.join(trace.names)}); "
            f"pass --kind {_FOR_SEVERAL_COLUMNS[kind]}, or choose one with --columns"
        )
    if width > _LIMITS.max_columns:
        raise FitError(f"a model has at most {_LIMITS.max_columns} columns; pass --columns")
    named = {name: _named(trace, name, options.get(name)) for name in _PER_COLUMN}
    general = {name: for_other_columns(options.get(name)) for name in _PER_COLUMN}
    dealt = {}
    notes: list[str] = []
    used = {"phases"} if kind == "auto" else set()
    for index, column in enumerate(trace.names):
        own = {name: values[index] for name, values in named.items() if index in values}
        marginal = own.get("marginal") or _marginal(trace, index, kind, own, general, notes)
        if marginal is None:
            if own:
                raise FitError(f"{_flag(next(iter(own)))} for {column} needs its --marginal too")
            continue
        _check_marginal(kind, column, marginal, bool(trace.labels[index]))
        takes = {name for name, families in _FAMILIES_THAT_TAKE.items() if marginal in families}
        takes = {"marginal", "coupling", *(() if trace.labels[index] else takes)}
        if refused := sorted(set(own) - takes):
            raise FitError(f"{_flag(refused[0])} does not apply to the marginal of {column}")
        sized = {"phases", "shapes"} if {"phases", "shapes"} & set(own) else set()
        taken = {
            n: v for n, v in general.items() if v is not None and n in takes - sized - set(own)
        }
        used |= set(taken) - ({"marginal"} if taken.get("marginal") != marginal else set())
        dealt[index] = _settled(kind, column, taken | own | {"marginal": marginal})
    for name, value in general.items():
        if value is not None and name not in used:
            families = _FAMILIES_THAT_TAKE.get(name)
            hint = f"; it is for --marginal {_listed(families)}" if families else ""
            hint = "; give a --marginal with it" if name == "coupling" and not dealt else hint
            raise FitError(f"{_flag(name)} applies to none of the columns{hint}")
    return dealt, notes


def _marginal(
    trace: Trace,
    index: int,
    kind: str,
    own: Mapping[str, Any],
    general: Mapping[str, Any],
    notes: list[str],
) -> Any:
    """The marginal of a column for which none is named; None leaves it to the default fit."""
    if trace.labels[index]:
        return None if kind == "auto" and general["marginal"] is None else "categorical"
    if "bin_width" in own and general["marginal"] != "categorical":
        return "discrete"
    if general["marginal"] is not None or kind == "auto":
        return general["marginal"]
    family = _USUAL_FAMILY.get(kind, "hyper-erlang")
    if kind in ("iid", "vcapp") and not own:
        values, name = trace.values[:, index], trace.names[index]
        mean, deviation = mean_and_deviation(values)
        sized = general["phases"] or general["shapes"] or general["coupling"] == "series"
        if deviation and (values.min() < 0 or (deviation < 0.2 * mean and not sized)):
            why = "has negative values" if values.min() < 0 else "varies too little"
            notes.append(f"{name} {why} for a phase-type marginal, so it gets an empirical one")
            return "empirical"
    return family


def _check_marginal(kind: str, column: str, marginal: str | Marginal, is_text: bool) -> None:
    if is_text and marginal != "categorical":
        raise FitError(f"column {column} holds text, so its marginal can only be categorical")
    if isinstance(marginal, Marginal):
        family, erlang = marginal.family, isinstance(marginal, HyperErlang)
        series = bool(marginal.elementary_series)
    else:
        family, erlang = marginal, marginal.startswith("hyper-")
        series = marginal in (*_FAMILIES_THAT_TAKE["phases"], "categorical")
    needs = {
        "chep": (erlang, "a hyper-Erlang"),
        "capp": (series, "an acyclic phase-type"),
        "arma": (family == "normal", "a normal"),
    }
    if kind in needs and not needs[kind][0]:
        raise FitError(
            f"--kind {kind} needs {needs[kind][1]} marginal, and that of {column} is {family}; "
            f"pass --kind {'vcapp' if series else 'varta'}"
        )


def _settled(kind: str, column: str, options: dict[str, Any]) -> ColumnOptions:
    phases, shapes = options.get("phases"), options.get("shapes")
    if phases and shapes and phases != sum(shapes):
        raise FitError(f"--shapes add up to {sum(shapes)} for {column}, but --phases is {phases}")
    if kind in ("arta", "varta", "arma"):
        options = {"coupling": "inversion"} | options
    return ColumnOptions(**options)
