"""A plan: which wrappers and which kind a model has. A search varies plans, and never models.

A wrapper turns a trace into plainer parts, and later wraps their models. A kind fits one part.
Both are small frozen values, so a plan can be compared, and what it took can be used again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from phasestream.model import Model
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitResult, Progress
from phasestream_fitting.threads import side_by_side
from phasestream_fitting.trace import Trace

_Found = TypeVar("_Found")
_SHORT_TRACE = 100_000  # rows; the fit of a longer one keeps all threads busy itself


@dataclass(frozen=True, eq=False)
class Part:
    """A trace to be fitted: the user's, or one that a wrapper made of it."""

    trace: Trace
    options: FitOptions
    progress: Progress
    share: float = 1.0  # its rows, over those of the user's trace
    _known: dict[object, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[..., _Found], *settings: object) -> _Found:
        """`work(self, *settings)`, worked out for the first plan that needs it."""
        if (key := (work, *settings)) not in self._known:
            self._known[key] = work(self, *settings)
        found: _Found = self._known[key]
        return found

    def with_trace(self, trace: Trace, options: FitOptions | None = None) -> "Part":
        share = self.share * len(trace.values) / len(self.trace.values)
        return Part(trace, options or self.options, self.progress, share)


class Split(NamedTuple):
    parts: Sequence[Part]
    wrap: Callable[[Sequence[FitResult]], FitResult]  # takes a result for each part


class Wrapper(Protocol):
    depth: ClassVar[int]  # the outermost has the least; a plan has one wrapper at each depth

    def split(self, part: Part) -> Split: ...


class Kind(Protocol):
    name: ClassVar[str]  # as the model file's notes give it

    @property
    def long_memory(self) -> bool:
        return False

    def fit(self, part: Part) -> FitResult: ...

    def stand_in(self, part: Part, model: Model, rounds: int) -> Model:
        """What is judged in place of `model`, over so many times the part's rows. A kind can give
        one that strays less from the model's averages than a stream does.
        """
        return model


@dataclass(frozen=True)
class Plan:
    kind: Kind
    wrappers: tuple[Wrapper, ...] = ()

    @property
    def form(self) -> object:
        """Equal for plans that differ only in sizes, and so are equally simple."""
        return self.wrappers, self.kind.name, self.kind.long_memory

    def of_kind(self, kind: Kind) -> "Plan":
        return replace(self, kind=kind)

    def under(self, wrapper: Wrapper) -> "Plan":
        """With this wrapper, in place of any at its depth."""
        others = [one for one in self.wrappers if one.depth != wrapper.depth]
        return replace(self, wrappers=tuple(sorted([*others, wrapper], key=lambda one: one.depth)))

    def parts(self, part: Part, depth: float = float("inf")) -> list[Part]:
        """What the wrappers outside this depth make of `part`; by default, what the kind gets."""
        parts = [part]
        for wrapper in (one for one in self.wrappers if one.depth < depth):
            parts = [inner for one in parts for inner in one.once(_split, wrapper).parts]
        return parts

    def fit(self, part: Part, rounds: int = 0) -> FitResult:
        """With `rounds`, the wrappers hold the kind's stand-ins."""
        if not self.wrappers:
            found = part.once(_fitted, self.kind)
            return FitResult(self.kind.stand_in(part, found.model, rounds)) if rounds else found
        parts, wrap = part.once(_split, self.wrappers[0])
        inner = partial(replace(self, wrappers=self.wrappers[1:]).fit, rounds=rounds)
        if len(parts) == 1 or len(part.trace.values) > _SHORT_TRACE:
            return wrap([inner(one) for one in parts])
        return wrap(side_by_side(inner, parts))


def _split(part: Part, wrapper: Wrapper) -> Split:
    return wrapper.split(part)


def _fitted(part: Part, kind: Kind) -> FitResult:
    return kind.fit(part)


# Takes the plans that were tried, the best first, and the whole trace. Gives plans worth trying.
Proposer = Callable[[Sequence[Plan], Part], Iterable[Plan]]
