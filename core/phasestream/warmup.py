"""Compiles every sampling kernel ahead of its first use."""

from phasestream.column import Column
from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.markovian.process import MarkovianArrivalProcess


def warm_up() -> None:
    """After this, loading and sampling a model compiles nothing."""
    # A double root near 1 takes the stationary start through its long arithmetic too.
    gaussian = GaussianModel(
        [Column("x", HyperErlang([1], [2], [1]))], Varma(ar=[1.998, -0.998001])
    )
    stiff = MarkovianArrivalProcess.mmpp([[-99, 99], [99, -99]], [1, 2])  # has its own kernel
    for model in gaussian, MarkovianArrivalProcess([[-1.0]], [[1.0]]), stiff:
        model.sample(1, seed=0)
        model.correlations([1])
