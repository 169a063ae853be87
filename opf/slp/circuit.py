"""The networks in rectangular current–voltage form, (5)–(10), and the Taylor series of power, (25)–(26).

All blocks lie end to end: a node is one bus of one block. Currents are linear in the voltages, so they are substituted
rather than carried as columns. The LP's network columns are Δv = v − v̂: all real parts, then all imaginary parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from grid.arrays import Complexes, Floats, Ints
from opf.program import Program


@dataclass(frozen=True, eq=False)
class Linear:
    """Complex quantities to first order: value + slope·Δv."""

    value: Complexes
    slope: csr_array  # (quantities, 2·nodes)


@dataclass(frozen=True, eq=False)
class Terminals:
    """Places where a current leaves a node."""

    node: Ints
    admittance: csr_array  # (terminals, nodes): voltages to currents

    def take(self, terminals: Ints) -> "Terminals":
        return Terminals(self.node[terminals], self.admittance[terminals])

    def current(self, voltage: Complexes) -> Complexes:
        return self.admittance @ voltage

    def power(self, voltage: Complexes) -> Complexes:
        return voltage[self.node] * np.conj(self.current(voltage))

    def linear_current(self, v_hat: Complexes) -> Linear:
        return Linear(self.current(v_hat), hstack([self.admittance, 1j * self.admittance], format="csr"))

    def linear_power(self, v_hat: Complexes, i_hat: Complexes) -> Linear:
        """v̂·conj(i) + v·conj(î) − v̂·conj(î). Appendix B moves v̂ and not î, so î need not be v̂'s own current."""
        by_voltage = at_nodes(self.node, np.conj(i_hat), len(v_hat))
        by_current = diags_array(v_hat[self.node]) @ self.admittance.conj()
        return Linear(
            self.power(v_hat), hstack([by_voltage + by_current, 1j * (by_voltage - by_current)], format="csr")
        )


def at_nodes(node: Ints, values: Complexes, nodes: int) -> csr_array:
    """A matrix with one entry a row."""
    return csr_array((values, node, np.arange(len(node) + 1)), (len(node), nodes))


class Circuit:
    """`ends` are the from ends of all live branches, then their to ends."""

    def __init__(self, program: Program) -> None:
        networks, (blocks, buses) = program.networks, program.load.shape
        self.nodes = blocks * buses
        self.energised = np.concatenate([n.islands.energised for n in networks])
        self.references = np.concatenate([n.islands.references + block * buses for block, n in enumerate(networks)])
        self.vm_min = np.concatenate([n.buses.vm_min_pu for n in networks])
        self.vm_max = np.concatenate([n.buses.vm_max_pu for n in networks])
        self.highest = np.concatenate([n.buses.vm_max_pu for n in program.outer_networks])  # even on soft limits

        self.live = live = np.array([n.live_branches for n in networks])
        block, branch = np.nonzero(live)
        near, far = (
            block * buses + end[branch] for end in (networks[0].branches.from_bus, networks[0].branches.to_bus)
        )
        y_ff, y_ft, y_tf, y_tt = np.array([n.admittances for n in networks])[live].T
        own, self.far_node = np.concatenate([near, far]), np.concatenate([far, near])
        admittance = at_nodes(own, np.concatenate([y_ff, y_tt]), self.nodes)
        admittance = admittance + at_nodes(self.far_node, np.concatenate([y_ft, y_tf]), self.nodes)
        self.ends = Terminals(own, admittance)
        self.rating: Floats = np.tile(np.array([n.branches.rating_mva / n.base_mva for n in networks])[live], 2)
        # Each end limits the lead of its own angle over the far one.
        leads = [[n.branches.angle_max_rad for n in networks], [-n.branches.angle_min_rad for n in networks]]
        self.greatest_lead: Floats = np.array(leads)[:, live].ravel()
        # The program's variables by which soft limits give way: of each node, each end's rating, and each end's lead.
        self.easing: tuple[Ints, Ints, Ints] | None = None
        if program.easing is not None:
            ratings, leads_beyond = program.easing.branch[live].T.reshape(2, -1, 1)
            self.easing = program.easing.voltage.reshape(-1, 2), ratings, leads_beyond

        shunts = diags_array(np.concatenate([n.buses.shunt_pu for n in networks]) * self.energised)
        gathered = at_nodes(own, np.ones(len(own)), self.nodes).T @ admittance
        self.buses = Terminals(np.arange(self.nodes), csr_array(gathered + shunts))

    def lead(self, voltage: Complexes) -> Floats:
        return np.angle(voltage[self.ends.node] * np.conj(voltage[self.far_node]))

    def linear_voltage(self, v_hat: Complexes) -> Linear:
        identity = at_nodes(np.arange(self.nodes), np.ones(self.nodes), self.nodes)
        return Linear(v_hat, hstack([identity, 1j * identity], format="csr"))

    def linear_lead(self, ends: Ints, v_hat: Complexes) -> Linear:
        """An angle changes by Im(Δv / v̂)."""
        own, far = (at_nodes(node[ends], 1 / v_hat[node[ends]], self.nodes) for node in (self.ends.node, self.far_node))
        return Linear(self.lead(v_hat)[ends], hstack([(own - far).imag, (own - far).real], format="csr"))
