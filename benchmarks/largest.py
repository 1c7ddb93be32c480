"""A server's peak memory with each of the largest model files that the default limits allow."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import phasestream
import phasestream_client
from benchmarks.results import Figure, require
from benchmarks.serving import ServerProcess, peak_megabytes
from phasestream.identities.population import choices_for
from phasestream.limits import ModelLimits

KUBERNETES_MEGABYTES = 1536 * 2**20 / 1e6  # the limit in deploy/kubernetes/deployment.yaml
LIMITS = ModelLimits()
COLUMNS, PHASES = LIMITS.max_columns, LIMITS.max_phases
EXPONENTIAL = {"family": "exponential", "rate": 1}

Document = dict[str, Any]


def _gaussian(marginals: list[Document], **base: Any) -> Document:
    columns = [{"name": f"x{i}", "marginal": each} for i, each in enumerate(marginals)]
    return {"kind": "gaussian", "columns": columns, "base": base}


def _dropping() -> Document:
    normal = {"family": "normal", "mu": 3, "sigma": 1, "negative": "drop"}
    return _gaussian([normal] * COLUMNS, ar=[(0.5 * np.eye(COLUMNS)).tolist()])


def _long_base() -> Document:
    return _gaussian([EXPONENTIAL], ar=[0.5 / LIMITS.max_order] * LIMITS.max_order)


def _wide_base() -> Document:
    lags = LIMITS.max_states // COLUMNS
    branches = {"shapes": list(range(1, PHASES + 1)), "rates": [1] * PHASES}
    erlangs = {"family": "hyper-erlang", "probabilities": [1 / PHASES] * PHASES, **branches}
    return _gaussian([erlangs] * COLUMNS, ar=[(0.5 / lags * np.eye(COLUMNS)).tolist()] * lags)


def _stiff_map(name: str = "gap", phases: int = PHASES) -> Document:
    """A ring with one very fast state needs the most tables."""
    moves, exits = np.roll(np.eye(phases), 1, axis=1), np.full(phases, 2.0**-12)
    moves[0, 1], exits[0] = 2.0**47, 0
    d0, d1 = moves - np.diag(moves.sum(axis=1) + exits), np.diag(exits)
    matrices = {"d0": d0, "d1": d1}
    lists = {key: [[x or 0 for x in row] for row in m.tolist()] for key, m in matrices.items()}
    return {"kind": "map", "columns": [{"name": name}], **lists}


def _regimes(columns: int = COLUMNS) -> Document:
    """Tables are padded to a power of two, so 513 bins cost the most for each weight."""
    bins = 513
    states = min(LIMITS.max_weights // (columns * bins + PHASES), PHASES)
    places = [list(range(state, bins, states)) for state in range(states)]
    emissions = {"width": bins, "places": places, "weights": [[1] * len(row) for row in places]}
    column = {"marginal": EXPONENTIAL, "emissions": emissions}
    return {
        "kind": "regimes",
        "columns": [{"name": f"x{i}", **column} for i in range(columns)],
        "chains": [{"transitions": [[1] * states] * states}],
    }


def _clock(inner: Document, followers: int = 0) -> Document:
    follow = [
        {"column": f"x{i + 1}", "inputs": list(range(40)), "outputs": [list(range(40))] * PHASES}
        for i in range(followers)
    ]
    rates = [1, 2] * (LIMITS.max_rates // 2)
    return {"kind": "clock", "rates": rates, "period": "week", "inner": inner, "follow": follow}


def _nested() -> Document:
    sizes = {"family": "categorical", "probabilities": [0.5, 0.5], "values": [1, 2]}
    return _clock(
        {"kind": "batches", "events": _stiff_map(), "sizes": sizes, "rows": _stiff_map("x")}
    )


def _shifts() -> Document:
    """As many as the file may hold, which share the room of two full models."""
    count = LIMITS.max_models - 1
    inner = _stiff_map(phases=2 * PHASES // count)
    shifts = [{"spans": [[f"{i}h", f"{i + 1}h"]], "inner": inner} for i in range(1, count)]
    return _clock(inner) | {"shifts": shifts}


def _population(columns: int, cohorts: int = 16, most: int = 256) -> Document:
    """Each identity has its own value of as many columns as it may."""
    marginal = {"family": "categorical", "probabilities": [0.5, 0.5], "values": [1, 2]}
    own = [{"column": number, "marginal": marginal} for number in range(2, columns + 1)[:16]]
    pools = [{"size": 2**30, "runs": 3, "lengths": [1, 300]}] * (most // 4 or 1)
    cohort: Document = {"pools": pools, "own": own}
    if most:
        square = [[1] * int(choices_for(most))] * int(choices_for(most))
        weights = {"by_open": square, "by_gap": square[:1], "by_last": square}
        cohort["overlap"] = {"most": most, "mean": most, **weights}
    return {"cohorts": [cohort] * cohorts}


def _identities(count: int) -> Document:
    columns = COLUMNS - count
    model, population = _gaussian([EXPONENTIAL] * columns), _population(columns, most=256 // count)
    for number in range(count):
        model = {"kind": "identities", "inner": model, "column": f"who{number}"}
        model["population"] = population
    return model


def _visits(columns: int) -> Document:
    rows, population = _gaussian([EXPONENTIAL] * columns), _population(columns, most=0)
    return {"kind": "visits", "inner": rows, "later": rows, "population": population, "longest": 99}


def _classes() -> Document:
    """Every column has as many cases as it may, by the value of the gap."""
    cases = [
        {"when": [i] if i else [], "values": [*range(32)], "weights": [1] * 32} for i in range(512)
    ]
    column = {"given": [{"column": "x0", "cuts": [i / 100 for i in range(1, 512)]}], "cases": cases}
    columns = [{"name": "x0"}, *({"name": f"y{i}", **column} for i in range(1, COLUMNS))]
    return {"kind": "classes", "inner": _gaussian([EXPONENTIAL]), "columns": columns}


def _notes() -> Document:
    return _gaussian([EXPONENTIAL]) | {"fit": {"notes": [[[]]] * (LIMITS.max_bytes // 5 - 100)}}


FILES: dict[str, Callable[[], Document]] = {
    "64 normals whose negative values are dropped": _dropping,
    "an AR(1000) base": _long_base,
    "64 columns of 512 Erlang branches on a VAR(16) base": _wide_base,
    "the stiffest MAP of 512 phases": _stiff_map,
    "regimes with 64 columns and 4 million weights": _regimes,
    "a clock of 100,000 rates over them, which all columns follow": lambda: _clock(
        _regimes(), COLUMNS - 1
    ),
    "such a clock over batches of two of those MAPs": _nested,
    "such a clock with 14 shifts of smaller such MAPs": _shifts,
    "classes with 32,000 cases of 32 values": _classes,
    "identities with the most pools and open runs, who own 16 columns": lambda: _identities(1),
    "4 such columns of identities, each with fewer pools": lambda: _identities(4),
    "visits of 2 columns, in 8 streams at the largest load": lambda: _visits(2),
    "the same with 63 columns": lambda: _visits(COLUMNS - 1),
    "8 MiB of empty lists as notes": _notes,
}


def _read_crowded(client: phasestream_client.Client, model: Any) -> None:
    def read(number: int) -> None:
        stream = client.open("large", seed=1, stream=number, load=0.99 * model.largest_load)
        stream.take(2**21 // len(model.columns))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(read, range(8)))


def measure(only: str = "") -> Iterator[Figure]:
    for name, document in FILES.items():
        if only not in name:
            continue
        with tempfile.TemporaryDirectory() as folder:
            text = json.dumps({"format_version": 1, **document()}, separators=(",", ":"))
            Path(folder, "large.json").write_text(text)
            with (
                ServerProcess(folder) as server,
                phasestream_client.connect(server.address) as client,
            ):
                require(client.models(), f"the file is served:\n{server.log}")
                client.open("large", seed=1).take(1000)
                if json.loads(text)["kind"] == "visits":
                    _read_crowded(client, phasestream.loads(text))
                yield Figure(name, peak_megabytes(server.process.pid), "MB", KUBERNETES_MEGABYTES)


if __name__ == "__main__":
    for figure in measure(*sys.argv[1:2]):
        print(figure)
