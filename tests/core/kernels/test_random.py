import numpy as np
import pytest
from scipy import stats

from benchmarks import randomness
from phasestream.kernels import random
from phasestream.kernels.erlang import erlang_table

# What the authors' xoshiro256plusplus.c gives from the state 1, 2, 3, 4.
PUBLISHED = [
    41943041,
    58720359,
    3588806011781223,
    3591011842654386,
    9228616714210784205,
    9973669472204895162,
    14011001112246962877,
    12406186145184390807,
    15849039046786891736,
    10450023813501588000,
]


def test_the_bit_generator_gives_its_published_words():
    bits = 1, 2, 3, 4
    for expected in PUBLISHED:
        word, bits = random.next_word(tuple(map(np.uint64, bits)))
        assert word == expected


@pytest.mark.parametrize("name", ["NORMAL", "EXPONENTIAL"])
def test_the_ziggurats_layers_have_equal_areas_up_to_the_top(name):
    widths, heights = getattr(random, f"{name}_WIDTHS"), getattr(random, f"{name}_HEIGHTS")
    np.testing.assert_allclose(
        widths[1:-1] * np.diff(heights)[1:], widths[0] * heights[1], rtol=1e-8
    )


@pytest.mark.parametrize("name", randomness.TRANSFORMS)
def test_transforms_have_their_distribution_into_the_tails(name):
    assert abs(randomness.chi_square_score(name, 10**7)) < 4


def test_neighbouring_seeds_and_streams_are_uncorrelated():
    assert randomness.largest_neighbour_score(20_000) < 5


@pytest.mark.parametrize("shape", [1, 2, 7, 500, 10**9])
def test_an_erlangs_layers_have_equal_areas_and_end_on_its_density(shape):
    layers, heights = np.split(erlang_table(shape)[:-1], [2 * random.LAYERS + 2])
    centres, halves = layers.reshape(-1, 2).T
    np.testing.assert_allclose(halves[:-1] * np.diff(heights), halves[0] * heights[1], rtol=1e-7)
    density = stats.gamma(shape).logpdf
    for side in (1, -1)[: min(shape, 2)]:
        found = density((centres + side * halves)[1:]) - density(shape - 1)
        np.testing.assert_allclose(found, np.log(heights[1:]), atol=1e-9 + 2e-14 * shape)
