"""No fault may change, drop or repeat a value, in the blocking or the asyncio client."""

import asyncio
import contextlib
import copy
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import phasestream_client as pc
from benchmarks.serving import ServerProcess
from phasestream_server.server import serving_in_thread
from phasestream_server.settings import Settings
from tests.serving import MODELS, OTHER, free_address

EXPECTED = MODELS["gaps"].sample(3_000_000, seed=4)


@contextlib.contextmanager
def cutting_relay(target, every_bytes):
    """Relays to `target`, and cuts each connection after so many bytes of replies."""
    host, port = target.split(":")
    cuts = []

    def pump(source, sink, limit):
        with contextlib.suppress(OSError):
            while limit > 0 and (data := source.recv(min(limit, 65536))):
                sink.sendall(data)
                limit -= len(data)
        cuts.extend([True] * (limit == 0))
        for end in source, sink:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()

    def accept():
        with contextlib.suppress(OSError):
            while True:
                near, far = listener.accept()[0], socket.create_connection((host, int(port)))
                for arguments in (near, far, 2**60), (far, near, every_bytes):
                    threading.Thread(target=pump, args=arguments, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", cuts


def test_rows_survive_cut_connections(connect, server):
    state = random.getstate()
    with cutting_relay(server, 2_000_003) as (address, cuts):
        stream = connect(address).open("gaps", seed=4)
        rows = np.concatenate([stream.take(300_000) for _ in range(10)])
    assert len(cuts) >= 11
    assert np.array_equal(rows, EXPECTED)
    assert random.getstate() == state  # backing off draws none of the simulation's numbers


def test_rows_survive_a_killed_server(connect, folder):
    with ServerProcess(folder) as first:
        stream = connect(first.address).open("gaps", seed=4)
        head = stream.take(1001)
    with ServerProcess(folder, listen=first.address):
        assert np.array_equal(np.concatenate([head, stream.take(2_998_999)]), EXPECTED)


def test_lost_server_is_an_error_that_loses_no_row(connect, folder):
    settings = Settings(models_dir=folder, listen=free_address())
    client = connect(settings.listen, retry_timeout=1.5)
    with serving_in_thread(settings):
        stream = client.open("gaps", seed=4)
        stream.take(10)
    with pytest.raises(pc.UnavailableError, match=f"gave up on {settings.listen} after"):
        stream.take(100_000)
    assert stream.position == 10
    saved = stream.checkpoint()
    with serving_in_thread(settings):
        assert np.array_equal(stream.take(100_000), EXPECTED[10:100_010])
        assert client.resume(saved).next_row() == tuple(EXPECTED[10])


def test_reader_works_again_after_an_error(folder):
    settings, values = Settings(models_dir=folder, listen=free_address()), []
    with pc.connect(settings.listen, retry_timeout=0.1) as client:
        with serving_in_thread(settings):
            read = client.open("gaps", seed=4).reader()
        with pytest.raises(pc.UnavailableError):
            values.extend(iter(read, None))
        with serving_in_thread(settings):
            client.check_health(wait=20)
            values.extend(read() for _ in range(500))
    assert values == EXPECTED[: len(values), 0].tolist()


def test_open_stream_keeps_its_model_but_never_continues_on_other_content(connect, own_folder):
    settings = Settings(models_dir=own_folder, listen=free_address())
    client = connect(settings.listen)
    with serving_in_thread(settings):
        stream = client.open("gaps", seed=4)
        OTHER.save(own_folder / "gaps.json")
        assert client.model("gaps").digest == OTHER.digest
        assert np.array_equal(stream.take(5000), EXPECTED[:5000])
        for saved in stream.checkpoint(), MODELS["gaps"].sampler(4).checkpoint():
            resumed = client.resume(saved)
            assert resumed.next_row() == tuple(EXPECTED[resumed.position - 1])
            assert resumed.model == stream.model
    with serving_in_thread(settings):
        with pytest.raises(pc.RefusedError, match="put back the model file"):
            client.resume(stream.checkpoint())
        with pytest.raises(pc.RefusedError) as caught:
            stream.take(100_000)
    assert caught.value.code == "FAILED_PRECONDITION"


def test_resuming_inside_a_block_needs_no_seek(connect, serve):
    client = connect(serve(max_seek_rows=0))
    stream = client.open("gaps", seed=4)
    for rows in (3, 5000, 1):
        stream.take(rows)
        assert client.resume(stream.checkpoint()).next_row() == tuple(EXPECTED[stream.position])
    with pytest.raises(pc.RefusedError, match="--max-seek-rows"):
        client.open("gaps", seed=4, position=1)


def test_absent_server_and_unknown_model_are_explained(connect, server, closed_port):
    with pytest.raises(pc.UnavailableError, match=r"cannot reach .*Connection refused"):
        connect(closed_port, connect_timeout=0.1).open("gaps", seed=1)
    with pytest.raises(pc.RefusedError, match="no model 'gap'"):
        connect(server).open("gap", seed=1)
    with pytest.raises(pc.ClientError, match="HOST:PORT"):
        connect("http://127.0.0.1")


def test_closed_client_is_an_error_not_a_hang(connect, server):
    client = connect(server)
    stream = client.open("gaps", seed=4)
    client.close()
    with pytest.raises(pc.ClientError, match="closed"):
        stream.take(100_000)


def test_many_slow_streams_hold_no_call_open(serve):
    with pc.connect(serve(max_streams=8), retry_timeout=20) as client:
        streams = [client.open("gaps", seed=4, stream=i) for i in range(100)]
        with ThreadPoolExecutor(4) as pool:
            rows = list(pool.map(lambda stream: copy.copy(stream).take(300), streams))
    assert np.array_equal(rows[99], MODELS["gaps"].sample(300, seed=4, stream=99))


def test_cancelled_and_concurrent_async_reads_lose_nothing(server):
    async def main():
        async with pc.connect_async(server) as client:
            stream = await client.open("gaps", seed=4)
            reading = asyncio.create_task(stream.take(50_000_000))
            await asyncio.sleep(0.03)
            saved = stream.checkpoint()
            reading.cancel()
            blocks = await asyncio.gather(*(stream.take(10_000) for _ in range(5)))
            assert reading.cancelled()
            assert np.array_equal(np.concatenate(blocks), EXPECTED[:50_000])
            assert await anext(await client.resume(saved)) == tuple(EXPECTED[0])

    asyncio.run(main())
