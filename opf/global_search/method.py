"""`method: global`. Its status is `ok` only if the gap was closed."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from grid.errors import InputError
from opf.convex.bound import relative_gap
from opf.convex.cones import ModelError
from opf.convex.infeasibility import prove
from opf.global_search.incumbent import Incumbent
from opf.global_search.relaxed import Solver
from opf.global_search.sdp import RANK_ONE, Semidefinite
from opf.global_search.search import Search
from opf.global_search.size import require_small
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess, Solution, Status, Timings


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None = None) -> Solution:
    """The best feasible point found, with a lower bound that holds however the search stopped."""
    require_small(problem.network, "method: global")
    began, settings = perf_counter(), options.global_search
    deadline = began + min(settings.time_limit_s, options.time_limit_s or np.inf)
    incumbent, solver = Incumbent(problem, options, guess, deadline), Solver(deadline)
    start_s = perf_counter() - began
    try:
        search = Search(Semidefinite.of(incumbent.program), incumbent, solver, settings)
    except ModelError as error:
        raise InputError(f"{problem.network.name}: method: global cannot be used, because {error}") from error
    status, message = _verdict(search, search.run())
    return replace(
        incumbent.solution,
        status=status,
        message=message,
        lower_bound=search.lower_bound if np.isfinite(search.lower_bound) else None,
        iterations=search.nodes,
        inner_iterations=solver.iterations,
        timings=Timings(start_s=start_s, qp_s=solver.seconds),
        details=_details(search),
    )


def _verdict(search: Search, limit: str) -> tuple[Status, str]:
    best, bound = search.incumbent.objective, search.lower_bound
    if bound == np.inf:
        proof = prove(search.incumbent.problem)
        return "infeasible", proof or "proved infeasible: the SDP relaxation rules out every node"
    stopped = f"the global search stopped at {limit}" if limit else "the global search found no split that would help"
    if best == np.inf:
        return "failed", f"{stopped}, with no feasible point and no proof that there is none"
    if bound == -np.inf:
        return "feasible", f"{stopped}, before it had a lower bound"
    gap = relative_gap(best, bound)
    return ("ok", "") if gap <= search.options.gap else ("feasible", f"{stopped}, with a gap of {100 * gap:.3g}%")


def _details(search: Search) -> dict[str, Any]:
    best, root = search.incumbent.objective, search.root
    figures = {
        "gap_pct": 100 * relative_gap(best, search.lower_bound),
        "first_objective": search.incumbent.first_objective,
    }
    details: dict[str, Any] = {"bound": "global", "nodes": search.nodes, "sdp_solves": search.solver.solves}
    if root is not None and root.solution.has_point:
        ratio = search.sdp.eigenvalue_ratio(root.solution.z)
        figures |= {"root_gap_pct": 100 * relative_gap(best, root.bound), "root_eigenvalue_ratio": ratio}
        details["root_rank_one"] = ratio < RANK_ONE
    return details | {name: float(value) for name, value in figures.items() if np.isfinite(value)}
