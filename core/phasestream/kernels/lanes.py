"""Eight floats that compiled code adds and multiplies as one.

The compiler maps them to whatever vector unit the processor has. Each lane rounds as a lone float
does, so the values are the same on all of them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _operation(result: Any, emit: Callable[..., Any], arity: int) -> Callable[..., Any]:
    """A function for kernels, given the code that `emit(builder, *arguments)` builds for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        value = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else value

    typers: list[Callable[..., Any]] = [
        lambda typing, a: (result(a), generate),
        lambda typing, a, b: (result(a, b), generate),
        lambda typing, a, b, c: (result(a, b, c), generate),
    ]
    operation: Callable[..., Any] = intrinsic(typers[arity - 1])
    return operation


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _pick(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, WIDTH), lanes))


def _spread(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return _pick(builder, vector, vector, [0] * WIDTH)


def _total(builder: Any, vector: Any) -> Any:
    for distance in 4, 2, 1:
        partners = [lane ^ distance for lane in range(WIDTH)]
        vector = builder.fadd(vector, _pick(builder, vector, vector, partners))
    return builder.extract_element(vector, _INDEX(0))


def _fused(builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fma.v{WIDTH}f64")
    return builder.call(function, vectors)


def _count_at_most(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(WIDTH))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


# load(array, index) and store(array, index, lanes) take flat, contiguous float64 arrays.
load = _operation(_LANES, lambda b, data, i: b.load(_address(b, data, i), align=8), 2)
store = _operation(types.none, lambda b, data, i, v: b.store(v, _address(b, data, i), align=8), 3)
spread = _operation(_LANES, _spread, 1)
add = _operation(_LANES, lambda b, x, y: b.fadd(x, y), 2)
# fused(x, y, z) is x·y + z, rounded once; a processor without the instruction has libm do that.
fused = _operation(_LANES, _fused, 3)
fused_one = _operation(types.float64, lambda b, x, y, z: b.fma(x, y, z), 3)
multiply = _operation(_LANES, lambda b, x, y: b.fmul(x, y), 2)
first = _operation(types.float64, lambda b, x: b.extract_element(x, _INDEX(0)), 1)
total = _operation(types.float64, _total, 1)
count_at_most = _operation(types.int64, _count_at_most, 2)
# shift(x) is x without its first lane, followed by a zero.
shift = _operation(_LANES, lambda b, x: _pick(b, x, _VECTOR(None), list(range(1, WIDTH + 1))), 1)
