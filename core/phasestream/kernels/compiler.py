"""How kernels are compiled: cached, without the GIL, and with IEEE arithmetic."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from phasestream.kernels.deferring import deferred_call
from phasestream.kernels.dispatch import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])
Procedure = TypeVar("Procedure", bound=Callable[..., None])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the result on disk if there is room."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function, "kernel"))


def inline(function: Function) -> Function:
    """Compile `function` into the kernels that call it."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function, "inline"))


def deferred(function: Procedure) -> Procedure:
    """Compile `function` when a kernel first reaches it. Only kernels can call it.

    Use it for a loop that few models need. Compiling can be interrupted, so reach it first with a
    state that can be thrown away.
    """
    return function if numba.config.DISABLE_JIT else cast(Procedure, deferred_call(function))


def _mark_cold(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [])
    cold = cgutils.get_or_insert_function(builder.module, kind, "phasestream_rarely")
    if cold.is_declaration:
        cold.linkage = "internal"
        cold.attributes.update(["cold", "noinline"])
        body = ir.IRBuilder(cold.append_basic_block())
        # An empty function's calls would be removed.
        body.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sideeffect"), [])
        body.ret_void()
    builder.call(cold, [])
    return context.get_dummy_value()


# rarely() marks a branch as rare, so that the loop around it keeps its values in registers.
rarely: Callable[[], None] = intrinsic(lambda typing: (numba.types.none(), _mark_cold))


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Logs once that this process compiles, which loading from the cache does not."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("phasestream"):
            self.announced = True
            logging.getLogger("phasestream.compiler").info(
                "compiling code for this machine, which takes some seconds; later runs reuse it"
            )

    def on_end(self, compilation: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _FirstCompilation())
