"""The client under Ciw and multiprocessing, its examples, and its page."""

import os
import pickle
import re
import subprocess
import sys
import textwrap

import ciw
import numpy as np
import pytest

from phasestream.bundled import FOLDER
from phasestream_client.ciw import StreamDistribution
from tests.serving import MODELS


def python(*words, **options):
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_client_imports_no_compiler():
    modules = python("-c", "import sys, phasestream_client; print(*sys.modules)").split()
    assert not {"numba", "scipy", "ciw"} & set(modules)


def test_ciw_customers_keep_their_rows_although_some_are_lost(client):
    stream = client.open("packets", seed=1, scale={"size": 0.002})
    services = StreamDistribution(stream, "size", by_customer=True)
    network = ciw.create_network(
        arrival_distributions=[StreamDistribution(stream, "gap")],
        service_distributions=[pickle.loads(pickle.dumps(services))],
        number_of_servers=[1],
        queue_capacities=[2],
    )
    rows = MODELS["packets"].sample(1000, seed=1)
    for _ in range(2):
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(1000, method="Arrive")
        served = simulation.get_all_records(only=["service"])
        index = [record.id_number - 1 for record in served]
        assert 300 < len(served) < 900
        assert np.allclose([r.arrival_date for r in served], np.cumsum(rows[:, 0])[index])
        assert np.allclose([r.service_time for r in served], 0.002 * rows[index, 1])
    assert stream.position == 0
    assert services.mean == pytest.approx(0.002 * np.exp(6.125))


def test_forked_children_and_their_parent_all_continue_an_open_stream(server, folder):
    script = """
        import multiprocessing, sys
        import phasestream, phasestream_client

        client = phasestream_client.connect(sys.argv[1])
        stream = client.open("gaps", seed=1)
        stream.take(500_000)  # so that a call is in flight at the fork

        def go_on(_):
            with phasestream_client.connect(sys.argv[1]) as own:
                return stream.take(300_000)[-1, 0], own.open("gaps", seed=1).next_row()[0]

        results = []
        for _ in range(3):
            with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
                results += pool.map(go_on, range(3), chunksize=1)
        print(*{*results, go_on(None)}.pop(), len({*results}))
    """
    rows = MODELS["gaps"].sample(800_000, seed=1)[:, 0]
    output = python("-W", "ignore::DeprecationWarning", "-c", textwrap.dedent(script), server)
    assert list(map(float, output.split())) == [rows[-1], rows[0], 1]


def test_replications_are_the_same_under_every_start_method(root, server):
    words = [
        "-W",
        "ignore::DeprecationWarning",
        root / "examples/replications.py",
        "--model",
        "gaps",
    ]
    env = {**os.environ, "PHASESTREAM_SERVER": server}
    (output,) = {
        python(*words, "--start-method", m, env=env) for m in ("fork", "spawn", "forkserver")
    }
    waits = [float(wait) for wait in re.findall(r"mean wait ([\d.]+)", output)]
    assert len(waits) == 3
    assert 0.3 / (2 * 0.7) < waits[0] < waits[1] < waits[2]  # M/D/1's wait at the first load


@pytest.mark.parametrize("words", ["simpy_queue.py --packets", "ciw_queue.py --customers"])
def test_example_loses_more_with_the_model_than_with_poisson_arrivals(root, words):
    output = python(*words.split(), 20_000, cwd=root / "examples")
    model, poisson = map(float, re.findall(r"([\d.]+)% lost", output))
    assert poisson < 0.05 < model


def test_page_runs(doc_blocks, serve, tmp_path):
    code = "\n".join(doc_blocks("docs/python-client.md", "python"))
    python("-c", code.replace("127.0.0.1:50051", serve(models_dir=FOLDER)), cwd=tmp_path)
    assert (tmp_path / "run.checkpoint").exists()
