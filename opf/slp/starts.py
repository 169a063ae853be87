"""The paper's four starts."""

from dataclasses import replace

import numpy as np

from opf.devices.kind import Layout
from opf.horizon.translation import write_point
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.program import Point, Program
from opf.starts import starting_point

_DEMAND_SPREAD = 0.1


def papers_start(problem: HorizonProblem, program: Program, layout: Layout, options: SolveOptions) -> tuple[Point, str]:
    """The one that `slp.start` names, and what the user should be told about it."""
    kind, rng = options.slp.start, np.random.default_rng(options.slp.seed)
    if kind in ("flat", "uniform"):
        start = starting_point(program, "flat")
        if kind == "flat":
            return start, ""
        ranges = np.array([(network.buses.vm_min_pu, network.buses.vm_max_pu) for network in program.networks])
        return Point(start.x, rng.uniform(ranges[:, 0], ranges[:, 1]) + 0j), ""

    # The warm starts stand for the solution of an earlier interval: an optimum at another active demand.
    change = rng.uniform(-_DEMAND_SPREAD, _DEMAND_SPREAD, program.load.shape[1])
    if kind == "dc":
        start = starting_point(replace(program, load=program.load + change * program.load.real), "dc")
        return start, start.message
    from opf.acqp.method import solve

    earlier = solve(replace(problem, load_mva=problem.load_mva + change * problem.load_mva.real), options, None)
    message = "" if earlier.usable else "the ac start is not an optimum: AC-QP found none at the perturbed demand"
    return write_point(problem, program, layout, earlier.guess(np.arange(problem.steps))), message
