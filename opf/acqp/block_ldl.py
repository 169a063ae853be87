"""LDLᵀ of a symmetric matrix of 4×4 blocks with the bus graph's pattern, pivoting inside the blocks.

`diagonal` is (nodes, 4, 4) and `upper` is (entries, 4, 4), laid out as `grid.elimination` says: entry e of column j
is the block in j's rows and `row[e]`'s columns. Factoring overwrites them with D⁻¹ and Lᵀ.
"""

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_subroutine
from opf.acqp.quads import copy_block, load, minus, product, store, transposed_product
from opf.acqp.simd import subtract_block_product

_PIVOT_RATIO = 0.64  # Bunch and Parlett's (1 + √17)/8
_MILD_CANCELLATION = 300.0  # Σ|a_ij·cofactor_ij| / determinant, which is at least 4


@lean_subroutine
def _invert_by_cofactors(blocks: Floats, j: int) -> bool:
    """Invert a block that has two negative eigenvalues, as nearly all do, if that needs no pivoting to be accurate."""
    a00, a01, a02, a03 = blocks[j, 0, 0], blocks[j, 0, 1], blocks[j, 0, 2], blocks[j, 0, 3]
    a11, a12, a13 = blocks[j, 1, 1], blocks[j, 1, 2], blocks[j, 1, 3]
    a22, a23, a33 = blocks[j, 2, 2], blocks[j, 2, 3], blocks[j, 3, 3]
    # These are the 2×2 minors of the top two rows and of the bottom two, named by their columns.
    t01, t02, t03 = a00 * a11 - a01 * a01, a00 * a12 - a01 * a02, a00 * a13 - a01 * a03
    t12, t13, t23 = a01 * a12 - a11 * a02, a01 * a13 - a11 * a03, a02 * a13 - a12 * a03
    b02, b03 = a02 * a23 - a03 * a22, a02 * a33 - a03 * a23
    b12, b13, b23 = a12 * a23 - a13 * a22, a12 * a33 - a13 * a23, a22 * a33 - a23 * a23
    c00, c01 = a11 * b23 - a12 * b13 + a13 * b12, a02 * b13 - a01 * b23 - a03 * b12
    c02, c03 = a13 * t23 - a23 * t13 + a33 * t12, a22 * t13 - a12 * t23 - a23 * t12
    c11, c12 = a00 * b23 - a02 * b03 + a03 * b02, a23 * t03 - a03 * t23 - a33 * t02
    c13, c22 = a02 * t23 - a22 * t03 + a23 * t02, a03 * t13 - a13 * t03 + a33 * t01
    c23, c33 = a12 * t03 - a02 * t13 - a23 * t01, a02 * t12 - a12 * t02 + a22 * t01
    determinant = t01 * b23 - t02 * b13 + t03 * b12 + t12 * b03 - t13 * b02 + t23 * t23
    on = abs(a00 * c00) + abs(a11 * c11) + abs(a22 * c22) + abs(a33 * c33)
    off = abs(a01 * c01) + abs(a02 * c02) + abs(a03 * c03) + abs(a12 * c12) + abs(a13 * c13) + abs(a23 * c23)
    # An indefinite block with a positive determinant has two eigenvalues of each sign.
    if not (on + 2 * off < _MILD_CANCELLATION * determinant and max(a00, a11) > 0 > min(a22, a33)):
        return False
    scale = 1 / determinant
    blocks[j, 0, 0], blocks[j, 1, 1] = scale * c00, scale * c11
    blocks[j, 2, 2], blocks[j, 3, 3] = scale * c22, scale * c33
    blocks[j, 0, 1] = blocks[j, 1, 0] = scale * c01
    blocks[j, 0, 2] = blocks[j, 2, 0] = scale * c02
    blocks[j, 0, 3] = blocks[j, 3, 0] = scale * c03
    blocks[j, 1, 2] = blocks[j, 2, 1] = scale * c12
    blocks[j, 1, 3] = blocks[j, 3, 1] = scale * c13
    blocks[j, 2, 3] = blocks[j, 3, 2] = scale * c23
    return True


@lean_subroutine
def _exchange(blocks: Floats, j: int, p: int, q: int) -> None:
    """One Gauss-Jordan step on element (p, q), in place."""
    inverse = 1.0 / blocks[j, p, q]
    c0, c1, c2, c3 = blocks[j, p, 0], blocks[j, p, 1], blocks[j, p, 2], blocks[j, p, 3]
    for r in range(4):
        ratio = blocks[j, r, q] * inverse
        blocks[j, r, 0] -= ratio * c0
        blocks[j, r, 1] -= ratio * c1
        blocks[j, r, 2] -= ratio * c2
        blocks[j, r, 3] -= ratio * c3
        blocks[j, r, q] = ratio
    blocks[j, p, 0], blocks[j, p, 1] = -c0 * inverse, -c1 * inverse
    blocks[j, p, 2], blocks[j, p, 3] = -c2 * inverse, -c3 * inverse
    blocks[j, p, q] = inverse


