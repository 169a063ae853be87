"""The search for a schedule within the gap.

The LP relaxation's bound is usually within the gap of the optimum, but HiGHS is slow to find so good a schedule. So the
relaxation is rounded, and that schedule is improved by small MILPs, each over a window of steps. The whole MILP is
solved only if the gap is still open.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Floats
from opf.commitment.formulation import Formulation
from opf.commitment.milp import Answer
from opf.commitment.problem import Commitment, CommitmentOptions, CommitmentProblem

_FEW_BINARIES = 150  # HiGHS needs no help with these
_WINDOW_STEPS = 16
_QUICKLY = {"mip_max_nodes": 50, "mip_allow_restart": False, "mip_heuristic_run_root_reduced_cost": False}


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

    @property
    def is_large(self) -> bool:
        return bool((self.milp.lower[self._on] < self.milp.upper[self._on]).sum() > _FEW_BINARIES)

    def run(self) -> Commitment:
        relaxed = self._keeping_limits(lambda: self.milp.solve_relaxed(self.deadline), integral=False)
        if relaxed.x is None:
            return self._result(relaxed, proved=False)
        self._bound, best, gap = max(self._bound, relaxed.bound), Answer(None), self.options.gap
        if self.is_large:
            rounded = self.milp.dive(relaxed, self._on, gap / 5 * abs(relaxed.objective), self.deadline)
            if rounded.x is not None:
                best = self._improved(self._dispatched(rounded.x))
        while not self._within_gap(best):
            found = self.milp.solve(self.deadline, self._options(gap), start=best.x)
            self._bound = max(self._bound, found.bound)
            if found.x is None:
                return self._result(found if best.x is None else best, proved=False)
            if not self._add_broken_limits(found.x, integral=True):
                best = min(best, found, key=lambda answer: answer.objective)
                break
            repaired = self._dispatched(found.x)
            best = min(best, repaired, key=lambda answer: answer.objective)
        return self._result(best, self._within_gap(best))

    def add_to(self, on: Bools) -> Commitment:
        """The best schedule that is quickly found by adding to a given one. Nothing is proved of it."""
        kept = self._on[on[:, self.formulation.problem.decided]]
        options = self._options(self.options.gap / 2) | _QUICKLY
        found = self.milp.solve(self.deadline, options, (kept, np.ones(len(kept))))
        return self._result(self._repaired(found), proved=True)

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

    def _repaired(self, found: Answer) -> Answer:
        if found.x is not None and self._add_broken_limits(found.x, integral=True):
            return self._dispatched(found.x)
        return found

    def _dispatched(self, x: Floats) -> Answer:
        """The same schedule within all the limits. This is not cut short, since it turns a schedule into an answer."""
        fixed = self._on.ravel(), x[self._on].ravel().round()
        return self._keeping_limits(lambda: self.milp.solve(np.inf, {"mip_rel_gap": self.options.gap / 5}, fixed))

    def _options(self, gap: float) -> dict[str, float]:
        """HiGHS may also stop at a cost that is close enough to our bound, even if its own bound is lower."""
        return {
            "mip_rel_gap": gap,
            "objective_target": self._bound + self.options.gap * abs(self._bound),
            "mip_heuristic_run_feasibility_jump": False,  # its schedules are far worse than a rounded relaxation
        }

    def _improved(self, best: Answer) -> Answer:
        """One pass over windows that overlap by half, with the statuses outside each held as they are."""
        steps = np.arange(len(self._on))
        last = len(steps) - _WINDOW_STEPS
        for first in np.linspace(last, 0, max(-(-2 * last // _WINDOW_STEPS) + 1, 0) * (last > 0)).round():
            if best.x is None or self._within_gap(best):
                break
            held = self._on[(steps < first) | (steps >= first + _WINDOW_STEPS)].ravel()
            options = self._options(self.options.gap / 5) | _QUICKLY
            found = self.milp.solve(self.deadline, options, (held, best.x[held].round()), best.x)
            best = min(best, self._repaired(found), key=lambda answer: answer.objective)
        return best

    def _result(self, best: Answer, proved: bool) -> Commitment:
        formulation, late = self.formulation, perf_counter() >= self.deadline
        limit = f"its time limit of {self.options.time_limit_s:g} s"
        if best.x is None:
            none = np.zeros(formulation.statuses.on.shape, bool)
            if best.infeasible:
                return Commitment("infeasible", none, message="no schedule meets the load within the units' limits")
            return Commitment(
                "failed",
                none,
                message=f"the commitment stopped at {limit}, before it had a schedule" if late else "HiGHS failed",
            )
        cost = best.objective - float(sum(self.milp.cost[slack] @ best.x[slack] for slack in formulation.steering))
        found = formulation.on(best.x), formulation.dispatch(best.x), cost, min(self._bound, cost)
        if proved:
            return Commitment("ok", *found)
        cause = f"the commitment stopped at {limit}" if late else "HiGHS stopped early"
        return Commitment("feasible", *found, f"{cause}, with a gap of {Commitment('ok', *found).gap:.2%}")
