"""`method: dc`. Its status speaks of the DC model; its residuals, like any method's, of the AC one."""

from dataclasses import replace
from time import perf_counter

from grid.messages import joined
from opf.convex.dc_program import DcOutcome, solve_dc
from opf.convex.infeasibility import name_links
from opf.devices.kind import Layout
from opf.horizon.assessment import assess, with_violations
from opf.horizon.formulation import formulate
from opf.horizon.soft_limits import Eased
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution, Timings
from opf.program import Program


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None = None) -> Solution:
    """A lossless plan with the case's voltage set-points. The model is convex, so it has no use for `guess`."""
    began = perf_counter()
    program, layout = formulate(problem)
    outcome = solve_dc(program, link_names=name_links(problem, layout))
    timings = Timings(qp_s=perf_counter() - began)
    return replace(read_solution(problem, program, layout, outcome, options), timings=timings)


def read_solution(
    problem: HorizonProblem, program: Program, layout: Layout, outcome: DcOutcome, options: SolveOptions
) -> Solution:
    x, pairs = outcome.point.x.copy(), program.exclusive
    x[pairs] -= x[pairs].min(axis=1, keepdims=True)  # an interior point leaves under 1e-7 p.u. in the idle direction
    dispatch = read_dispatch(problem, layout, replace(outcome.point, x=x))
    solution = assess(problem, dispatch, read_prices(problem, layout, outcome.point), options, "failed")
    if program.easing is not None:
        solution = with_violations(problem, solution, options, Eased.at_point(program.easing, x))
    notes = [outcome.message]
    if outcome.status in ("ok", "feasible"):
        notes.insert(0, f"a DC plan: it misses the AC power balance by up to {solution.residuals.balance_pu:.2g} p.u.")
    return replace(
        solution,
        status=outcome.status,
        message=joined(*notes),
        iterations=outcome.solves,
        inner_iterations=outcome.iterations,
        details={"model": "dc"},
    )
