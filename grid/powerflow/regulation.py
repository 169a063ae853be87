"""Voltage regulation: the buses at which generators hold the voltage, and how they share its reactive power."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import eliminate
from grid.flows import sum_at_buses
from grid.limits import within
from grid.network import UNLIMITED_MW, Network, per_network


@dataclass(frozen=True, eq=False)
class Regulation:
    """Nodes are buses in elimination order."""

    regulates: Bools  # (nodes,)
    q_range_pu: Floats  # (nodes, 2)
    fixed_mva: Complexes  # (buses,) the reactive output where the generators have no range
    node: Ints  # (generators,)
    q_min_mvar: Floats  # (generators,) 0 for one that is not live
    q_max_mvar: Floats
    equal_share: Floats  # (generators,) among the live ones of its bus

    def shared(self, scheduled_mvar: Floats, at_nodes_mvar: Floats, solved: Bools) -> Floats:
        """Generators on one bus share its change by their room, so none passes a limit before all do.

        Where a case is not `solved`, the schedule stands.
        """

        def bus_total(values: Floats) -> Floats:
            return sum_at_buses(self.node, values, len(self.regulates)).take(self.node, axis=-1)

        scheduled = within(scheduled_mvar, self.q_min_mvar, self.q_max_mvar)
        change = at_nodes_mvar.take(self.node, axis=-1) - bus_total(scheduled)
        change = np.where(solved & self.regulates[self.node], change, 0)
        room = np.minimum(np.where(change > 0, self.q_max_mvar - scheduled, scheduled - self.q_min_mvar), UNLIMITED_MW)
        total = bus_total(room)
        possible = within(change, -total, total)
        return scheduled + possible * room / np.where(total > 0, total, 1) + (change - possible) * self.equal_share


@per_network
def regulation_of(network: Network, reactive_limits: bool) -> Regulation:
    fleet, live, count, pattern = network.generators, network.live_generators, len(network.buses), eliminate(network)
    limits = np.where(live, fleet.q_min_mvar, 0.0), np.where(live, fleet.q_max_mvar, 0.0)
    q_range = np.stack([np.bincount(fleet.bus, limit, count) for limit in limits], axis=1)
    if not reactive_limits:
        q_range[:] = -np.inf, np.inf
    fixed = q_range[:, 0] == q_range[:, 1]
    return Regulation(
        (network.has_generator & ~fixed)[pattern.order],
        q_range[pattern.order] / network.base_mva,
        1j * np.where(fixed, q_range[:, 0], 0),
        pattern.node[fleet.bus],
        *limits,
        live / np.maximum(np.bincount(fleet.bus, live, count), 1)[fleet.bus],
    )
