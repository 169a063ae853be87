"""A measure of headroom, in place of (9.4a), which is constant.

Each output and voltage of the first step gets a level, from −1 at its lower limit to 1 at its upper, whose square has a
cost. It keeps a dispatch away from the limits that do not bound its main objective, and makes that dispatch unique.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from opf.devices.kind import Layout
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder, Term
from opf.secure.applied_step import AppliedStep

_BEYOND = 1.5  # a level's own bound, which must never bind


@dataclass(frozen=True, eq=False)
class Levels:
    """Of each generator's P, then of each one's Q, then of each bus's |V|²."""

    quantity: Ints
    middle: Floats  # p.u.
    half_range: Floats

    def of(self, dispatch: Dispatch, base_mva: float) -> Floats:
        values = [dispatch.p_mw[0] / base_mva, dispatch.q_mvar[0] / base_mva, abs(dispatch.voltage_pu[0]) ** 2]
        return (np.concatenate(values) - self.middle) / self.half_range


def add_levels(builder: ProgramBuilder, step: AppliedStep, layout: Layout) -> Levels:
    network, buses, is_ac = step.network, step.network.buses, step.requirement.model == "ac"
    lower, upper = (
        np.concatenate([p_mw / network.base_mva, q_mvar / network.base_mva, vm_pu**2])
        for p_mw, q_mvar, vm_pu in zip(
            step.p_range_mw, step.q_range_mvar, (buses.vm_min_pu, buses.vm_max_pu), strict=True
        )
    )
    live = network.live_generators
    present = np.concatenate([live, live & is_ac, network.islands.energised & is_ac])
    present &= np.isfinite(lower) & np.isfinite(upper) & (upper > lower)
    lower, upper = np.where(present, lower, -1), np.where(present, upper, 1)
    levels = Levels(builder.add_quantity(present, -_BEYOND, _BEYOND), (upper + lower) / 2, (upper - lower) / 2)
    count = len(live)
    for part, output in ((slice(count), layout["p_mw"][0]), (slice(count, 2 * count), layout["q_mvar"][0])):
        terms: list[Term] = [(1.0, output), (-levels.half_range[part], levels.quantity[part])]
        builder.add_links(present[part], 0, terms, levels.middle[part])
    part, voltage = slice(2 * count, None), [(1.0, 0, np.arange(len(buses)))]
    builder.add_links(
        present[part], 0, [(-levels.half_range[part], levels.quantity[part])], levels.middle[part], voltage
    )
    return levels
