"""Runs work side by side. No result depends on the number of threads."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from phasestream.cores import usable_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 4  # more would only wait for the interpreter
_NAME = "phasestream-fit"


def thread_count() -> int:
    """How many threads `side_by_side` uses; within one of them, 1."""
    if threading.current_thread().name.startswith(_NAME):
        return 1
    return min(usable_cores(), _MOST_THREADS)


def side_by_side(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    items = list(items)
    if thread_count() == 1 or len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(thread_count(), _NAME) as pool:
        return list(pool.map(work, items))
