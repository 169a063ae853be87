"""HiGHS on a sequence of LPs that grow, each started from the basis of the one before."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from grid.arrays import Bools, Floats

_DEVEX = 1


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise price·x within the bounds on x and on matrix·x.

    Rows and columns come in groups, of the sizes given. From one LP to the next a group may grow at its end.
    """

    price: Floats
    lower: Floats
    upper: Floats
    matrix: csc_array
    row_lower: Floats
    row_upper: Floats
    column_groups: list[int]
    row_groups: list[int]
    first_basis: tuple[Bools, Bools]  # the basic columns and rows to begin with, where there is no earlier LP


@dataclass(frozen=True, eq=False)
class Vertex:
    x: Floats
    reduced_costs: Floats
    multipliers: Floats  # in the program's convention, which is the opposite of HiGHS's


class LpError(Exception):
    """An LP has no optimum. The message is HiGHS's status."""

    def __init__(self, message: str, infeasible: bool) -> None:
        super().__init__(message)
        self.infeasible = infeasible


class LpSolver:
    def __init__(self, deadline: float = np.inf) -> None:
        self.iterations, self.seconds = 0, 0.0
        self._deadline = deadline
        self._last: tuple[LinearProgram, highspy.HighsBasis] | None = None

    def solve(self, lp: LinearProgram) -> Vertex:
        began = perf_counter()
        try:
            return self._run(lp, _basis(*lp.first_basis) if self._last is None else _extended(*self._last, lp))
        except LpError:
            # The basis can be nearly singular in this matrix. A solve that needs none settles it.
            return self._run(lp, None)
        finally:
            self.seconds += perf_counter() - began

    def _run(self, lp: LinearProgram, basis: highspy.HighsBasis | None) -> Vertex:
        if perf_counter() >= self._deadline:  # some versions of HiGHS solve on with no time left
            raise LpError("time limit reached", False)
        highs, matrix = highspy.Highs(), lp.matrix
        highs.silent()
        highs.setOptionValue("time_limit", max(self._deadline - perf_counter(), 0.0))
        highs.setOptionValue("small_matrix_value", 1e-12)
        if basis is None:
            highs.setOptionValue("solver", "ipm")
        else:
            # Exact edge weights for a given basis would cost more than the few pivots that follow.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        height, width = matrix.shape
        sizes = width, height, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        vectors = lp.price, lp.lower, lp.upper, lp.row_lower, lp.row_upper
        entries = matrix.indptr, matrix.indices, matrix.data
        # HiGHS takes NaN for a number, and may then report an optimum.
        if not np.isfinite(np.concatenate([lp.price, matrix.data])).all():
            raise LpError("a coefficient is not finite", False)
        if highs.passModel(*sizes, *vectors, *entries, np.zeros(width, np.int32)) == highspy.HighsStatus.kError:
            raise LpError("model error", False)
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        self.iterations += max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
        if status != highspy.HighsModelStatus.kOptimal:
            raise LpError(highs.modelStatusToString(status).lower(), status == highspy.HighsModelStatus.kInfeasible)
        self._last, found = (lp, highs.getBasis()), highs.getSolution()
        return Vertex(np.array(found.col_value), np.array(found.col_dual), -np.array(found.row_dual))


def _basis(columns: Bools, rows: Bools) -> highspy.HighsBasis:
    statuses = highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = ([statuses[basic] for basic in part.tolist()] for part in (columns, rows))
    return basis


def _extended(old: LinearProgram, basis: highspy.HighsBasis, new: LinearProgram) -> highspy.HighsBasis:
    """New rows enter the basis and new columns stay out of it, so it remains a basis."""

    def padded(statuses: list[Any], before: list[int], after: list[int], fill: Any) -> list[Any]:
        result = []
        for (start, end), size in zip(pairwise(accumulate(before, initial=0)), after, strict=True):
            result += statuses[start:end] + [fill] * (size - (end - start))
        return result

    extended = highspy.HighsBasis()
    extended.col_status = padded(
        basis.col_status, old.column_groups, new.column_groups, highspy.HighsBasisStatus.kLower
    )
    extended.row_status = padded(basis.row_status, old.row_groups, new.row_groups, highspy.HighsBasisStatus.kBasic)
    extended.valid, extended.alien = True, False
    return extended
