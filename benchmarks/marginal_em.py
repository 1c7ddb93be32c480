"""A 5-phase hyper-Erlang for BC-pAug89, with the search over structures, beside BuTools."""

from collections.abc import Iterator

import numpy as np
from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

from benchmarks.results import Comparison, processor_seconds, require
from benchmarks.traces import trace_path
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang


def measure() -> Iterator[Comparison]:
    gaps = np.loadtxt(trace_path("bc-paug89-gaps.txt.gz"))
    gaps /= gaps.mean()
    ours = fit_hyper_erlang(gaps, 5).log_likelihood  # also loads the kernel
    theirs: list[float] = []
    seconds = processor_seconds(lambda: fit_hyper_erlang(gaps, 5), repeats=5)
    peer_seconds = processor_seconds(lambda: theirs.append(PHFromTrace(gaps, 5)[-1]))
    require(abs(ours - theirs[0] * len(gaps)) < 2, "both reach the same log-likelihood")
    work = "5-phase hyper-Erlang on BC-pAug89"
    yield Comparison(work, "BuTools PHFromTrace", seconds, peer_seconds, floor=100)
    longer = processor_seconds(lambda: fit_hyper_erlang(gaps, 50), repeats=3)
    yield Comparison("50-phase hyper-Erlang", "the 5-phase one", longer, seconds, floor=0.04)
