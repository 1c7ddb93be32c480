"""The memory that the dearest Gaussian and MAP files within the limits take to load.

Each file is loaded in a fresh process, as the server does: with its sampler, means and variances.
`python -m benchmarks.model_memory NAME...` measures some of them.
"""

import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results import Figure, require
from phasestream import ModelLimits, load

_MOST_MEGABYTES = 1024  # deploy/kubernetes allows 1,536 MiB, and streams need some
_LIMITS = ModelLimits()
_Document = dict[str, Any]


def _gaussian(marginal: _Document, columns: int = 1, coupling: str = "inversion") -> _Document:
    listed = [{"name": f"c{i}", "marginal": marginal, "coupling": coupling} for i in range(columns)]
    return {"kind": "gaussian", "columns": listed}


def _compact(matrix: Any) -> list[list[float]]:
    return [[x or 0 for x in row] for row in matrix.tolist()]


def _chain(rates: Any, alpha: Any) -> _Document:
    generator = _compact(np.diag(rates[:-1], 1) - np.diag(rates))
    return {"family": "phase-type", "alpha": alpha.tolist(), "generator": generator}


def _stiff_phases() -> _Document:
    """Every column needs 200 powers of its matrix. More columns would take longer, and no more."""
    rates = np.append(1e30, np.linspace(1e-28, 2e-28, _LIMITS.max_phases - 1))
    generator = _compact(-np.diag(rates))
    alpha = [1 / len(rates)] * len(rates)
    return _gaussian({"family": "phase-type", "alpha": alpha, "generator": generator}, 2)


def _many_stages() -> _Document:
    phases = _LIMITS.max_phases
    return _gaussian(_chain(1.0 + np.arange(phases), np.full(phases, 1 / phases)), 15, "series")


def _many_values() -> _Document:
    shares = [1e-6] * 1_000_000 + [1e-9] * 150_000
    shares[0:150] = [0] * 150
    return _gaussian({"family": "categorical", "probabilities": shares}, coupling="series")


def _many_quantiles() -> _Document:
    shares = np.arange(1, 530_000) / 10**6
    values = np.arange(len(shares)) // 6
    return _gaussian(
        {"family": "empirical", "probabilities": shares.tolist(), "values": values.tolist()}
    )


def _large_base() -> _Document:
    columns = _LIMITS.max_columns
    ar = [_compact(0.01 * np.eye(columns))] * (_LIMITS.max_states // columns)
    return _gaussian({"family": "exponential", "rate": 1}, columns) | {"base": {"ar": ar}}


def _stiff_map() -> _Document:
    phases = _LIMITS.max_phases
    moves = 1e17 * np.roll(np.eye(phases), 1, axis=1)
    d0 = _compact(moves - (1e17 + 1) * np.eye(phases))
    return {"kind": "map", "d0": d0, "d1": _compact(np.eye(phases))}


_DROP = {"family": "normal", "mu": 4, "sigma": 1, "negative": "drop"}
_LONG = {"family": "discrete-phase-type", "alpha": [1], "transitions": [[0.99933]]}
_FILES: dict[str, Callable[[], _Document]] = {
    "dropping-normals": lambda: _gaussian(_DROP, _LIMITS.max_columns),
    "long-discrete-tables": lambda: _gaussian(_LONG, _LIMITS.max_columns),
    "many-notes": lambda: _gaussian(_DROP) | {"fit": {"notes": [{}] * 2_700_000}},
    "many-values": _many_values,
    "many-quantiles": _many_quantiles,
    "many-stages": _many_stages,
    "stiff-phases": _stiff_phases,
    "large-base": _large_base,
    "stiff-map": _stiff_map,
}


def measure(names: tuple[str, ...] = tuple(_FILES)) -> Iterator[Figure]:
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.json")
            document = {"format_version": 1} | _FILES[name]()
            path.write_text(json.dumps(document, separators=(",", ":")), encoding="utf-8")
            command = [sys.executable, "-m", "benchmarks.model_memory", "--load", str(path)]
            done = subprocess.run(command, capture_output=True, text=True)
            require(done.returncode == 0, f"{name} loads: {done.stderr[-500:]}")
            megabytes, seconds = map(float, done.stdout.split())
            what = f"load {name} ({path.stat().st_size / 1e3:,.0f} KB, {seconds:.0f} s of CPU)"
        yield Figure(what, megabytes, "MB", at_most=_MOST_MEGABYTES)


def _load(path: str) -> None:
    model = load(path)
    require(
        np.isfinite([*model.sampler(0).take(1)[0], *model.means, *model.variances]).all(), "use"
    )
    usage = resource.getrusage(resource.RUSAGE_SELF)
    scale = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    print(usage.ru_maxrss / scale, usage.ru_utime + usage.ru_stime)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--load"]:
        _load(sys.argv[2])
    else:
        for figure in measure(tuple(sys.argv[1:] or _FILES)):
            print(figure, flush=True)
