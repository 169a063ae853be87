"""`method: acqp`: from a horizon problem to its solution."""

from dataclasses import replace
from time import perf_counter

from grid.messages import joined
from opf.acqp.loop import solve_program
from opf.horizon.assessment import assess
from opf.horizon.formulation import formulate
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution, Timings
from opf.starts import first_point


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> Solution:
    """A cold solve that finds no feasible point is either proved infeasible, or tried again from another start."""
    first = _solve_once(problem, options, guess)
    left_s = None if options.time_limit_s is None else options.time_limit_s - first.timings.total_s
    if first.usable or guess is not None or (left_s is not None and left_s <= 0):
        return first
    if first.status == "infeasible" and not options.persist:
        return first
    from opf.convex.infeasibility import prove

    if options.persist and (proof := prove(problem)):
        return replace(first, status="infeasible", message=proof)
    other = replace(options, start=options.other_start, time_limit_s=left_s)
    second = _solve_once(problem, other, None)
    if second.usable:
        kept, message = (
            second,
            f"the {options.start} start failed ({first.message}), so the {other.start} start was used",
        )
    else:
        kept = first if first.status == "infeasible" else second
        message = f"no feasible point was found from two starts, which is no proof that there is none: {kept.message}"
    return replace(kept, message=message).with_effort_of(first, second)


def _solve_once(problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> Solution:
    began = perf_counter()
    program, layout = formulate(problem)
    start, note = first_point(problem, program, layout, options.start, guess)
    start_s = perf_counter() - began
    outcome = solve_program(program, start, options, warm=guess is not None and guess.prices is not None)
    dispatch, prices = read_dispatch(problem, layout, outcome.point), read_prices(problem, layout, outcome.point)
    solution = assess(problem, dispatch, prices, options, outcome.status, outcome.message)
    where = solution.residuals.worst if outcome.status == "infeasible" else ""
    return replace(
        solution,
        message=joined(note, solution.message, where),
        iterations=outcome.iterations,
        inner_iterations=outcome.inner_iterations,
        timings=Timings(start_s, outcome.qp_s, outcome.power_flow_s, perf_counter() - began),
    )
