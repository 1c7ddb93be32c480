"""A fitted distribution as `scipy.stats` spells it."""

import math
from dataclasses import dataclass

import numpy as np

from phasestream.marginals import parametric
from phasestream.marginals.discrete import DiscretePhaseType
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.johnson import Johnson
from phasestream.marginals.marginal import Marginal


@dataclass(frozen=True)
class ScipyPart:
    """With probability `weight`, a draw of `scipy.stats.<name>(**parameters)`."""

    weight: float
    name: str
    parameters: dict[str, float]


def scipy_parts(marginal: Marginal) -> tuple[ScipyPart, ...]:
    """The weights add up to 1. A constant, such as an atom at zero, is a `randint` of one value."""
    atom, constant = getattr(marginal, "zero_probability", 0.0), 0
    if isinstance(marginal, HyperErlang):
        branches = zip(marginal.probabilities, marginal.shapes, marginal.rates, strict=True)
        parts = [_erlang(float(p), int(shape), float(1 / rate)) for p, shape, rate in branches]
    elif isinstance(marginal, DiscretePhaseType):
        parts = _negative_binomials(marginal)
        atom, constant = 1 - float(marginal.alpha.sum()), int(marginal.offset)
    else:
        parts = [ScipyPart(1 - atom, *_single(marginal))]
    if atom:
        parts.append(ScipyPart(atom, "randint", {"low": constant, "high": constant + 1}))
    return tuple(parts)


def scipy_text(parts: tuple[ScipyPart, ...]) -> str:
    def text(part: ScipyPart) -> str:
        if part.name == "randint":
            return f"exactly {part.parameters['low']}"
        return f"{part.name}({', '.join(f'{k}={v:.6g}' for k, v in part.parameters.items())})"

    if len(parts) == 1:
        return text(parts[0])
    return ", ".join(f"{100 * part.weight:.4g}% {text(part)}" for part in parts)


def _single(marginal: Marginal) -> tuple[str, dict[str, float]]:
    match marginal:
        case parametric.Exponential(rate):
            return "expon", {"scale": 1 / rate}
        case parametric.Gamma(shape, scale):
            return "gamma", {"a": shape, "scale": scale}
        case parametric.Lognormal(mu, sigma):
            return "lognorm", {"s": sigma, "scale": math.exp(mu)}
        case parametric.Weibull(shape, scale):
            return "weibull_min", {"c": shape, "scale": scale}
        case parametric.Normal(mu, sigma):
            return "norm", {"loc": mu, "scale": sigma}
        case parametric.Uniform(low, high):
            return "uniform", {"loc": low, "scale": high - low}
        case Johnson("SL", gamma, delta, xi, scale):
            return "lognorm", {"s": 1 / delta, "loc": xi, "scale": scale * math.exp(-gamma / delta)}
        case Johnson(form, gamma, delta, xi, scale):
            return f"johnson{form.lower()}", {"a": gamma, "b": delta, "loc": xi, "scale": scale}
    raise NotImplementedError(f"{marginal.family} is not ranked")


def _erlang(weight: float, shape: int, scale: float) -> ScipyPart:
    if shape == 1:
        return ScipyPart(weight, "expon", {"scale": scale})
    return ScipyPart(weight, "erlang", {"a": shape, "scale": scale})


def _negative_binomials(marginal: DiscretePhaseType) -> list[ScipyPart]:
    """Each branch is a row of equal phases, entered at its first. SciPy counts only failures."""
    firsts = np.flatnonzero(marginal.alpha)
    return [
        ScipyPart(
            float(marginal.alpha[first]),
            "nbinom",
            {
                "n": n,
                "p": float(1 - marginal.transitions[first, first]),
                "loc": marginal.offset + n,
            },
        )
        for first, n in zip(firsts, np.diff(firsts, append=marginal.phases).tolist(), strict=True)
    ]
