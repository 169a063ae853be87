"""Successive LP: Fig. 1 of Castillo et al. (2016), repeated until its point is feasible and no longer improves."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.messages import joined
from opf.horizon.finishing import balance, judge
from opf.horizon.formulation import formulate
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution, Status, Timings
from opf.program import Point
from opf.slp import rules
from opf.slp.highs import LpError, LpSolver
from opf.slp.starts import papers_start
from opf.slp.subproblem import Iterate, Subproblem
from opf.starts import first_point

_PENALTY_GROWTH = 10.0
_MOST_RAISES = 4


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None = None) -> Solution:
    return _Search(problem, replace(options, method="slp"), guess).run()


class _Search:
    def __init__(self, problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> None:
        began = perf_counter()
        self.problem, self.options = problem, options
        program, self.layout = formulate(problem)
        if guess is None and options.slp.start is not None:
            self.point, self.start_message = papers_start(problem, program, self.layout, options)
        else:
            self.point, self.start_message = first_point(problem, program, self.layout, options.start, guess)
        self.start_s, self.power_flow_s = perf_counter() - began, 0.0
        self.solver = LpSolver(np.inf if options.time_limit_s is None else began + options.time_limit_s)
        self.subproblem = Subproblem(program, options.slp, self.solver, _highest_offer(problem))
        self.best: Solution | None = None
        self.passes = self.raises = self.lps = 0

    def run(self) -> Solution:
        try:
            return self._passes()
        except LpError as error:
            if error.infeasible and self.lps == 0:
                # Every row of the networks has a slack, so only the devices' own rows can be at fault.
                message = "proved infeasible: the limits on stored energy, ramps or DC lines contradict each other"
                return self._report(self._finish(self.point), "infeasible", "unsolved", message)
            return self._stopped(f"LP {self.lps + 1} ended with HiGHS's status '{error}'")

    def _passes(self) -> Solution:
        options, step, promised = self.options.slp, rules.OPEN_STEP, np.inf
        while self.passes < options.max_passes:
            origin = self.point
            iterate, solution = self._pass(step)
            moved = self.point.voltage - origin.voltage
            last_step, step = step, rules.PROBING_STEP if self.passes == 1 else rules.opening_step(moved)
            if self._is_penalised(iterate):
                if self.passes < options.max_passes and self._raise_penalties():
                    step = max(step, rules.PROBING_STEP)
                elif self.best is None and solution is not None:
                    return self._penalised(iterate)
            elif solution is not None:
                saved = np.inf if self.best is None else self.best.objective - solution.objective
                if saved > 0:
                    self.best = solution  # stands if the probe runs out of time
                    self.best, promised = self._probe(solution)
                else:
                    self.point, step = origin, last_step / 4
                assert self.best is not None
                if min(abs(saved), promised) <= options.cost_tolerance * max(abs(self.best.objective), 1):
                    return self._report(self.best, "ok", "optimal", "")
        return self._stopped(f"stopped after {self.lps} LPs, at the limit of {options.max_passes} passes")

    def _pass(self, step: float) -> tuple[Iterate, Solution | None]:
        """Fig. 1. The solution is None if the LPs did not converge."""
        options = self.options.slp
        self.passes += 1
        for h in range(options.max_iterations):
            iterate = self.subproblem.solve(self.point, step, first=self.lps == 0)
            self.point, self.lps = iterate.point, self.lps + 1
            if rules.has_converged(iterate, options) and (self.passes == 1 or rules.has_settled(iterate, options)):
                solution = self._finish(iterate.point)
                if (solution.usable and self._foresaw_violations(iterate, solution)) or self._is_penalised(iterate):
                    return iterate, solution
            if self.passes == 1:
                step = rules.papers_step(iterate, h + 1, self.subproblem.penalty_unit, options)
            else:
                step = rules.further_step(iterate, options)
        return iterate, None

    def _stopped(self, cause: str) -> Solution:
        solution = self.best or self._finish(self.point)
        if solution.usable:
            return self._report(solution, "feasible", "feasible", cause)
        return self._report(solution, "failed", "unsolved", f"{cause}; {solution.message}")

    def _probe(self, solution: Solution) -> tuple[Solution, float]:
        """One more LP with a wide step. It gives the prices, and the most that a move could save to first order.

        In a pass's last LP the step is so short that its limits take multipliers that belong to the network's own.
        """
        while True:
            probe = self.subproblem.solve(Point(self.point.x, solution.dispatch.voltage_pu), rules.PROBING_STEP)
            self.lps += 1
            if not (self._is_penalised(probe) and self._raise_penalties()):
                break
        prices = read_prices(self.problem, self.layout, probe.point)
        return replace(solution, prices=prices), solution.objective - probe.offers - probe.penalty

    def _foresaw_violations(self, iterate: Iterate, solution: Solution) -> bool:
        """On soft limits any power flow is feasible, even one that breaks a limit which the LP did not hold."""
        unforeseen = solution.objective - iterate.offers - iterate.penalty
        return not solution.violations or unforeseen <= self.options.slp.cost_tolerance * abs(solution.objective)

    def _is_penalised(self, iterate: Iterate) -> bool:
        return iterate.violation > self.options.balance_tolerance_pu

    def _raise_penalties(self) -> bool:
        """A penalty below a limit's true multiplier is paid instead of meeting the limit. False at the ceiling."""
        if self.raises == _MOST_RAISES:
            return False
        self.raises += 1
        self.subproblem.penalty_unit *= _PENALTY_GROWTH
        return True

    def _penalised(self, iterate: Iterate) -> Solution:
        message = "converged with penalties active"
        try:
            point = self.subproblem.without_penalties(iterate)
        except LpError as error:
            point, message = iterate.point, f"{message}; the prices include the penalties ({error})"
        solution = self._finish(point)
        if solution.usable:
            return self._report(solution, "feasible", "feasible", f"{message}; the power flow made up for them")
        message = f"{message}, which does not prove infeasibility; {solution.residuals.worst}"
        return self._report(solution, "infeasible", "penalised", message)

    def _finish(self, point: Point) -> Solution:
        began, problem = perf_counter(), self.problem
        dispatch, _ = balance(problem, read_dispatch(problem, self.layout, point))
        self.power_flow_s += perf_counter() - began
        return judge(problem, dispatch, read_prices(problem, self.layout, point), self.options, "ok")

    def _report(self, solution: Solution, status: Status, outcome: str, message: str) -> Solution:
        return replace(
            solution,
            status=status,
            iterations=self.lps,
            inner_iterations=self.solver.iterations,
            timings=Timings(self.start_s, self.solver.seconds, self.power_flow_s),
            message=joined(self.start_message, message),
            details={"outcome": outcome, "passes": self.passes, "penalty_factor": _PENALTY_GROWTH**self.raises},
        )


def _highest_offer(problem: HorizonProblem) -> float:
    """Table I's largest linear cost coefficient, in $ per p.u. for one step. It is at least 1 $/MWh."""
    costs = problem.cost_curves
    price = abs(costs.polynomial[..., 1] + costs.jumps.sum(axis=-1))[problem.running].max(initial=1)
    return float(price * problem.network.base_mva * problem.step_h.max())
