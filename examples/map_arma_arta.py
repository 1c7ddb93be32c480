"""MAPs against ARMA and ARTA processes: the experiment of Bause, Buchholz and Kriege (WSC 2009).

Two traces come from the paper's MAPs, and two from ARTA processes with its marginals. Each is
fitted by every class of model, and the table gives each model's errors against the trace. The
paper does not print the AR(5) base of its ARTA traces, so the one here is our own.

ARMA follows the correlation but draws negative gaps. A MAP needs many states for a narrow marginal
with correlation.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream import (
    Column,
    Exponential,
    GaussianModel,
    Johnson,
    MarkovianArrivalProcess,
    Model,
    Varma,
)
from phasestream_fitting import fit

Floats = NDArray[np.float64]

LOW_LAGS, LAGS = 5, 30


class Source(NamedTuple):
    name: str
    model: Model
    rows: int
    phases: tuple[int, ...]  # of the MAPs that are fitted to its trace


def sources() -> list[Source]:
    base = Varma(ar=[0.25, 0.12, 0.08, 0.05, 0.05])
    johnson = GaussianModel([Column("gap", Johnson("SB", 0.6, 1.4, 0.0, 2.5), "inversion")], base)
    exponential = GaussianModel([Column("gap", Exponential(1.0), "inversion")], base)
    two = MarkovianArrivalProcess([[-1.0, 0.03], [0.05, -0.16]], [[0.9, 0.07], [0.01, 0.1]])
    three = MarkovianArrivalProcess(
        [[-3.721, 0.5, 0.02], [0.1, -1.206, 0.005], [0.001, 0.002, -0.031]],
        [[0.2, 3.0, 0.001], [1.0, 0.1, 0.001], [0.005, 0.003, 0.02]],
    )
    return [
        Source("ARTA, Johnson SB", johnson, 20_000, (5, 30)),
        Source("ARTA, exponential", exponential, 20_000, (6,)),
        Source("MAP(2)", two, 200_000, (2,)),
        Source("MAP(3)", three, 200_000, (3,)),
    ]


def recipes(sizes: tuple[int, ...]) -> dict[str, dict[str, Any]]:
    """The options of `fit` for each row of the table."""
    arma = {"kind": "arma", "order": (3, 1), "lags": LAGS}
    arta = {"kind": "arta", "order": (5, 0)}
    maps = {
        f"MAP({size}), {method}": {"kind": "map", "method": method, "phases": size, "lags": LAGS}
        for size in sizes
        for method in ("EM", "MOEA")
    }
    return maps | {
        "AR(5)": {"kind": "arma", "order": (5, 0)},
        "ARMA(3,1)": arma,
        "ARMA(3,1), negatives as 0": arma | {"negative": "zero"},
        "ARMA(3,1), negatives dropped": arma | {"negative": "drop"},
        "ARTA(5), Johnson": arta | {"marginal": "johnson"},
        "ARTA(5), exponential": arta | {"marginal": "exponential"},
        "ARTA(5), empirical": arta | {"marginal": "empirical"},
    }


def errors(model: Model, gaps: Floats) -> tuple[float, float, float, float]:
    """Greatest difference of the cdfs, RMS errors at low and high lags, and P(value < 0)."""
    marginal, shares = model.columns[0].marginal, np.linspace(0, 1, 2001)
    distance = np.abs(marginal.cdf(np.quantile(gaps, shares)) - shares).max()
    scores, lags = (gaps - gaps.mean()) / gaps.std(), np.arange(1, LAGS + 1)
    measured = [np.mean(scores[:-lag] * scores[lag:]) for lag in lags]
    low, high = np.split(np.square(model.correlations(lags).ravel() - measured), [LOW_LAGS])
    return distance, np.sqrt(low.mean()), np.sqrt(high.mean()), float(marginal.cdf(-1e-300))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the four traces")
    seed = parser.parse_args().seed
    print("cdf: greatest difference from the trace's. lags: RMS error of the autocorrelation.")
    for stream, source in enumerate(sources()):
        gaps = source.model.sample(source.rows, seed=seed, stream=stream)[:, 0]
        title = f"{source.name}: {source.rows:,} gaps"
        heads = "cdf", f"lags 1-{LOW_LAGS}", f"lags {LOW_LAGS + 1}-{LAGS}", "negative"
        print(f"\n{title:32}" + "".join(f"{head:>11}" for head in heads))
        for name, options in recipes(source.phases).items():
            *misses, negative = errors(fit(gaps, **options).model, gaps)
            cells = "".join(f"{miss:11.4f}" for miss in misses)
            print(f"  {name:30}{cells}{negative:11.1%}", flush=True)


if __name__ == "__main__":
    main()
