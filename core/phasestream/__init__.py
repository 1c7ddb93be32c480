"""Correlated random variates for simulation, fitted to measured traces."""

from typing import TYPE_CHECKING

from phasestream.lazy import lazy_exports

__version__ = "1.2.0"  # the builds read it here; tests/test_version.py finds its two copies
__all__ = [
    "BatchModel",
    "ByTime",
    "Categorical",
    "CheckpointError",
    "ClassModel",
    "Clock",
    "Column",
    "DiscretePhaseType",
    "Empirical",
    "Exponential",
    "Gamma",
    "GaussianModel",
    "HiddenChain",
    "HyperErlang",
    "IdentityModel",
    "Johnson",
    "Levels",
    "Lognormal",
    "Marginal",
    "MarkovianArrivalProcess",
    "Model",
    "ModelError",
    "ModelLimits",
    "Normal",
    "PhaseType",
    "PhasestreamError",
    "PlainColumn",
    "RegimeColumn",
    "RegimeModel",
    "Ripple",
    "Sampler",
    "Shift",
    "SlowChain",
    "Uniform",
    "Varma",
    "VisitModel",
    "Weibull",
    "fractional",
    "load",
    "loads",
    "multiscale",
]

if TYPE_CHECKING:
    from phasestream.batches.process import BatchModel
    from phasestream.classes.process import ClassModel
    from phasestream.clock.by_time import ByTime
    from phasestream.clock.levels import Levels
    from phasestream.clock.process import Clock
    from phasestream.clock.ripple import Ripple
    from phasestream.clock.shifts import Shift
    from phasestream.column import PlainColumn
    from phasestream.errors import CheckpointError, ModelError, PhasestreamError
    from phasestream.gaussian.column import Column
    from phasestream.gaussian.long_memory import fractional, multiscale
    from phasestream.gaussian.process import GaussianModel
    from phasestream.gaussian.varma import Varma
    from phasestream.identities.process import IdentityModel
    from phasestream.limits import ModelLimits
    from phasestream.marginals.discrete import Categorical, DiscretePhaseType
    from phasestream.marginals.empirical import Empirical
    from phasestream.marginals.hyper_erlang import HyperErlang
    from phasestream.marginals.johnson import Johnson
    from phasestream.marginals.marginal import Marginal
    from phasestream.marginals.parametric import (
        Exponential,
        Gamma,
        Lognormal,
        Normal,
        Uniform,
        Weibull,
    )
    from phasestream.marginals.phase_type import PhaseType
    from phasestream.markovian.process import MarkovianArrivalProcess
    from phasestream.model import Model
    from phasestream.modelfile.reading import load, loads
    from phasestream.regimes.parts import HiddenChain, RegimeColumn, SlowChain
    from phasestream.regimes.process import RegimeModel
    from phasestream.sampler import Sampler
    from phasestream.visits.process import VisitModel
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "batches.process": ["BatchModel"],
            "classes.process": ["ClassModel"],
            "clock.by_time": ["ByTime"],
            "clock.levels": ["Levels"],
            "clock.process": ["Clock"],
            "clock.ripple": ["Ripple"],
            "clock.shifts": ["Shift"],
            "column": ["PlainColumn"],
            "errors": ["CheckpointError", "ModelError", "PhasestreamError"],
            "gaussian.column": ["Column"],
            "gaussian.long_memory": ["fractional", "multiscale"],
            "gaussian.process": ["GaussianModel"],
            "gaussian.varma": ["Varma"],
            "identities.process": ["IdentityModel"],
            "limits": ["ModelLimits"],
            "marginals.discrete": ["Categorical", "DiscretePhaseType"],
            "marginals.empirical": ["Empirical"],
            "marginals.hyper_erlang": ["HyperErlang"],
            "marginals.johnson": ["Johnson"],
            "marginals.marginal": ["Marginal"],
            "marginals.parametric": [
                "Exponential",
                "Gamma",
                "Lognormal",
                "Normal",
                "Uniform",
                "Weibull",
            ],
            "marginals.phase_type": ["PhaseType"],
            "markovian.process": ["MarkovianArrivalProcess"],
            "model": ["Model"],
            "modelfile.reading": ["load", "loads"],
            "regimes.parts": ["HiddenChain", "RegimeColumn", "SlowChain"],
            "regimes.process": ["RegimeModel"],
            "sampler": ["Sampler"],
            "visits.process": ["VisitModel"],
        },
    )
