"""Dot products and updates of short float32 vectors, eight lanes at a time.

numba vectorises only long loops, and a row of factors is a few dozen numbers at most. Every
`width` must be a multiple of LANES, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)
_ZERO = ir.Constant(_VECTOR, None)
_FUSED = ["contract"]


def _lanes(context: Any, builder: Any, kind: Any, array: Any, start: Any, offset: Any) -> Any:
    """A pointer to array[start + offset :][:LANES]."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [builder.add(start, offset)]), _VECTOR.as_pointer())


def _offsets(builder: Any, width: Any) -> Any:
    return cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, _ZERO, ir.Constant(ir.VectorType(_INT, LANES), order))


@intrinsic
def dot(typing: Any, x: Any, i: Any, j: Any, width: Any) -> Any:
    """x[i : i + width] @ x[j : j + width]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first, second, size = arguments
        sums = cgutils.alloca_once_value(builder, _ZERO)
        with _offsets(builder, size) as (k, _):
            u = builder.load(_lanes(context, builder, x, array, first, k), align=4)
            v = builder.load(_lanes(context, builder, x, array, second, k), align=4)
            product = builder.fmul(u, v, flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums), product, flags=_FUSED), sums)
        total = builder.load(sums)
        for half in (4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, [k ^ half for k in range(LANES)]))
        return builder.extract_element(total, _INT(0))

    return types.float32(x, types.intp, types.intp, types.intp), generate


@intrinsic
def add_scaled(typing: Any, y: Any, i: Any, scale: Any, x: Any, j: Any, width: Any) -> Any:
    """y[i : i + width] += scale * x[j : j + width]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, first, factor, source, second, size = arguments
        factors = _shuffle(builder, builder.insert_element(_ZERO, factor, _INT(0)), [0] * LANES)
        with _offsets(builder, size) as (k, _):
            place = _lanes(context, builder, y, target, first, k)
            v = builder.load(_lanes(context, builder, x, source, second, k), align=4)
            product = builder.fmul(factors, v, flags=_FUSED)
            total = builder.fadd(builder.load(place, align=4), product, flags=_FUSED)
            builder.store(total, place, align=4)
        return context.get_dummy_value()

    return types.void(y, types.intp, types.float32, x, types.intp, types.intp), generate
