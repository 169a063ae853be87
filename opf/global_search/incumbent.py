"""The best feasible point so far. AC-QP supplies the candidates; when it fails, nothing follows from that."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from opf.acqp.loop import solve_program
from opf.convex.socp import read_point
from opf.global_search.relaxed import Relaxed
from opf.horizon.assessment import assess
from opf.horizon.formulation import formulate
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution
from opf.program import Point, Program
from opf.starts import first_point

_NODE_ITERATIONS = 100  # most nodes hold nothing better, and a hard one is not worth a long attempt
_BETTER = 2e-6  # relative: a smaller gain is only a different use of the tolerances


class Incumbent:
    """Begins with a local solve from the user's guess or start."""

    def __init__(self, problem: HorizonProblem, options: SolveOptions, guess: Guess | None, deadline: float) -> None:
        self.problem, self.options, self.deadline = problem, options, deadline
        self.program, self.layout = formulate(problem)
        start, _ = first_point(problem, self.program, self.layout, options.start, guess)
        warm = guess is not None and guess.prices is not None
        self.point = solve_program(self.program, start, options, warm=warm).point
        self.solution = self._assessed(self.point)
        self.first_objective = self.objective

    @property
    def objective(self) -> float:
        return self.solution.objective if self.solution.usable else np.inf

    @property
    def x(self) -> Floats | None:
        return self.point.x if self.solution.usable else None

    @property
    def link_prices(self) -> Floats:
        known = self.solution.usable and self.point.link_prices is not None
        return np.asarray(self.point.link_prices) if known else np.zeros(len(self.program.link_rhs))

    def improve_from(self, relaxed: Relaxed) -> None:
        """Try AC-QP from the relaxed point, and that point itself, which is feasible if its rank is 1."""
        if not relaxed.solution.has_point:
            return
        point, remaining_s = read_point(relaxed.steps.socp, relaxed.solution), self.deadline - perf_counter()
        if remaining_s > 0:
            self._offer(self._polished(relaxed.steps.socp.program, point, remaining_s))
        self._offer(point)

    def _polished(self, program: Program, start: Point, remaining_s: float) -> Point:
        iterations = min(self.options.max_iterations, _NODE_ITERATIONS)
        return solve_program(
            program, start, replace(self.options, max_iterations=iterations, time_limit_s=remaining_s)
        ).point

    def _offer(self, point: Point) -> None:
        candidate = self._assessed(point)
        if candidate.usable and candidate.objective + _BETTER * abs(candidate.objective) < self.objective:
            self.point, self.solution = point, candidate

    def _assessed(self, point: Point) -> Solution:
        dispatch, prices = (
            read_dispatch(self.problem, self.layout, point),
            read_prices(self.problem, self.layout, point),
        )
        return assess(self.problem, dispatch, prices, self.options, "feasible")
