"""Dependence that is too weak for a trace to show, and still lengthens queues.

A fit takes the simplest model that the trace allows. Samples of that model lack whatever was too
weak to be seen, and so do their fits: intervals from these alone missed the true mean wait in a
quarter of the trials in which the first fit chose independent draws, always by being too low.

So each refit's Gaussian bases get one more AR(1) mode, of random strength and time scale. With the
decay φ, a mode that holds the share v of a column's variance gives the correlations v·φᵏ, from
which n rows estimate v with the standard error √((1 − φ²) / (n·φ²)). The strength is drawn in units
of that error, so it fades as traces grow. Hidden regimes are left as they are.
"""

import dataclasses
from typing import Any

import numpy as np

from phasestream.clock.shifts import Shift
from phasestream.gaussian.long_memory import multiscale
from phasestream.gaussian.process import GaussianModel
from phasestream.model import Model

_TIME_SCALES = 2.0, 32.0  # rows; faster modes are found, and slower ones this weak do little
_STANDARD_ERRORS = 3.0  # the scale of a half-normal; the fit was seen to miss up to four
_MOST_SHARE = 0.5


def with_hidden_dependence(model: Model, rows: int, random: np.random.Generator) -> Model:
    """For a fit to so many rows. The columns' distributions stay as they are."""

    def changed(part: Any) -> Any:
        if isinstance(part, GaussianModel):
            return _with_mode(part, rows, random)
        if isinstance(part, tuple):
            parts = tuple(map(changed, part))
            return part if all(a is b for a, b in zip(parts, part, strict=True)) else parts
        if not isinstance(part, Model | Shift):
            return part
        holder: Any = part  # every kind is a dataclass
        old = {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}
        new = {name: own for name, value in old.items() if (own := changed(value)) is not value}
        return dataclasses.replace(holder, **new) if new else part

    result: Model = changed(model)
    return result


def _with_mode(model: GaussianModel, rows: int, random: np.random.Generator) -> GaussianModel:
    base = model.base
    if np.linalg.cond(base.covariance) > 1e8:  # columns that decide each other leave no room
        return model
    decay = np.exp(-np.exp(-random.uniform(*np.log(_TIME_SCALES))))
    error = np.sqrt((1 - decay**2) / (rows * decay**2))
    strengths = _STANDARD_ERRORS * np.abs(random.standard_normal(base.columns))
    shares = np.minimum(strengths * error, _MOST_SHARE)
    # The mode's columns are related as the base's are, which keeps the correlations within a row.
    factors = np.sqrt(shares / (1 - shares))
    mode = np.outer(factors, factors) * base._lag_zero
    return dataclasses.replace(model, base=multiscale(base, [decay], [mode]))
