"""The SDP lower bound: the global search's root node, without the search."""

import numpy as np

from grid.arrays import Floats
from opf.convex import bound as socp
from opf.convex.bound import Bound, certify_with, split_bound
from opf.convex.cones import ModelError
from opf.global_search.boxes import relax_within, root_box
from opf.global_search.relaxed import Solver
from opf.global_search.sdp import Semidefinite
from opf.global_search.size import GREATEST_WORK, require_small, sdp_work
from opf.model.problem import HorizonProblem
from opf.model.solution import Solution
from opf.program import Program


def certify(problem: HorizonProblem, solution: Solution) -> Solution:
    require_small(problem.network, "bound: sdp")
    return certify_with(lower_bound, "sdp", problem, solution)


def lower_bound(program: Program, link_prices: Floats | None = None) -> Bound:
    """As `opf.convex.bound.lower_bound`, and never below it."""
    weaker, blocks = socp.lower_bound(program, link_prices), len(program.networks)
    if weaker.value == np.inf:
        return weaker
    try:
        whole = blocks == 1 or blocks * sdp_work(program.networks[0]) <= GREATEST_WORK
        bound = _whole_bound(program) if whole else split_bound(_whole_bound, program, link_prices)
    except ModelError:
        return weaker
    return Bound(max(bound.value, weaker.value), bound.message)


def _whole_bound(program: Program) -> Bound:
    sdp = Semidefinite.of(program)
    relaxation, cones = relax_within(sdp, root_box(sdp))
    value, found = Solver(deadline=np.inf).minimise(relaxation, cones)
    claimed = cones.objective(found.z)
    settled = value == np.inf or (found.has_point and abs(claimed - value) <= 1e-3 * max(abs(claimed), 1))
    return Bound(value, "" if settled else "the SDP solver stopped short, so the bound may be weak")
