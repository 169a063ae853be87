"""LDLᵀ of a symmetric matrix of 4×4 blocks with the bus graph's pattern, pivoting inside the blocks.

`diagonal` is (nodes, 4, 4) and `upper` is (entries, 4, 4), laid out as `grid.elimination` says: entry e of column j
is the block in j's rows and `row[e]`'s columns. Factoring overwrites them with D⁻¹ and Lᵀ.
"""

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import inlined, kernel
from opf.acqp.dense import subtract_product
from opf.acqp.simd import TILE_DEPTH, subtract_block_product

_PIVOT_RATIO = 0.64  # Bunch and Parlett's (1 + √17)/8
_WIDE = 24  # positions under a node


@inlined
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


@inlined
def _invert(blocks: Floats, j: int) -> int:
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


@inlined
def _copy(target: Floats, i: int, source: Floats, j: int, scale: float) -> None:
    for r in range(4):
        for c in range(4):
            target[i, r, c] = scale * source[j, r, c]


@kernel
def factor(start: Ints, row: Ints, diagonal: Floats, upper: Floats) -> int:
    """Returns the matrix's count of negative eigenvalues."""
    negatives, widest = 0, 1
    for j in range(len(diagonal)):
        widest = max(widest, start[j + 1] - start[j])
    original, scratch = np.empty((widest, 4, 4)), np.empty((3, 4, 4))
    for j in range(len(diagonal)):
        _copy(scratch, 0, diagonal, j, 1.0)
        negatives += _invert(diagonal, j)
        _copy(scratch, 1, diagonal, j, -1.0)
        first, count = start[j], start[j + 1] - start[j]
        for a in range(count):
            _copy(original, a, upper, first + a, 1.0)
            _copy(upper, first + a, original, a, 0.0)
            subtract_block_product(upper, first + a, scratch, 1, original, a)
            # A product with an inverse is not backward stable, and near a binding limit that spoils the inertia.
            # One step of refinement cures it.
            _copy(scratch, 2, original, a, 1.0)
            subtract_block_product(scratch, 2, scratch, 0, upper, first + a)
            subtract_block_product(upper, first + a, scratch, 1, scratch, 2)
        for a in range(count):
            node = row[first + a]
            subtract_block_product(diagonal, node, original, a, upper, first + a)
            target = start[node]
            for b in range(first + a + 1, first + count):
                while row[target] != row[b]:
                    target += 1
                subtract_block_product(upper, target, original, a, upper, b)
    return negatives


@kernel
def forward(start: Ints, row: Ints, diagonal: Floats, upper: Floats, nodes: Ints, x: Floats) -> None:
    """x ← D⁻¹·L⁻¹·x, for a (nodes, 4) vector that is zero outside `nodes`, which hold their own ancestors."""
    for j in nodes:
        x0, x1, x2, x3 = x[j, 0], x[j, 1], x[j, 2], x[j, 3]
        for e in range(np.uint64(start[j]), np.uint64(start[j + 1])):
            i = np.uint64(row[e])
            for c in range(4):
                x[i, c] -= upper[e, 0, c] * x0 + upper[e, 1, c] * x1 + upper[e, 2, c] * x2 + upper[e, 3, c] * x3
        for c in range(4):
            x[j, c] = diagonal[j, 0, c] * x0 + diagonal[j, 1, c] * x1 + diagonal[j, 2, c] * x2 + diagonal[j, 3, c] * x3


@kernel
def backward(start: Ints, row: Ints, upper: Floats, nodes: Ints, x: Floats) -> None:
    """x ← L⁻ᵀ·x, at `nodes` only."""
    for j in nodes[::-1]:
        for e in range(np.uint64(start[j]), np.uint64(start[j + 1])):
            i = np.uint64(row[e])
            x0, x1, x2, x3 = x[i, 0], x[i, 1], x[i, 2], x[i, 3]
            for r in range(4):
                x[j, r] -= upper[e, r, 0] * x0 + upper[e, r, 1] * x1 + upper[e, r, 2] * x2 + upper[e, r, 3] * x3


