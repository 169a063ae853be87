"""Dense symmetric kernels. A matrix is padded with zeros to whole tiles, and only its lower triangle counts."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import kernel
from opf.acqp.simd import TILE_COLUMNS, TILE_DEPTH, TILE_ROWS, subtract_tile_product


def padded(size: Ints) -> Ints:
    return -(-size // TILE_COLUMNS) * TILE_COLUMNS


@kernel
def subtract_product(matrix: Floats, left: Floats, right: Floats, low: int, high: int) -> None:
    """matrix −= leftᵀ·right, for factors of TILE_DEPTH rows that are zero outside the columns low:high."""
    for row in range(low - low % TILE_ROWS, high, TILE_ROWS):
        for column in range(low - low % TILE_COLUMNS, row + TILE_ROWS, TILE_COLUMNS):
            subtract_tile_product(matrix, left, right, len(matrix), row, column)


@kernel
def invert(matrix: Floats, size: int) -> bool:
    """Invert in place, by the sweep operator on a panel of pivots at a time. False if not positive definite.

    At a few hundred rows this takes about half the time of LAPACK's potrf and potri, and it releases the GIL.
    """
    panel, pivot_rows, multipliers = np.zeros((3, TILE_DEPTH, len(matrix)))
    for first in range(0, size, TILE_DEPTH):
        count = min(TILE_DEPTH, size - first)
        for q in range(count):
            for j in range(first + q):
                panel[q, j] = matrix[first + q, j]
            for j in range(first + q, size):
                panel[q, j] = matrix[j, first + q]
        for q in range(count):
            k = first + q
            if not panel[q, k] > 0:
                return False
            inverse, row, scaled = 1 / panel[q, k], pivot_rows[q], multipliers[q]
            for j in range(size):
                row[j] = panel[q, j]
                scaled[j] = panel[q, j] = row[j] * inverse
            for r in range(count):
                if r != q:
                    ratio, other = scaled[first + r], panel[r]
                    for j in range(size):
                        other[j] -= ratio * row[j]
                    other[k] = ratio
            panel[q, k] = -inverse
        multipliers[count:] = 0.0
        if count < size:
            subtract_product(matrix, multipliers, pivot_rows, 0, size)
        for q in range(count):
            for j in range(first + q):
                matrix[first + q, j] = panel[q, j]
            for j in range(first + q, size):
                matrix[j, first + q] = panel[q, j]
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = -matrix[i, j]
    return True


@kernel
def multiply(matrix: Floats, x: Floats, product: Floats) -> None:
    for i in range(len(x)):
        row, own = matrix[i], x[i]
        for j in range(i):
            product[j] += row[j] * own
        # Four partial sums, in a fixed order, keep the adder busy.
        a, b, c, d = row[i] * own, 0.0, 0.0, 0.0
        for j in range(np.uint64(i // 4)):
            k, one = np.uint64(4) * j, np.uint64(1)
            a, b = a + row[k] * x[k], b + row[k + one] * x[k + one]
            k += np.uint64(2)
            c, d = c + row[k] * x[k], d + row[k + one] * x[k + one]
        for j in range(i - i % 4, i):
            a += row[j] * x[j]
        product[i] = (a + b) + (c + d)
