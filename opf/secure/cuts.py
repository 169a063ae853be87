"""Cuts: limits after an outage, each as a linear constraint on the controls, from the derivatives of its power flow.

A cut's number says what it limits. The first are the `OutageLimits`. Two for each island follow, on how far its
generators must move up and down together. The last keeps an outage away from voltage collapse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.powerflow.outages import OutageStates
from opf.secure.controls import Controls
from opf.secure.outage_limits import KINDS
from opf.secure.outage_screening import OutageScreen
from opf.secure.requirement import Outage

MOVE, COLLAPSE = len(KINDS), len(KINDS) + 1  # the kinds that follow those of `OutageLimits`
_BISECTIONS, _GREATEST_EXTENT = 9, 1.5


@dataclass(frozen=True, eq=False)
class Cuts:
    """Each asks that  offset + gradient·controls ≤ 0;  or, for a move, at most what the generators keep free."""

    outage: Ints  # its place in the search's list
    number: Ints
    kind: Ints
    offset: Floats
    gradient: Floats  # (cuts, controls)
    by_injection: Complexes  # (cuts, buses) ∂/∂P + j·∂/∂Q

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, kept: Bools | Ints | slice) -> "Cuts":
        return Cuts(*(getattr(self, item.name)[kept] for item in fields(self)))

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.concatenate([getattr(each, item.name) for each in (self, other)]) for item in fields(self)))

    @staticmethod
    def none(controls: int, buses: int) -> "Cuts":
        empty = np.zeros(0, int)
        return Cuts(empty, empty, empty, np.zeros(0), np.zeros((0, controls)), np.zeros((0, buses), complex))

    @property
    def keys(self) -> list[tuple[int, int]]:
        return list(zip(self.outage.tolist(), self.number.tolist(), strict=True))

    def at(self, values: Floats) -> Floats:
        return self.offset + self.gradient @ values


def limit_cuts(
    screen: OutageScreen, controls: Controls, values: Floats, outages: Sequence[Outage], outage: Ints, number: Ints
) -> Cuts:
    """`outage` is ascending, and each of them has a power flow. `values` are the controls of the screen's dispatch."""
    distinct, cases = np.unique(outage, return_inverse=True)
    limits, states = screen.limits, screen.solve([outages[at] for at in distinct])
    is_limit = number < len(limits)
    island, down = np.divmod(number[~is_limit] - len(limits), 2)
    by_state, by_q = (
        np.zeros((len(number), len(screen.flows.island), 2)),
        np.zeros((len(number), len(screen.flows.island))),
    )
    by_state[is_limit], by_q[is_limit] = limits.partial_derivatives(states, cases[is_limit], number[is_limit])
    by_imbalance = np.zeros((len(number), states.imbalance_pu.shape[1]))
    by_imbalance[~is_limit, island] = 1 - 2 * down
    excess = (by_imbalance * states.imbalance_pu[cases]).sum(axis=1)
    excess[is_limit] = limits.excesses(states.elements, states.voltage_pu, states.q_pu)[
        cases[is_limit], number[is_limit]
    ]
    # A ramp limit can be tighter than the one at which a bus has stopped, and only a set-point brings the bus back.
    row, bus = np.nonzero(by_q)
    states.holds[cases[row], bus] |= np.isin(bus, controls.set_points)
    by_injection, gradient = _gradients(screen, controls, values, states, cases, by_state, by_imbalance, by_q)
    kind = np.append(limits.kind, MOVE)[np.minimum(number, len(limits))]
    return Cuts(outage, number, kind, excess - gradient @ values, gradient, by_injection)


def collapse_cuts(
    screen: OutageScreen, controls: Controls, values: Floats, outages: Sequence[Outage], outage: Ints
) -> Cuts:
    """For outages at or near collapse. Each is taken as far as it has a power flow, and the cut asks for all of it.

    Near the nose of the curve every derivative is dominated by the Jacobian's left null vector, so the ratio of any
    voltage's derivatives by the controls and by the outage's extent says how the controls move the nose.
    """
    flows, elements, cases = screen.flows, screen.elements([outages[at] for at in outage]), np.arange(len(outage))
    extent = np.zeros(len(outage))
    for halving in range(1, _BISECTIONS + 1):
        further = _GREATEST_EXTENT * 0.5**halving
        extent += further * flows.solve(elements, extent=extent + further).converged
    states = flows.solve(elements, extent=extent)
    energised = screen.step.network.islands.energised
    weakest = np.where(energised, abs(states.voltage_pu) - abs(screen.dispatch.voltage_pu[0]), np.inf).argmin(axis=1)
    by_state = np.zeros((*states.holds.shape, 2))
    by_state[cases, weakest, 1] = -1.0
    nothing = np.zeros(states.imbalance_pu.shape), np.zeros(states.holds.shape)
    by_injection, gradient = _gradients(screen, controls, values, states, cases, by_state, *nothing)
    ends, carried = flows.carried(elements)
    by_extent = -(by_injection[cases[:, None], ends].conj() * carried).real.sum(axis=1)
    usable = states.converged & (by_extent > 0)
    scale = np.divide(1, by_extent, out=np.zeros(len(outage)), where=usable)[:, None]
    gradient, by_injection = gradient * scale, by_injection * scale
    number, kind = (
        np.full(len(outage), value) for value in (len(screen.limits) + 2 * states.imbalance_pu.shape[1], COLLAPSE)
    )
    has_nose = extent < _GREATEST_EXTENT - 1.5 * further
    return Cuts(outage, number, kind, 1 - extent - gradient @ values, gradient, by_injection)[has_nose]


def _gradients(
    screen: OutageScreen, controls: Controls, values: Floats, states: OutageStates, cases: Ints, *partial: Floats
) -> tuple[Complexes, Floats]:
    """A singular Jacobian leaves a cut with no gradient, which no dispatch can then meet."""
    by_injection, by_voltage = screen.flows.derivatives(states, cases, *partial)
    broken = ~(np.isfinite(by_injection).all(axis=1) & np.isfinite(by_voltage).all(axis=1))
    by_injection[broken], by_voltage[broken] = 0.0, 0.0
    gradient = controls.gradient(by_injection, by_voltage, values)
    lost = states.elements[cases] - len(screen.step.network.branches)
    gradient[:, : len(controls.generators)] *= controls.generators != lost[:, None]
    return by_injection, gradient
