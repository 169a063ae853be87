"""A mixed-integer linear program that grows in pieces, and its solution by HiGHS.

Columns are addressed by arrays of their numbers, with −1 for none.
"""

import signal
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from grid.arrays import Bools, Floats, Ints
from opf.convex.cones import sparse_rows, widened

# A coefficient and its columns. Axes of the columns beyond those of the rows are summed over.
Term = tuple[Floats | float, Ints]
_WHOLE = 1e-5
_CHEAP = 0.2  # of what a dive tolerates


@dataclass(frozen=True, eq=False)
class Answer:
    x: Floats | None
    objective: float = np.inf
    bound: float = -np.inf  # on the program as it was solved, with any columns fixed
    infeasible: bool = False


class Milp:
    def __init__(self) -> None:
        self.constant = 0.0
        self.lower, self.upper, self.cost = np.zeros((3, 0))
        self.integer = np.zeros(0, bool)
        self._rows: list[tuple[csr_array, Floats, Floats]] = []
        self._relaxed: Any = None  # HiGHS, at the optimum of the last relaxation
        self._basis: Any = None

    @property
    def width(self) -> int:
        return len(self.cost)

    def add_columns(
        self,
        present: Bools,
        lower: Floats | float = 0.0,
        upper: Floats | float = np.inf,
        cost: Floats | float = 0.0,
        integer: bool = False,
    ) -> Ints:
        columns = np.full(present.shape, -1)
        columns[present] = self.width + np.arange(present.sum())
        for name, values in (("lower", lower), ("upper", upper), ("cost", cost), ("integer", integer)):
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, present.shape)[present]))
        return columns

    def add_rows(
        self, present: Bools, terms: Sequence[Term], lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> None:
        """lower ≤ Σ terms ≤ upper, wherever `present`."""
        count, entries = int(present.sum()), []
        for coefficient, columns in terms:
            values, columns = np.broadcast_to(coefficient, columns.shape)[present], columns[present]
            kept = np.nonzero(columns >= 0)
            entries.append((kept[0], columns[kept], values[kept]))
        low, high = (np.broadcast_to(side, present.shape)[present] for side in (lower, upper))
        self.add_matrix(sparse_rows((count, self.width), entries), low, high)

    def add_matrix(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        self._rows.append((csr_array(matrix), lower, upper))

    def solve_relaxed(self, deadline: float) -> Answer:
        """Without integrality, from the basis of the last such solve."""
        self._relaxed = highs = self._loaded(self.lower, self.upper, np.zeros(self.width, bool))
        if (basis := self._basis) is not None:
            basic, at_bound = _highspy().HighsBasisStatus.kBasic, _highspy().HighsBasisStatus.kLower
            basis.row_status += [basic] * (highs.getNumRow() - len(basis.row_status))
            basis.col_status += [at_bound] * (self.width - len(basis.col_status))
            highs.setBasis(basis)
        answer = _run(highs, deadline, is_mixed=False)
        self._basis = None if answer.x is None else highs.getBasis()
        return answer

    def dive(self, relaxed: Answer, columns: Ints, tolerated: float, deadline: float) -> Answer:
        """Make (steps, units) binaries whole, from the last relaxation, beginning with the units nearest to 1.

        They are rounded up, in batches that grow for as long as that costs little. A single unit is rounded down
        instead if rounding it up costs more than `tolerated`, and more than that does.
        """
        highs, answer, batch = self._relaxed, relaxed, 1

        def bounded(chosen: Ints, lower: float, upper: float) -> Answer:
            every = np.ones(len(chosen))
            highs.changeColsBounds(len(chosen), chosen.astype(np.int32), lower * every, upper * every)
            return _run(highs, deadline, is_mixed=False)

        while answer.x is not None:
            part = np.where(answer.x[columns] < 1 - _WHOLE, answer.x[columns], 0)
            top = part.max(axis=0)
            if not len(units := np.argsort(-top, kind="stable")[: min(batch, (top > _WHOLE).sum())]):
                break
            chosen = columns[:, units][part[:, units] > top[units] - _WHOLE / 2]
            before, answer = answer.objective, bounded(chosen, 1, 1)
            if answer.objective <= before + _CHEAP * tolerated:
                batch = 2 * len(units)
            elif len(units) > 1:
                answer, batch = bounded(chosen, 0, 1), max(len(units) // 4, 1)
            elif answer.objective > before + tolerated:
                down = bounded(chosen, 0, 0)
                answer = down if down.objective < answer.objective else bounded(chosen, 1, 1)
        return answer

    def solve(
        self,
        deadline: float,
        options: dict[str, float],
        fixed: tuple[Ints, Floats] | None = None,
        start: Floats | None = None,
    ) -> Answer:
        """With some columns `fixed` at values, and from the feasible point `start`. `options` are HiGHS's."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if fixed is not None:
            lower[fixed[0]] = upper[fixed[0]] = fixed[1]
        integer = self.integer & (lower < upper)
        highs = self._loaded(lower, upper, integer)
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if start is not None:
            solution = _highspy().HighsSolution()
            solution.col_value = np.pad(start, (0, self.width - len(start))).tolist()
            highs.setSolution(solution)
        return _run(highs, deadline, bool(integer.any()))

    def _loaded(self, lower: Floats, upper: Floats, integer: Bools) -> Any:
        matrices, row_lower, row_upper = zip(*self._rows, strict=True)
        matrix = csr_array(vstack([widened(part, self.width) for part in matrices], "csr"))
        low, high = np.concatenate(row_lower, dtype=float), np.concatenate(row_upper, dtype=float)
        self._rows = [(matrix, low, high)]
        highs = _highspy().Highs()
        highs.setOptionValue("output_flag", False)
        sizes = (
            self.width,
            len(low),
            matrix.nnz,
            int(_highspy().MatrixFormat.kRowwise),
            int(_highspy().ObjSense.kMinimize),
        )
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        highs.passModel(*sizes, self.constant, self.cost, lower, upper, low, high, *entries, integer.astype(np.int32))
        return highs


def _run(highs: Any, deadline: float, is_mixed: bool) -> Answer:
    if (seconds := deadline - perf_counter()) <= 0:
        return Answer(None)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    if is_mixed and threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT)):
        _run_until_ctrl_c(highs)
    else:
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_highspy().HighsModelStatus.kInfeasible, _highspy().HighsModelStatus.kUnboundedOrInfeasible):
        return Answer(None, infeasible=True)
    solution, objective = highs.getSolution(), info.objective_function_value
    if not is_mixed:
        if status != _highspy().HighsModelStatus.kOptimal:
            return Answer(None)
        return Answer(np.array(solution.col_value), objective, objective)
    if info.primal_solution_status != _highspy().SolutionStatus.kSolutionStatusFeasible:
        return Answer(None, bound=info.mip_dual_bound)
    return Answer(np.array(solution.col_value), objective, info.mip_dual_bound)


def _run_until_ctrl_c(highs: Any) -> None:
    """Python sees a signal only in a callback, and HiGHS swallows what that raises. So it is raised afterwards."""
    heard: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    highs.cbMipInterrupt += lambda event: event.interrupt(bool(heard))
    try:
        highs.run()
    finally:
        signal.signal(signal.SIGINT, handler)
    if heard:
        signal.raise_signal(signal.SIGINT)


def _highspy() -> Any:
    """Loaded on use, because every run imports this module and few need it."""
    return import_module("highspy")
