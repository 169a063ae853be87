"""Where a solve begins when it is given no guess."""

from dataclasses import dataclass, fields

import numpy as np

from grid.arrays import Floats
from grid.flows import sum_at_buses
from opf.convex.cones import ModelError
from opf.devices.kind import Layout
from opf.horizon.translation import write_point
from opf.model.options import Start
from opf.model.problem import HorizonProblem
from opf.model.solution import Guess
from opf.program import Point, Program
from opf.program.injections import shift_injections

ROUGH = 1e-3  # all the accuracy that a start needs


@dataclass(frozen=True, eq=False)
class StartingPoint(Point):
    start: Start = "flat"  # the kind that was used
    message: str = ""  # why that is not the kind that was asked for


def first_point(
    problem: HorizonProblem, program: Program, layout: Layout, start: Start, guess: Guess | None, coarse: bool = False
) -> tuple[Point, str]:
    """The guess, or else a start of that kind; and what the user should be told about it."""
    if guess is not None:
        return write_point(problem, program, layout, guess), ""
    point = starting_point(program, start, coarse=coarse)
    return point, point.message


def starting_point(program: Program, start: Start, tolerance: float = ROUGH, coarse: bool = False) -> StartingPoint:
    """A finite point within the variables' bounds. A start that fails gives way to the next: socp, dc, flat."""
    faults: list[str] = []
    if start in ("socp", "dc"):
        from opf.convex.start import dc_start, socp_start

        kinds: tuple[Start, ...] = ("socp", "dc") if start == "socp" else ("dc",)
        for kind in kinds:
            try:
                point = socp_start(program, tolerance, coarse) if kind == "socp" else dc_start(program, tolerance)
                return _labelled(point, kind, faults)
            except ModelError as fault:
                faults.append(str(fault))
    if start == "case":
        return _labelled(_case_start(program), "case", faults)
    return _labelled(_flat_start(program), "flat", faults)


def _labelled(point: Point, start: Start, faults: list[str]) -> StartingPoint:
    message = f"used the {start} start, because {' and '.join(dict.fromkeys(faults))}" if faults else ""
    return StartingPoint(
        **{item.name: getattr(point, item.name) for item in fields(point)}, start=start, message=message
    )


def _flat_start(program: Program) -> Point:
    """1 p.u. at angle 0, or the nearest voltage allowed, and each variable in the middle of its range."""
    magnitude = np.array([np.clip(1.0, n.buses.vm_min_pu, n.buses.vm_max_pu) for n in program.networks])
    return Point(_middle(program), magnitude + 0j)


def _middle(program: Program) -> Floats:
    """Each bounded variable in the middle of its range, except that storage is idle."""
    x, bounded = np.clip(0.0, program.lower, program.upper), np.isfinite(program.lower) & np.isfinite(program.upper)
    bounded[program.exclusive] = False
    x[bounded] = (program.lower[bounded] + program.upper[bounded]) / 2
    return x


def _case_start(program: Program) -> Point:
    """The case's own voltages, and at each bus with generators their scheduled output. Other injections are 0."""
    x, buses = _middle(program), program.load.shape[1]
    x[program.block >= 0] = np.clip(0.0, program.lower, program.upper)[program.block >= 0]
    scheduled = np.concatenate(
        [
            sum_at_buses(n.generators.bus, n.live_generators * (n.generators.p_mw + 1j * n.generators.q_mvar), buses)
            / n.base_mva
            for n in program.networks
        ]
    )
    return Point(
        shift_injections(program, x, scheduled - program.injection_matrix() @ x),
        np.array([n.case_voltage_pu() for n in program.networks]),
    )
