"""`load`, `start` and streams that end, in the blocking, the asyncio and the local client."""

import asyncio
import json
import pickle
import warnings

import ciw
import numpy as np
import pytest

import phasestream_client as pc
from phasestream_client.ciw import StreamDistribution
from tests.serving import CLOCKS, MODELS

SHOP, SALE = CLOCKS["shop"], CLOCKS["sale"]
SALE_ROWS = SALE.sample(10**4, seed=1)


@pytest.fixture
def client(connect, clock_server):
    return connect(clock_server)


@pytest.fixture(params=["remote", "local"])
def open_blocking(request, clock_server):
    with pc.connect(clock_server) as client:
        if request.param == "remote":
            yield client.open
        else:
            yield lambda name, **options: pc.open_local((CLOCKS | MODELS)[name], **options)


@pytest.mark.parametrize("settings", [{"load": 2}, {"start": "09:30"}, {"load": 0.5, "start": 0}])
def test_settings_give_the_samplers_rows_and_checkpoints_keep_them(client, settings):
    expected = SHOP.sample(2000, seed=1, **settings)
    for stream in client.open("shop", seed=1, **settings), pc.open_local(SHOP, seed=1, **settings):
        at_start = stream.checkpoint()
        assert np.array_equal(stream.take(700), expected[:700])
        sampler = SHOP.sampler(1, **settings)
        sampler.skip(700)
        for saved in at_start, stream.checkpoint(), sampler.checkpoint():
            for resumed in client.resume(saved), pc.resume_local(SHOP, saved):
                assert np.array_equal(resumed.take(2000 - resumed.position)[-1300:], expected[700:])
                fields = json.loads(resumed.checkpoint())
                assert fields["phasestream_checkpoint"] == 2  # which release 1.0 refuses
                assert fields["load"] == settings.get("load", 1)


def test_stream_without_settings_keeps_the_first_checkpoint_format(client):
    fields = json.loads(client.open("shop", seed=1, load=1).checkpoint())
    assert (fields["phasestream_checkpoint"], "load" in fields) == (1, False)


def test_load_multiplies_a_days_customers_and_keeps_the_opening_hours(open_blocking):
    stream = pickle.loads(pickle.dumps(open_blocking("shop", seed=1, load=2, start="00:00")))
    hours = np.cumsum(stream.take(100 * 960)[:, 0]) / 3600
    assert hours[-1] / 24 == pytest.approx(100, rel=0.05)
    assert 8 - 1e-6 < (hours % 24).min() < (hours % 24).max() < 16 + 1e-6


@pytest.mark.parametrize(
    ("name", "settings", "text"),
    [
        ("shop", {"load": 0}, "load must be a number above 0"),
        ("shop", {"load": "2"}, "load must be a number above 0"),
        ("shop", {"load": 1e9}, "load must be between"),
        ("shop", {"start": float("nan")}, "start must be a number, or text"),
        ("shop", {"start": "teatime"}, "teatime"),
        ("gaps", {"start": "08:00"}, "no clock"),
    ],
)
def test_bad_setting_is_explained(open_blocking, name, settings, text):
    with pytest.raises(pc.ClientError, match=text):
        open_blocking(name, seed=1, **settings)


def test_scale_warns_only_where_it_would_stretch_the_day(open_blocking):
    with pytest.warns(UserWarning, match="length of the model's cycle by 0.5.*load=2"):
        stream = open_blocking("shop", seed=1, scale={"gap": 0.5})
    assert stream.model.clock == pc.ClockInfo(column=0, period=86_400, ends=False, start=21_600)
    assert np.array_equal(stream.take(9), SHOP.sample(9, seed=1) * [0.5, 1, 1])
    with warnings.catch_warnings(action="error"):
        open_blocking("shop", seed=1, scale={"size": 8})
        assert open_blocking("packets", seed=1, scale={"gap": 0.5}).model.clock is None


def test_take_gives_the_last_rows_and_then_none(client):
    for stream in client.open("sale", seed=1), pc.open_local(SALE, seed=1):
        assert np.array_equal(stream.take(10**4), SALE_ROWS)
        for ended in stream, client.resume(stream.checkpoint()):
            assert (ended.take(5).shape, ended.position) == ((0, 3), len(SALE_ROWS))
            with pytest.raises(pc.EndOfStreamError, match=f"after {len(SALE_ROWS)} rows"):
                ended.next_row()


def test_loops_stop_at_the_end_and_readers_raise(open_blocking):
    assert np.array_equal(list(open_blocking("sale", seed=1)), SALE_ROWS)
    read, gaps = open_blocking("sale", seed=1).reader("gap"), []
    with pytest.raises(pc.EndOfStreamError):
        gaps.extend(iter(read, None))
    assert gaps == SALE_ROWS[:, 0].tolist()
    for empty in {"start": "20:00"}, {"position": 10**5}:
        assert next(open_blocking("sale", seed=1, **empty), None) is None


def test_async_loop_stops_at_the_end(clock_server):
    async def main():
        async with pc.connect_async(clock_server) as client:
            return [row async for row in await client.open("sale", seed=1)]

    assert np.array_equal(asyncio.run(main()), SALE_ROWS)


def test_ciw_follows_the_settings_and_its_arrivals_stop_at_the_end(open_blocking):
    settings = {"seed": 1, "load": 0.5, "start": "12:00"}
    stream = open_blocking("sale", **settings, scale={"size": 0.01})
    network = ciw.create_network(
        arrival_distributions=[StreamDistribution(stream, "gap")],
        service_distributions=[StreamDistribution(stream, "size", by_customer=True)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(3 * 86_400)
    arrivals = sorted(record.arrival_date for record in simulation.get_all_records())
    assert np.allclose(arrivals, np.cumsum(SALE.sample(10**4, **settings)[:, 0]))
    doubled = open_blocking("packets", seed=1, load=2)
    means = [StreamDistribution(doubled, name).mean for name in ("gap", "size")]
    assert means == pytest.approx(MODELS["packets"].means[:2] * [0.5, 1])


@pytest.mark.parametrize("method", ["Complete", "Arrive"])
@pytest.mark.parametrize("start", ["15:00", "20:00"])  # the second is after the last arrival
def test_ciw_is_told_when_it_waits_for_more_customers_than_come(open_blocking, method, start):
    stream = open_blocking("sale", seed=1, start=start, scale={"size": 0.2})
    network = ciw.create_network(
        arrival_distributions=[StreamDistribution(stream, "gap")],
        service_distributions=[StreamDistribution(stream, "size", by_customer=True)],
        number_of_servers=[1],
    )
    simulation, customers = ciw.Simulation(network), len(SALE.sample(999, seed=1, start=start))
    with pytest.raises(pc.EndOfStreamError, match=f"after {customers} customers"):
        simulation.simulate_until_max_customers(999, method=method)
    exits = [record.exit_date for record in simulation.get_all_records()]
    assert len(exits) == customers
    assert simulation.current_time == max(exits, default=0)


@pytest.mark.filterwarnings("ignore:scaling 'gap'")
def test_a_scaled_stream_ends_after_the_same_rows(open_blocking):
    rows = open_blocking("sale", seed=1, scale={"gap": 1 / 60}).take(10**4)
    assert np.array_equal(rows, SALE_ROWS * [1 / 60, 1, 1])
