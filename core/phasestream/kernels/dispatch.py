"""A numba dispatcher that compiles in a fraction of the usual time.

numba's own one optimises every function, and generates its machine code and two wrappers. It then
does all of that again inside each caller, so the work grows with the depth of the calls. Here a
function that compiled code calls is a *part*, and is only translated to LLVM's intermediate form.
The kernel that Python calls gathers its parts, and is optimised once, as a whole.
"""

import sys
from collections.abc import Iterable
from typing import Any, Literal

from numba import types
from numba.core import codegen, compiler, registry, typed_passes

from phasestream.kernels.borrowing import BorrowingLowering
from phasestream.kernels.cache import KernelCache
from phasestream.kernels.fingerprint import fingerprint
from phasestream.lazy import collections_paused

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# How kernels are made is part of the cache's key too.
_MAKER = sys._getframe().f_code, BorrowingLowering


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds one function's intermediate form, and knows the libraries that it needs."""

    def finalize(self) -> None:
        self._finalized = True


class _InlineLibrary(_PartLibrary):
    """numba's `forceinline` would compile the built-ins that the function calls a second time."""

    def add_ir_module(self, module: Any) -> None:
        function = next(one for one in module.functions if not one.is_declaration)
        function.attributes.add("alwaysinline")
        super().add_ir_module(module)


class _WholeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:  # grows
            if isinstance(library, _PartLibrary):
                needed += dict.fromkeys(x for x in library._linking_libraries if x not in needed)
        self._linking_libraries: list[Any] = needed
        super().finalize()


class _Flags(compiler.Flags):  # type: ignore[misc]
    """numba looks up every operator by a copy of the flags, and is slow to compare copies."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def copy(self) -> "_Flags":
        return _SHARED_FLAGS


_SHARED_FLAGS = _Flags()
registry.cpu_target.options.parse_as_flags(_SHARED_FLAGS, _OPTIONS)


def _pipeline(library_class: type, *, wrapper: bool) -> type:
    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            state = self.state
            state.library = library_class(state.targetctx.codegen(), function.__qualname__)
            state.library.enable_object_caching()
            state.flags = _Flags(state.flags)
            state.flags.no_compile = issubclass(library_class, _PartLibrary)
            state.flags.no_cpython_wrapper = not wrapper
            return super().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            (manager,) = super().define_pipelines()
            manager.passes = [
                (BorrowingLowering if step is typed_passes.NativeLowering else step, text)
                for step, text in manager.passes
            ]
            manager.finalize()
            return [manager]

    return Pipeline


class _Parts(registry.CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, result: Any) -> None:
        """With no machine code there is no entry point, so callers know a part by its library."""
        self.targetctx.insert_user_function(result.library, result.fndesc, [result.library])
        self.overloads[result.signature.args] = result._replace(entry_point=result.library)


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """Python calls it as a whole, and compiled code as a part. A deferred one is an address."""

    def __init__(self, function: Any, role: Literal["kernel", "inline", "deferred"]) -> None:
        if function.__closure__:  # symbols go by the name, and its other copies share that
            cells = [cell.cell_contents for cell in function.__closure__]
            function.__qualname__ += f"_{fingerprint(cells)[:16]}"
        super().__init__(
            function, {}, _OPTIONS, _pipeline(_WholeLibrary, wrapper=role != "deferred")
        )
        self.role = role
        self._cache = KernelCache(self, _MAKER)
        part = _InlineLibrary if role == "inline" else _PartLibrary
        self._parts = _Parts(function, {}, _OPTIONS, _pipeline(part, wrapper=False))

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    def compile(self, signature: Any) -> Any:
        with collections_paused():
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return self._parts.get_call_template(plain_types(arguments), keywords)

    def get_overload(self, signature: Any) -> Any:
        return self._parts.get_overload(signature)


def plain_types(kinds: Iterable[Any]) -> tuple[Any, ...]:
    """Constants lose their values, or each would get a compilation of its own."""
    numbers = types.Integer, types.Boolean
    return tuple(types.unliteral(one) if isinstance(one, numbers) else one for one in kinds)
