"""Eight floats, or eight 64-bit words, that compiled code works on as one.

The compiler maps them to whatever vector unit the processor has. Each lane rounds as a lone float
does, so the values are the same on all of them. Floats have `+ - * /` and words have
`+ - * ^ & | << >>`, with lanes on the left, and lanes or a lone number on the right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_VECTOR, _WORD_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_WORD, WIDTH)
_ON_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_ON_WORDS = {"lshift": "shl", "rshift": "lshr"} | {
    name: name for name in ("add", "sub", "mul", "xor", "and_", "or_")
}


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        vector = _VECTOR if lanes_type.element == types.float64 else _WORD_VECTOR
        super().__init__(manager, lanes_type, vector)


class _Operator:
    """No kernel names an operator, but a kernel's fingerprint covers the classes of this module."""

    def __init__(self, name: str) -> None:
        self._name = name
        for function in getattr(operator, name), getattr(operator, f"i{name.strip('_')}"):
            type_callable(function)(lambda context: self._result)
            lower_builtin(function, _LanesType, types.Any)(self._emit)

    def _result(self, left: Any, right: Any) -> Any:
        if not isinstance(left, _LanesType):
            return None
        known, number = (_ON_FLOATS, types.Float) if left == _LANES else (_ON_WORDS, types.Integer)
        return (
            left if self._name in known and (right == left or isinstance(right, number)) else None
        )

    def _emit(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (lanes, other), (left, right) = signature.args, values
        if other != lanes:
            right = _spread(builder, context.cast(builder, right, other, lanes.element))
        instruction = (_ON_FLOATS if lanes == _LANES else _ON_WORDS)[self._name]
        return getattr(builder, instruction)(left, right)


register_model(_LanesType)(_LanesModel)
_LANES, _WORDS = _LanesType(types.float64), _LanesType(types.uint64)
for _name in _ON_FLOATS | _ON_WORDS:
    _Operator(_name)


def _like(kind: Any, *others: Any) -> Any:
    """The lanes that hold this number, or the elements of this array."""
    return _LANES if isinstance(getattr(kind, "dtype", kind), types.Float) else _WORDS


def _operation(result: Any, emit: Callable[..., Any], arity: int) -> Callable[..., Any]:
    """A function for kernels, given the code that `emit(builder, *arguments)` builds for it.

    `result` is its type, or a function of the arguments' types.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        value = emit(builder, *values)
        if isinstance(value, list):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if result is types.none else value

    def typed(*kinds: Any) -> Any:
        return (result if isinstance(result, types.Type) else result(*kinds))(*kinds), generate

    typers: list[Callable[..., Any]] = [
        lambda typing, a: typed(a),
        lambda typing, a, b: typed(a, b),
        lambda typing, a, b, c: typed(a, b, c),
    ]
    operation: Callable[..., Any] = intrinsic(typers[arity - 1])
    return operation


def _address(builder: Any, data: Any, index: Any, count: int = WIDTH) -> Any:
    vector = ir.VectorType(data.type.pointee, count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(builder: Any, data: Any, index: Any) -> Any:
    vector = builder.load(_address(builder, data, index), align=4)
    return builder.zext(vector, _WORD_VECTOR) if data.type.pointee == _INDEX else vector


def _store(builder: Any, data: Any, index: Any, vector: Any) -> None:
    if data.type.pointee == _INDEX:
        vector = builder.trunc(vector, ir.VectorType(_INDEX, WIDTH))
    builder.store(vector, _address(builder, data, index), align=4)


def _pick(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _spread(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, _INDEX(0))
    return _pick(builder, vector, vector, [0] * WIDTH)


def _total(builder: Any, vector: Any) -> Any:
    for distance in 4, 2, 1:
        partners = [lane ^ distance for lane in range(WIDTH)]
        vector = builder.fadd(vector, _pick(builder, vector, vector, partners))
    return builder.extract_element(vector, _INDEX(0))


def _call(name: str, builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors)


def _clipped(builder: Any, x: Any, low: Any, high: Any) -> Any:
    for relation, bound in (">", _spread(builder, low)), ("<", _spread(builder, high)):
        x = builder.select(builder.fcmp_ordered(relation, x, bound), x, bound)
    return x


def _mask(builder: Any, relation: str, a: Any, b: Any) -> Any:
    lanes = builder.bitcast(builder.fcmp_ordered(relation, a, b), ir.IntType(WIDTH))
    return builder.zext(lanes, _WORD)


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Of n vectors, each square of n lanes is transposed."""
    parts = list(vectors)
    for distance in (1, 2, 4)[: len(parts).bit_length() - 1]:
        low = [i + (WIDTH - distance) * bool(i & distance) for i in range(WIDTH)]
        for i in (i for i in range(len(parts)) if not i & distance):
            a, b = parts[i], parts[i + distance]
            parts[i] = _pick(builder, a, b, low)
            parts[i + distance] = _pick(builder, a, b, [lane + distance for lane in low])
    return parts


def _columns(builder: Any, data: Any, indexes: list[Any], count: int) -> list[Any]:
    """For each index `count` neighbours, which are loaded as one and then dealt to the vectors.

    The processors' own gather instructions are fast on some, and several times slower on others.
    """
    parts = [builder.load(_address(builder, data, i, count), align=8) for i in indexes]
    while len(parts) > count:
        joined = list(range(2 * parts[0].type.count))
        pairs = (i for i in range(len(parts)) if not i & count)
        parts = [_pick(builder, parts[i], parts[i + count], joined) for i in pairs]
    return _transposed(builder, parts)


def _look_up(count: int) -> Callable[..., Any]:
    def emit(builder: Any, data: Any, places: Any) -> Any:
        # Through memory, which takes half the instructions that moving each lane out would. The
        # empty assembly keeps it so. Some processors stall on a part of a 64-byte store.
        small = builder.trunc(places, ir.VectorType(_INDEX, WIDTH))
        slot = cgutils.alloca_once(builder, small.type)
        builder.store(small, slot)
        words = builder.bitcast(slot, _INDEX.as_pointer())
        addresses = (builder.gep(words, [_INDEX(lane)]) for lane in range(WIDTH))
        kind = ir.FunctionType(ir.VoidType(), [words.type])
        builder.asm(kind, "", "r,~{memory}", [words], side_effect=True)
        return _columns(
            builder, data, [builder.zext(builder.load(one), _WORD) for one in addresses], count
        )

    return _operation(lambda table, places: types.UniTuple(_like(table), count), emit, 2)


def _chosen(builder: Any, vector: Any, lanes: Any) -> Any:
    result = vector.type(None)
    for lane in map(_INDEX, range(WIDTH)):
        value = builder.extract_element(vector, builder.extract_element(lanes, lane))
        result = builder.insert_element(result, value, lane)
    return result


def _store_across(builder: Any, data: Any, stride: Any, vectors: Any) -> None:
    for lane, part in enumerate(_transposed(builder, cgutils.unpack_tuple(builder, vectors))):
        _store(builder, data, builder.mul(stride, _WORD(lane)), part)


def _has_wide_unit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, _, features = context.codegen().magic_tuple()
    return cgutils.true_bit if "+avx512dq" in features.split(",") else cgutils.false_bit


# has_wide_unit() is a constant: whether the processor takes all eight lanes in one instruction.
has_wide_unit: Callable[[], bool] = intrinsic(lambda typing: (types.boolean(), _has_wide_unit))
# load(array, index) and store(array, index, lanes) take contiguous arrays as if they were flat:
# of float64, or of 64- or 32-bit words. No index is checked.
load = _operation(_like, _load, 2)
store = _operation(types.none, _store, 3)
# store_across(array, stride, vectors) writes lane i of eight vectors to array[i · stride :][:8].
store_across = _operation(types.none, _store_across, 3)
# pairs(table, places) is (table[places], table[places + 1]); fours goes on to table[places + 3].
# The places must be below 2³².
singles, pairs, fours = _look_up(1), _look_up(2), _look_up(4)
# chosen(x, lanes) is x[lanes].
chosen = _operation(lambda x, lanes: x, _chosen, 2)
spread = _operation(_like, _spread, 1)
add = _operation(_LANES, lambda b, x, y: b.fadd(x, y), 2)
# fused(x, y, z) is x·y + z, rounded once; a processor without the instruction has libm do that.
fused = _operation(_LANES, lambda b, x, y, z: _call("fma", b, x, y, z), 3)
fused_one = _operation(types.float64, lambda b, x, y, z: b.fma(x, y, z), 3)
multiply = _operation(_LANES, lambda b, x, y: b.fmul(x, y), 2)
absolute = _operation(_LANES, lambda b, x: _call("fabs", b, x), 1)
ceiling = _operation(_LANES, lambda b, x: _call("ceil", b, x), 1)
# clipped(x, low, high) takes lone floats as its bounds, and gives `low` for NaN.
clipped = _operation(_LANES, _clipped, 3)
# above(x, y) is the word 1 where x > y, and 0 elsewhere.
above = _operation(_WORDS, lambda b, x, y: b.zext(b.fcmp_ordered(">", x, y), _WORD_VECTOR), 2)
as_floats = _operation(_LANES, lambda b, x: b.uitofp(x, _VECTOR), 1)
# as_words(x) takes whole numbers below 2³¹.
as_words = _operation(
    _WORDS, lambda b, x: b.zext(b.fptosi(x, ir.VectorType(_INDEX, WIDTH)), _WORD_VECTOR), 1
)
first = _operation(types.float64, lambda b, x: b.extract_element(x, _INDEX(0)), 1)
total = _operation(types.float64, _total, 1)
count_at_most = _operation(types.int64, lambda b, x, y: b.ctpop(_mask(b, "<=", x, y)), 2)
# leading_below(x, y) is the number of lanes before the first in which x is not below y.
leading_below = _operation(
    types.int64, lambda b, x, y: b.cttz(b.not_(_mask(b, "<", x, y)), cgutils.true_bit), 2
)
# shift(x) is x without its first lane, followed by a zero.
shift = _operation(_LANES, lambda b, x: _pick(b, x, _VECTOR(None), list(range(1, WIDTH + 1))), 1)
