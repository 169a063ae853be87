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

_BETTER = 1e-6  # the share of the objective by which a second optimum must be lower, to be more than round-off


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> Solution:
    """A cold solve that finds no feasible point is either proved infeasible, or tried again from another start.

    One that shows signs of several local optima is tried again too, and the better is kept.
    """
    first, nonconvex = _solve_once(problem, options, guess)
    left_s = None if options.time_limit_s is None else options.time_limit_s - first.timings.total_s
    if (first.usable and not nonconvex) or guess is not None or (left_s is not None and left_s <= 0):
        return first
    other = replace(options, start=options.other_start, time_limit_s=left_s)
    if first.usable:
        return _better_of(first, problem, other) if options.start == "socp" else first
    if first.status == "infeasible" and not options.persist:
        return first
    from opf.convex.infeasibility import prove

    if options.persist and (proof := prove(problem)):
        return replace(first, status="infeasible", message=proof)
    second = _solve_once(problem, other, None)[0]
    if second.usable:
        kept, message = (
            second,
            f"the {options.start} start failed ({first.message}), so the {other.start} start was used",
        )
    else:
        kept = first if first.status == "infeasible" else second
        message = f"no feasible point was found from two starts, which is no proof that there is none: {kept.message}"
    return replace(kept, message=message).with_effort_of(first, second)


def _better_of(first: Solution, problem: HorizonProblem, options: SolveOptions) -> Solution:
    """The second solve is only a check, so it is not allowed much more effort than the first took."""
    most = min(max(2 * first.inner_iterations, 60), options.max_iterations - first.inner_iterations)
    second = _solve_once(problem, replace(options, max_iterations=most, persist=False), None)[0]
    better = second.status == "ok" and second.objective < first.objective - _BETTER * abs(first.objective)
    return (second if better else first).with_effort_of(first, second)


def _solve_once(problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> tuple[Solution, bool]:
    """And whether the problem was seen not to be convex near that solution."""
    began = perf_counter()
    program, layout = formulate(problem)
    start, note = first_point(problem, program, layout, options.start, guess, coarse=True)
    start_s = perf_counter() - began
    outcome = solve_program(program, start, options, warm=guess is not None and guess.prices is not None)
    dispatch, prices = read_dispatch(problem, layout, outcome.point), read_prices(problem, layout, outcome.point)
    solution = assess(problem, dispatch, prices, options, outcome.status, outcome.message)
    where = solution.residuals.worst if outcome.status == "infeasible" else ""
    solution = replace(
        solution,
        message=joined(note, solution.message, where),
        iterations=outcome.iterations,
        inner_iterations=outcome.inner_iterations,
        timings=Timings(start_s, outcome.qp_s, outcome.power_flow_s, perf_counter() - began),
    )
    return solution, outcome.nonconvex
