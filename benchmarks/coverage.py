"""How often a study's 95% interval holds the truth, on traces from known processes.

    python -m benchmarks.coverage --trials 20 --keep trials.jsonl [--others] [--rows 200 2000]

A trial draws a trace, and runs `study` with its defaults on a queue with one server. The results
are the mean wait, and the share of waits above the true 95th percentile. The truth comes from
long runs of the process itself. With --keep, a later run takes up the trials that are done; delete
that file after a change to the fit. `measure` is the short form for `make bench`.
"""

import argparse
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import coverage_sources
from benchmarks.coverage_sources import CUSTOMERS, OTHERS, SOURCES, waits
from benchmarks.results import Figure, best_seconds
from phasestream import Model
from phasestream.durations import DAY, EPOCH, WEEK
from phasestream.text_table import text_table
from phasestream_fitting import StudyResult, Trace, fit, refit, study
from phasestream_fitting.trace import Timeline

ROWS = 200, 2000, 20_000
KNOWN = SOURCES | OTHERS
MEAN_GAP = DAY / coverage_sources.DAY  # seconds
TAIL = 0.05
TRUE_RUNS = 400


@cache
def truth(name: str) -> tuple[float, float]:
    """The mean wait, and the wait that the share `TAIL` of customers exceed."""
    source, random = KNOWN[name], np.random.default_rng(0)
    runs = [waits(source.rows(random, CUSTOMERS), source.load, random) for _ in range(TRUE_RUNS)]
    return float(np.mean(runs)), float(np.quantile(runs, 1 - TAIL))


def trace_of(name: str, rows: int, number: int) -> Trace:
    source = KNOWN[name]
    values = source.rows(np.random.default_rng([list(KNOWN).index(name), rows, number]), rows)
    values[:, 0] *= MEAN_GAP
    width, monday = values.shape[1], Timeline("date", (WEEK - EPOCH,))
    names, units = ("gap", "work")[:width], ("s", "")[:width]
    return Trace(values, names, units, ((),) * width, True, (rows,), timeline=monday)


def trial(name: str, rows: int, number: int) -> dict[str, Any]:
    """With every replication's results, so that a new formula needs no new trials."""
    load, (_, late) = KNOWN[name].load, truth(name)

    def simulate(model: Model, seed: int) -> dict[str, float]:
        drawn = model.sample(CUSTOMERS, seed=seed)
        drawn[:, 0] /= MEAN_GAP
        found = waits(drawn, load, np.random.default_rng(seed))
        return {"wait": float(found.mean()), "tail": float(np.mean(found > late))}

    result = study(trace_of(name, rows, number), simulate, seed=number)
    assert result.model is not None
    runs = np.array([result.fitted_runs, *result.refit_runs]).tolist()
    return {"cell": [name, rows], "trial": number, "model": result.model.process, "runs": runs}


@dataclass(frozen=True)
class Cell:
    """Arrays are by trial and result."""

    name: str
    rows: int
    covered: np.typing.NDArray[np.bool_]
    widths: np.typing.NDArray[np.float64]  # over the width that the estimates' spread needs

    @classmethod
    def of(cls, name: str, rows: int, trials: Sequence[dict[str, Any]]) -> "Cell":
        """Widths and spread are taken on the logarithm, as results vary by factors."""
        runs = np.array([one["runs"] for one in trials])
        results = [StudyResult(("wait", "tail"), own[0], own[1:]) for own in runs]
        ends = np.array([[(x.low, x.estimate, x.high) for x in one.values()] for one in results])
        true = np.array([truth(name)[0], TAIL])
        low, estimate, high = np.log(np.maximum(ends, 1e-9)).transpose(2, 0, 1)
        covered = (low <= np.log(true)) & (np.log(true) <= high)
        return cls(name, rows, covered, (high - low) / (2 * 1.96 * estimate.std(axis=0, ddof=1)))


def cells(names: Sequence[str], sizes: Sequence[int], trials: int, keep: Path | None) -> list[Cell]:
    lines = keep.read_text("utf-8").splitlines() if keep and keep.exists() else []
    kept = [json.loads(line) for line in lines if line.endswith("}")]  # the last may be cut short
    done = {(*one["cell"], one["trial"]): one for one in kept}
    for number, name, rows in product(range(trials), names, sizes):
        if (name, rows, number) not in done:
            done[name, rows, number] = trial(name, rows, number)
            if keep:
                with keep.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps(done[name, rows, number]))
    return [
        Cell.of(name, rows, [done[name, rows, number] for number in range(trials)])
        for name, rows in product(names, sizes)
    ]


def overall(found: Sequence[Cell]) -> tuple[float, float, float]:
    """The coverage of the mean wait and of the tail, in per cent, and the median width."""
    wait, tail = 100 * np.vstack([cell.covered for cell in found]).mean(axis=0)
    return wait, tail, float(np.median(np.vstack([cell.widths for cell in found])))


def refit_cost(name: str, rows: int) -> Figure:
    trace = trace_of(name, rows, 0)
    model = fit(trace).model
    once, all_refits = best_seconds(
        lambda: fit(trace), lambda: refit(model), repeats=2, clock=time.perf_counter
    )
    what = f"the refits of {name}, {rows:,} rows, {model.process}"
    return Figure(what, all_refits / once, "default fits", at_most=10)


def measure() -> Iterator[Figure]:
    wait, tail, width = overall(cells(list(SOURCES), ROWS[:1], 4, None))
    yield Figure("24 short traces: mean waits covered", wait, "%", at_least=70, aim=88)
    yield Figure("  tail probabilities covered", tail, "%", at_least=70, aim=88)
    yield Figure("  median width", width, "times what is needed", at_most=2.6, aim=1.6)
    for name in "Poisson, lognormal work", "Hawkes", "daily cycle":
        yield refit_cost(name, 2000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20, help="for each process and length")
    parser.add_argument("--rows", type=int, nargs="+", default=ROWS)
    parser.add_argument("--others", action="store_true", help="take the second set of processes")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="for the trials that are done")
    args = parser.parse_args()
    found = cells(list(OTHERS if args.others else SOURCES), args.rows, args.trials, args.keep)
    table = [["process", "rows", "mean wait", "tail", "width"]]
    lines = [*((cell.name, f"{cell.rows:,}", [cell]) for cell in found), ("all", "", found)]
    for name, rows, own in lines:
        wait, tail, width = overall(own)
        table.append([name, rows, f"{wait:.0f}%", f"{tail:.0f}%", f"{width:.2f}"])
    print(text_table(table))


if __name__ == "__main__":
    main()
