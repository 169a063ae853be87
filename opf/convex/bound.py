"""The SOCP lower bound, in time linear in the horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from grid.messages import joined
from opf.convex.cones import ModelError
from opf.convex.decomposition import Decomposition
from opf.convex.duality import dual_bound, proves_infeasibility
from opf.convex.infeasibility import prove
from opf.convex.socp import Relaxation
from opf.convex.solvers import cone_solvers
from opf.convex.start import copper_plate_prices
from opf.horizon.formulation import formulate
from opf.horizon.translation import write_point
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution
from opf.program import Program

NODES_AT_ONCE = 3000  # blocks × buses: the size up to which the blocks are relaxed together
_CLOSE = 1e-5  # a bound this near the solver's own objective needs no second try


@dataclass(frozen=True)
class Bound:
    value: float  # $; −inf if there is none, and +inf if the program is proved infeasible
    message: str = ""  # says what, if anything, made it weaker than the relaxation's optimum


Bounder = Callable[[Program, Floats | None], Bound]


def certify(problem: HorizonProblem, solution: Solution) -> Solution:
    return certify_with(lower_bound, "socp", problem, solution)


def lower_bound(program: Program, link_prices: Floats | None = None) -> Bound:
    """No feasible point costs less. A large program is split at `link_prices`: best, a local optimum's."""
    try:
        if len(program.networks) == 1 or program.load.size <= NODES_AT_ONCE:
            return whole_bound(program)
        return split_bound(whole_bound, program, link_prices)
    except ModelError as error:
        return Bound(-np.inf, str(error))


def whole_bound(program: Program) -> Bound:
    relaxation = Relaxation.of(program)
    cones, best = relaxation.cone_program, -np.inf
    for solver in cone_solvers():
        found = solver(cones)
        if found.status != "solved" and proves_infeasibility(relaxation, cones, found.duals):
            return Bound(np.inf)
        best = max(best, dual_bound(relaxation, cones, found.duals))
        claimed = cones.objective(found.z)
        if found.has_point and abs(claimed - best) <= _CLOSE * max(
            abs(claimed), float(abs(cones.linear * found.z).sum()), 1.0
        ):
            return Bound(best)
    return Bound(best, "the cone solvers stopped short, so the bound may be weak")


def split_bound(bound_block: Callable[[Program], Bound], program: Program, link_prices: Floats | None) -> Bound:
    """The Lagrangian bound: each block alone, with the links between blocks priced."""
    parts = Decomposition(program, copper_plate_prices(program) if link_prices is None else link_prices)
    value, message = parts.remainder()[0], ""
    for block in range(len(program.networks)):
        bound = bound_block(parts.block_program(block))
        if bound.value == np.inf:
            return bound
        value, message = value + bound.value, message or bound.message
    return Bound(value, message)


def certify_with(bounder: Bounder, name: str, problem: HorizonProblem, solution: Solution) -> Solution:
    """Add `lower_bound` and the gap, or the proof that there is no solution."""
    began = perf_counter()
    program, layout = formulate(problem)
    prices = write_point(problem, program, layout, Guess(solution.dispatch, solution.prices)).link_prices
    bound = bounder(program, prices if solution.usable else None)
    ac_feasible = solution.usable and solution.details.get("model") != "dc"
    details, notes = solution.details | {"bound": name}, [solution.message, bound.message]
    value = max(bound.value, -np.inf if solution.lower_bound is None else solution.lower_bound)
    if value == np.inf:
        proof = prove(problem) or f"proved infeasible: the {name.upper()} relaxation has no feasible point"
        if ac_feasible:
            notes.append(f"the point is feasible only within the tolerances; exactly, the problem is {proof}")
        else:
            solution = replace(solution, status="infeasible")
            notes = [solution.message if proof in solution.message else proof]
    elif value == -np.inf:
        notes[1] = f"no lower bound: {bound.message or 'a variable with an infinite limit leaves none'}"
    elif ac_feasible:
        # Where the relaxation is exact, a point that uses the feasibility tolerance can cost a trifle less.
        if value - solution.objective <= 1e-4 * max(abs(value), 1):
            value = min(value, solution.objective)
        else:
            notes.append("the cost is below the bound, which only the feasibility tolerances can have allowed")
        details["gap_pct"] = 100 * relative_gap(solution.objective, value)
    return replace(
        solution,
        lower_bound=value if np.isfinite(value) else None,
        message=joined(*notes),
        details=details | {"bound_s": perf_counter() - began},
    )


def relative_gap(objective: float, bound: float) -> float:
    """A fraction of the objective, or of $1 if that is more."""
    return (objective - bound) / max(abs(objective), 1.0)
