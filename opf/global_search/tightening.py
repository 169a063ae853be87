"""Narrows a box to the part where the relaxation allows a cost under the cutoff, one variable at a time.

Each bound takes the SDP of one step only. That step may spend what the other steps' own bounds leave of the cutoff.
"""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from opf.convex.cones import ConeProgram, Constraint, sparse_rows
from opf.convex.duality import dual_bound
from opf.global_search.boxes import Box, relax_within
from opf.global_search.relaxed import Relaxed, Solver, Steps
from opf.global_search.sdp import Semidefinite

_TOLERANCE = 1e-5
_MARGIN = 1e-5  # p.u. left beside each bound, so that the box keeps an interior


def tighten(
    sdp: Semidefinite, box: Box, relaxed: Relaxed, corridors: Ints, cutoff: float, solver: Solver
) -> Box | None:
    """Narrow these corridors' flows. None if no point of the box costs less than `cutoff`."""
    prices = relaxed.solution.duals["links"]
    for corridor in corridors:
        columns = sdp.socp.form_columns[corridor]
        step, steps = relaxed.steps.column_step[columns[0]], Steps(*relax_within(sdp, box))
        program = steps.step_program(step, prices)
        allowance = cutoff - _bound_of_the_rest(relaxed, step)
        if np.isfinite(allowance):
            program = replace(
                program,
                constraints=program.constraints | {"cutoff": _cost_limit(program, allowance, relaxed.solution.z)},
            )
        for column in columns[1:3]:
            for sign in (1.0, -1.0):
                if solver.out_of_time:
                    return box
                linear = sign * (np.arange(len(box.lower)) == column)
                aimed = replace(program, linear=linear, quadratic=np.zeros_like(linear))
                least = solver.minimise(steps.socp, aimed, _TOLERANCE)[0] - _MARGIN
                box = box.narrowed(column, lower=least) if sign > 0 else box.narrowed(column, upper=-least)
                if box.lower[column] > box.upper[column]:
                    return None
    return box


def _bound_of_the_rest(relaxed: Relaxed, step: int) -> float:
    """The least that everything but one step adds to the Lagrangian."""
    steps, duals = relaxed.steps, relaxed.solution.duals
    own = steps.step_program(step, duals["links"])
    rest = replace(steps.cones, linear=steps.cones.linear - own.linear, quadratic=steps.cones.quadratic - own.quadratic)
    return dual_bound(steps.socp, rest, {name: dual * (steps.row_step[name] != step) for name, dual in duals.items()})


def _cost_limit(program: ConeProgram, allowance: float, centre: Floats) -> Constraint:
    """cost ≤ allowance. About `centre` that is Σ q·d² ≤ t with t linear, or ‖(2√q·d, t − 1)‖ ≤ t + 1."""
    curved, room = np.flatnonzero(program.quadratic), allowance - program.objective(centre)
    slope = program.linear + 2 * program.quadratic * centre
    unit = max(abs(room), 1e-4 * abs(slope).max(), 1e-9)
    root, level = 2 * np.sqrt(program.quadratic[curved] / unit), (room + slope @ centre) / unit
    entries = [
        (np.arange(2)[:, None], np.arange(len(slope)), -slope / unit),
        (2 + np.arange(len(curved)), curved, root),
    ]
    offset = np.concatenate([[level + 1, level - 1], -root * centre[curved]])
    return Constraint("second_order", sparse_rows((len(offset), len(slope)), entries), offset, len(offset))
