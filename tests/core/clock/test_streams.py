"""A clock's events against its rates, and the rule of streams under load and start."""

import contextlib
import zlib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import phasestream as ps
from phasestream.checkpoint import read_checkpoint

HOUR, DAY = 3600, 86400
MMPP = ps.MarkovianArrivalProcess.mmpp([[-0.5, 0.5], [0.02, -0.02]], [40, 0.3])
SLOW = ps.GaussianModel(
    [ps.Column("gap", ps.Lognormal(0, 1.2))], ps.multiscale(ps.Varma([0.5]), [0.99999], [0.4])
)
CLUSTERS = ps.BatchModel(
    ps.RegimeModel.of_states(
        [[0.95, 0.05], [0.3, 0.7]], {"gap": [ps.Exponential(20), ps.Exponential(0.2)]}
    ),
    sizes=ps.Categorical([0.6, 0.4], values=[1, 4]),
)
STEADY = ps.GaussianModel([ps.Column("gap", ps.Categorical([1], values=[1]))])
VISITS = ps.GaussianModel(
    [
        ps.Column("gap", ps.Lognormal(0, 1)),
        ps.Column("stay", ps.Exponential(1), unit="h"),
        ps.Column("class", ps.Categorical([0.2, 0.3, 0.5], labels=["a", "b", "c"])),
    ],
    ps.Varma(ar=[0.7 * np.eye(3)]),
)
SHOP = ps.Clock([6, 0], ["08:00", "17:00"], period="day", per="h")
RICH = ps.Clock(
    [0, 9, 2, 0, 0.01, 30, 1],
    period="week",
    per="h",
    inner=VISITS,
    tick="min",
    ripple=ps.Ripple([2, 1, 1], "h"),
    levels=ps.Levels(0.3, "day", 0.5),
    follow=[
        ps.ByTime("stay", every="day", inputs=[0, 1, 2], outputs=[[0, 1, 5], [1, 2, 3]]),
        ps.ByTime("class", ["Tue", "Sat"], probabilities=[[0.7, 0.3, 0], [0.1, 0.1, 0.8]]),
    ],
)
HOLDING = ps.Clock([50, 0, 3], end=9, then="hold", inner=MMPP, levels=ps.Levels(0.5, 2))
STOPPING = ps.Clock([50, 0, 30], end=9, then="stop", inner=SLOW)
NIGHT = ps.GaussianModel(
    [
        ps.Column("gap", ps.Gamma(0.3, 9)),
        ps.Column("stay", ps.Exponential(0.25), unit="h"),
        ps.Column("class", ps.Categorical([0.6, 0.1, 0.3], labels=["c", "a", "b"])),
    ]
)
NIGHTS = ps.Shift([["20:00", "06:00"]], NIGHT, [ps.ByTime("stay", factors=[1, 2])])
SHIFTS = ps.Clock(
    [2, 30, 0, 9],
    [0, "08:00", "12:00", "13:00"],
    period="day",
    per="h",
    inner=VISITS,
    tick=0.5,
    keep_below=0.2,
    shifts=[NIGHTS, ps.Shift([["06:00", "07:00"], ["11:30", "14:00"]], VISITS)],
)
ENDING_SHIFTS = ps.Clock(
    [50, 30], end=9, then="stop", inner=SLOW, shifts=[ps.Shift([[2, 5]], MMPP)]
)


def stamps(model, rows, **settings):
    return np.cumsum(model.sample(rows, **{"seed": 1} | settings)[:, 0])


def whole(sampler):
    """The hours of all events of a stream that ends."""
    blocks = [sampler.take(400)]
    while len(blocks[-1]) == 400:
        blocks.append(sampler.take(400))
    return np.cumsum(np.vstack(blocks)[:, 0]) / HOUR


def test_even_gaps_come_at_the_inverse_of_the_cumulative_rate():
    clock = ps.Clock([2, 0, 0.5, 0.001, 0, 4], [0, 3, 4, 9, 11, 12], period=13.5, inner=STEADY)
    times = 2.25 + stamps(clock, 5000, start=2.25, load=0.7)
    np.testing.assert_allclose(0.7 * clock.expected_counts(times), 1, rtol=1e-9)


