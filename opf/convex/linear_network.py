"""The DC model of a network, as MATPOWER has it: flow = (θ_from − θ_to − shift) / (x·ratio), without losses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from grid.arrays import Bools, Floats, Ints
from grid.network import Network
from opf.convex.cones import ModelError, sparse_rows

DIRECTIONS = np.array([1, -1, 1, -1])  # of the flow that each of a branch's four limits bounds


class Laplacian:
    """Solves incidenceᵀ·diag(weight)·incidence·θ = right side, with θ = 0 at the `held` nodes."""

    def __init__(self, tail: Ints, head: Ints, weight: Floats, held: Bools) -> None:
        edge = np.arange(len(tail))
        self.incidence = sparse_rows((len(edge), len(held)), [(edge, tail, 1.0), (edge, head, -1.0)])
        self._free = ~held
        reduced = self.incidence @ diags_array(1.0 * self._free)
        matrix = reduced.T @ diags_array(weight, dtype=float) @ reduced + diags_array(1.0 * held)
        try:
            self._factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError as error:
            raise ModelError("the DC model is singular: the reactances of some branches cancel") from error

    def solve(self, right_side: Floats) -> Floats:
        """For (..., nodes) right sides."""
        return self._factors.solve((right_side * self._free).T).T


@dataclass(frozen=True, eq=False)
class LinearNetwork:
    network: Network

    @cached_property
    def susceptance(self) -> Floats:
        """(branches,) 0 where not live. A branch with no reactance is given its resistance in place of one."""
        branches, live = self.network.branches, self.network.live_branches
        reactance = np.where(branches.impedance_pu.imag == 0, branches.impedance_pu.real, branches.impedance_pu.imag)
        return live / np.where(live, reactance * abs(branches.tap), 1)

    @cached_property
    def laplacian(self) -> Laplacian:
        branches, islands = self.network.branches, self.network.islands
        held = ~islands.energised
        held[islands.references] = True
        return Laplacian(branches.from_bus, branches.to_bus, self.susceptance, held)

    @cached_property
    def membership(self) -> Floats:
        """(energised islands, buses) 1 where the bus is in the island."""
        islands = self.network.islands
        return 1.0 * (islands.label[islands.references, None] == islands.label)

    @cached_property
    def rating(self) -> Floats:
        return self.network.branches.rating_mva / self.network.base_mva

    @cached_property
    def flow_limits(self) -> Floats:
        """(4, branches) the most flow that the rating allows in each of `DIRECTIONS`, and then the angle limits."""
        branches, live = self.network.branches, self.network.live_branches
        angles = np.stack([branches.angle_min_rad, branches.angle_max_rad]) - np.angle(branches.tap)
        least, greatest = np.sort(np.where(live, self.susceptance, 1) * angles, axis=0)
        return np.where(live, [self.rating, self.rating, greatest, -least], np.inf)

    def angles(self, injection: Floats) -> Floats:
        """For (..., buses) net injections. Each island's reference takes up its imbalance."""
        shifted = self.laplacian.incidence.T @ (self.susceptance * np.angle(self.network.branches.tap))
        return self.laplacian.solve(injection + shifted)

    def flows(self, angles: Floats) -> Floats:
        branches = self.network.branches
        return self.susceptance * (
            angles[..., branches.from_bus] - angles[..., branches.to_bus] - np.angle(branches.tap)
        )

    def overloads(self, angles: Floats) -> Floats:
        """(4, branches) how far each flow is beyond each of `flow_limits`."""
        return DIRECTIONS[:, None] * self.flows(angles) - self.flow_limits

    def transfer_factors(self, branches: Ints) -> Floats:
        """(branches, buses) the flow for each p.u. injected at a bus and taken out at its reference."""
        return self.laplacian.solve(self.laplacian.incidence[branches].toarray() * self.susceptance[branches, None])
