"""A small model of every kind, for a server to serve."""

import numpy as np

import phasestream as ps
from benchmarks.serving import chep


def every_kind() -> "dict[str, ps.Model]":
    columns = [
        ps.Column("gap", ps.Exponential(2.0), unit="s"),
        ps.Column("size", ps.Lognormal(6.0, 0.5), unit="B"),
        ps.Column("place", ps.Categorical([0.2, 0.8], labels=["east", "west"])),
    ]
    return {
        "chep": chep(),
        "varta": ps.GaussianModel(columns, ps.Varma(ar=[0.6 * np.eye(3)], covariance=np.eye(3))),
        "map": ps.MarkovianArrivalProcess.mmpp([[-0.1, 0.1], [0.02, -0.02]], [5.0, 0.5]),
    }
