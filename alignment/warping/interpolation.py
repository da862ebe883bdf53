"""Linear interpolation at eight ascending places at once."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sweeps.compiled import inlined, lanes

REACH = 2 * lanes.WIDTH
STEEPEST = 1.8  # eight places this far apart, and their right neighbours, lie within REACH
_LONGS = ir.VectorType(ir.IntType(64), lanes.WIDTH)


@intrinsic
def _neighbours(typing_context: Any, array: Any, start: Any, whole: Any) -> Any:
    """`array[start + i]` and the value after it, for whole numbers i within reach of the first.

    With AVX-512 this is two loads and two permutes, where gathering takes sixteen loads.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        doubles, indices = arguments[2].type, builder.fptosi(arguments[2], _LONGS)
        first = builder.extract_element(indices, cgutils.int32_t(0))
        window = builder.gep(data, [builder.add(arguments[1], first)])
        zeros = ir.VectorType(ir.IntType(32), lanes.WIDTH)([0] * lanes.WIDTH)
        left = builder.sub(indices, builder.shuffle_vector(indices, indices, zeros))
        right = builder.add(left, _LONGS([1] * lanes.WIDTH))
        features = context.codegen().magic_tuple()[2].split(",")
        pick = _permute if "+avx512f" in features else _load_each
        values = [pick(builder, window, offsets, doubles) for offsets in (left, right)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(whole, 2)(array, types.int64, whole), generate


def _permute(builder: Any, window: Any, offsets: Any, doubles: Any) -> Any:
    halves = builder.bitcast(window, doubles.as_pointer())
    low, high = (builder.load(builder.gep(halves, [cgutils.intp_t(i)]), align=8) for i in (0, 1))
    permute = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(doubles, [doubles, _LONGS, doubles]),
        "llvm.x86.avx512.vpermi2var.pd.512",
    )
    return builder.call(permute, [low, offsets, high])


def _load_each(builder: Any, window: Any, offsets: Any, doubles: Any) -> Any:
    offsets = builder.and_(offsets, _LONGS([REACH - 1] * lanes.WIDTH))
    result = doubles(ir.Undefined)
    for lane in map(cgutils.int32_t, range(lanes.WIDTH)):
        value = builder.load(builder.gep(window, [builder.extract_element(offsets, lane)]))
        result = builder.insert_element(result, value, lane)
    return result


@inlined
def interpolate(values: Any, start: int, places: Any, steep: bool) -> Any:
    """`values[start:]` at `places`, which must be followed by REACH further values.

    Pass `steep` unless the places ascend by at most STEEPEST from one to the next.
    """
    whole = lanes.floor(places)
    if steep:
        left, right = lanes.gather(values, whole + start), lanes.gather(values, whole + (start + 1))
    else:
        left, right = _neighbours(values, start, whole)
    return lanes.fma(right - left, places - whole, left)