@lean_subroutine
def _invert_by_pivoting(blocks: Floats, j: int) -> int:
    """Invert a symmetric block with complete 1×1 and 2×2 pivoting. Returns its count of negative eigenvalues."""
    remaining, negatives = 15, 0
    while remaining:
        best_diagonal, best_off, d, p, q = -1.0, 0.0, -1, 0, 0
        for r in range(4):
            if remaining >> r & 1:
                if d < 0 or abs(blocks[j, r, r]) > best_diagonal:
                    best_diagonal, d = abs(blocks[j, r, r]), r
                for c in range(r):
                    if remaining >> c & 1 and abs(blocks[j, r, c]) > best_off:
                        best_off, p, q = abs(blocks[j, r, c]), r, c
        if best_diagonal < _PIVOT_RATIO * best_off:
            _exchange(blocks, j, p, q)
            _exchange(blocks, j, q, p)
            for r in range(4):
                blocks[j, r, p], blocks[j, r, q] = blocks[j, r, q], blocks[j, r, p]
            for r in range(4):
                blocks[j, p, r], blocks[j, q, r] = blocks[j, q, r], blocks[j, p, r]
            remaining ^= (1 << p) | (1 << q)
            negatives += 1
        else:
            if blocks[j, d, d] == 0.0:
                blocks[j, d, d] = 1e-20 if d < 2 else -1e-20
            negatives += blocks[j, d, d] < 0
            _exchange(blocks, j, d, d)
            remaining ^= 1 << d
    for r in range(4):
        for c in range(r):
            blocks[j, r, c] = blocks[j, c, r] = 0.5 * (blocks[j, r, c] + blocks[j, c, r])
    return negatives


@lean_subroutine
def factor(start: Ints, row: Ints, diagonal: Floats, upper: Floats, scratch: Floats) -> int:
    """Returns the matrix's count of negative eigenvalues. `scratch` has the shape that `scratch_shape` gives."""
    negatives, pivot, negated_inverse, residual, originals = 0, 0, 1, 2, 3  # the last four are places in `scratch`
    for j in range(len(diagonal)):
        copy_block(scratch, pivot, diagonal, j, 1.0)
        negatives += 2 if _invert_by_cofactors(diagonal, j) else _invert_by_pivoting(diagonal, j)
        copy_block(scratch, negated_inverse, diagonal, j, -1.0)
        first, last = start[j], start[j + 1]
        for e in range(first, last):
            original = originals + e - first
            copy_block(scratch, original, upper, e, 1.0)
            copy_block(upper, e, scratch, original, 0.0)
            subtract_block_product(upper, e, scratch, negated_inverse, scratch, original)
            # A product with an inverse is not backward stable, and near a binding limit that spoils the inertia.
            # One step of refinement cures it.
            copy_block(scratch, residual, scratch, original, 1.0)
            subtract_block_product(scratch, residual, scratch, pivot, upper, e)
            subtract_block_product(upper, e, scratch, negated_inverse, scratch, residual)
        for e in range(first, last):
            node, original = np.uint64(row[e]), originals + e - first
            subtract_block_product(diagonal, node, scratch, original, upper, e)
            target = np.uint64(start[node])
            for other in range(np.uint64(e + 1), np.uint64(last)):
                while row[target] != row[other]:
                    target += np.uint64(1)
                subtract_block_product(upper, target, scratch, original, upper, other)
    return negatives


def scratch_shape(start: Ints) -> tuple[int, int, int]:
    return 3 + int((start[1:] - start[:-1]).max()), 4, 4


@lean_subroutine
def forward(start: Ints, row: Ints, diagonal: Floats, upper: Floats, j: int, x: Floats) -> None:
    """Node j's part of x ← D⁻¹·L⁻¹·x, for a (nodes, 4) vector. The nodes under it must have had their turn."""
    own = load(x, 4 * j)
    for e in range(np.uint64(start[j]), np.uint64(start[j + 1])):
        store(x, 4 * row[e], minus(load(x, 4 * row[e]), transposed_product(upper, e, own)))
    store(x, 4 * j, transposed_product(diagonal, j, own))


@lean_subroutine
def backward(start: Ints, row: Ints, upper: Floats, j: int, x: Floats) -> None:
    """Node j's part of x ← L⁻ᵀ·x. The nodes above it must have had their turn."""
    own = load(x, 4 * j)
    for e in range(start[j + 1] - 1, start[j] - 1, -1):  # memory is then read in one direction, and the parent last
        own = minus(own, product(upper, e, load(x, 4 * row[np.uint64(e)])))
    store(x, 4 * j, own)
