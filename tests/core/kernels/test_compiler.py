import pickle

import numba
import numpy as np
import pytest
from numba.core import event

from phasestream.kernels import base, blur, bulk, variates
from phasestream.kernels.compiler import deferred, inline, kernel
from phasestream.warmup import warm_up


@deferred
def doubled(values):
    values[0] *= 2


@deferred
def refused(values):
    if values[0] > 0:
        raise ValueError("positive")


@kernel
def either(double, values):
    if double:
        doubled(values)
    else:
        refused(values)


@inline
def tail(values):
    return values[1:]


@inline
def first_of_tail(values):
    return values[1:][0]


@kernel
def views(values):
    fresh = np.ones(3)
    fresh[1] = first_of_tail(values) + first_of_tail(fresh)
    return tail(fresh)


@pytest.fixture(autouse=True)
def cold(tmp_path, monkeypatch, request):
    if "warm" not in request.node.name:
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_a_deferred_kernel_is_compiled_when_reached_even_after_an_interrupt():
    class Interrupt(event.Listener):
        def on_start(self, compilation):
            if compilation.data["dispatcher"] is doubled.kernel:
                raise KeyboardInterrupt

        def on_end(self, compilation):
            pass

    values = np.ones(1)
    with event.install_listener("numba:compile", Interrupt()), pytest.raises(KeyboardInterrupt):
        either(True, values)
    either(True, values)
    assert values[0] == 2
    assert not refused.kernel.signatures
    with pytest.raises(ValueError, match="positive"):
        either(False, values)


def test_an_array_that_is_returned_outlives_its_kernel():
    kept = [views(np.array([0.0, i])) for i in range(100)]
    assert np.array_equal(kept, [[i + 1, 1] for i in range(100)])


def test_python_can_call_an_inline_function_and_pickle_a_kernel():
    assert first_of_tail(np.arange(3.0)) == 1
    assert pickle.loads(pickle.dumps(variates.fill_rows)) is variates.fill_rows


def test_copies_of_a_closure_have_their_own_symbols():
    def adding(step):
        return kernel(lambda x: x + step)

    one, two = adding(1), adding(2)
    assert (one(0), two(0)) == (1, 2)
    assert one.py_func.__qualname__ != two.py_func.__qualname__


def test_warm_up_reaches_every_deferred_kernel():
    warm_up()
    members = [one for module in (base, blur, bulk, variates) for one in vars(module).values()]
    kernels = [
        one.kernel for one in members if type(one) is type(doubled) and "kernel" in vars(one)
    ]
    assert len(kernels) >= 14
    assert [one.__name__ for one in kernels if not one.signatures] == []
