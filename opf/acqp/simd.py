"""Dense products written for the vector registers, which numba does not find by itself. Arrays are contiguous."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE_ROWS, TILE_COLUMNS, TILE_DEPTH = 4, 16, 16
STRIP_COLUMNS = 8

primitive: Any = intrinsic  # its stub does not know that callers leave out the typing context


def element(context: Any, builder: Any, signature: Any, values: Any, argument: int, offset: Any) -> Any:
    """Emit a pointer to the element at a flat offset in one of the arguments."""
    return builder.gep(context.make_array(signature.args[argument])(context, builder, values[argument]).data, [offset])


def vector_at(builder: Any, first: Any, lanes: int, offset: int = 0) -> Any:
    pointer = builder.gep(first, [ir.IntType(32)(offset)])
    return builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), lanes).as_pointer())


def shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


def repeated(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(ir.DoubleType(), lanes), ir.Undefined)
    return shuffled(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * lanes)


def multiplied_and_added(builder: Any, first: Any, second: Any, total: Any) -> Any:
    """Emit first·second + total, in one instruction where the processor has it."""
    kind = ir.FunctionType(total.type, [total.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{total.type.count}f64")
    return builder.call(function, [first, second, total])


def _subtract_tile(
    builder: Any, origins: Sequence[Any], strides: Sequence[Any], shape: tuple[int, int, int], lanes: int
) -> None:
    """Emit target[r, c] −= Σ_m left[m, r]·right[m, c], for the first elements and the row lengths of these three."""
    rows, columns, depth = shape

    def at(matrix: int, row: int) -> Any:
        return builder.gep(origins[matrix], [builder.mul(strides[matrix], strides[matrix].type(row))])

    places = {(r, c): vector_at(builder, at(0, r), lanes, c) for r in range(rows) for c in range(0, columns, lanes)}
    totals = {place: builder.load(pointer, align=8) for place, pointer in places.items()}
    for m in range(depth):
        left, right = at(1, m), at(2, m)
        scalars = [builder.load(builder.gep(left, [ir.IntType(32)(r)])) for r in range(rows)]
        factors = [builder.fneg(repeated(builder, scalar, lanes)) for scalar in scalars]
        vectors = {c: builder.load(vector_at(builder, right, lanes, c), align=8) for c in range(0, columns, lanes)}
        for r, c in places:
            totals[r, c] = multiplied_and_added(builder, factors[r], vectors[c], totals[r, c])
    for place, total in totals.items():
        builder.store(total, places[place], align=8)


@primitive
def subtract_block_product(typing: Any, target: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """target[i] −= left[j]ᵀ·right[k], for arrays of 4×4 blocks."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = values[1].type
        offsets = {argument: builder.mul(values[argument + 1], index(16)) for argument in (0, 2, 4)}
        origins = [element(context, builder, signature, values, *place) for place in offsets.items()]
        _subtract_tile(builder, origins, [index(4)] * 3, (4, 4, 4), 4)

    return types.void(target, types.intp, left, types.intp, right, types.intp), generate


@primitive
def subtract_strip_product(typing: Any, target: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """target −= leftᵀ·right, for 4×4 of left and 4×STRIP_COLUMNS of the others, which begin at these flat offsets."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        origins = [element(context, builder, signature, values, a, values[a + 1]) for a in (0, 2, 4)]
        arrays = [context.make_array(signature.args[a])(context, builder, values[a]) for a in (0, 2, 4)]
        strides = [cgutils.unpack_tuple(builder, array.shape)[-1] for array in arrays]
        _subtract_tile(builder, origins, strides, (4, STRIP_COLUMNS, 4), 8)

    return types.void(target, types.intp, left, types.intp, right, types.intp), generate


@primitive
def subtract_tile_product(typing: Any, target: Any, left: Any, right: Any, stride: Any, row: Any, column: Any) -> Any:
    """One tile of target −= leftᵀ·right. All have rows of length `stride`; left and right have TILE_DEPTH rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stride, row, column = values[3:]
        offsets = builder.add(builder.mul(row, stride), column), row, column
        origins = [element(context, builder, signature, values, a, offset) for a, offset in enumerate(offsets)]
        _subtract_tile(builder, origins, [stride] * 3, (TILE_ROWS, TILE_COLUMNS, TILE_DEPTH), 8)

    return types.void(target, left, right, types.intp, types.intp, types.intp), generate


@primitive
def clear(typing: Any, array: Any) -> Any:
    """array[:] = 0, which numba does an element at a time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = context.make_array(signature.args[0])(context, builder, values[0])
        cgutils.memset(builder, given.data, builder.mul(given.nitems, given.itemsize), 0)

    return (types.void(array), generate) if array.layout == "C" else None
