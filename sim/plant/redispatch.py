"""The least departure from the set-points that gives the network a state, found by an optimal power flow.

It is no economic dispatch, and it corrects no overload. A move costs its square over the device's range, so generators
share it by size. Other devices cost more to move, and shedding load or spilling output costs far more again, so that
load is shed only where nothing else helps, and at the buses where it helps most.
"""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.flows import bus_outflow_mva
from grid.network import Network
from opf.acqp.loop import solve_program
from opf.devices import bus_injection_mva, devices_of
from opf.devices.kind import Layout
from opf.horizon.formulation import add_horizon
from opf.horizon.translation import read_dispatch, write_point
from opf.model.named import Values
from opf.model.options import SolveOptions
from opf.model.solution import Guess
from opf.program import Program
from opf.program.builder import ProgramBuilder
from sim.plant.flow import COLLAPSED_PU, Request, one_step

# The voltages that the state may have. The second band is for an island that has no state within the first.
VOLTAGE_BANDS_PU = ((0.8, 1.2), (COLLAPSED_PU, 1.5))

_WEIGHTS = {"p_mw": 1.0, "q_mvar": 0.01}  # reactive output mainly follows the voltage set-points
_OTHER_WEIGHT, _VOLTAGE_WEIGHT = 30.0, 4.0
_LAST_RESORTS, _LAST_RESORT_PRICE = ("unserved_mva", "surplus_mw"), 1000.0
_OPTIONS = SolveOptions(threads=1, max_iterations=200)


def redispatched(request: Request, band_pu: tuple[float, float]) -> Values | None:
    """The step's quantities, or None if no state was found within the band."""
    asked, voltage = request.asked, request.asked["voltage_pu"]
    network = _within_band(request.problem.network, abs(voltage), *band_pu)
    # The network's own ranges already hold the ramp limits, as far as the plan eased them.
    problem, builder = replace(request.problem, networks=(network,), ramps=None), ProgramBuilder()
    layout = add_horizon(builder, problem)
    held = builder.add_quantity(network.has_generator, 0.0, 4.0)
    builder.add_links(network.has_generator, 0, [(-1.0, held)], voltage_terms=[(1.0, 0, np.arange(len(voltage)))])
    program = builder.build()

    start = write_point(problem, program, layout, Guess(one_step(asked)))
    held = held[network.has_generator, 0]
    start.x[held] = abs(voltage[network.has_generator]) ** 2
    moving = [name for kind in devices_of(problem) for name in kind.INJECTS if name in layout.quantities]
    program = _priced_by_departure(program, layout, moving, held, start.x)
    point = solve_program(program, start, _OPTIONS).point
    found = read_dispatch(problem, layout, replace(point, x=np.clip(point.x, program.lower, program.upper)))

    state = asked | {name: found[name][0] for name in ("voltage_pu", *moving)}
    mismatch = bus_outflow_mva(network, state["voltage_pu"]) - bus_injection_mva(problem, one_step(state))[0]
    unlinked = program.links @ point.x + program.voltage_links @ abs(point.voltage[0]) ** 2 - program.link_rhs
    worst_pu = abs(np.append(mismatch / network.base_mva, unlinked)).max()
    return state if worst_pu <= _OPTIONS.balance_tolerance_pu else None


def _within_band(network: Network, planned_pu: Floats, low_pu: float, high_pu: float) -> Network:
    """Without branch limits. In the usual band, no generator is set above its bus's own limit."""
    buses, unlimited = network.buses, np.full(len(network.branches), np.inf)
    high = np.where(network.has_generator & (low_pu > COLLAPSED_PU), 0, high_pu)
    low = np.maximum(np.minimum(np.minimum(buses.vm_min_pu, planned_pu), low_pu), COLLAPSED_PU)
    return replace(
        network,
        buses=replace(buses, vm_min_pu=low, vm_max_pu=np.max([buses.vm_max_pu, planned_pu, high], axis=0)),
        branches=replace(network.branches, rating_mva=unlimited, angle_min_rad=-unlimited, angle_max_rad=unlimited),
    )


def _priced_by_departure(program: Program, layout: Layout, moving: list[str], held: Ints, asked: Floats) -> Program:
    """`asked` is the program's variables at the set-points, and `held` those that stand for a generator's |V|²."""
    lower, upper, scale = program.lower.copy(), program.upper, max(abs(program.load).sum(), 1e-3)
    size, linear, quadratic = np.clip(upper - lower, 1e-4 * scale, scale), *np.zeros((2, len(asked)))
    for name in moving:
        columns = layout[name][layout[name] >= 0]
        if name in _LAST_RESORTS:
            linear[columns] = _LAST_RESORT_PRICE
        else:
            quadratic[columns] = _WEIGHTS.get(name, _OTHER_WEIGHT) / size[columns]
        if name not in (*_LAST_RESORTS, *_WEIGHTS):  # a device at a limit stays there until generators do not suffice
            linear[columns] = _OTHER_WEIGHT * (1.0 * (asked == lower) - (asked == upper))[columns]
    # Load that the plan shed protects limits that this program does not see.
    shed = layout["unserved_mva"][layout["unserved_mva"] >= 0]
    lower[shed] = np.where(upper - asked < 1e-7, upper, asked)[shed]
    quadratic[held] = _VOLTAGE_WEIGHT * scale / len(held)
    cost = np.stack([linear - 2 * quadratic * asked, quadratic], axis=1)
    return replace(program, lower=lower, cost=cost, constant=float(quadratic @ asked**2 - linear @ asked))
