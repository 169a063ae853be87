"""AC power flows after the loss of one branch or generator, for many outages from one solved state."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import Elimination, eliminate
from grid.flows import branch_flows_mva, sum_at_buses
from grid.network import Network
from grid.powerflow.outage_newton import Changes, Conditions, States, linearise, solve_adjoints, solve_outages
from grid.powerflow.partial_lu import Factors, Pattern

_TOLERANCE_PU = 1e-8


@dataclass(frozen=True, eq=False)
class OutageStates:
    """The case is the first axis. One that did not converge holds the intact state."""

    elements: Ints  # what is out: a branch's row, or the number of branches plus a generator's row
    converged: Bools
    voltage_pu: Complexes  # (cases, buses) 1 where not energised
    q_pu: Floats  # (cases, buses) of each bus's generators
    holds: Bools  # (cases, buses) its voltage is at the set-point
    imbalance_pu: Floats  # (cases, islands) each generator that is left moves by its participation times this


class OutageFlows:
    """No outage may split an island, or leave it with no participation. Generators have no active limits.

    The arguments are those of `power_flow`, and must solve the intact network. `participation` adds up to 1 in each
    island. `lost_mw` is the injection that ends with each generator.
    """

    def __init__(
        self,
        network: Network,
        injection_mva: Complexes,
        p_mw: Floats,
        q_mvar: Floats,
        voltage_pu: Complexes,
        participation: Floats,
        *,
        reactive_limits: bool = True,
        lost_mw: Floats | None = None,
    ) -> None:
        fleet, live, base, islands = network.generators, network.live_generators, network.base_mva, network.islands
        self.network, self._limited, self._shares = network, reactive_limits, participation * live
        self._elimination = elimination = eliminate(network)
        order, count = elimination.order, len(network.buses)
        self._pattern, self._entries = _arrange(
            elimination, np.stack([network.branches.from_bus, network.branches.to_bus])
        )
        self._lost_pu = ((p_mw if lost_mw is None else lost_mw) + 1j * q_mvar) / base
        self._own_range = np.where(live, [fleet.q_min_mvar, fleet.q_max_mvar], 0.0).T / base

        admittance = np.zeros(len(self._pattern.neighbour), complex)
        admittance[self._pattern.own] = (network.buses.shunt_pu * islands.energised)[order]
        np.add.at(admittance, self._entries, network.admittances)
        number = np.full(islands.label.max() + 1, -1)
        number[islands.label[islands.references]] = np.arange(len(islands.references))
        self.island = number[islands.label]  # (buses,) the column of `imbalance_pu`
        self._intact = Conditions(
            admittance,
            ((injection_mva + sum_at_buses(fleet.bus, p_mw * live, count) + 0j) * islands.energised / base)[order],
            np.bincount(fleet.bus, self._shares, count)[order],
            self._as_enforced(sum_at_buses(fleet.bus, self._own_range.T, count).T)[order],
            self.island[order],
            elimination.node[islands.references],
        )
        self._start = np.where(islands.energised, voltage_pu, 1 + 0j)[order]
        self._side = (self._intact.q_range[:, 0] == self._intact.q_range[:, 1]).astype(np.int8)
        free = np.column_stack([self._intact.island >= 0, (self._intact.island >= 0) & (self._side != 0)])
        free[self._intact.reference, 0] = False
        blocks = (np.empty((size, 4)) for size in (len(admittance), count, *[len(elimination.row)] * 2))
        self._factors = Factors(*blocks, free, np.ones(count, bool))  # type: ignore[call-arg]
        self._along = np.empty((count, 2))
        linearise(self._pattern, self._intact, self._start, self._factors, self._along)

    def solve(self, elements: Ints, *, linear: bool = False, extent: Floats | float = 1.0) -> OutageStates:
        """`linear` gives the estimate of one Newton step, in which every voltage set-point is held.

        With an `extent` under 1, the rest of what the element carried is still supplied at its ends.
        """
        cases, node = len(elements), self._elimination.node
        states = States(
            np.tile(self._start, (cases, 1)),
            np.zeros((cases, len(node))),
            np.tile(self._side, (cases, 1)),
            np.zeros((cases, len(self._intact.reference))),
            np.zeros(cases, bool),
        )
        now, factors = self._work_space()
        intact = (self._pattern, self._intact, now, self._factors, factors, self._along, self._start)
        solve_outages(*intact, self._changes(elements, extent), states, _TOLERANCE_PU, linear)
        failed = ~states.converged
        states.voltage[failed], states.q[failed], states.imbalance[failed] = self._start, 0.0, 0.0
        voltage, q, side = (values.take(node, axis=1) for values in states[:3])
        return OutageStates(elements, states.converged, voltage, q, side == 0, states.imbalance)

    def derivatives(
        self, states: OutageStates, cases: Ints, by_state: Floats, by_imbalance: Floats, by_q: Floats
    ) -> tuple[Complexes, Floats]:
        """How quantities, each in one of the ascending `cases`, follow the injections and the voltage set-points.

        Give their partial derivatives by each bus's θ and ln|V| (quantities, buses, 2), by the imbalance, and by the
        reactive output of buses that hold their voltage. Returns ∂/∂P + j·∂/∂Q and ∂/∂ln|V|, both (quantities, buses).
        """
        order, node = self._elimination.order, self._elimination.node
        side = (~states.holds).take(order, axis=1).astype(np.int8)
        solved = States(states.voltage_pu.take(order, axis=1), states.q_pu, side, states.imbalance_pu, states.converged)
        by_state, weights = by_state.take(order, axis=1), np.zeros(by_state.shape)
        weights[..., 1] = -by_q[:, order]
        now, factors = self._work_space()
        changes = self._changes(states.elements, 1.0)
        solve_adjoints(
            self._pattern, self._intact, now, factors, changes, solved, cases, by_state, by_imbalance, weights
        )
        return weights.view(complex)[:, node, 0], by_state[:, node, 1] * states.holds[cases]

    def carried(self, elements: Ints) -> tuple[Ints, Complexes]:
        """(cases, 2) the buses at each element's ends, and the power that it brought to them, in p.u."""
        network, branches = self.network, self.network.branches
        flows = np.array(branch_flows_mva(network, self._start[self._elimination.node])).T / network.base_mva
        ends = np.concatenate([np.c_[branches.from_bus, branches.to_bus], np.c_[(network.generators.bus,) * 2]])
        return ends[elements], np.concatenate([-flows, self._lost_pu[:, None] * [1, 0]])[elements]

    def _work_space(self) -> tuple[Conditions, Factors]:
        return Conditions(*(part.copy() for part in self._intact)), Factors(*(part.copy() for part in self._factors))

    def _as_enforced(self, q_range: Floats) -> Floats:
        return q_range if self._limited else np.where(q_range[:, :1] < q_range[:, 1:], [-np.inf, np.inf], q_range)

    def _changes(self, elements: Ints, extent: Floats | float) -> Changes:
        network, bus = self.network, self.network.generators.bus
        is_branch = elements < len(network.branches)
        branch, generator = elements[is_branch], elements[~is_branch] - len(network.branches)
        buses, carried = self.carried(elements)
        ends, injection = self._elimination.node[buses], (1 - np.asarray(extent))[..., None] * carried
        entries, admittance = np.zeros((len(elements), 4), int), np.zeros((len(elements), 4), complex)
        entries[is_branch], admittance[is_branch] = self._entries[branch], network.admittances[branch]
        share, q_range = np.zeros(len(elements)), self._intact.q_range[ends[:, 0]]
        injection[~is_branch, 0] -= self._lost_pu[generator].real
        share[~is_branch] = self._shares[generator]
        # A range may be infinite, so what is left is added up afresh.
        beside = (bus[generator, None] == bus) & (generator[:, None] != np.arange(len(bus)))
        q_range[~is_branch] = self._as_enforced(np.where(beside[..., None], self._own_range, 0.0).sum(axis=1))
        return Changes(ends, entries, admittance, injection, share, q_range)


def _arrange(elimination: Elimination, ends: Ints) -> tuple[Pattern, Ints]:
    """And the positions of each branch's y_ff, y_ft, y_tf and y_tt in the admittance matrix."""
    count, (f, t) = len(elimination.node), elimination.node[ends]
    nodes, edges = np.arange(count), np.arange(count + 1)
    of_branches = np.column_stack([f * count + f, f * count + t, t * count + f, t * count + t])
    keys = np.unique(np.append(of_branches, nodes * count + nodes))
    here, there = np.divmod(keys, count)
    by_row = np.argsort(elimination.row, kind="stable")
    arrays = (
        elimination.start,
        elimination.row,
        elimination.row[by_row].searchsorted(edges),
        by_row,
        np.repeat(nodes, np.diff(elimination.start))[by_row],
        here.searchsorted(edges),
        there,
        keys.searchsorted(there * count + here),
        keys.searchsorted(nodes * count + nodes),
    )
    return Pattern(*(array.astype(np.uint32) for array in arrays)), keys.searchsorted(of_branches)
