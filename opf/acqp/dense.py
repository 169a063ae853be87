"""Dense symmetric kernels. A matrix is padded with zeros to whole tiles, and only its lower triangle counts."""

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel, lean_subroutine
from opf.acqp.memory import aligned
from opf.acqp.quads import four_of, load, plus, store, times, total
from opf.acqp.simd import TILE_COLUMNS, TILE_DEPTH, TILE_ROWS, clear, subtract_tile_product


def padded(size: Ints) -> Ints:
    return -(-size // TILE_COLUMNS) * TILE_COLUMNS


@lean_subroutine
def subtract_product(matrix: Floats, left: Floats, right: Floats, low: int, high: int) -> None:
    """matrix −= leftᵀ·right, for factors of TILE_DEPTH rows that are zero outside the columns low:high."""
    for row in range(low - low % TILE_ROWS, high, TILE_ROWS):
        for column in range(low - low % TILE_COLUMNS, row + TILE_ROWS, TILE_COLUMNS):
            subtract_tile_product(matrix, left, right, len(matrix), row, column)


def workspace(width: int) -> Floats:
    return aligned(3, TILE_DEPTH * width)


@lean_kernel
def invert(matrix: Floats, size: int, work: Floats) -> bool:
    """Invert in place, by the sweep operator on a panel of pivots at a time. False if not positive definite.

    At a few hundred rows this takes about half the time of LAPACK's potrf and potri, and it releases the GIL.
    """
    shape, area = (TILE_DEPTH, len(matrix)), TILE_DEPTH * len(matrix)
    panel, pivot_rows = work[0, :area].reshape(shape), work[1, :area].reshape(shape)
    multipliers = work[2, :area].reshape(shape)
    clear(pivot_rows)
    clear(multipliers)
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
        clear(multipliers[count:])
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


@lean_subroutine
def multiply(matrix: Floats, x: Floats, product: Floats) -> None:
    for i in range(len(x)):
        row, own, whole = matrix[i], x[i], i - i % 4
        sums, rest = four_of(0.0), row[i] * own
        for j in range(0, whole, 4):
            entries = load(row, j)
            sums = plus(sums, times(entries, load(x, j)))
            store(product, j, plus(load(product, j), times(entries, four_of(own))))
        for j in range(whole, i):
            rest += row[j] * x[j]
            product[j] += row[j] * own
        product[i] = total(sums) + rest
