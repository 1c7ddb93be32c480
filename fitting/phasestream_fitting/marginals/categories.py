"""Text columns: their labels' shares, and an order in which correlation can carry their pattern.

A base process sees a label only as its place in the order. Labels that follow each other, or go
with like values in the other columns, should therefore be neighbours. The order maximizes the
sum of the squared correlations of the places: with their own next rows, and with other columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.marginals.discrete import Categorical
from phasestream_fitting.marginals.likelihood import mean_and_deviation
from phasestream_fitting.trace import Trace

_OWN_LAGS = 1, 2, 3
_MOST_ROWS = 2**20  # more would not change the order
_MOST_ORDERED = 400  # rarer labels stay together, as one
_MOST_MOVED = 48  # up to so many labels, single moves improve the order
_MOST_INDICATORS = 24


class SettledLabels(tuple[str, ...]):
    """A trace's labels that keep their order, so that a refit's codes mean what the model's do."""


@dataclass(frozen=True, eq=False)
class _Pattern:
    shares: Floats
    followers: Floats  # [lag, a, b]: the share of the pairs of rows with a first, then b
    companions: Floats  # [feature, a]: E[standardized feature · (the label is a)]

    def carried(self, orders: Integers) -> Floats:
        """The sum of squared correlations under each of these orders."""
        places = np.argsort(orders, axis=1).astype(float)
        places -= (places @ self.shares)[:, None]
        places /= np.sqrt(places**2 @ self.shares)[:, None]
        own = np.sum(places @ self.followers * places, axis=2)
        return np.asarray(
            np.sum(own**2, axis=0) + np.sum((places @ self.companions.T) ** 2, axis=1)
        )


def fit_categories(trace: Trace, column: int) -> Categorical:
    """The labels that occur, in the best order. Text columns before this one count as ordered."""
    labels = trace.labels[column]
    counts = np.bincount(trace.values[:, column].astype(np.intp), minlength=len(labels))
    if isinstance(labels, SettledLabels):
        return Categorical(counts / counts.sum(), labels=tuple(labels))
    frequent = np.argsort(-counts, kind="stable")
    classes = np.minimum(np.argsort(frequent), _MOST_ORDERED - 1)
    codes = classes[trace.values[:_MOST_ROWS, column].astype(np.intp)]
    seen, codes = np.unique(codes, return_inverse=True)
    places = np.full(_MOST_ORDERED, len(seen) / 2)
    if len(seen) > 1:
        places[seen] = np.argsort(_best_order(_pattern(trace, column, codes)))
    order = np.argsort(places[classes], kind="stable")
    return Categorical(counts[order] / counts.sum(), labels=[labels[i] for i in order])


def with_ordered_categories(trace: Trace) -> Trace:
    """The trace with every text column's codes in the order of `fit_categories`."""
    for column, labels in enumerate(trace.labels):
        if labels and not isinstance(labels, SettledLabels):
            trace = trace.recoded(column, fit_categories(trace, column).labels)
    return trace


def _features(trace: Trace, column: int) -> Iterator[Floats]:
    """The other columns, standardized; for text with no order yet, its labels one by one."""
    for other, values in enumerate(trace.values[:_MOST_ROWS].T):
        if other > column and trace.labels[other]:
            shares = np.bincount(values.astype(np.intp)) / len(values)
            for label in np.argsort(-shares, kind="stable")[:_MOST_INDICATORS]:
                if shares[label]:
                    yield ((values == label) - shares[label]) / np.sqrt(shares[label])
        elif other != column:
            mean, deviation = mean_and_deviation(values)
            yield (values - mean) / (deviation or 1.0)


def _pattern(trace: Trace, column: int, codes: Integers) -> _Pattern:
    rows, size = len(codes), int(codes.max()) + 1
    groups = np.searchsorted(np.cumsum(trace.group_lengths), np.arange(rows), side="right")
    together = {lag: groups[:-lag] == groups[lag:] for lag in _OWN_LAGS}
    followers = [
        np.bincount((codes[:-lag] * size + codes[lag:])[inside], minlength=size * size) / rows
        for lag, inside in together.items()
    ]
    companions = [
        np.bincount(labels, weights, size) / rows
        for feature in _features(trace, column)
        for labels, weights in (
            (codes, feature),
            (codes[:-1], feature[1:] * together[1]),
            (codes[1:], feature[:-1] * together[1]),
        )
    ]
    return _Pattern(
        np.bincount(codes) / rows,
        np.reshape(followers, (-1, size, size)),
        np.reshape(companions, (-1, size)),
    )


def _best_order(pattern: _Pattern) -> Integers:
    """Sort by the scores of a correspondence analysis, which ignore that places are even."""
    size, roots = len(pattern.shares), np.sqrt(pattern.shares)
    centring = (np.eye(size) - np.outer(roots, roots)) / roots
    own = centring @ (pattern.followers + pattern.followers.mT) @ centring.T / 2
    others = pattern.companions @ centring.T
    axes = np.linalg.eigh((own @ own).sum(axis=0) + others.T @ others)[1][:, -3:].T
    axes = axes * np.where(axes[:, :1] > 0, -1, 1)  # an eigenvector's sign is arbitrary
    orders = np.argsort(np.round(axes / roots, 9), axis=1, kind="stable")
    if size <= _MOST_MOVED:
        orders = np.array([_improved(pattern, order) for order in orders])
    return np.asarray(orders[np.round(pattern.carried(orders), 12).argmax()])


def _improved(pattern: _Pattern, order: Integers) -> Integers:
    """Move one label elsewhere, or turn a stretch round, for as long as that gains."""
    plain = np.arange(len(order))
    moves = np.array(
        [np.insert(np.delete(plain, a), b, a) for a in plain for b in plain]
        + [np.r_[:a, b : a - 1 : -1, b + 1 : len(order)] for b in plain for a in range(1, b)]
    )
    for _ in range(4 * len(order)):
        carried = pattern.carried(order[moves])
        if carried.max() < carried[0] + 1e-9:  # the first move changes nothing
            break
        order = order[moves[np.round(carried, 12).argmax()]]
    return order
