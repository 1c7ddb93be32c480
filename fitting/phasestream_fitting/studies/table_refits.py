"""Refits of models that come from tables, or that state their rates by hand."""

from dataclasses import replace

import numpy as np
from scipy import signal

from phasestream.arrays import Floats
from phasestream.clock.levels import Levels, law_of
from phasestream.clock.process import Clock
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream_fitting.studies.recorded_fit import recorded
from phasestream_fitting.tables.folding import variation
from phasestream_fitting.tables.intervals import Intervals

_MOST_CELLS = 2_000_000  # periods times slots that are simulated; each then stands for several


def period_events(model: Clock) -> float:
    """The mean number in one period, or in the schedule."""
    return float(_expected(model).sum())


def table_events(model: Clock) -> float:
    """How many events the table behind a clock had counted, or would have in its intervals."""
    table, options = recorded(model, "table"), recorded(model, "options")
    if table.get("observed") and table.get("width"):
        intervals = table["observed"] / table["width"]
        # Rows may have been joined, and a stretch that no row covers is one slot.
        slots = np.diff(_edges(model)) / table["width"]
        periods = intervals / np.where(model.rates > 0, slots, np.minimum(slots, 1)).sum()
    else:
        columns = options.get("counts") or options.get("rates") or options.get("mean_gaps") or [1]
        periods = table["rows"] * len(columns) / len(model.rates)
    return period_events(model) * (max(float(periods), 1.0) if model.period else 1.0)


def recounted(model: Clock, events: float, random: np.random.Generator) -> Clock:
    """The clock that Poisson counts in its own slots give, with so many events on average."""
    edges, expected = _edges(model), _expected(model)
    periods = events / expected.sum()
    laps = int(np.clip(round(periods), 1, max(_MOST_CELLS // len(expected), 1)))
    starts = edges[-1] * np.arange(laps)[:, None] + edges[:-1]
    ends = edges[-1] * np.arange(laps)[:, None] + edges[1:]
    factors = _levels(model.levels, (starts + ends) / 2, random) if model.levels else 1.0
    means = np.broadcast_to(expected * factors * periods / laps, starts.shape)
    counts = random.poisson(np.minimum(means, 1e18)).astype(float)
    rates = counts.sum(axis=0) / periods / np.diff(edges) * model.per
    levels = model.levels
    if levels and not levels.closed and model.period and laps > 1 and counts.any():
        width = float(np.median(np.diff(edges)))
        basis = "elapsed" if model.unit == "s" else "unitless"
        table = Intervals(starts.ravel(), ends.ravel(), counts.ravel(), basis, width, width, True)  # type: ignore[arg-type]
        levels = variation(table, model.period).levels
    return replace(model, rates=rates, levels=levels)


def retallied(model: GaussianModel, total: int, random: np.random.Generator) -> GaussianModel:
    """The model of a frequency table that lists its values, from a new tally of so many."""
    [column] = model.columns
    listed = column.marginal
    assert isinstance(listed, Categorical)
    shares = random.multinomial(total, listed.probabilities / listed.probabilities.sum()) / total
    marginal = Categorical(shares, None if listed.labels else listed.values, listed.labels or None)
    return replace(model, columns=(replace(column, marginal=marginal),))


def _edges(model: Clock) -> Floats:
    return np.append(model.times, model.period or model.end or 0)


def _expected(model: Clock) -> Floats:
    return np.asarray(model.rates * np.diff(_edges(model)) / model.per)


def _levels(levels: Levels, times: Floats, random: np.random.Generator) -> Floats:
    """The random factor on the rate at each of these times."""
    sigma, memory, bound, closed, usual = law_of(levels)
    blocks = (times // float(levels.every or 0)).astype(np.intp)
    shocks = random.standard_normal(blocks.max() + 1)
    shocks[1:] *= np.sqrt(1 - memory**2)
    scores = signal.lfilter([1], [1, -memory], shocks)[blocks]
    return np.where(scores < bound, closed, usual * np.exp(sigma * scores - sigma**2 / 2))
