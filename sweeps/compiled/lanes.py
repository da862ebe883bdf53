"""Eight floats as one value, for loops that LLVM does not vectorise by itself.

    @kernel
    def sum_of_squares(x):
        sums = lanes.splat(0.0)
        for start in range(0, len(x), lanes.WIDTH):
            values = lanes.load_padded(x, start)
            sums = lanes.fma(values, values, sums)
        return lanes.total(sums)

Inside kernels, lanes take `+ - * /` with other lanes or with numbers. LLVM maps them to whatever
vector registers the CPU has. Loads, stores and gathers check no bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sweeps.compiled.jit import inlined

__all__ = [
    "WIDTH",
    "absolute",
    "bits_outside",
    "clip",
    "exp",
    "exp_unclipped",
    "floor",
    "fma",
    "gather",
    "lane",
    "load",
    "load_padded",
    "ramp",
    "splat",
    "store",
    "total",
    "transpose",
    "where_less",
]

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_LONGS = ir.VectorType(ir.IntType(64), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _widen(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if numba_type == _lanes:
        return value
    return _repeated(builder, _DOUBLES, context.cast(builder, value, numba_type, types.float64))


def _repeated(builder: Any, kind: Any, number: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTS([0] * WIDTH))


def _on_lanes(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation that widens every argument to lanes and hands them to `emit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    function_type = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    name = f"llvm.{name}.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), values)


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)
    generate = _on_lanes(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for pair in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanes(number), _on_lanes(lambda builder, value: value)


@intrinsic
def ramp(typing_context: Any) -> Any:
    """0, 1, ... 7."""
    return _lanes(), _on_lanes(lambda builder: _DOUBLES([float(i) for i in range(WIDTH)]))


def _element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """`array[start : start + 8]` of a contiguous float array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _element(context, builder, array, *arguments)
        return builder.load(builder.bitcast(first, _DOUBLES.as_pointer()), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def load_padded(typing_context: Any, array: Any, start: Any) -> Any:
    """As `load`, with 0 in the lanes past the array's end, which are not read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.make_array(array)(context, builder, arguments[0]).nitems
        left = builder.trunc(builder.sub(size, arguments[1]), cgutils.int32_t)
        mask = builder.icmp_signed("<", _INTS(list(range(WIDTH))), _repeated(builder, _INTS, left))
        first = builder.bitcast(
            _element(context, builder, array, *arguments), _DOUBLES.as_pointer()
        )
        given = first, cgutils.int32_t(8), mask, _DOUBLES([0.0] * WIDTH)
        kind = ir.FunctionType(_DOUBLES, [value.type for value in given])
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, values: Any) -> Any:
    """`array[start : start + 8] = values`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _element(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(first, _DOUBLES.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def transpose(typing_context: Any, array: Any, start: Any) -> Any:
    """Transpose the 8 by 8 numbers from `array[start]` on, in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(
            _element(context, builder, array, *arguments), _DOUBLES.as_pointer()
        )
        places = [builder.gep(first, [cgutils.intp_t(row)]) for row in range(WIDTH)]
        rows = [builder.load(place, align=8) for place in places]
        for bit in (1, 2, 4):  # each round swaps one bit of the row with that of the column
            rows = [
                builder.shuffle_vector(
                    rows[row & ~bit],
                    rows[row | bit],
                    _INTS([(i & ~bit | row & bit) + WIDTH * bool(i & bit) for i in range(WIDTH)]),
                )
                for row in range(WIDTH)
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@intrinsic
def gather(typing_context: Any, array: Any, indices: Any) -> Any:
    """`array[int(index)]` for each lane's index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[1], _LONGS)
        result = _DOUBLES(ir.Undefined)
        for place in map(cgutils.int32_t, range(WIDTH)):
            index = builder.extract_element(whole, place)
            value = builder.load(_element(context, builder, array, arguments[0], index))
            result = builder.insert_element(result, value, place)
        return result

    return _lanes(array, _lanes), generate


@intrinsic
def lane(typing_context: Any, values: Any, index: Any) -> Any:
    """The number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_lanes, types.int64), generate


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, in one instruction where the CPU has it."""
    return _lanes(a, b, c), _on_lanes(lambda builder, *values: _llvm(builder, "fmuladd", *values))


@intrinsic
def floor(typing_context: Any, values: Any) -> Any:
    """Each lane rounded down to a whole number."""
    return _lanes(_lanes), _on_lanes(lambda builder, value: _llvm(builder, "floor", value))


@intrinsic
def sqrt(typing_context: Any, values: Any) -> Any:
    return _lanes(_lanes), _on_lanes(lambda builder, value: _llvm(builder, "sqrt", value))


@intrinsic
def absolute(typing_context: Any, values: Any) -> Any:
    """Each lane without its sign."""
    return _lanes(_lanes), _on_lanes(lambda builder, value: _llvm(builder, "fabs", value))


@intrinsic
def nearest(typing_context: Any, values: Any) -> Any:
    """The nearest whole number; a tie goes to the even one."""
    return _lanes(_lanes), _on_lanes(lambda builder, value: _llvm(builder, "nearbyint", value))


@intrinsic
def exact_fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c` with one rounding on every CPU, however slow that is on an old one."""
    return _lanes(a, b, c), _on_lanes(lambda builder, *values: _llvm(builder, "fma", *values))


@intrinsic
def all_less(typing_context: Any, a: Any, b: Any) -> Any:
    """Whether `a < b` in every lane; not if one is NaN."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", mask, ir.IntType(WIDTH)(2**WIDTH - 1))

    return types.boolean(a, b), _on_lanes(emit)


@intrinsic
def bits_outside(typing_context: Any, values: Any, lower: Any, upper: Any) -> Any:
    """An integer with a bit set for each lane that is NaN, or is not within its bounds."""

    def emit(builder: Any, value: Any, lower: Any, upper: Any) -> Any:
        below, above = (builder.fcmp_unordered("<", *p) for p in ((value, lower), (upper, value)))
        mask = builder.bitcast(builder.or_(below, above), ir.IntType(WIDTH))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(values, lower, upper), _on_lanes(emit)


@intrinsic
def with_lane(typing_context: Any, values: Any, index: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return _lanes(_lanes, types.int64, types.float64), generate


@intrinsic
def pushed(typing_context: Any, values: Any, number: Any) -> Any:
    """Without the first lane, and with `number` as the last."""

    def emit(builder: Any, value: Any, number: Any) -> Any:
        return builder.shuffle_vector(value, number, _INTS(list(range(1, WIDTH + 1))))

    return _lanes(_lanes, number), _on_lanes(emit)


@intrinsic
def negated_if_odd(typing_context: Any, values: Any, flags: Any) -> Any:
    """Negated in the lanes where the lowest bit of the float `flags` is set."""

    def emit(builder: Any, value: Any, flags: Any) -> Any:
        signs = builder.shl(builder.bitcast(flags, _LONGS), _LONGS([63] * WIDTH))
        return builder.bitcast(builder.xor(builder.bitcast(value, _LONGS), signs), _DOUBLES)

    return _lanes(_lanes, _lanes), _on_lanes(emit)


@intrinsic
def exponent_as_low_bits(typing_context: Any, values: Any) -> Any:
    """2^52 plus the biased exponent of each positive lane."""

    def emit(builder: Any, value: Any) -> Any:
        shifted = builder.lshr(builder.bitcast(value, _LONGS), _LONGS([52] * WIDTH))
        return builder.bitcast(builder.or_(shifted, _LONGS([1075 << 52] * WIDTH)), _DOUBLES)

    return _lanes(_lanes), _on_lanes(emit)


@intrinsic
def where_less(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a < b`, and `otherwise` in the rest (so also for NaN)."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanes(a, b, then, otherwise), _on_lanes(emit)


@intrinsic
def where_bit(typing_context: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    """`then` in each lane whose bit is set among the lowest eight of `bits`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte = builder.trunc(arguments[0], ir.IntType(WIDTH))
        mask = builder.bitcast(byte, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *arguments[1:])

    return _lanes(types.uint64, _lanes, _lanes), generate


@intrinsic
def where_below(
    typing_context: Any, low: Any, high: Any, limit: Any, then: Any, otherwise: Any
) -> Any:
    """Each lane takes 16 bits of two words, lowest first; `then` where those are below `limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), 2)(ir.Undefined)
        for place in range(2):
            words = builder.insert_element(words, arguments[place], cgutils.int32_t(place))
        coins = builder.zext(builder.bitcast(words, ir.VectorType(ir.IntType(16), WIDTH)), _INTS)
        limits = _repeated(builder, _INTS, builder.trunc(arguments[2], cgutils.int32_t))
        return builder.select(builder.icmp_unsigned("<", coins, limits), *arguments[3:])

    return _lanes(types.uint64, types.uint64, types.uint64, _lanes, _lanes), generate


@intrinsic
def total(typing_context: Any, values: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def emit(builder: Any, value: Any) -> Any:
        for distance in (4, 2, 1):
            partners = _INTS([i ^ distance for i in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, cgutils.int32_t(0))

    return types.float64(_lanes), _on_lanes(emit)


@intrinsic
def low_bits_as_exponent(typing_context: Any, values: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        shifted = builder.shl(builder.bitcast(value, _LONGS), _LONGS([52] * WIDTH))
        return builder.bitcast(shifted, _DOUBLES)

    return _lanes(_lanes), _on_lanes(emit)


@inlined
def clip(values: Any, low: Any, high: Any) -> Any:
    """Each lane held between `low` and `high`. NaN becomes `low`, so the result can index."""
    values = where_less(low, values, values, low)
    return where_less(values, high, values, high)


# Adding this rounds to a whole number and leaves that, plus the exponent bias, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@inlined
def exp(values: Any) -> Any:
    """e to the power of each lane, to 1e-13 relative. Powers are first clipped to ±700."""
    return exp_unclipped(clip(values, -700.0, 700.0))


@inlined
def exp_unclipped(values: Any) -> Any:
    """As `exp`, for powers known to lie within ±700; others give nonsense."""
    rounded = fma(values, 1 / _LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -_LN2, values)
    r2, c = r * r, _TAYLOR
    r4 = r2 * r2
    # Estrin's scheme: a third of the latency of Horner's.
    low = fma(fma(r, c[3], c[2]), r2, fma(r, c[1], c[0]))
    middle = fma(fma(r, c[7], c[6]), r2, fma(r, c[5], c[4]))
    high = fma(fma(r, c[11], c[10]), r2, fma(r, c[9], c[8]))
    return fma(fma(high, r4, middle), r4, low) * low_bits_as_exponent(rounded)
