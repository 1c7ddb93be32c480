"""What a benchmark reports, and how it takes a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """The same work done by phasestream and by a peer, in one run."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float | None  # the least acceptable peer_seconds / seconds
    items: int = 0  # rows or values in the work, to show the time for one

    @property
    def met(self) -> bool:
        return self.target is None or self.peer_seconds / self.seconds >= self.target

    def __str__(self) -> str:
        scale, unit = (1e9 / self.items, "ns") if self.items else (1.0, "s")
        target = "" if self.target is None else f" (target {self.target:.3g}x)"
        return (
            f"{self.work}: {self.seconds * scale:.4g} {unit}; {self.peer}: "
            f"{self.peer_seconds * scale:.4g} {unit}; "
            f"{self.peer_seconds / self.seconds:.2f}x{target}"
        )


@dataclass(frozen=True)
class Figure:
    """A measurement with no peer."""

    what: str
    value: float
    unit: str = ""
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return self.at_most is None or self.value <= self.at_most

    def __str__(self) -> str:
        limit = "" if self.at_most is None else f" (at most {self.at_most:g})"
        return f"{self.what}: {self.value:.4g} {self.unit}".rstrip() + limit


def best_seconds(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least wall time of each work. They take turns, so that noise hits all alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for i, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def require(condition: object, claim: str) -> None:
    """Stop unless both sides did the same work."""
    if not condition:
        raise RuntimeError(f"the benchmark is void, as this does not hold: {claim}")
