"""A small model of every kind, for a server to serve."""

import numpy as np

import phasestream as ps
from benchmarks.serving import chep
from phasestream.classes.parts import Case, ClassColumn, Split


def visits() -> "ps.VisitModel":
    """Users who come and go, each for about ten requests of a size of their own."""
    columns = [ps.Column("gap", ps.Exponential(1.0), unit="s"), ps.Column("size", ps.Uniform(1, 9))]
    own = [{"column": 2, "marginal": ps.Categorical([0.5, 0.5], [100, 1500])}]
    cohort = {"pools": [{"size": 1000, "runs": 2, "lengths": [1, 4, 25]}], "own": own}
    rows = ps.GaussianModel(columns)
    return ps.VisitModel(rows, rows, {"cohorts": [cohort]}, longest=60, column="user")


def every_kind() -> "dict[str, ps.Model]":
    columns = [
        ps.Column("gap", ps.Exponential(2.0), unit="s"),
        ps.Column("size", ps.Lognormal(6.0, 0.5), unit="B"),
        ps.Column("place", ps.Categorical([0.2, 0.8], labels=["east", "west"])),
    ]
    varta = ps.GaussianModel(columns, ps.Varma(ar=[0.6 * np.eye(3)], covariance=np.eye(3)))
    regimes = ps.RegimeModel.of_states(
        [[0.9, 0.1], [0.2, 0.8]], {"gap": [ps.Exponential(10), ps.Exponential(1)]}
    )
    batches = ps.BatchModel(regimes, sizes=ps.Categorical([0.5, 0.5], values=[1, 4]))
    nights = ps.Shift([["22:00", "06:00"]], batches)
    daily = ps.Clock([0, 6, 2], period="day", per="1h", inner=varta)
    pools = [{"size": 20}, {"size": 10**6, "runs": 2, "lengths": [1, 9]}]
    ends = np.arange(2.0)
    stays = [Case(("east",), np.array([1.0, 4]), ranks=ends), Case((), 9 * ends, ranks=ends)]
    classes = [
        ClassColumn("gap"),
        ClassColumn("place"),
        ClassColumn("stay", stays, [Split("place")]),
    ]
    return {
        "chep": chep(),
        "varta": varta,
        "map": ps.MarkovianArrivalProcess.mmpp([[-0.1, 0.1], [0.02, -0.02]], [5.0, 0.5]),
        "regimes": regimes,
        "batches": batches,
        "daily": daily,
        "shifts": ps.Clock(
            [1, 6], period="day", per="1h", inner=regimes, keep_below=0.05, shifts=[nights]
        ),
        "weekly": ps.Clock([1, 3], period="week", per="1h", inner=batches, levels=ps.Levels(0.2)),
        "classes": ps.ClassModel(daily, classes),
        "identities": ps.IdentityModel(daily, {"cohorts": [{"pools": pools}]}, place=2),
        "visits": visits(),
        "closed": visits().closed_loop(),
    }
