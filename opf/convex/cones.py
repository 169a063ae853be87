"""Cone programs in matrix form: what the relaxations and the DC model hand to a solver.

    minimise    constant + Σ linear·z + quadratic·z²
    subject to  lower ≤ z ≤ upper,  and matrix·z + offset in a cone, for each named constraint

The Lagrangian is the cost less Σ dual·(matrix·z + offset). With rows written as right side − left side, duals have
the signs of `opf.program`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Floats, Ints

# Each "semidefinite" cone is an upper triangle by columns, with off-diagonal entries scaled by √2.
Cone = Literal["zero", "nonnegative", "second_order", "semidefinite"]
# inaccurate: solved to a reduced tolerance. stopped: not even that, so the point may be far off; its duals still bound.
ConeStatus = Literal["solved", "inaccurate", "stopped", "infeasible", "failed"]
Entries = tuple[Ints | int, Ints, Floats | float]  # row, column and value, broadcast together


class ModelError(Exception):
    """A convex model cannot be built or solved for this program. The message says why."""


@dataclass(frozen=True, eq=False)
class Constraint:
    cone: Cone
    matrix: csr_array
    offset: Floats
    size: int = 1  # consecutive rows in each cone

    def value(self, z: Floats) -> Floats:
        return self.matrix @ z + self.offset


@dataclass(frozen=True, eq=False)
class ConeProgram:
    linear: Floats
    quadratic: Floats  # at least 0
    constant: float
    lower: Floats
    upper: Floats
    constraints: dict[str, Constraint]

    def objective(self, z: Floats) -> float:
        return self.constant + float(self.linear @ z + self.quadratic @ z**2)


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """What a solver claims. Only `opf.convex.duality` turns that into a bound or a proof."""

    status: ConeStatus
    z: Floats
    duals: dict[str, Floats]  # a certificate of infeasibility, if that is the status and the solver gave one
    iterations: int = 0

    @property
    def has_point(self) -> bool:
        return self.is_near_optimal or self.status == "stopped"

    @property
    def is_near_optimal(self) -> bool:
        return self.status in ("solved", "inaccurate")


def sparse_rows(shape: tuple[int, int], entries: Sequence[Entries]) -> csr_array:
    parts = [np.broadcast_arrays(*part) for part in entries]
    row, column, value = (np.concatenate([part[k].ravel() for part in parts]) for k in range(3))
    keep = value != 0
    return csr_array((value[keep], (row[keep], column[keep])), shape)


def widened(matrix: csr_array, width: int) -> csr_array:
    """The same rows, with empty columns added on the right."""
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def bound_rows(lower: Floats, upper: Floats, low: Ints, high: Ints) -> Constraint:
    """The lower bounds of the columns `low` and the upper bounds of `high`, as rows."""
    offset = np.concatenate([-lower[low], upper[high]])
    entries = [(np.arange(len(low)), low, 1.0), (len(low) + np.arange(len(high)), high, -1.0)]
    return Constraint("nonnegative", sparse_rows((len(offset), len(lower)), entries), offset)


def box_minimiser(linear: Floats, quadratic: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where each linear·z + quadratic·z² is least within its bounds; nearest to 0 if it is constant."""
    downhill = np.select([linear > 0, linear < 0], [-np.inf, np.inf], 0.0)
    return np.clip(np.divide(-linear, 2 * quadratic, out=downhill, where=quadratic > 0), lower, upper)


def without_cost(program: ConeProgram) -> ConeProgram:
    zero = np.zeros_like(program.linear)
    return replace(program, linear=zero, quadratic=zero, constant=0.0)


def elastic(program: ConeProgram, prices: dict[str, float]) -> ConeProgram:
    """Minimise only the violation of the named constraints, at these prices. Its columns follow the program's."""
    signs = {name: [1.0, -1.0] if program.constraints[name].cone == "zero" else [1.0] for name in prices}
    costs = [np.full(len(signs[name]) * len(program.constraints[name].offset), price) for name, price in prices.items()]
    linear = np.concatenate([np.zeros_like(program.linear), *costs])
    first, added = len(program.linear), len(linear) - len(program.linear)
    constraints = {name: replace(c, matrix=widened(c.matrix, len(linear))) for name, c in program.constraints.items()}
    for name, cost in zip(prices, costs, strict=True):
        matrix, column = constraints[name].matrix, first + np.arange(len(cost)).reshape(-1, len(signs[name]))
        slack = sparse_rows(matrix.shape, [(np.arange(len(column))[:, None], column, np.array(signs[name]))])
        constraints[name] = replace(constraints[name], matrix=matrix + slack)
        first += len(cost)
    lower, upper = np.append(program.lower, np.zeros(added)), np.append(program.upper, np.full(added, np.inf))
    return ConeProgram(linear, np.zeros_like(linear), 0.0, lower, upper, constraints)