def test_a_ripple_moves_events_within_its_pattern_and_adds_none():
    clock = ps.Clock([2, 6], period="2h", per="min", ripple=ps.Ripple([3, 0, 1], "3min"))
    minutes = np.bincount((stamps(clock, 480_000) // 60 % 120).astype(int)) / 1000
    exact = np.outer(np.repeat([2, 6], 20), [2.25, 0, 0.75]).ravel()
    np.testing.assert_allclose(minutes, exact, rtol=0.1)
    np.testing.assert_allclose(clock.expected_counts(60 * np.arange(121)), exact, atol=1e-9)


@pytest.mark.parametrize("knots", [2, 9, 10, 66, 700])
def test_a_map_of_any_length_is_that_of_numpy(knots):
    inputs = np.linspace(0, 30, knots) ** 1.5
    follow = [ps.ByTime("stay", inputs=inputs, outputs=[np.sin(inputs)])]
    engine = ps.Clock([1], period=9, inner=VISITS, follow=follow)._engine
    rows = VISITS.sample(5000, seed=1)
    expected = np.interp(rows[:, 1], inputs, np.sin(inputs))
    engine._followers[0].apply(None, None, np.zeros(5000, np.uint32), rows)
    np.testing.assert_allclose(rows[:, 1], expected, atol=1e-12)


def test_a_gap_may_span_many_periods():
    clock = ps.Clock([0, 1e-9], period=2, inner=STEADY)
    assert clock.sample(5, seed=1)[1:, 0] == pytest.approx(2e9)
    varied = ps.Clock([0, 1e-9], period=2, inner=STEADY, levels=ps.Levels(1, 1))
    assert varied.sample(5, seed=1)[1:, 0] == pytest.approx(2e9)


def test_load_multiplies_the_rate_and_leaves_the_opening_hours():
    times = 10 * HOUR + stamps(SHOP, 500_000, load=2, start="10:00")
    assert ((times % DAY >= 8 * HOUR) & (times % DAY < 17 * HOUR)).all()
    assert len(times) / (times[-1] / DAY) == pytest.approx(108, rel=0.005)


def test_poisson_counts_under_a_clock_are_poisson():
    counts = np.bincount((stamps(SHOP, 200_000) // HOUR).astype(int))[9:-24:24]
    assert (counts.mean(), counts.var()) == pytest.approx((6, 6), rel=0.06)


@pytest.mark.parametrize("inner", [MMPP, SLOW], ids=["exact start", "start by runs"])
def test_each_hours_mean_count_is_the_profiles_from_the_first_on_a_bursty_base(inner):
    clock = ps.Clock([40, 10, 80], end="3h", then="stop", per="h", inner=inner)
    streams = 4000 if inner is MMPP else 1000
    counts = [np.histogram(whole(clock.sampler(1, i)), [0, 1, 2, 3])[0] for i in range(streams)]
    np.testing.assert_allclose(np.mean(counts, axis=0), [40, 10, 80], rtol=0.05)
    at_events = [(stamps(inner, 2000, stream=i) < 40 * inner.means[0]).sum() for i in range(200)]
    assert np.mean(at_events) > 50  # what a start at an event would give


def test_a_clock_over_batches_of_regimes_starts_at_an_arbitrary_time():
    clock = ps.Clock([100], end="h", then="stop", per="h", inner=CLUSTERS)
    counts = [len(whole(clock.sampler(1, i))) for i in range(300)]
    assert np.mean(counts) == pytest.approx(100, abs=2.5 * stats.sem(counts))
    at_events = [
        (stamps(CLUSTERS, 999, stream=i) < 100 * CLUSTERS.means[0]).sum() for i in range(300)
    ]
    assert np.mean(at_events) > 100 + 4 * stats.sem(counts)


@pytest.mark.parametrize(
    "parts", [{}, {"keep_below": 2**-10, "shifts": [ps.Shift([["10:00", "12:00"]], STEADY)]}]
)
def test_the_clock_keeps_time_to_a_microsecond_over_a_century(parts):
    clock = ps.Clock([6, 0], ["08:00", "17:00"], period="day", per="h", inner=STEADY, **parts)
    gaps = clock.sample(54 * 36525 + 1, seed=1)[1:, 0]
    distinct, counts = np.unique(gaps, return_counts=True)
    century = sum(Fraction(gap) * int(count) for gap, count in zip(distinct, counts, strict=True))
    assert abs(century - 36525 * DAY) < 1e-6


def test_levels_give_days_their_variation_and_correlation():
    clock = ps.Clock(
        [100], period="week", per="day", inner=STEADY, levels=ps.Levels(0.3, "day", 0.6)
    )
    counts = np.bincount((stamps(clock, 10**6) // DAY).astype(int))[:-1]
    assert (counts.mean(), counts.std()) == pytest.approx((100, 30), rel=0.03)
    assert np.corrcoef(np.log(counts[:-1]), np.log(counts[1:]))[0, 1] == pytest.approx(
        0.6, abs=0.03
    )


def test_a_schedule_holds_its_last_rate_or_stops():
    clock = ps.Clock([50, 0, 3], end=9, then="hold", inner=STEADY)
    assert not clock.ends
    assert clock.sample(1000, seed=1)[200:, 0] == pytest.approx(1 / 3)
    assert clock.sample(50, seed=1, start=1e6)[1:, 0] == pytest.approx(1 / 3)
    for ending in (
        ps.Clock([50, 0, 3], end=9, then="stop", inner=STEADY),
        ps.Clock([50, 3, 0], end=9, then="hold", inner=STEADY),
    ):
        sampler = ending.sampler(1)
        assert ending.ends
        assert len(sampler.take(10**6)) == sampler.position == 159
        sampler.skip(5)
        assert (sampler.position, ending.resume(sampler.checkpoint()).take(3).shape) == (
            159,
            (0, 1),
        )


def test_columns_follow_the_time_and_keep_their_correlation():
    rows = RICH.sample(400_000, seed=1)
    times = np.cumsum(rows[:, 0])
    assert not (times % 60).any()
    morning, weekend = times % DAY < DAY / 2, (times // DAY - 1) % 7 >= 4
    assert np.mean(rows[morning, 1] < 5) == pytest.approx(stats.expon.cdf(2), abs=0.005)
    assert rows[~morning, 1].mean() == pytest.approx(2, abs=0.02)
    for chosen, shares in (~weekend, [0.7, 0.3, 0]), (weekend, [0.1, 0.1, 0.8]):
        found = np.bincount(rows[chosen, 2].astype(int), minlength=3) / chosen.sum()
        assert found == pytest.approx(shares, abs=0.01)
    assert np.corrcoef(rows[weekend, 2][:-1], rows[weekend, 2][1:])[0, 1] > 0.25


@pytest.mark.parametrize(
    "model",
    [
        *(RICH, HOLDING, STOPPING, SLOW, SHIFTS, ENDING_SHIFTS),
        ps.Clock([1, 9], period=5, inner=CLUSTERS, keep_below=0.02, tick=0.001),
    ],
    ids=lambda model: model.process,
)
@settings(max_examples=10)
@given(sizes=st.lists(st.integers(0, 300), min_size=1, max_size=6), seed=st.integers(0, 2**64 - 1))
def test_stream_is_the_same_in_any_batch_sizes_and_through_checkpoints(model, sizes, seed):
    chosen = {"load": 1.5, "start": None if model.stationary else 1.25}
    sampler, parts = model.sampler(seed, **chosen), []
    for size in sizes:
        parts.append(sampler.take(size))
        sampler = model.resume(sampler.copy().checkpoint())
    assert (sampler.load, sampler.start) == tuple(chosen.values())
    rows = model.sample(40_000, seed=seed, **chosen)
    assert np.array_equal(np.vstack(parts), rows[: sum(sizes)])


def test_load_divides_a_stationary_models_gaps_and_start_is_refused():
    plain, loaded = VISITS.sample(99, seed=1), VISITS.sample(99, seed=1, load=3)
    assert np.array_equal(loaded, plain / [3, 1, 1])
    with pytest.raises(ps.ModelError, match="has no clock"):
        VISITS.sampler(1, start="08:00")
    with pytest.raises(ps.ModelError, match="class, is no gap"):
        ps.GaussianModel(VISITS.columns[2:]).sampler(1, load=2)
    for load in 0, -1, np.nan, 1e7, "much":
        with pytest.raises(ps.ModelError, match="load must"):
            SHOP.sampler(1, load=load)


def test_only_a_stream_with_settings_has_a_checkpoint_of_version_2():
    plain, chosen = SHOP.sampler(1).checkpoint(), SHOP.sampler(1, start="Tue 00:00").checkpoint()
    assert (plain[4], chosen[4], SLOW.sampler(1, load=2).checkpoint()[4]) == (1, 2, 2)
    assert (read_checkpoint(plain).start, read_checkpoint(chosen).start) == (None, 0)


@pytest.mark.parametrize("model", [RICH, HOLDING, SHIFTS], ids=lambda model: model.process)
def test_a_forged_checkpoint_is_refused_or_harmless(model):
    good = model.sampler(1, load=2, start=1).checkpoint()[:-4]
    patches = [np.float64(x).tobytes() for x in (0, -1, 1e-300, 1e300, np.inf, np.nan, 8.9)]
    for at in range(72, len(good), 8):
        for patch in *patches, (3).to_bytes(8, "little"):
            body = good[:at] + patch + good[at + 8 :]
            with contextlib.suppress(ps.CheckpointError):
                rows = model.resume(body + zlib.crc32(body).to_bytes(4, "little")).take(300)
                assert np.isfinite(rows).all()
                assert rows[:, 0].min() >= 0
