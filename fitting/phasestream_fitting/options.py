"""The options of a fit, checked once and typed from then on. None is ever ignored."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args

from phasestream.durations import duration
from phasestream.errors import ModelError
from phasestream.gaussian.column import Coupling
from phasestream.limits import ModelLimits
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.marginals.families import FAMILIES, Negative
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_Value = TypeVar("_Value")
_LIMITS = ModelLimits()
_MOST_LAGS = 10**9
_TABLES = "counts", "rates", "mean_gaps", "weights"
References = tuple[str | int, ...]  # columns, by name or by number from 1
Objective = Literal["absolute", "relative"]


@dataclass(frozen=True)
class ByColumn(Generic[_Value]):
    """An option that single columns can have their own value of."""

    general: _Value | None = None  # for the columns that are not named
    named: tuple[tuple[str | int, _Value], ...] = ()  # by a column's name or number

    def __bool__(self) -> bool:
        return self.general is not None or bool(self.named)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def listed(words: Sequence[str]) -> str:
    return ", ".join(words[:-1]) + " or " * (len(words) > 1) + words[-1]


# A check takes what the user gave, and returns it typed or says what the option must be.
_Check = Callable[[Any], Any]


class _Unfit(Exception):
    """Its text follows the option's flag."""


def _whole(least: int, most: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (whole and least <= int(value) <= most):
            raise _Unfit(f"takes whole numbers from {least} to {most:,}, not {value!r}")
        return int(value)

    return check


def _one_of(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise _Unfit(f"must be {listed(choices)}, not {value!r}")
        return value.lower()

    return check


def _items(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def _marginal(value: Any) -> str | Marginal:
    return value if isinstance(value, Marginal) else _one_of(*FAMILIES)(value)


def _shapes(value: Any) -> tuple[int, ...]:
    shapes = tuple(map(_whole(1, _LIMITS.max_phases), _items(value)))
    if not 1 <= sum(shapes) <= _LIMITS.max_phases:
        raise _Unfit(f"must add up to between 1 and {_LIMITS.max_phases} phases")
    return shapes


def _order(value: Any) -> tuple[int, ...]:
    if len(order := _items(value)) != 2:
        raise _Unfit(f"needs two numbers, P and Q, not {value!r}")
    return tuple(map(_whole(0, _LIMITS.max_order), order))


def _positive(value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise _Unfit(f"must be a number above 0, not {value!r}")
    return float(value)


def _references(value: Any) -> References:
    items = _items(value)
    if not items or any(isinstance(r, bool) or not isinstance(r, str | Integral) for r in items):
        raise _Unfit(f"takes a column's name, or its number from 1, not {value!r}")
    return tuple(item if isinstance(item, str) else int(item) for item in items)


def _length(value: Any) -> str:
    with suppress(ModelError):
        if duration(text := str(value).strip(), "s") > 0:
            return text
    raise _Unfit(f"must be a length of time such as h, 15min or 30, not {value!r}")


def _switch(value: Any) -> bool:
    if value not in (True, False):
        raise _Unfit(f"must be True or False, not {value!r}")
    return bool(value)


def _hurst(value: Any) -> float:
    if not (isinstance(value, Real) and 0.5 <= float(value) < 1):
        raise _Unfit(f"must be at least 0.5 and below 1, not {value!r}")
    return float(value)


def _cycle(value: Any) -> str:
    text = str(value).strip().lower()
    with suppress(ModelError):
        if text in ("auto", "none") or duration(text, "s") > 0:
            return text
    raise _Unfit(f"must be auto, none, day, week or a duration such as 90min, not {value!r}")


def _visits(value: Any) -> str:
    text = str(value).strip().lower()
    with suppress(ModelError):
        if text in ("auto", "none", "whole") or duration(text, "s") > 0:
            return text
    raise _Unfit(f"must be auto, none, whole or a pause such as 30min, not {value!r}")


_NOT_GIVEN: ByColumn[Any] = ByColumn()


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What the user asked for; None, or an empty `ByColumn`, where nothing was given.

    Each option stands with its check. It applies to the kinds that name it in `KINDS`, and to all
    if none does.
    """

    kind: str = "auto"
    counts: Annotated[References | None, _references] = None
    rates: Annotated[References | None, _references] = None
    mean_gaps: Annotated[References | None, _references] = None
    weights: Annotated[References | None, _references] = None
    per: Annotated[str | None, _length] = None
    interval: Annotated[str | None, _length] = None
    method: Annotated[str | None, _one_of("two-step", "em", "moea", "explicit")] = None
    marginal: Annotated[ByColumn[str | Marginal], _marginal] = _NOT_GIVEN
    coupling: Annotated[ByColumn[Coupling], _one_of("series", "inversion")] = _NOT_GIVEN
    phases: Annotated[ByColumn[int], _whole(1, _LIMITS.max_phases)] = _NOT_GIVEN
    shapes: Annotated[ByColumn[tuple[int, ...]], _shapes] = _NOT_GIVEN
    bin_width: Annotated[ByColumn[float], _positive] = _NOT_GIVEN
    negative: Annotated[ByColumn[Negative], _one_of("keep", "drop", "zero")] = _NOT_GIVEN
    order: Annotated[tuple[int, int] | None, _order] = None
    lags: Annotated[int | None, _whole(1, _MOST_LAGS)] = None
    objective: Annotated[Objective | None, _one_of("absolute", "relative")] = None
    hurst: Annotated[float | None, _hurst] = None
    states: Annotated[int | None, _whole(1, _LIMITS.max_phases)] = None
    batches: Annotated[bool | None, _switch] = None
    spread: Annotated[bool | None, _switch] = None
    cycle: Annotated[str | None, _cycle] = None
    visits: Annotated[str | None, _visits] = None
    duration: Annotated[References | None, _references] = None

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> "FitOptions":
        """From the entries of `given` that are options. This needs no trace, so it comes first."""
        kind = given["kind"]
        if not isinstance(kind, str) or kind not in KINDS:
            raise FitError(f"--kind must be {listed(list(KINDS))}, not {kind!r}")
        typed: dict[str, Any] = {}
        for option in fields(cls)[1:]:
            if (value := given.get(option.name)) is not None:
                _check_applies(option.name, kind)
                check, by_column = get_args(option.type)[1], option.default is _NOT_GIVEN
                try:
                    typed[option.name] = _dealt(check, value, kind) if by_column else check(value)
                except _Unfit as error:
                    raise FitError(f"{flag(option.name)} {error}") from None
        _check_together(typed.keys())
        return cls(kind=kind, **typed)

    @property
    def table(self) -> str | None:
        """The option that says that the data are no list of events, if one was given."""
        return next((name for name in _TABLES if getattr(self, name)), None)

    @property
    def wanted_cycle(self) -> str:
        """`cycle`, or its default for this kind."""
        return self.cycle or ("auto" if self.kind == "auto" else "none")

    def record(self) -> dict[str, object]:
        """The options that were given, as a model file keeps them."""
        return {
            option.name: _recorded(value)
            for option in fields(self)[1:]
            if (value := getattr(self, option.name)) != option.default
        }


Fit = Callable[[Trace, FitOptions, Progress], FitResult]  # of one kind, or of any under a wrapper


def _check_applies(name: str, kind: str) -> None:
    takers = [other for other, entry in KINDS.items() if name in entry.takes]
    if takers and kind not in takers:
        raise FitError(f"{flag(name)} does not apply to --kind {kind}, only {listed(takers)}")


def _check_together(given: Collection[str]) -> None:
    for name in ("order", "objective"):
        if name in given and "hurst" in given:
            raise FitError(f"--hurst sets the whole base, so {flag(name)} does not apply")
    if len(tables := [flag(name) for name in _TABLES if name in given]) > 1:
        raise FitError(f"pass {listed(tables)}, not both")
    if ("rates" in given) != ("per" in given):
        raise FitError("--rates and --per go together, as in --rates arrival_rate --per h")
    if "interval" in given and not tables:
        raise FitError("--interval goes with --counts, --rates or --mean-gaps")


def _dealt(check: _Check, value: Any, kind: str) -> ByColumn[Any]:
    if not isinstance(value, Mapping):
        return ByColumn(check(value))
    if not KINDS[kind].by_column:
        raise _Unfit(f"takes no column's name with --kind {kind}, which fits one column")
    named = tuple((column, check(one)) for column, one in value.items() if column is not None)
    return ByColumn(check(value[None]) if None in value else None, named)


def _recorded(value: object) -> object:
    if isinstance(value, ByColumn):
        general = {} if value.general is None else {"*": _recorded(value.general)}
        named = {str(column): _recorded(one) for column, one in value.named}
        return general | named if named else general["*"]
    return f"given {value.family}" if isinstance(value, Marginal) else value
