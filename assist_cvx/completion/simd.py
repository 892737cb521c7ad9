"""Products and updates of short float32 vectors, eight lanes at a time.

numba vectorises only long loops, and a row of factors is a few dozen numbers at most. With plain
loops in place of these, whole fits take 1.4 times as long at rank 4 and twice as long at 64. Every
`width` must be a multiple of LANES, and no bounds are checked. `slices` is a tuple with an array of
offsets for each axis, so the code is unrolled for each order.
"""

from functools import reduce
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


def _starts(context: Any, builder: Any, kind: Any, slices: Any, entry: Any) -> list[Any]:
    """[index[entry] for index in slices]"""
    arrays = cgutils.unpack_tuple(builder, slices)
    data = (context.make_array(kind.dtype)(context, builder, array).data for array in arrays)
    loaded = (builder.load(builder.gep(offsets, [entry])) for offsets in data)
    return [context.cast(builder, start, kind.dtype.dtype, types.intp) for start in loaded]


def _product(builder: Any, vectors: list[Any]) -> Any:
    return reduce(lambda u, v: builder.fmul(u, v, flags=_FUSED), vectors)


def _repeated(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_ZERO, number, _INT(0)), [0] * LANES)


def _add_to(builder: Any, place: Any, vector: Any) -> None:
    total = builder.fadd(builder.load(place, align=4), vector, flags=_FUSED)
    builder.store(total, place, align=4)


@intrinsic
def score(typing: Any, x: Any, slices: Any, e: Any, width: Any) -> Any:
    """The sum of the product of x[index[e] :][:width] over the slices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, offsets, entry, size = arguments
        starts = _starts(context, builder, slices, offsets, entry)
        sums = cgutils.alloca_once_value(builder, _ZERO)
        with _offsets(builder, size) as (k, _):
            rows = [builder.load(_lanes(context, builder, x, array, s, k), align=4) for s in starts]
            _add_to(builder, sums, _product(builder, rows))
        total = builder.load(sums)
        for half in (4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, [k ^ half for k in range(LANES)]))
        return builder.extract_element(total, _INT(0))

    return types.float32(x, slices, types.intp, types.intp), generate


@intrinsic
def add_score_gradient(
    typing: Any, y: Any, scale: Any, x: Any, slices: Any, e: Any, width: Any
) -> Any:
    """y += scale * the gradient of score(x, slices, e, width)"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, factor, source, offsets, entry, size = arguments
        starts = _starts(context, builder, slices, offsets, entry)
        factors = _repeated(builder, factor)
        with _offsets(builder, size) as (k, _):
            rows = [
                builder.load(_lanes(context, builder, x, source, s, k), align=4) for s in starts
            ]
            for axis, start in enumerate(starts):
                others = _product(builder, [factors, *rows[:axis], *rows[axis + 1 :]])
                _add_to(builder, _lanes(context, builder, y, target, start, k), others)
        return context.get_dummy_value()

    return types.void(y, types.float32, x, slices, types.intp, types.intp), generate


@intrinsic
def add_scaled(typing: Any, y: Any, i: Any, scale: Any, x: Any, j: Any, width: Any) -> Any:
    """y[i : i + width] += scale * x[j : j + width]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, first, factor, source, second, size = arguments
        factors = _repeated(builder, factor)
        with _offsets(builder, size) as (k, _):
            v = builder.load(_lanes(context, builder, x, source, second, k), align=4)
            place = _lanes(context, builder, y, target, first, k)
            _add_to(builder, place, _product(builder, [factors, v]))
        return context.get_dummy_value()

    return types.void(y, types.intp, types.float32, x, types.intp, types.intp), generate
