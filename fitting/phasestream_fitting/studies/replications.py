"""`study`: fit, refit, replicate, and give the results with their intervals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import lru_cache
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from phasestream.model import Model
from phasestream.modelfile.reading import loads
from phasestream_fitting.fitter import fit
from phasestream_fitting.result import Progress, silent
from phasestream_fitting.studies.intervals import FEWEST_REFITS, StudyError, checked_level
from phasestream_fitting.studies.refits import REFITS, Refitter, checked_whole, refit
from phasestream_fitting.studies.results import StudyResult

Simulate = Callable[[Model, int], float | Mapping[Any, float]]
_Outcome = TypeVar("_Outcome")
_PURPOSE = 0x7374756479
_UNNAMED = "result"


def study(
    data: Any,
    simulate: Simulate,
    *,
    refits: int = REFITS,
    replications: int = 5,
    seed: int = 1,
    level: float = 0.95,
    executor: Executor | None = None,
    rows: int | None = None,
    progress: Progress = silent,
    **options: Any,
) -> StudyResult:
    """Estimate what `simulate` gives under the process behind `data`, with an interval.

    `simulate(model, seed)` runs one replication, and returns a number or a mapping of named
    numbers. It runs `replications` times under the fitted model, which gives the estimate, and as
    often under each of the `refits`, each time with a new seed below 2³¹. An `executor` runs the
    refits and replications, and changes no result.

    `data` and further keywords are as for `fit`. `data` may also be a model, with `rows` as for
    `refit`. See docs/error-bars.md.
    """
    refits = checked_whole(refits, "refits", FEWEST_REFITS)
    replications, level = checked_whole(replications, "replications", 1), checked_level(level)
    seed = checked_whole(seed, "the seed", 0)
    if not callable(simulate):
        raise StudyError(f"simulate must be a function of a model and a seed, not {simulate!r}")
    warnings: tuple[str, ...]
    if isinstance(data, Model):
        if options:
            raise TypeError(
                f"study() takes no {next(iter(options))}= with a model, which is fitted"
            )
        model, warnings = data, ()
    else:
        fitted = fit(data, progress=progress, **options)
        model, warnings = fitted.model, fitted.warnings
    note = Refitter.of(model, seed, rows).note

    # Models travel as their files' text, which any executor can send.
    first = model if executor is None else model.dumps()
    outcomes: list[dict[Any, float]] = []

    def replicate(models: Sequence[Model | str], start: int) -> None:
        tasks = [
            (simulate, own, number, _seed(seed, number, replication))
            for number, own in enumerate(models, start)
            for replication in range(replications)
        ]
        for outcome in _mapped(executor, _replication, tasks):
            outcomes.append(outcome)
            progress(f"replication {len(outcomes)} of {(refits + 1) * replications}")

    replicate([first], 0)  # before the refits, so that a fault in `simulate` shows at once
    if executor is None:
        replicate(refit(model, refits, seed=seed, rows=rows, progress=progress), 1)
    else:
        progress(f"{refits} refits")
        tasks = [(first, seed, rows, number) for number in range(1, refits + 1)]
        replicate(list(_mapped(executor, _refit_text, tasks)), 1)

    names = tuple(outcomes[0])
    if other := next((one for one in outcomes if one.keys() != outcomes[0].keys()), None):
        raise StudyError(f"simulate must name the same results each time: {[*names]}, {[*other]}")
    table = np.array([[one[name] for name in names] for one in outcomes])
    runs, *others = table.reshape(refits + 1, replications, -1)
    warnings = *warnings, *filter(None, [note])
    return StudyResult(names, runs, others, level, model=model, warnings=warnings)


def _seed(seed: int, model: int, replication: int) -> int:
    """From 1 to 2³¹ − 1, which every simulator takes."""
    return int(np.random.default_rng([_PURPOSE, model, replication, seed]).integers(1, 2**31))


def _mapped(
    executor: Executor | None, work: Callable[..., _Outcome], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[_Outcome]:
    """In the tasks' order. After an error, those that have not begun are dropped."""
    if executor is None:
        yield from (work(*task) for task in tasks)
        return
    futures = [executor.submit(work, *task) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    except BaseException:
        for future in futures:
            future.cancel()
        raise


_loaded = lru_cache(maxsize=2)(loads)  # a worker mostly gets one model's replications in a row


def _refit_text(text: str, seed: int, rows: int | None, number: int) -> str:
    with threadpool_limits(1, "blas"):
        return Refitter.of(_loaded(text), seed, rows).refit(number).dumps()


def _replication(
    simulate: Simulate, model: Model | str, number: int, seed: int
) -> dict[Any, float]:
    where = f"under {f'refit {number}' if number else 'the fitted model'}, with the seed {seed}"
    try:
        outcome = simulate(_loaded(model) if isinstance(model, str) else model, seed)
    except Exception as error:
        error.add_note(f"in simulate, {where}")
        raise
    named = dict(outcome) if isinstance(outcome, Mapping) else {_UNNAMED: outcome}
    if not named or not all(_is_number(value) for value in named.values()):
        raise StudyError(
            "simulate must return a finite number, or a mapping of names to such numbers, but "
            f"gave {outcome!r:.200} {where}"
        )
    return {name: float(np.asarray(value).item()) for name, value in named.items()}


def _is_number(value: Any) -> bool:
    plain = (
        value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    )
    return isinstance(plain, Real) and math.isfinite(plain)