@kernel
def inverse_entries(
    start: Ints, row: Ints, diagonal: Floats, upper: Floats, positions: Ints, directions: Floats, inverse: Floats
) -> None:
    """The lower triangle of Uᵀ·K⁻¹·U. Each column of U is one of `directions`, at a position and the next in its node.

    `positions` are 4·node + component, and do not descend.

    It is Wᵀ·D⁻¹·W with W = L⁻¹·U. A column of W is nonzero only on its own path to the root, and in postorder the
    positions under any node are consecutive, so each node adds one dense rank-4 term. `inverse` is padded as `dense`
    says.
    """
    nodes = len(diagonal)
    low, high = np.full(nodes, len(positions)), np.zeros(nodes, np.int64)
    for p in range(len(positions)):
        low[positions[p] >> 2], high[positions[p] >> 2] = min(low[positions[p] >> 2], p), p + 1
    origin, used = np.empty(nodes, np.int64), 0  # W[j][:, p] is w[:, origin[j] + p]
    for j in range(nodes):
        origin[j], used = used - low[j], used + max(high[j] - low[j], 0)
        if start[j + 1] > start[j]:
            parent = row[start[j]]
            low[parent], high[parent] = min(low[parent], low[j]), max(high[parent], high[j])
    w = np.zeros((4, used))
    for p in range(len(positions)):
        for c in range(2):
            w[(positions[p] + c) & 3, origin[positions[p] >> 2] + p] = directions[p, c]
    inverse[:] = 0.0
    left, right = np.zeros((2, TILE_DEPTH, len(inverse)))  # terms of wide nodes, held to be added together
    held, held_low, held_high = 0, len(positions), 0
    for j in range(nodes):
        width = high[j] - low[j]
        if width <= 0:
            continue
        here = origin[j] + low[j]
        for e in range(start[j], start[j + 1]):
            there = origin[row[e]] + low[j]
            for c in range(4):
                _add_rows(
                    w, c, there, w, here, width, -upper[e, 0, c], -upper[e, 1, c], -upper[e, 2, c], -upper[e, 3, c]
                )
        for p in range(width):
            w0, w1, w2, w3 = w[0, here + p], w[1, here + p], w[2, here + p], w[3, here + p]
            t0 = diagonal[j, 0, 0] * w0 + diagonal[j, 0, 1] * w1 + diagonal[j, 0, 2] * w2 + diagonal[j, 0, 3] * w3
            t1 = diagonal[j, 1, 0] * w0 + diagonal[j, 1, 1] * w1 + diagonal[j, 1, 2] * w2 + diagonal[j, 1, 3] * w3
            t2 = diagonal[j, 2, 0] * w0 + diagonal[j, 2, 1] * w1 + diagonal[j, 2, 2] * w2 + diagonal[j, 2, 3] * w3
            t3 = diagonal[j, 3, 0] * w0 + diagonal[j, 3, 1] * w1 + diagonal[j, 3, 2] * w2 + diagonal[j, 3, 3] * w3
            k = low[j] + p
            if width < _WIDE:
                _add_rows(inverse, k, low[j], w, here, p + 1, t0, t1, t2, t3)
            else:
                left[held, k], left[held + 1, k], left[held + 2, k], left[held + 3, k] = -t0, -t1, -t2, -t3
                right[held, k], right[held + 1, k], right[held + 2, k], right[held + 3, k] = w0, w1, w2, w3
        if width >= _WIDE:
            held, held_low, held_high = held + 4, min(held_low, low[j]), max(held_high, high[j])
        if held == TILE_DEPTH:
            subtract_product(inverse, left, right, held_low, held_high)
            left[:], right[:] = 0.0, 0.0
            held, held_low, held_high = 0, len(positions), 0
    subtract_product(inverse, left, right, held_low, held_high)


@inlined
def _add_rows(
    target: Floats, r: int, there: int, w: Floats, here: int, width: int, a0: float, a1: float, a2: float, a3: float
) -> None:
    # Unsigned indices spare numba its test for negative ones, so that the loop vectorises.
    for k in range(np.uint64(width)):
        m = np.uint64(here) + k
        target[r, np.uint64(there) + k] += a0 * w[0, m] + a1 * w[1, m] + a2 * w[2, m] + a3 * w[3, m]
