"""Proves that a problem has no solution, and says where the fault lies.

The relaxation is solved for the least violation of its balances and links. Its duals are the proof, once
`opf.convex.duality` has checked them; its violations and the limits that have a price are the explanation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.messages import listed
from opf.convex.cones import ConeSolution, ModelError, elastic, without_cost
from opf.convex.dc_model import LOSS_FRACTION, DcModel
from opf.convex.decomposition import Decomposition
from opf.convex.devices import device_columns
from opf.convex.duality import dual_bound, lagrangian_minimum
from opf.convex.socp import Relaxation, limit_prices
from opf.convex.solvers import cone_solvers, solve_clarabel
from opf.devices import devices_of
from opf.devices.kind import Layout
from opf.horizon.formulation import formulate
from opf.model.problem import HorizonProblem
from opf.program import Program

_NODES_AT_ONCE = 6000  # blocks × buses
VIOLATION_PRICES = {"balance": 1.0, "links": 20.0}  # a link gives way only if no injection could help
_LEAST_VIOLATION_PU = 1e-7
MOST_NAMED = 4  # buses or limits in one message


def prove(problem: HorizonProblem) -> str | None:
    """Why the problem is infeasible. None means no proof was found, which does not show that a solution exists."""
    program, layout = formulate(problem)
    return prove_program(program, link_names=name_links(problem, layout))


def prove_program(
    program: Program, block_names: Sequence[str] | None = None, link_names: dict[int, str] | None = None
) -> str | None:
    """`block_names` such as "scenario 12" replace "step 0", "step 1" and so on."""
    blocks = block_names or [f"step {block}" for block in range(len(program.networks))]
    links = link_names or {}
    program = replace(program, cost=np.zeros((len(program.lower), 2)), constant=0.0)
    try:
        if len(blocks) == 1 or program.load.size <= _NODES_AT_ONCE:
            fault = _fault(program, blocks, links)
        else:
            fault = _fault_of_one_block(program, blocks) or _fault_of_links(program, links)
    except ModelError:
        return None
    return fault and f"proved infeasible by the SOCP relaxation: {fault}"


def name_links(problem: HorizonProblem, layout: Layout) -> dict[int, str]:
    return {
        row: f"{words} {kind.label(device)}"
        for kind in devices_of(problem)
        for name, words in kind.LINKS.items()
        for (_, device), row in np.ndenumerate(layout.rows.get(name, np.zeros((0, 0), int)))
    }


def _fault(program: Program, blocks: Sequence[str], links: dict[int, str]) -> str | None:
    relaxation = Relaxation.of(program)
    cones = without_cost(relaxation.cone_program)
    for solver in cone_solvers():
        found = solver(elastic(cones, VIOLATION_PRICES))
        largest = max((abs(dual).max(initial=0) for dual in found.duals.values()), default=0)
        if found.status == "infeasible" and largest > 0:  # the limits of some branch conflict, whatever is injected
            found = replace(found, duals={name: dual / largest for name, dual in found.duals.items()})
        violation, slope = lagrangian_minimum(relaxation, cones, found.duals)
        if violation > _LEAST_VIOLATION_PU:
            return _explanation(relaxation, replace(found, z=found.z[: relaxation.width]), slope, blocks, links)
        if found.status == "solved":
            break
    return None


def _fault_of_one_block(program: Program, blocks: Sequence[str]) -> str | None:
    """The lightest and heaviest loads are tried first."""
    parts, load = Decomposition(program, np.zeros(len(program.link_rhs))), program.load.real.sum(axis=1)
    for block in np.argsort(-abs(load - np.median(load)), kind="stable"):
        if fault := _fault(parts.block_program(block), [blocks[block]], {}):
            return fault
    return None


def _fault_of_links(program: Program, links: dict[int, str]) -> str | None:
    """The copper plate suggests prices for the links; a positive Lagrangian bound on a cost of 0 is the proof."""
    found = solve_clarabel(elastic(DcModel(program, LOSS_FRACTION).cone_program(program), VIOLATION_PRICES))
    if not found.has_point or found.z[device_columns(program) :].sum() < 1e-5:
        return None
    parts = Decomposition(program, found.duals["links"])
    bound = parts.remainder()[0]
    for block in range(len(program.networks)):
        relaxation = Relaxation.of(parts.block_program(block))
        bound += dual_bound(relaxation, relaxation.cone_program, cone_solvers()[0](relaxation.cone_program).duals)
    if bound <= _LEAST_VIOLATION_PU:
        return None
    return f"the steps cannot all be met together, because of {listed(link_faults(parts.prices, links), MOST_NAMED)}"


def _explanation(
    relaxation: Relaxation, found: ConeSolution, slope: Floats, blocks: Sequence[str], links: dict[int, str]
) -> str:
    program = relaxation.program
    surplus = np.zeros((2, *program.load.shape))
    if found.has_point:
        surplus = relaxation.cone_program.constraints["balance"].value(found.z).reshape(surplus.shape)
    voltage_prices = slope[relaxation.w_columns].reshape(program.load.shape)
    number = program.networks[0].buses.number
    voltage_limits = [
        f"the {'lower' if voltage_prices[block, bus] > 0 else 'upper'} voltage limit of bus {number[bus]}"
        for block, bus in _largest(voltage_prices, 0.5)
    ]
    limits = branch_faults(program, limit_prices(relaxation, found)) + link_faults(found.duals["links"], links)
    return _shortfall(program, surplus, limits + voltage_limits, blocks)


def _shortfall(program: Program, surplus: Floats, limits: list[str], blocks: Sequence[str]) -> str:
    """`surplus` is (active or reactive, blocks, buses): what each bus cannot balance at the least violation."""
    network, clauses = program.networks[0], []
    for unit, values in zip(("MW", "Mvar"), surplus, strict=True):
        for words, part in (("short", np.maximum(-values, 0)), ("in excess", np.maximum(values, 0))):
            if part.sum() > max(1e-2 * abs(surplus).sum(), _LEAST_VIOLATION_PU):
                by_block, by_bus = part.sum(axis=1), part.sum(axis=0)
                where = listed((blocks[block] for (block,) in _largest(by_block, 0)), MOST_NAMED)
                buses = listed((f"bus {network.buses.number[bus]}" for (bus,) in _largest(by_bus, 0)), MOST_NAMED)
                clauses.append(f"up to {by_block.max() * network.base_mva:.4g} {unit} {words} in {where}, at {buses}")
    text = f"at best it is {'; and '.join(clauses)}" if clauses else "its limits conflict"
    return f"{text}; the limits at fault include {listed(limits, 2 * MOST_NAMED)}" if limits else text


def branch_faults(program: Program, prices: Floats) -> list[str]:
    """From (blocks, branches, 4) limit prices."""
    return [
        f"the {'rating' if limit < 2 else 'angle limit'} of branch {program.networks[0].branch_label(branch)}"
        for _, branch, limit in _largest(prices, 1e-3)
    ]


def link_faults(prices: Floats, names: dict[int, str]) -> list[str]:
    return [names.get(row, "the links between them") for (row,) in _largest(prices, 1e-3)]


def _largest(values: Floats, floor: float) -> Ints:
    """The indices of the values that matter, largest first."""
    size = abs(values)
    chosen = size > max(floor, 0.02 * size.max(initial=0))
    return np.argwhere(chosen)[np.argsort(-size[chosen], kind="stable")]
