"""Leaves reference counts out of functions that only borrow their arrays.

numba counts references to every array that a function names, with atomic instructions, and LLVM
removes only some of them. A function that makes no array and returns none needs no counts.
"""

from typing import Any

from numba import types
from numba.core import ir, typed_passes
from numba.core.compiler_machinery import register_pass

_HOLDERS = (types.Array, types.ArrayIterator, types.BaseTuple)  # unlike lists, these keep nothing
_BORROWING = ("build_tuple", "cast", "exhaust_iter", "getattr", "getiter", "static_getitem")


def _only_borrows(state: Any) -> bool:
    models = state.targetctx.data_model_manager

    def counted(variable: Any) -> bool:
        return bool(models[state.typemap[variable.name]].contains_nrt_meminfo())

    def may_own(step: Any) -> bool:
        if isinstance(step, ir.SetItem | ir.StaticSetItem):
            return counted(step.value)  # an array that overlaps its target is copied first
        if not (isinstance(step, ir.Assign) and counted(step.target)):
            return False
        if not isinstance(state.typemap[step.target.name], _HOLDERS):
            return True
        if not isinstance(step.value, ir.Expr) or step.value.op in _BORROWING:
            return False
        if step.value.op == "call":
            return not isinstance(state.typemap[step.value.func.name], types.NamedTupleClass)
        return step.value.op != "getitem" or counted(step.value.index)

    steps = (step for block in state.func_ir.blocks.values() for step in block.body)
    return not (models[state.return_type].contains_nrt_meminfo() or any(map(may_own, steps)))


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "phasestream_lowering"

    def run_pass(self, state: Any) -> Any:
        if _only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return super().run_pass(state)
