"""Four numbers in one vector register, such as a node's θ, w, λ_P and λ_Q, and their products with 4×4 blocks.

Arrays are contiguous, and offsets into them are flat.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from opf.acqp.simd import element, multiplied_and_added, primitive, repeated, shuffled, vector_at


class _QuadType(types.Type):
    pass


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), 4))


_QUAD = _QuadType("quad")


def _block_rows(context: Any, builder: Any, signature: Any, values: Any, argument: int = 0) -> list[Any]:
    """Emit pointers to the rows of the block that this argument and the next one name."""
    index = values[argument + 1]
    first = element(context, builder, signature, values, argument, builder.mul(index, index.type(16)))
    return [vector_at(builder, first, 4, 4 * row) for row in range(4)]


@primitive
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(vector_at(builder, element(context, builder, signature, values, 0, values[1]), 4), align=8)

    return _QUAD(array, types.intp), generate


@primitive
def store(typing: Any, array: Any, offset: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = element(context, builder, signature, values, 0, values[1])
        builder.store(values[2], vector_at(builder, first, 4), align=8)

    return types.void(array, types.intp, _QUAD), generate


@primitive
def load_halves(typing: Any, first: Any, second: Any, offset: Any) -> Any:
    """Two numbers from each array, at the same offset."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = [vector_at(builder, element(context, builder, signature, values, a, values[2]), 2) for a in (0, 1)]
        return shuffled(builder, builder.load(pairs[0], align=8), builder.load(pairs[1], align=8), range(4))

    return _QUAD(first, second, types.intp), generate


@primitive
def store_halves(typing: Any, first: Any, second: Any, offset: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for a in (0, 1):
            pair = vector_at(builder, element(context, builder, signature, values, a, values[2]), 2)
            builder.store(shuffled(builder, values[3], values[3], (2 * a, 2 * a + 1)), pair, align=8)

    return types.void(first, second, types.intp, _QUAD), generate


@primitive
def four_of(typing: Any, number: Any) -> Any:
    return _QUAD(types.float64), lambda context, builder, signature, values: repeated(builder, values[0], 4)


@primitive
def sizes(typing: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fabs.v4f64"), values)

    return _QUAD(_QUAD), generate


@primitive
def total(typing: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.extract_element(values[0], ir.IntType(32)(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_QUAD), generate


@primitive
def product(typing: Any, blocks: Any, index: Any, quad: Any) -> Any:
    """blocks[index]·quad"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def folded(a: Any, b: Any, *halves: tuple[int, ...]) -> Any:
            return builder.fadd(*(shuffled(builder, a, b, lanes) for lanes in halves))

        rows = _block_rows(context, builder, signature, values)
        terms = [builder.fmul(builder.load(row, align=8), values[2]) for row in rows]
        upper, lower = (folded(terms[r], terms[r + 1], (0, 4, 2, 6), (1, 5, 3, 7)) for r in (0, 2))
        return folded(upper, lower, (0, 1, 4, 5), (2, 3, 6, 7))

    return _QUAD(blocks, types.intp, _QUAD), generate


@primitive
def transposed_product(typing: Any, blocks: Any, index: Any, quad: Any) -> Any:
    """blocks[index]ᵀ·quad"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(row, align=8) for row in _block_rows(context, builder, signature, values)]
        weights = [shuffled(builder, values[2], values[2], [lane] * 4) for lane in range(4)]
        halves = [
            multiplied_and_added(builder, rows[r], weights[r], builder.fmul(rows[r + 1], weights[r + 1]))
            for r in (0, 2)
        ]
        return builder.fadd(*halves)

    return _QUAD(blocks, types.intp, _QUAD), generate


@primitive
def copy_block(typing: Any, target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
    """target[i] = scale·source[j]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, of = (_block_rows(context, builder, signature, values, argument) for argument in (0, 2))
        for place, row in zip(to, of, strict=True):
            builder.store(builder.fmul(builder.load(row, align=8), repeated(builder, values[4], 4)), place, align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


def _lane_by_lane(instruction: str) -> Any:
    @primitive
    def operation(typing: Any, first: Any, second: Any) -> Any:
        return _QUAD(_QUAD, _QUAD), lambda context, builder, signature, values: getattr(builder, instruction)(*values)

    return operation


# These are not operators, because numba would then try them on every sum and product that it compiles.
plus, minus, times = map(_lane_by_lane, ("fadd", "fsub", "fmul"))
