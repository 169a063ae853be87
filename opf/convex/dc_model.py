"""A program under the DC model: one balance for each island, and a row of transfer factors for each limit that binds.

With angles as variables, storage would tie the steps' networks together and fill the solver's factor.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from grid.arrays import Floats, Ints
from opf.convex.cones import ConeProgram, ConeSolution, Constraint, sparse_rows, widened
from opf.convex.devices import device_columns, relax_devices
from opf.convex.linear_network import DIRECTIONS, LinearNetwork
from opf.program import Point, Program

LOSS_FRACTION = 0.03  # of load, where a DC plan stands in for an AC one
_OVERLOAD_PU = 1e-7
_ROWS_A_ROUND = 30  # in each block: relieving the worst overloads relieves most of the others


class DcModel:
    """Remembers the limits that it has had to state, from one solve to the next."""

    def __init__(self, program: Program, loss_fraction: Floats | float = 0.0) -> None:
        self.program, self.loss_fraction = program, loss_fraction
        self.solves = self.iterations = 0
        linear = {network: LinearNetwork(network) for network in set(program.networks)}
        self.networks = [linear[network] for network in program.networks]
        shunts = np.array([network.buses.shunt_pu.real * network.islands.energised for network in program.networks])
        self.demand = program.load.real + loss_fraction * np.maximum(program.load.real, 0) + shunts
        self._injection = widened(program.injection_matrix().real, device_columns(program))
        self._injection.eliminate_zeros()
        self._islands = csr_array(block_diag([csr_array(network.membership) for network in self.networks]))
        self._balance = Constraint("zero", self._islands @ self._injection, -(self._islands @ self.demand.ravel()))
        self.watched = np.zeros((0, 3), int)  # block, branch, and which of its `flow_limits`
        self._factors = csr_array((0, self.demand.size))
        self._flow = Constraint("nonnegative", csr_array((0, self._injection.shape[1])), np.zeros(0))

    def cone_program(self, program: Program) -> ConeProgram:
        """With the costs and bounds of `program`. Links on voltage magnitudes mean nothing here, and are left out."""
        devices = relax_devices(program, np.zeros(0), np.zeros(0))
        links, stated = devices.constraints["links"], np.diff(program.voltage_links.indptr) == 0
        if not stated.all():
            links = Constraint("zero", csr_array(links.matrix.multiply(stated[:, None])), links.offset * stated)
            links.matrix.eliminate_zeros()
        rows = {"links": links, "balance": self._balance, "flow": self._flow}
        return replace(devices, constraints=devices.constraints | rows)

    def solve(
        self, program: Program, solver: Callable[[ConeProgram], ConeSolution], rounds: int | None = None
    ) -> ConeSolution:
        """Solve and add the overloads until there are none. A single round is the copper plate."""
        last = None if rounds is None else self.solves + rounds
        while True:
            solution = solver(self.cone_program(program))
            self.solves += 1
            self.iterations += solution.iterations
            if not solution.has_point or self.solves == last or not self.watch_overloads(solution.z):
                return solution

    def _net_injections(self, z: Floats) -> Floats:
        return (self._injection @ z).reshape(self.demand.shape) - self.demand

    def angles(self, z: Floats) -> Floats:
        return np.array(
            [network.angles(net) for network, net in zip(self.networks, self._net_injections(z), strict=True)]
        )

    def surplus(self, z: Floats) -> Floats:
        """(blocks,) supply less demand, in the island where they differ most."""
        islands = (
            network.membership @ net for network, net in zip(self.networks, self._net_injections(z), strict=True)
        )
        return np.array([max(values, key=abs, default=0.0) for values in islands])

    def violation(self, z: Floats) -> float:
        """The worst miss of a balance, a link or any branch's limit."""
        program, products = self.program, self.program.products
        links = program.links @ z[: len(program.lower)] - program.link_rhs
        np.add.at(links, products.row, products.coefficient * z[products.first] * z[products.second])
        misses = [abs(self.surplus(z)), abs(links[np.diff(program.voltage_links.indptr) == 0])]
        return float(np.concatenate([*misses, self._overloads(z).ravel()]).max(initial=0))

    def _overloads(self, z: Floats) -> Floats:
        """(blocks, 4, branches) beyond each limit as z eases it. Of two hard limits on one flow, the tighter counts."""
        excess = np.array([each.overloads(angles) for each, angles in zip(self.networks, self.angles(z), strict=True)])
        if self.program.easing is None:
            by_angle = excess[:, 2:] > excess[:, :2]
            return np.where(np.concatenate([~by_angle, by_angle], axis=1), excess, -np.inf)
        block, limit, branch = np.nonzero(np.isfinite(excess))
        excess[block, limit, branch] -= self._easing(block, branch, limit) @ z
        return excess

    def _places(self, block: Ints, branch: Ints, limit: Ints) -> tuple[Ints, Floats]:
        """Each limit's place in `Point.limit_prices`, and the flow for one unit of it."""
        susceptance = np.array([network.susceptance for network in self.networks])[block, branch]
        return np.where(limit < 2, limit, limit ^ (susceptance < 0)), np.where(limit < 2, 1.0, abs(susceptance))

    def _easing(self, block: Ints, branch: Ints, limit: Ints) -> csr_array:
        """Maps the variables to the flow by which each limit gives way. Both ends of a branch have one overload."""
        shape = len(block), self._injection.shape[1]
        if self.program.easing is None:
            return csr_array(shape)
        place, flow = self._places(block, branch, limit)
        ends = np.where(limit[:, None] < 2, [0, 1], place[:, None])
        columns = self.program.easing.branch[block[:, None], branch[:, None], ends]
        return sparse_rows(shape, [(np.arange(len(block))[:, None], columns, flow[:, None] / 2)])

    def watch_overloads(self, z: Floats) -> bool:
        """State the worst of the limits that a point breaks. Returns whether there were any."""
        watched, factors, offsets = [self.watched], [self._factors], [self._flow.offset]
        buses = self.demand.shape[1]
        for block, (network, excess) in enumerate(zip(self.networks, self._overloads(z), strict=True)):
            _, known, limit = self.watched[self.watched[:, 0] == block].T
            excess[limit, known] = 0
            worst = np.argsort(-excess, axis=None)[: max(_ROWS_A_ROUND, len(known))]
            limit, branch = np.unravel_index(worst[excess.ravel()[worst] > _OVERLOAD_PU], excess.shape)
            if not len(branch):
                continue
            sign = DIRECTIONS[limit]
            rows = sign[:, None] * network.transfer_factors(branch)
            rows = csr_array(rows * (abs(rows) > 1e-11))
            factors.append(
                csr_array((rows.data, rows.indices + block * buses, rows.indptr), (len(branch), self.demand.size))
            )
            idle = network.flows(network.angles(-self.demand[block]))[branch]
            offsets.append(network.flow_limits[limit, branch] - sign * idle)
            watched.append(np.column_stack([np.full(len(branch), block), branch, limit]))
        if len(watched) > 1:
            self.watched, self._factors = np.concatenate(watched), vstack(factors, "csr")
            matrix = self._easing(*self.watched.T) - self._factors @ self._injection
            self._flow = Constraint("nonnegative", matrix, np.concatenate(offsets))
        return len(watched) > 1

    def read_point(self, solution: ConeSolution) -> Point:
        """Voltage magnitudes are the case's set-points."""
        magnitudes = np.array([abs(network.case_voltage_pu()) for network in self.program.networks])
        flow_prices = np.maximum(solution.duals["flow"], 0)
        prices = self._islands.T @ solution.duals["balance"] - self._factors.T @ flow_prices
        limit_prices = np.zeros((len(self.networks), len(self.program.networks[0].branches), 4))
        place, flow = self._places(*self.watched.T)
        limit_prices[self.watched[:, 0], self.watched[:, 1], place] = flow_prices * flow
        return Point(
            solution.z[: len(self.program.lower)],
            magnitudes * np.exp(1j * self.angles(solution.z)),
            prices.reshape(self.demand.shape) + 0j,
            solution.duals["links"],
            limit_prices,
        )
