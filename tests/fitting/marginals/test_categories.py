from itertools import permutations

import numpy as np
import pytest
from scipy import signal

from phasestream_fitting import as_trace, fit
from phasestream_fitting.marginals.categories import fit_categories, with_ordered_categories
from phasestream_fitting.measures.correlations import trace_correlations


def walk(places, rows=30_000):
    """Labels along a line, in no alphabetical order, and a walker who moves slowly along it."""
    random = np.random.default_rng(1)
    line = np.array([f"p{n}" for n in random.permutation(places)])
    position = signal.lfilter([1], [1, -0.9], random.normal(size=rows))
    return line, line[np.argsort(np.argsort(position)) * places // rows]


@pytest.mark.parametrize("places", [2, 8])
def test_neighbouring_places_become_neighbours(places):
    line, visits = walk(places)
    labels = list(fit_categories(as_trace({"place": visits}), 0).labels)
    assert labels in (line.tolist(), line[::-1].tolist())


def test_many_labels_are_ordered_and_all_kept():
    trace = with_ordered_categories(as_trace({"place": walk(420)[1]}))
    assert len(trace.labels[0]) == 420
    assert trace_correlations(trace, 1)[1, 0, 0] > 0.8


def test_no_other_order_carries_more_correlation():
    random = np.random.default_rng(2)
    codes = random.choice(5, 4000, p=[0.5, 0.05, 0.1, 0.3, 0.05])
    size = np.array([3, 9, 1, 4, 6])[codes] + random.random(4000)
    trace = as_trace({"size": size, "kind": np.array(list("abcde"))[codes]})

    def carried(labels):
        return abs(trace_correlations(trace.recoded(1, labels), 0)[0, 0, 1])

    best = max(map(carried, permutations("abcde")))
    assert carried(fit_categories(trace, 1).labels) == pytest.approx(best)


def test_model_keeps_labels_their_shares_and_their_correlation():
    line, visits = walk(6)
    visits[visits == line[0]] = line[1]
    model = fit({"place": visits}, kind="vcapp", order=(1, 0)).model
    drawn = np.array(model.columns[0].labels)[model.sample(100_000, seed=1)[:, 0].astype(int)]
    assert set(drawn) == set(line[1:])
    assert np.mean(drawn == line[1]) == pytest.approx(1 / 3, abs=0.02)
    assert np.mean(drawn[1:] == drawn[:-1]) == pytest.approx(
        np.mean(visits[1:] == visits[:-1]), abs=0.02
    )
