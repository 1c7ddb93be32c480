"""Which columns the inner model must carry: those that depend on other rows, given their case."""

from collections.abc import Sequence

import numpy as np

from phasestream.arrays import Floats
from phasestream.classes.parts import Split
from phasestream_fitting.classes.cases import binned, even_cuts
from phasestream_fitting.classes.structure import Plan, Table
from phasestream_fitting.classes.timing import is_shared
from phasestream_fitting.classes.tree import Candidate, Tree
from phasestream_fitting.measures.class_columns import Coded

_MOST = 4  # besides the gap; the inner fit's time grows with each, and its quality falls
_BINS, _WINDOWS = 8, (1, 8, 256)  # the windows are of earlier rows, whose mean rank predicts
_LEAST = 0.0015  # nats a row
_ROWS = 2**17


def carried(table: Table, plans: Sequence[Plan]) -> list[int]:
    gains = {plan.index: _serial_gain(table, plan) for plan in plans}
    return sorted((i for i in gains if gains[i] > _LEAST), key=lambda i: -gains[i])[:_MOST]


def _serial_gain(table: Table, plan: Plan) -> float:
    """How well earlier rows predict a row's rank within its case."""
    rows = np.arange(len(plan.target))
    if is_shared(table.trace, plan.target):  # the wrapper itself repeats a value through a batch
        rows = np.flatnonzero(table.columns[0])
    if not np.ptp(plan.target[rows := rows[:_ROWS]]):
        return 0.0
    ranks = ranks_within(plan.tree.leaves.at(rows), plan.target[rows])
    sums, places = np.append(0, np.cumsum(ranks - 0.5)), np.arange(len(ranks))
    signs = [sums[places] - sums[np.maximum(places - window, 0)] for window in _WINDOWS]
    tree = Tree.root(Coded((ranks * _BINS).astype(np.int64), _BINS), exact=False)
    splits = (Candidate(Split("sign"), binned(sign, even_cuts(sign, _BINS))) for sign in signs)
    return max(tree.tried(one, _LEAST).gain for one in splits) / len(ranks)


def ranks_within(classes: Coded, values: Floats) -> Floats:
    """Between 0 and 1. Equal values are ranked at random."""
    order = np.lexsort((np.random.default_rng(0).random(len(values)), values, classes.codes))
    places, counts = np.empty(len(values)), classes.counts()
    places[order] = np.arange(len(values)) + np.random.default_rng(1).random(len(values))
    return np.asarray(
        (places - (np.cumsum(counts) - counts)[classes.codes]) / counts[classes.codes]
    )
