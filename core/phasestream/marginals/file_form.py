"""Marginals as the model file holds them. schema.json beside this file describes each family."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from phasestream.marginals import parametric
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.johnson import Johnson
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.phase_type import PhaseType

_MARGINALS: tuple[type[Marginal], ...] = (
    HyperErlang,
    PhaseType,
    DiscretePhaseType,
    Categorical,
    Empirical,
    Johnson,
    parametric.Exponential,
    parametric.Gamma,
    parametric.Lognormal,
    parametric.Normal,
    parametric.Uniform,
    parametric.Weibull,
)
FAMILIES: dict[str, Callable[..., Marginal]] = {kind.family: kind for kind in _MARGINALS}


def marginal_document(marginal: Marginal) -> dict[str, Any]:
    """Parameters at their defaults are left out, so that adding one changes no digest."""
    document: dict[str, Any] = {"family": marginal.family}
    for field in dataclasses.fields(marginal):  # type: ignore[arg-type]
        value = getattr(marginal, field.name)
        if isinstance(value, np.ndarray):
            document[field.name] = value.tolist()
        elif value != field.default:
            document[field.name] = list(value) if isinstance(value, tuple) else value
    return document


def read_marginal(document: Mapping[str, Any]) -> Marginal:
    """The marginal of a document that meets the schema."""
    parameters = dict(document)
    return FAMILIES[parameters.pop("family")](**parameters)


def most_phases(documents: Iterable[Mapping[str, Any]]) -> int:
    """The size of the largest of these marginals, in phases or Erlang branches."""
    return max(
        (len(one.get(key, [])) for one in documents for key in ("alpha", "rates")), default=0
    )
