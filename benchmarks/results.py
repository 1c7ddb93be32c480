"""What a benchmark reports, and how it takes a time.

A line has a floor and may have an aim. The floor decides whether `make bench` passes: set it where
a real regression crosses it and a noisy host does not, which for a ratio of times is about two
thirds of the usual figure. The aim is what we want, and is only printed.
"""

import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Comparison:
    """The same work done by phasestream and by a peer, in one run."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    floor: float | None  # the least speed-up that passes
    items: int = 0  # rows or values in the work, to show the time for one
    _: KW_ONLY
    aim: float | None = None

    @property
    def speed_up(self) -> float:
        return self.peer_seconds / self.seconds

    @property
    def met(self) -> bool:
        return self.floor is None or self.speed_up >= self.floor

    def __str__(self) -> str:
        scale, unit = (1e9 / self.items, "ns") if self.items else (1.0, "s")
        reached = self.aim is None or self.speed_up >= self.aim
        return (
            f"{self.work}: {self.seconds * scale:.4g} {unit}; {self.peer}: "
            f"{self.peer_seconds * scale:.4g} {unit}; {self.speed_up:.2f}x"
        ) + _bounds({"floor": self.floor, "aim": self.aim}, reached)


@dataclass(frozen=True)
class Figure:
    """A measurement with no peer. Less is better, unless `at_least` is given."""

    what: str
    value: float
    unit: str = ""
    at_most: float | None = None
    _: KW_ONLY
    at_least: float | None = None
    aim: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )

    def __str__(self) -> str:
        reached = self.aim is None or (
            self.value <= self.aim if self.at_least is None else self.value >= self.aim
        )
        bounds = {"at least": self.at_least, "at most": self.at_most, "aim": self.aim}
        return f"{self.what}: {self.value:.4g} {self.unit}".rstrip() + _bounds(bounds, reached)


def _bounds(bounds: dict[str, float | None], reached: bool) -> str:
    given = ", ".join(f"{name} {bound:.4g}" for name, bound in bounds.items() if bound is not None)
    return f" ({given}{'' if reached else ': not reached'})" if given else ""


def best_seconds(
    *works: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least time of each work. They take turns, so that noise hits all alike.

    For work that stays on the calling thread, `clock=time.thread_time` leaves other processes out.
    """
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for i, work in enumerate(works):
            start = clock()
            work()
            best[i] = min(best[i], clock() - start)
    return best


def processor_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time, of all threads together, with BLAS kept to one."""
    with threadpool_limits(1):
        return best_seconds(work, repeats=repeats, clock=time.process_time)[0]


def require(condition: object, claim: str) -> None:
    """Stop unless both sides did the same work."""
    if not condition:
        raise RuntimeError(f"the benchmark is void, as this does not hold: {claim}")
