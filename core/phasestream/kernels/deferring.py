"""Kernels that are compiled only when another kernel first reaches them.

numba compiles every branch of a kernel, though one model takes few of them. A deferred kernel is
called through a pointer instead. While that is null, the caller asks Python for the address.
"""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from phasestream.kernels.dispatch import Kernel, plain_types


def _address(name: str, arguments: tuple[Any, ...]) -> int:
    result = pkgutil.resolve_name(name).kernel.get_compile_result(types.none(*arguments))
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _looked_up(context: Any, builder: Any, look_up: Callable[[], int]) -> Any:
    """The code for an address that `look_up` is asked for once."""
    name = builder.module.get_unique_name("deferred")
    slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, name)
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        function = python.unserialize(python.serialize_object(look_up))
        address = python.call_function_objargs(function, [])
        python.decref(function)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        builder.store(python.long_as_voidptr(address), slot)
        python.decref(address)
        python.gil_release(lock)
    return builder.load(slot)


def deferred_call(function: Callable[..., None]) -> Any:
    """What kernels call in place of `function`, which must stand at the top of its module."""
    name = f"{function.__module__}:{function.__qualname__}"

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        kinds, calls = tuple(signature.args[0]), context.call_conv
        address = _looked_up(context, builder, functools.partial(_address, name, kinds))
        callee = builder.bitcast(address, calls.get_function_type(types.none, kinds).as_pointer())
        values = cgutils.unpack_tuple(builder, packed[0])
        status, _ = calls.call_function(builder, callee, types.none, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return context.get_dummy_value()

    def call(typing: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(plain_types(arguments))), generate

    caller = intrinsic(call)
    caller.kernel = Kernel(function, "deferred")
    return caller
