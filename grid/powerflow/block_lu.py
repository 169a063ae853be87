"""LU factors of a matrix of 2×2 blocks on the pattern of `grid.elimination`.

For entry e of column j, `lower[e]` is the block at (row[e], j) and `upper[e]` the one at (j, row[e]). A block is its
four numbers, row by row.
"""

from grid.arrays import Floats, Ints
from grid.compiling import kernel, subroutine

_SMALL_PIVOT = 1e-8

Block = tuple[float, float, float, float]


@subroutine
def _product(a: Floats, i: int, b: Floats, j: int) -> Block:
    return (
        a[i, 0] * b[j, 0] + a[i, 1] * b[j, 2],
        a[i, 0] * b[j, 1] + a[i, 1] * b[j, 3],
        a[i, 2] * b[j, 0] + a[i, 3] * b[j, 2],
        a[i, 2] * b[j, 1] + a[i, 3] * b[j, 3],
    )


@subroutine
def _subtract(target: Floats, i: int, block: Block) -> None:
    for k in range(4):
        target[i, k] -= block[k]


@kernel
def factorise(start: Ints, row: Ints, scale: Floats, diagonal: Floats, lower: Floats, upper: Floats) -> None:
    """In place: `diagonal` becomes the pivots' inverses, and `lower` the multipliers. `scale` is each row's size.

    The order is fixed, so a pivot can vanish in a regular matrix, as between a line and the series capacitor that
    cancels it. Such a pivot is shifted. The factors are then those of a nearby matrix, and Newton's next step removes
    the difference.
    """
    for j in range(len(diagonal)):
        a, b, c, d = diagonal[j, 0], diagonal[j, 1], diagonal[j, 2], diagonal[j, 3]
        shift = _SMALL_PIVOT * scale[j]
        if abs(a * d - b * c) <= shift * (abs(a) + abs(b) + abs(c) + abs(d)):
            shift *= 4 if a + d >= 0 else -4
            a, d = a + shift, d + shift
        inverse = 1 / (a * d - b * c)
        diagonal[j, 0], diagonal[j, 1] = d * inverse, -b * inverse
        diagonal[j, 2], diagonal[j, 3] = -c * inverse, a * inverse
        for e in range(start[j], start[j + 1]):
            lower[e, 0], lower[e, 1], lower[e, 2], lower[e, 3] = _product(lower, e, diagonal, j)
        for e in range(start[j], start[j + 1]):
            _subtract(diagonal, row[e], _product(lower, e, upper, e))
            fill = start[row[e]]
            for f in range(e + 1, start[j + 1]):
                while row[fill] != row[f]:
                    fill += 1
                _subtract(lower, fill, _product(lower, f, upper, e))
                _subtract(upper, fill, _product(lower, e, upper, f))


@kernel
def substitute(start: Ints, row: Ints, diagonal: Floats, lower: Floats, upper: Floats, x: Floats) -> None:
    """Overwrite the (nodes, 2) right side `x` with the solution."""
    for j in range(len(diagonal)):
        for e in range(start[j], start[j + 1]):
            x[row[e], 0] -= lower[e, 0] * x[j, 0] + lower[e, 1] * x[j, 1]
            x[row[e], 1] -= lower[e, 2] * x[j, 0] + lower[e, 3] * x[j, 1]
    for j in range(len(diagonal) - 1, -1, -1):
        first, second = x[j, 0], x[j, 1]
        for e in range(start[j], start[j + 1]):
            first -= upper[e, 0] * x[row[e], 0] + upper[e, 1] * x[row[e], 1]
            second -= upper[e, 2] * x[row[e], 0] + upper[e, 3] * x[row[e], 1]
        x[j, 0] = diagonal[j, 0] * first + diagonal[j, 1] * second
        x[j, 1] = diagonal[j, 2] * first + diagonal[j, 3] * second
