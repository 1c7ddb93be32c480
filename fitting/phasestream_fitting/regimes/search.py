"""From a trace to a regime model: the hidden chains, then the slow layer that queues most alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Integers
from phasestream.column import PlainColumn
from phasestream.regimes.process import RegimeModel
from phasestream_fitting.measures.score import Score, Scorer, streams, stretches_of
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.chains import ColumnChain, fit_chains
from phasestream_fitting.regimes.growth import PATH_ROWS, polished
from phasestream_fitting.regimes.hidden_markov import Parameters, rows_of, thinned
from phasestream_fitting.regimes.levels import FEWEST_BLOCKS, Course, Scale
from phasestream_fitting.regimes.weights import Path, regime_model
from phasestream_fitting.result import Progress
from phasestream_fitting.threads import side_by_side

_MOST_WEIGHTS = 18_000  # transitions and emissions above zero; each takes about 9 bytes in the file
_PATH_STRETCH = 4096
_BLOCKS = 8, 32, 128, 512  # rows
_SLIGHT = 0.1  # smoothing
_UNAWARE_ROWS = 100_000

_Judged = tuple[RegimeModel, Score]


@dataclass(frozen=True, eq=False)
class RegimeFit:
    model: RegimeModel
    timing: Score
    unaware: RegimeModel  # its chains, before they met the held-out stretches
    converged: bool


def fit_regimes(
    scorer: Scorer,
    columns: Sequence[PlainColumn],
    progress: Progress,
    *,
    states: int | None = None,
    longest_memory: int | None = None,
) -> RegimeFit:
    """`columns` have the marginals, which the model keeps. `longest_memory` is in rows."""
    trace = scorer.trace
    pairs = zip(trace.values.T, trace.labels, strict=True)
    binned = [Binned.of(values, labelled=bool(labels)) for values, labels in pairs]
    chains = fit_chains(binned, scorer.fitted, scorer.held_out, states, _MOST_WEIGHTS, progress)

    def path(chain: ColumnChain, model: Parameters, stretches: Integers) -> Path:
        drawn, ends = chain.seen.drawn_states(model, stretches), np.cumsum(trace.group_lengths)
        return Path.of(chain.columns, rows_of(stretches), drawn, ends)

    progress("fitting the hidden states to all rows")
    fitted = thinned(scorer.fitted, _UNAWARE_ROWS)
    unaware = regime_model(columns, binned, [path(one, one.grown.model, fitted) for one in chains])
    estimates = [polished(one.seen, one.grown.model, scorer.stretches) for one in chains]
    whole = thinned(stretches_of(trace.group_lengths, _PATH_STRETCH), PATH_ROWS)
    paths = [path(a, b.parameters, whole) for a, b in zip(chains, estimates, strict=True)]
    model = regime_model(columns, binned, paths)
    timing = scorer.timing(model, streams(model, scorer.simulated_rows))

    def levelled(scale: Scale) -> _Judged:
        course = Course.of(trace, scale, longest_memory)
        found = regime_model(columns, binned, paths, course)
        levels = course.even_levels(scorer.simulated_rows, seed=0)
        return found, scorer.timing(found, [found._rows_at_levels(levels)])

    rows = len(trace.values)
    longest = min(rows // FEWEST_BLOCKS, rows // len(trace.group_lengths), longest_memory or rows)
    if longest >= _BLOCKS[0] and not scorer.is_typical(model, timing):
        progress("fitting long memory")
        found, its_timing = _best_scale(levelled, longest)
        if its_timing.total < timing.total:
            model, timing = found, its_timing
    return RegimeFit(model, timing, unaware, all(one.converged for one in estimates))


def _best_scale(levelled: Callable[[Scale], _Judged], longest: int) -> _Judged:
    """A coarse grid, then the neighbours of its best, then other memories."""
    tried: dict[Scale, _Judged] = {}

    def best_after(*scales: Scale) -> Scale:
        new = [one for one in scales if one.block <= longest and one not in tried]
        tried.update(zip(new, side_by_side(levelled, new), strict=True))
        return min(tried, key=lambda scale: tried[scale][1].total)

    blocks = [block for block in _BLOCKS if block <= longest][-3:]
    best = best_after(*(Scale(block, smoothing) for block in blocks for smoothing in (0, 1)))
    sizes = best.block // 2, best.block * 2
    nearby = [best._replace(block=size) for size in sizes]
    best = best_after(*nearby, Scale(sizes[0], _SLIGHT), Scale(best.block, _SLIGHT))
    return tried[best_after(best._replace(memory=3), best._replace(memory=12))]


def in_words(model: RegimeModel) -> str:
    """Such as `64 hidden states, and 12 levels that change every 128 rows`."""
    counts = [
        f"{chain.states} hidden state{'s' * (chain.states > 1)}"
        + (f" for {_names(model, number)}" if len(model.chains) > 1 else "")
        for number, chain in enumerate(model.chains)
    ]
    if model.slow is not None:
        counts.append(f"{model.levels} slow levels that may change every {model.slow.block} rows")
    return "; ".join(counts)


def _names(model: RegimeModel, chain: int) -> str:
    return " and ".join(column.name for column in model.columns if column.chain == chain)
