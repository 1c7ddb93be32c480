import numpy as np
import pytest

import phasestream as ps
from phasestream.bundled import FOLDER
from phasestream.kernels import bulk
from phasestream.kernels.random import next_word


def test_a_run_holds_the_words_of_one_step_after_another_and_marks_their_states():
    bits, run = tuple(np.arange(1, 5, dtype=np.uint64)), np.empty(bulk.RUN_ROOM, np.uint64)
    bulk._fill_run(bits, run)
    for at in range(bulk.RUN + 9):
        assert bulk._bits_before(run, at) == bits
        word, bits = next_word(tuple(map(np.uint64, bits)))
        assert at >= bulk.RUN or run[at] == word


def erlang_columns(*branches):
    marginals = [
        ps.HyperErlang(np.full(n, 1 / n), 1 + np.arange(n) % 5, 1.0 + np.arange(n))
        for n in branches
    ]
    return ps.GaussianModel([ps.Column(f"x{i}", one) for i, one in enumerate(marginals)])


def restless_regimes(block):
    column = ps.RegimeColumn("gap", ps.Exponential(1), [[9, 1], [1, 3]])
    chain = ps.HiddenChain([[3, 1], [1, 3]], [[1, 1], [1, 4]])
    return ps.RegimeModel([column], chain, ps.SlowChain([[2, 1], [1, 2]], block=block))


MODELS = {
    "few and many Erlang branches": lambda: erlang_columns(2, 8, 9, 40),
    "levels that change within rows": lambda: restless_regimes(1),
    "levels that outlast a block": lambda: restless_regimes(5000),
    **{
        name: lambda name=name: ps.load(FOLDER / f"{name}.json")
        for name in ("bellcore", "bellcore-chep", "bellcore-regimes")
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_rows_in_bulk_have_the_bits_of_rows_taken_a_few_at_a_time(name):
    model = MODELS[name]()
    whole, piecewise = model.sampler(3), model.sampler(3)
    sizes = [1, 7, 8, 9, 301] * 400
    pieces = np.vstack([piecewise.take(size) for size in sizes])
    assert whole.take(sum(sizes)).tobytes() == pieces.tobytes()
    assert whole.checkpoint() == piecewise.checkpoint()
