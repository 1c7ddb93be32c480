"""The shell loop of docs/error-bars.md, with fewer and shorter runs."""

import numpy as np
import pytest

from benchmarks.serving import ServerProcess
from phasestream_fitting import fit
from phasestream_fitting.synthetic import bursty_packets
from tests.simulators.test_ns3 import ns3  # noqa: F401


def test_the_loop_over_refits_gives_an_interval_of_the_loss(ns3, doc_blocks):  # noqa: F811
    refit, loop = doc_blocks("docs/error-bars.md", "sh")
    model = fit(bursty_packets(500, seed=1), kind="iid", marginal="empirical").model
    model.save(ns3.checkout / "models/lan.json")
    ns3.shell(refit.replace("-n 16", "-n 3"))
    loop = loop.replace("1 2 3 4 5", "1 2").replace("=none", "=none --seconds=1 --places=5")
    with ServerProcess(ns3.checkout / "models") as server:
        printed = ns3.shell(loop, server=server.address).stdout
    names, _, cells = np.loadtxt(ns3.checkout / "results.csv", str, delimiter=",", skiprows=1).T
    losses = cells.astype(float)
    estimate, low, high = map(float, printed.splitlines()[1].split()[1:4])
    assert (len(losses), len(set(names))) == (8, 4)
    assert 0 <= low < estimate < high
    assert estimate == pytest.approx(losses[names == "lan"].mean(), rel=0.01)
