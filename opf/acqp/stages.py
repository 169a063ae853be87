"""A symmetric block-tridiagonal system: one dense matrix a stage, and sparse entries between neighbours.

It is eliminated from both ends towards the middle stage, so that two threads can share the work.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from grid.arrays import Bools, Floats, Ints
from grid.compiling import kernel
from opf.acqp import dense
from opf.acqp.threads import Spread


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
    definite = np.ones(3, bool)
    spread(_eliminate, stages, definite, items=2)
    _eliminate(2, 3, stages, definite)
    return 0 if definite.all() else None


def factor_indefinite(stages: Stages) -> int | None:
    """Returns the count of negative eigenvalues; None if the system is singular."""
    negatives = 0
    for s in np.concatenate([_run(stages, part) for part in range(3)]):
        size, matrix = stages.edge[s + 1] - stages.edge[s], _schur_complement(stages, s)
        factors, pivots, singular = lapack.dsytrf(matrix[:size, :size], lower=True, lwork=64 * size)
        if singular:
            return None
        negatives += int((factors.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)
        matrix[:size, :size] = lapack.dsytri(factors, pivots, lower=True)[0]
    return negatives


@kernel
def _run(stages: Stages, part: int) -> Ints:
    """The stages before the middle one, those after it from the end, or the middle one."""
    count = len(stages.width)
    first, last, step = ((0, count // 2, 1), (count - 1, count // 2, -1), (count // 2, count // 2 + 1, 1))[part]
    return np.arange(first, last, step)


@kernel
def _eliminate(first: int, last: int, stages: Stages, definite: Bools) -> None:
    for part in range(first, last):
        for s in _run(stages, part):
            if definite[part]:
                definite[part] = dense.invert(_schur_complement(stages, s), stages.edge[s + 1] - stages.edge[s])


@kernel
def _matrix(stages: Stages, s: int) -> Floats:
    return stages.matrices[stages.offset[s] : stages.offset[s + 1]].reshape(stages.width[s], stages.width[s])


@kernel
def _joint(stages: Stages, s: int, neighbour: int) -> tuple[Ints, Ints, Floats]:
    """The entries between two stages: rows of s, rows of its neighbour, and values."""
    entries = slice(stages.between[max(s, neighbour)], stages.between[max(s, neighbour) + 1])
    later, earlier, value = stages.later[entries], stages.earlier[entries], stages.value[entries]
    return (later, earlier, value) if s > neighbour else (earlier, later, value)


@kernel
def _schur_complement(stages: Stages, s: int) -> Floats:
    """Stage s's matrix, after taking in the neighbours that are further from the middle."""
    matrix, count = _matrix(stages, s), len(stages.width)
    for neighbour in (s - 1, s + 1):
        if 0 <= neighbour < count and abs(neighbour - count // 2) > abs(s - count // 2):
            own, other, value = _joint(stages, s, neighbour)
            _subtract_congruence(
                matrix, _matrix(stages, neighbour), own - stages.edge[s], other - stages.edge[neighbour], value
            )
    return matrix


@kernel
def _subtract_congruence(matrix: Floats, inverse: Floats, own: Ints, other: Ints, value: Floats) -> None:
    """matrix −= E·inverse·Eᵀ, for the entries E[own, other] = value."""
    if len(value) <= 4 * len(matrix):
        for e in range(len(value)):
            for f in range(e + 1):
                term = (
                    value[e]
                    * value[f]
                    * inverse[np.uint64(max(other[e], other[f])), np.uint64(min(other[e], other[f]))]
                )
                twice = 2.0 if own[e] == own[f] and e != f else 1.0
                matrix[np.uint64(max(own[e], own[f])), np.uint64(min(own[e], own[f]))] -= twice * term
        return
    joint, symmetric = np.zeros((len(matrix), len(inverse))), np.empty_like(inverse)
    for e in range(len(value)):
        joint[own[e], other[e]] += value[e]
    for i in range(len(inverse)):
        for j in range(i + 1):
            symmetric[i, j] = symmetric[j, i] = inverse[i, j]
    update = joint @ symmetric @ joint.T
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] -= update[i, j]


@kernel
def solve(stages: Stages, rhs: Floats) -> Floats:
    """Overwrites the right side."""
    x, middle = np.empty_like(rhs), len(stages.width) // 2
    if len(rhs):
        for part in range(2):
            for s in _run(stages, part):
                _solve_stage(stages, s, rhs, x)
                _carry(stages, s + 1 - 2 * part, s, rhs, x)
        _solve_stage(stages, middle, rhs, x)
        for part in range(2):
            for s in _run(stages, part)[::-1]:
                _carry(stages, s, s + 1 - 2 * part, rhs, x)
                _solve_stage(stages, s, rhs, x)
    return x


@kernel
def _solve_stage(stages: Stages, s: int, rhs: Floats, x: Floats) -> None:
    rows = slice(stages.edge[s], stages.edge[s + 1])
    dense.multiply(_matrix(stages, s), rhs[rows], x[rows])


@kernel
def _carry(stages: Stages, s: int, neighbour: int, rhs: Floats, x: Floats) -> None:
    own, other, value = _joint(stages, s, neighbour)
    for e in range(len(value)):
        rhs[own[e]] -= value[e] * x[other[e]]
