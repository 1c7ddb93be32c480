"""A regime model's exact means by state, and its exact correlations."""

from collections.abc import Callable, Sequence

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.marginals.marginal import normal_quadrature
from phasestream.markovian.chains import lagged_products, normalized
from phasestream.regimes.occupancy import Occupancy, bin_scores
from phasestream.regimes.parts import HiddenChain, RegimeColumn, SlowChain

_NEGLIGIBLE = 1e-17


def state_means(column: RegimeColumn, shares: Floats, levels: int) -> Floats:
    """[level, state]: the column's mean. `shares` are those of its bins."""
    marginal, edges = column.marginal, bin_scores(shares)[1:-1]
    z, weights = normal_quadrature(np.union1d(marginal._smooth_pieces(), edges.clip(-36, 36)))
    places = np.searchsorted(edges, z)
    sums = np.bincount(places, weights * marginal._smooth_curve(z), len(shares))
    means = sums / np.maximum(np.bincount(places, weights, len(shares)), 1e-300)
    return np.array([column.at_level(level) @ means for level in range(levels)])


def covariances(
    columns: Sequence[RegimeColumn],
    chains: Sequence[HiddenChain],
    slow: SlowChain,
    occupancy: Occupancy,
    means: Sequence[Floats],
    lags: Integers,
) -> Floats:
    """[lag, i, j], from each column's `state_means`. Variances lack the part within states.

    The levels' means give one part. The states give another, but only to columns of one chain,
    and only while the level lasts.
    """
    by_level = np.column_stack(
        [(occupancy.states[c.chain] * m).sum(axis=1) for c, m in zip(columns, means, strict=True)]
    )
    centred = (by_level - occupancy.levels @ by_level)[slow.levels]
    steps = normalized(slow.transitions)
    result = _over_blocks(centred.T * occupancy.slow, steps, centred, lags, slow.block)
    lasting = _lasting(slow, occupancy.slow, lags)
    for number, chain in enumerate(chains):
        own = np.flatnonzero([column.chain == number for column in columns])
        for level, shares in enumerate(occupancy.states[number]):
            near = np.flatnonzero(lasting[:, level] > _NEGLIGIBLE)
            apart = np.column_stack([means[i][level] - by_level[level, i] for i in own.tolist()])
            within = lagged_products(apart.T * shares, chain.at_level(level), apart, lags[near])
            result[np.ix_(near, own, own)] += lasting[near, level, None, None] * within
    return result


def with_first_delayed(covariances_at: Callable[[Integers], Floats], lags: Integers) -> Floats:
    """The covariances if the first column comes one row later."""
    around = np.concatenate([lags, lags + 1, np.abs(lags - 1)])
    result, further, nearer = np.split(covariances_at(around), 3)
    result[:, 0, 1:] = further[:, 0, 1:]
    result[:, 1:, 0] = np.where(lags[:, None] > 0, nearer[:, 1:, 0], further[:, 0, 1:])
    return result


def _lasting(slow: SlowChain, shares: Floats, lags: Integers) -> Floats:
    """[lag, level]: the probability that a row and so many after it are all at this level."""
    steps, same = normalized(slow.transitions), slow.levels[:, None] == slow.levels
    until_change = np.pad(steps * same, (0, 1))  # with a last state for "it has changed"
    until_change[:, -1] = np.append((steps * ~same).sum(axis=1), 1)
    starts = np.pad(np.eye(slow.level_count)[slow.levels].T * shares, ((0, 0), (0, 1)))
    unchanged = np.append(np.ones(len(steps)), 0)[:, None]
    return _over_blocks(starts, until_change, unchanged, lags, slow.block)[:, :, 0]


def _over_blocks(left: Floats, steps: Floats, right: Floats, lags: Integers, block: int) -> Floats:
    """A row's place in its block is uniform, so a lag spans ⌊lag / block⌋ steps or one more."""
    whole, rest = np.divmod(lags, block)
    fewer, more = np.split(lagged_products(left, steps, right, np.append(whole, whole + 1)), 2)
    return np.asarray(fewer + (rest / block)[:, None, None] * (more - fewer))
