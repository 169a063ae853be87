"""`method: dc`. Its status speaks of the DC model; its residuals, like any method's, of the AC one."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from grid.messages import joined
from opf.convex.dc_program import DcOutcome, solve_dc
from opf.convex.infeasibility import name_links
from opf.horizon.assessment import assess
from opf.horizon.formulation import Layout, formulate
from opf.horizon.translation import read_dispatch, read_prices
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution, Timings


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None = None) -> Solution:
    """A lossless plan with the case's voltage set-points. The model is convex, so it has no use for `guess`."""
    began = perf_counter()
    program, layout = formulate(problem)
    outcome = solve_dc(program, link_names=name_links(problem, layout))
    timings = Timings(qp_s=perf_counter() - began)
    return replace(read_solution(problem, layout, outcome, options), timings=timings)


def read_solution(problem: HorizonProblem, layout: Layout, outcome: DcOutcome, options: SolveOptions) -> Solution:
    dispatch = read_dispatch(problem, layout, outcome.point)
    both = np.minimum(dispatch.charge_mw, dispatch.discharge_mw)  # what an interior point leaves: under 1e-7 p.u.
    dispatch = replace(dispatch, charge_mw=dispatch.charge_mw - both, discharge_mw=dispatch.discharge_mw - both)
    solution = assess(problem, dispatch, read_prices(problem, layout, outcome.point), options, "failed")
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
