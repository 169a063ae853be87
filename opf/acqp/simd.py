"""Two dense products written for the vector registers, which numba does not find by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

TILE_ROWS, TILE_COLUMNS, TILE_DEPTH = 4, 16, 16

_intrinsic: Any = intrinsic  # its stub does not know that callers leave out the typing context


def _subtract_tile(
    builder: Any, target: Any, left: Any, right: Any, shape: tuple[int, int, int], strides: tuple[Any, Any], lanes: int
) -> None:
    """Emit target[r, c] −= Σ_m left[m, r]·right[m, c], for pointers to the first elements."""
    rows, columns, depth = shape
    vector, index = ir.VectorType(ir.DoubleType(), lanes), strides[0].type
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), [0] * lanes)

    def at(origin: Any, stride: Any, row: int, column: int, kind: Any) -> Any:
        offset = builder.add(builder.mul(stride, index(row)), index(column))
        return builder.bitcast(builder.gep(origin, [offset]), kind.as_pointer())

    places = [(r, c) for r in range(rows) for c in range(0, columns, lanes)]
    totals = {(r, c): builder.load(at(target, strides[0], r, c, vector), align=8) for r, c in places}
    for m in range(depth):
        for r, c in places:
            scalar = builder.load(at(left, strides[1], m, r, ir.DoubleType()))
            lane = builder.insert_element(ir.Constant(vector, ir.Undefined), scalar, ir.IntType(32)(0))
            factors = (
                builder.shuffle_vector(lane, lane, first_lane),
                builder.load(at(right, strides[1], m, c, vector), align=8),
            )
            totals[r, c] = builder.fsub(totals[r, c], builder.fmul(*factors, flags=["contract"]), flags=["contract"])
    for (r, c), total in totals.items():
        builder.store(total, at(target, strides[0], r, c, vector), align=8)


def _data(context: Any, builder: Any, signature: Any, values: Any, argument: int, offset: Any) -> Any:
    return builder.gep(context.make_array(signature.args[argument])(context, builder, values[argument]).data, [offset])


@_intrinsic
def subtract_block_product(typing: Any, target: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """target[i] −= left[j]ᵀ·right[k], for contiguous arrays of 4×4 blocks."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = values[1].type
        origins = [
            _data(context, builder, signature, values, a, builder.mul(values[a + 1], index(16))) for a in (0, 2, 4)
        ]
        _subtract_tile(builder, origins[0], origins[1], origins[2], (4, 4, 4), (index(4), index(4)), 4)

    return types.void(target, types.intp, left, types.intp, right, types.intp), generate


@_intrinsic
def subtract_tile_product(typing: Any, target: Any, left: Any, right: Any, stride: Any, row: Any, column: Any) -> Any:
    """One tile of target −= leftᵀ·right. All are contiguous with rows of length `stride`; left and right have
    TILE_DEPTH rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stride, row, column = values[3:]
        offsets = builder.add(builder.mul(row, stride), column), row, column
        origins = [_data(context, builder, signature, values, a, offset) for a, offset in enumerate(offsets)]
        shape = TILE_ROWS, TILE_COLUMNS, TILE_DEPTH
        _subtract_tile(builder, origins[0], origins[1], origins[2], shape, (stride, stride), 8)

    return types.void(target, left, right, types.intp, types.intp, types.intp), generate
