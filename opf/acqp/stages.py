"""A symmetric block-tridiagonal system: one dense matrix a stage, and sparse entries between neighbours.

It is eliminated from both ends towards the middle stage, so that two threads can share the work.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import inlined, lean_kernel, lean_subroutine
from opf.acqp import dense
from opf.acqp.threads import Spread

_SPARSE_JOINT = 4  # entries for each row of a stage, beyond which dense products are quicker


class Stages(NamedTuple):
    edge: Ints  # stage s has the rows edge[s]:edge[s+1]
    width: Ints  # of each stage's padded matrix
    offset: Ints  # of each matrix in `matrices`
    matrices: Floats  # factoring overwrites each with the inverse of its Schur complement
    between: Ints  # entries between[s]:between[s+1] join stage s to the one before; they may repeat
    later: Ints  # (entries,) the row
    earlier: Ints
    value: Floats


def factor_definite(stages: Stages, spread: Spread) -> int | None:
    """Returns 0, the count of negative eigenvalues; None if the system is not positive definite."""
    widest = max(stages.width.tolist())
    work = dense.workspace(2 * widest).reshape(2, 3, -1)
    if any(_is_dense(last - first, widest) for first, last in pairwise(stages.between.tolist())):
        return 0 if all(dense.invert(matrix, size, work[0]) for matrix, size in _schur_complements(stages)) else None
    definite = np.array([True] * 3)
    spread(_eliminate, stages, work, definite, items=2)
    _eliminate(2, 3, stages, work, definite)
    return 0 if all(definite.tolist()) else None


def factor_indefinite(stages: Stages) -> int | None:
    """Returns the count of negative eigenvalues; None if the system is singular."""
    from scipy.linalg import lapack

    negatives, work = 0, dense.workspace(max(stages.width.tolist()))
    for matrix, size in _schur_complements(stages):
        # Few stages are indefinite, and the others are inverted several times faster.
        if dense.invert(trial := matrix.copy(), size, work):
            matrix[:] = trial
            continue
        factors, pivots, singular = lapack.dsytrf(matrix[:size, :size], lower=True, lwork=64 * size)
        if singular:
            return None
        negatives += int((factors.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)
        matrix[:size, :size] = lapack.dsytri(factors, pivots, lower=True)[0]
    return negatives


def _is_dense(entries: int, width: int) -> bool:
    return entries > _SPARSE_JOINT * width


def _schur_complements(stages: Stages) -> Iterator[tuple[Floats, int]]:
    """Each stage's matrix and its size, in the order of elimination. The caller inverts one before it asks for more."""
    count, edge = len(stages.width), stages.edge.tolist()
    matrices = [_matrix.py_func(stages, s) for s in range(count)]
    for s in (s for part in range(3) for s in range(*_run.py_func(count, part))):
        for neighbour in (s - 1, s + 1):
            if not _comes_before.py_func(neighbour, s, count):
                continue
            own, other, value = _joint.py_func(stages, s, neighbour)
            if _is_dense(len(value), stages.width[s]):
                _take_in_dense(matrices[s], matrices[neighbour], own - edge[s], other - edge[neighbour], value)
            else:
                _take_in(stages, s, neighbour)
        yield matrices[s], edge[s + 1] - edge[s]


def _take_in_dense(matrix: Floats, inverse: Floats, row: Ints, column: Ints, value: Floats) -> None:
    """As `_take_in`, by dense products over only the rows and columns that have entries."""
    (rows, row), (columns, column) = _renumbered(row), _renumbered(column)
    joint = np.bincount(row * len(columns) + column, value, len(rows) * len(columns)).reshape(len(rows), -1)
    lower = inverse[columns][:, columns]
    matrix[rows[:, None], rows] -= joint @ np.where(columns[:, None] >= columns, lower, lower.T) @ joint.T


def _renumbered(indices: Ints) -> tuple[Ints, Ints]:
    """The distinct ones, and the place of each among them. `np.unique` would sort them all."""
    used = np.bincount(indices) > 0
    return used.nonzero()[0], (used.cumsum() - 1)[indices]


@lean_subroutine
def _comes_before(neighbour: int, s: int, count: int) -> bool:
    return 0 <= neighbour < count and abs(neighbour - count // 2) > abs(s - count // 2)


@lean_subroutine
def _run(count: int, part: int) -> tuple[int, int, int]:
    """The range of the stages before the middle one, of those after it from the end, or of the middle one."""
    return ((0, count // 2, 1), (count - 1, count // 2, -1), (count // 2, count // 2 + 1, 1))[part]


@inlined
def _matrix(stages: Stages, s: int) -> Floats:
    return stages.matrices[stages.offset[s] : stages.offset[s + 1]].reshape(stages.width[s], stages.width[s])


@inlined
def _joint(stages: Stages, s: int, neighbour: int) -> tuple[Ints, Ints, Floats]:
    """The entries between two stages: rows of s, rows of its neighbour, and values."""
    entries = slice(stages.between[max(s, neighbour)], stages.between[max(s, neighbour) + 1])
    later, earlier, value = stages.later[entries], stages.earlier[entries], stages.value[entries]
    return (later, earlier, value) if s > neighbour else (earlier, later, value)


@lean_kernel
def _eliminate(first: int, last: int, stages: Stages, work: Floats, definite: Bools) -> None:
    for part in range(first, last):
        for s in range(*_run(len(stages.width), part)):
            if definite[part]:
                for neighbour in range(s - 1, s + 2, 2):
                    if _comes_before(neighbour, s, len(stages.width)):
                        _take_in(stages, s, neighbour)
                definite[part] = dense.invert(_matrix(stages, s), stages.edge[s + 1] - stages.edge[s], work[part % 2])


@lean_kernel
def _take_in(stages: Stages, s: int, neighbour: int) -> None:
    """Subtract E·inverse·Eᵀ from stage s, for the entries E that join it to a neighbour that has been inverted."""
    (own, other, value), matrix, inverse = _joint(stages, s, neighbour), _matrix(stages, s), _matrix(stages, neighbour)
    here, there = stages.edge[s], stages.edge[neighbour]
    for e in range(len(value)):
        for f in range(e + 1):
            entry = inverse[np.uint64(max(other[e], other[f]) - there), np.uint64(min(other[e], other[f]) - there)]
            term = value[e] * value[f] * entry * (2.0 if own[e] == own[f] and e != f else 1.0)
            matrix[np.uint64(max(own[e], own[f]) - here), np.uint64(min(own[e], own[f]) - here)] -= term


@lean_subroutine
def solve(stages: Stages, rhs: Floats, x: Floats) -> None:
    """Inwards to the middle stage, and out again. Overwrites the right side."""
    count = len(stages.width)
    for part in range(3):
        first, last, step = _run(count, part)
        for s in range(first, last, step):
            _solve_stage(stages, s, rhs, x)
            if part < 2:
                _carry(stages, s + step, s, rhs, x)
    for part in range(2):
        first, last, step = _run(count, part)
        for s in range(last - step, first - step, -step):
            _carry(stages, s, s + step, rhs, x)
            _solve_stage(stages, s, rhs, x)


@lean_subroutine
def _solve_stage(stages: Stages, s: int, rhs: Floats, x: Floats) -> None:
    rows = slice(stages.edge[s], stages.edge[s + 1])
    dense.multiply(_matrix(stages, s), rhs[rows], x[rows])


@lean_subroutine
def _carry(stages: Stages, s: int, neighbour: int, rhs: Floats, x: Floats) -> None:
    own, other, value = _joint(stages, s, neighbour)
    for e in range(len(value)):
        rhs[own[e]] -= value[e] * x[other[e]]
