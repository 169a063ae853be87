"""The block-tridiagonal solve beside numpy's dense one."""

import numpy as np
import pytest
from numba import njit

from opf.acqp import dense, stages
from opf.acqp.memory import aligned


@njit
def solve(system, rhs, found):
    """Only compiled code can call a subroutine."""
    stages.solve(system, rhs, found)


def random_system(rng, sizes, entries, negated):
    """The stages and their dense matrix. Joints touch only some rows, and their entries repeat."""
    edge, width = np.cumsum([0, *sizes]), dense.padded(np.array(sizes))
    offset, whole = np.cumsum([0, *width**2]), np.zeros((edge[-1], edge[-1]))
    matrices, later, earlier = aligned(offset[-1]), [], []
    matrices[:] = 0
    for s, size in enumerate(sizes):
        root, rows = rng.normal(size=(size, size)), slice(edge[s], edge[s + 1])
        whole[rows, rows] = root @ root.T + np.diag(np.where(np.arange(size) < negated * (s % 2), -300.0, 100.0))
        matrices[offset[s] : offset[s + 1]].reshape(width[s], -1)[:size, :size] = np.tril(whole[rows, rows])
        if s:
            later += list(edge[s] + 2 * rng.integers(size // 2, size=entries))
            earlier += list(edge[s] - 1 - rng.integers(sizes[s - 1] - 2, size=entries))
    value = rng.normal(size=len(later))
    np.add.at(whole, (later + earlier, earlier + later), np.tile(value, 2))
    between = np.append(0, entries * np.arange(len(sizes)))
    return stages.Stages(edge, width, offset, matrices, between, np.array(later), np.array(earlier), value), whole


@pytest.mark.parametrize("entries", [6, 300], ids=["sparse joints", "dense joints"])
@pytest.mark.parametrize("negated", [0, 2])
def test_the_solution_and_the_count_of_negative_eigenvalues(entries, negated):
    rng = np.random.default_rng(entries + negated)
    system, whole = random_system(rng, [9, 14, 20, 7, 11], entries, negated)
    assert stages.factor_indefinite(system) == (np.linalg.eigvalsh(whole) < 0).sum() == 2 * negated
    rhs, found = rng.normal(size=len(whole)), np.zeros(len(whole))
    solve(system, rhs.copy(), found)
    np.testing.assert_allclose(found, np.linalg.solve(whole, rhs), atol=1e-12)
