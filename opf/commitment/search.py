"""The search for a schedule within the gap.

HiGHS is slow to find good schedules by itself. The LP relaxation is nearly integral, so a small MILP near it finds one
first. Often that is already within the gap of the LP's bound.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Floats
from opf.commitment.formulation import Formulation
from opf.commitment.milp import Answer
from opf.commitment.problem import Commitment, CommitmentOptions, CommitmentProblem

_INTEGRAL = 1e-6
_FEW_BINARIES = 150  # HiGHS needs no help with these
_NODES_NEARBY = 200


def commit(problem: CommitmentProblem, options: CommitmentOptions) -> Commitment:
    """The schedule of least cost in the DC model."""
    return Search(problem, options).run()


class Search:
    """It can be run again after rows have been added to its formulation."""

    def __init__(self, problem: CommitmentProblem, options: CommitmentOptions) -> None:
        self.deadline, self.options = perf_counter() + options.time_limit_s, options
        self.formulation = Formulation(problem, options)
        self.milp, on = self.formulation.milp, self.formulation.statuses.on
        self._on = on[:, problem.decided]
        self._bound = -np.inf

    def run(self, near: Bools | None = None) -> Commitment:
        """With `near`, a large problem is searched only around that schedule, which is quick but proves less."""
        relaxed = self._keeping_limits(lambda: self.milp.solve_relaxed(self.deadline), integral=False)
        if relaxed.x is None:
            return self._result(relaxed, proved=False)
        self._bound, best = max(self._bound, relaxed.bound), Answer(None)
        if (self.milp.lower[self._on] < self.milp.upper[self._on]).sum() > _FEW_BINARIES:
            best = self._nearby(relaxed.x, near)
            if near is not None and best.x is not None:
                return self._result(best, proved=True)
        while not self._within_gap(best):
            found = self.milp.solve(self.deadline, start=best.x, mip_rel_gap=self.options.gap)
            self._bound = max(self._bound, found.bound)
            if found.x is None:
                return self._result(found if best.x is None else best, proved=False)
            if not self._add_broken_limits(found.x, integral=True):
                best = min(best, found, key=lambda answer: answer.objective)
                break
            repaired = self._dispatched(found.x)
            best = min(best, repaired, key=lambda answer: answer.objective)
        return self._result(best, self._within_gap(best))

    def keep_on(self, on: Bools) -> None:
        self.milp.lower[self._on[on[:, self.formulation.problem.decided]]] = 1

    def _within_gap(self, answer: Answer) -> bool:
        allowed = (self.options.gap + 1e-9) * abs(answer.objective) + 1e-5
        return answer.x is not None and answer.objective - self._bound <= allowed

    def _add_broken_limits(self, x: Floats, integral: bool) -> bool:
        return self.formulation.add_violated_rows(x) | (integral and self.formulation.add_directions(x))

    def _keeping_limits(self, solve: Callable[[], Answer], integral: bool = True) -> Answer:
        while True:
            answer = solve()
            if answer.x is None or not self._add_broken_limits(answer.x, integral):
                return answer

    def _dispatched(self, x: Floats) -> Answer:
        """The same schedule within all the limits. This is not cut short, since it turns a schedule into an answer."""
        fixed = self._on.ravel(), x[self._on].ravel().round()
        return self._keeping_limits(lambda: self.milp.solve(np.inf, fixed, mip_rel_gap=self.options.gap / 5))

    def _nearby(self, relaxed: Floats, near: Bools | None) -> Answer:
        """The best schedule that differs from the relaxation only for units that it leaves fractional."""
        on = relaxed[self._on]
        target = on.round() if near is None else near[:, self.formulation.problem.decided]
        settled = np.broadcast_to((abs(on - target) < _INTEGRAL).all(axis=0), on.shape)
        fixed = self._on[settled], on[settled].round()
        found = self.milp.solve(self.deadline, fixed, mip_rel_gap=self.options.gap / 2, mip_max_nodes=_NODES_NEARBY)
        if found.x is None or not self._add_broken_limits(found.x, integral=True):
            return Answer(found.x, found.objective)
        return self._dispatched(found.x)

    def _result(self, best: Answer, proved: bool) -> Commitment:
        formulation, late = self.formulation, perf_counter() >= self.deadline
        limit = f"its time limit of {self.options.time_limit_s:g} s"
        if best.x is None:
            none = np.zeros(formulation.statuses.on.shape, bool)
            if best.infeasible:
                return Commitment("infeasible", none, message="no schedule meets the load within the units' limits")
            return Commitment(
                "failed", none, message=f"no schedule was found within {limit}" if late else "HiGHS failed"
            )
        cost = best.objective - float(sum(self.milp.cost[slack] @ best.x[slack] for slack in formulation.steering))
        found = formulation.on(best.x), formulation.dispatch(best.x), cost, min(self._bound, cost)
        if proved:
            return Commitment("ok", *found)
        cause = f"the commitment stopped at {limit}" if late else "HiGHS stopped early"
        return Commitment("feasible", *found, f"{cause}, with a gap of {Commitment('ok', *found).gap:.2%}")
