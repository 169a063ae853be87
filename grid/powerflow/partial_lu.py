"""LU factors of the power flow's Jacobian that follow a local change without being made afresh.

A change in a few rows and columns reaches only the factors' columns on their paths to the root of the elimination tree.
Each column is computed from those before it, so the others are simply kept. A held angle or magnitude is dropped, with
its equation, by zeros in the inverse of its pivot: a bus that changes type is a change in one column.

A block is the four numbers of ∂(P, Q)/∂(θ, ln|V|), row by row. Indices are unsigned, which spares a test at each use.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import lean_subroutine, subroutine

_SMALL_PIVOT = 1e-10

Block = tuple[float, float, float, float]


class Pattern(NamedTuple):
    """Over nodes, which are buses in elimination order."""

    start: Ints  # the factors' columns, as in `Elimination`
    row: Ints
    left_start: Ints  # (nodes + 1,) the same entries, row by row
    left_entry: Ints
    left_column: Ints
    neighbour_start: Ints  # (nodes + 1,) the rows of the admittance matrix, and of the Jacobian
    neighbour: Ints
    mirror: Ints  # the position of each of those entries' transpose
    own: Ints  # (nodes,) the position of the diagonal entry


class Factors(NamedTuple):
    jacobian: Floats  # (neighbours, 4)
    inverse: Floats  # (nodes, 4) of each pivot
    lower: Floats  # (entries, 4) the multipliers
    upper: Floats
    free: Bools  # (nodes, 2) whether the angle and the magnitude are unknowns
    stale: Bools  # (nodes,) the columns that `refactorise` has yet to bring up to date


@lean_subroutine
def _get(blocks: Floats, i: int) -> Block:
    return blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3]


@lean_subroutine
def _put(blocks: Floats, i: int, a: Block) -> None:
    blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = a


@lean_subroutine
def _times(a: Block, b: Block) -> Block:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@lean_subroutine
def _less(a: Block, b: Block) -> Block:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@lean_subroutine
def _inverse(pivot: Block, has_angle: bool, has_magnitude: bool, scale: float) -> Block:
    """A pivot that vanishes, as beside a series capacitor, is shifted. The next iteration removes the difference."""
    a, b, c, d = pivot
    if not (has_angle and has_magnitude):
        a, b, c, d = a if has_angle else scale, 0.0, 0.0, d if has_magnitude else scale
    if abs(a * d - b * c) <= (_SMALL_PIVOT * scale) * (abs(a) + abs(b) + abs(c) + abs(d)):
        a, d = a + 100 * _SMALL_PIVOT * scale, d + 100 * _SMALL_PIVOT * scale
    factor = 1 / (a * d - b * c)
    return has_angle * d * factor, -b * factor, -c * factor, has_magnitude * a * factor


@subroutine
def refactorise(pattern: Pattern, factors: Factors) -> None:
    """Recompute the stale columns and their ancestors."""
    start, row, left_start, left_entry, left_column, neighbour_start, neighbour, mirror, own = pattern
    jacobian, inverse, lower, upper, free, stale = factors
    place = np.empty(len(stale), np.uint32)
    for j in range(len(stale)):
        if not stale[j]:
            continue
        stale[j], scale = False, 1.0
        if start[j + 1] > start[j]:
            stale[row[start[j]]] = True
        for e in range(start[j], start[j + 1]):
            place[row[e]] = e
            _put(lower, e, (0.0, 0.0, 0.0, 0.0))
            _put(upper, e, (0.0, 0.0, 0.0, 0.0))
        for e in range(np.uint32(own[j] + 1), neighbour_start[j + 1]):
            _put(upper, place[neighbour[e]], _get(jacobian, e))
            _put(lower, place[neighbour[e]], _get(jacobian, mirror[e]))
            scale = max(scale, abs(jacobian[e, 0]))
        pivot = _get(jacobian, own[j])
        for at in range(left_start[j], left_start[j + 1]):
            e = left_entry[at]
            left, above = _get(lower, e), _get(upper, e)
            pivot = _less(pivot, _times(left, above))
            for f in range(np.uint32(e + 1), start[left_column[at] + 1]):
                target = place[row[f]]
                _put(lower, target, _less(_get(lower, target), _times(_get(lower, f), above)))
                _put(upper, target, _less(_get(upper, target), _times(left, _get(upper, f))))
        inverted = _inverse(pivot, free[j, 0], free[j, 1], scale)
        _put(inverse, j, inverted)
        for e in range(start[j], start[j + 1]):
            _put(lower, e, _times(_get(lower, e), inverted))


@subroutine
def substitute(pattern: Pattern, factors: Factors, x: Floats) -> None:
    """Overwrite the (nodes, 2) right side with the solution, which is 0 where a value is held."""
    start, row, inverse, lower, upper = pattern.start, pattern.row, factors.inverse, factors.lower, factors.upper
    for j in range(len(x)):
        first, second = x[j, 0], x[j, 1]
        for e in range(start[j], start[j + 1]):
            i = row[e]
            x[i, 0] -= lower[e, 0] * first + lower[e, 1] * second
            x[i, 1] -= lower[e, 2] * first + lower[e, 3] * second
    for j in range(len(x) - 1, -1, -1):
        first, second = x[j, 0], x[j, 1]
        for e in range(start[j], start[j + 1]):
            i = row[e]
            first -= upper[e, 0] * x[i, 0] + upper[e, 1] * x[i, 1]
            second -= upper[e, 2] * x[i, 0] + upper[e, 3] * x[i, 1]
        x[j, 0] = inverse[j, 0] * first + inverse[j, 1] * second
        x[j, 1] = inverse[j, 2] * first + inverse[j, 3] * second


@subroutine
def substitute_transposed(pattern: Pattern, factors: Factors, x: Floats) -> None:
    """As `substitute`, with the transposed Jacobian."""
    start, row, inverse, lower, upper = pattern.start, pattern.row, factors.inverse, factors.lower, factors.upper
    for j in range(len(x)):
        first = inverse[j, 0] * x[j, 0] + inverse[j, 2] * x[j, 1]
        second = inverse[j, 1] * x[j, 0] + inverse[j, 3] * x[j, 1]
        x[j, 0], x[j, 1] = first, second
        for e in range(start[j], start[j + 1]):
            x[row[e], 0] -= upper[e, 0] * first + upper[e, 2] * second
            x[row[e], 1] -= upper[e, 1] * first + upper[e, 3] * second
    for j in range(len(x) - 1, -1, -1):
        for e in range(start[j], start[j + 1]):
            first, second = x[row[e], 0], x[row[e], 1]
            x[j, 0] -= lower[e, 0] * first + lower[e, 2] * second
            x[j, 1] -= lower[e, 1] * first + lower[e, 3] * second


@subroutine
def copy_factors(source: Factors, target: Factors) -> None:
    """Plain loops, since numba's assignment of one array to another is several times slower."""
    for old, new in (
        (source.jacobian, target.jacobian),
        (source.inverse, target.inverse),
        (source.lower, target.lower),
        (source.upper, target.upper),
    ):
        flat_old, flat_new = old.ravel(), new.ravel()
        for i in range(len(flat_old)):
            flat_new[i] = flat_old[i]
    for j in range(len(source.free)):
        target.free[j, 0], target.free[j, 1], target.stale[j] = source.free[j, 0], source.free[j, 1], source.stale[j]
