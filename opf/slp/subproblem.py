"""The LP of one iteration, (38)–(40), with storage that does not charge and discharge at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_array, csc_array, eye_array, vstack

from grid.arrays import Bools, Complexes, Floats
from opf.model.slp_options import SlpOptions
from opf.program import Point, Program
from opf.slp.circles import Tangents
from opf.slp.circuit import Circuit, at_nodes
from opf.slp.highs import LinearProgram, LpSolver, Vertex
from opf.slp.limits import Limits, within_circle
from opf.slp.offers import Offers, make_offers

_ZERO = 1e-9
_CLEARANCE = 1e-5
_CLEARING_STEP = 1e-3
_LOWEST_VOLTAGE = 0.1  # about 0, the Taylor series has no slope to climb back by


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    offers: float  # $
    penalty: float  # $
    violation: float  # the largest slack
    mismatch: Complexes  # (nodes,) the true power less its Taylor series
    generation: Complexes  # (nodes,) as the LP has it
    step: float
    step_price: float  # $ that the LP would save per unit of a longer step
    lp: LinearProgram
    vertex: Vertex


class Subproblem:
    """Columns: offers, Δv, then slacks. Rows: P and Q balance, links, voltage, flow and angle limits, inverters."""

    def __init__(self, program: Program, options: SlpOptions, solver: LpSolver, highest_offer: float) -> None:
        self.program, self.circuit, self.solver = program, Circuit(program), solver
        self.limits = Limits(self.circuit, options.monitor_loading, options.branch_limit == "current")
        self.tangents = Tangents(program)
        self.penalty_unit = highest_offer  # $ per p.u.
        self._options, self._cost_unit = options, highest_offer
        self._injection = program.injection_matrix()
        self._devices = vstack([-self._injection.real, -self._injection.imag, program.links], format="csc")
        self._closed = np.zeros(program.exclusive.shape, bool)
        self._energy_per_power = abs(program.links).sum(axis=0)[program.exclusive]

    def solve(self, last: Point, step: float, first: bool = False) -> Iterate:
        """The LP about `last`, in which each part of a voltage moves by at most `step` times its upper limit."""
        offers = make_offers(self.program, self._options.segments, last.x if self._options.refine_offers else None)
        voltage = last.voltage.ravel()
        v_hat = within_circle(voltage, self.circuit.highest)
        v_hat = np.where(abs(v_hat) < _LOWEST_VOLTAGE, _LOWEST_VOLTAGE, v_hat)
        if first:
            # A start's rough voltages drive huge currents through short branches. Its injections are a better guide.
            i_hat = np.conj((self._injection @ last.x - self.program.load.ravel()) / v_hat)
        else:
            i_hat = self.circuit.buses.current(voltage)
            self.limits.monitor(voltage)
            self.limits.cut_off(voltage)
            self.tangents.cut_off(last.x)
        lp = self._assemble(offers, v_hat, i_hat, voltage, step)
        lp, vertex = self._solve_exclusive(lp)
        return self._read(lp, vertex, offers, v_hat, step)

    def without_penalties(self, iterate: Iterate) -> Point:
        """The iterate's point, priced as if each violated limit were moved just out of the way."""
        lp, first = iterate.lp, sum(iterate.lp.column_groups[:2])
        price, lower, upper = lp.price.copy(), lp.lower.copy(), lp.upper.copy()
        slacks = iterate.vertex.x[first:]
        price[first:], upper[first:] = 0, np.where(slacks > _ZERO, slacks + _CLEARANCE, 0)
        # Slack in a balance is load that is dropped. It must be dropped in full, or it would serve as free supply.
        balance = slice(first, first + 4 * self.circuit.nodes)
        lower[balance] = upper[balance]
        moves = slice(lp.column_groups[0], first)
        room = _CLEARING_STEP * (lower[moves] < upper[moves])
        lower[moves], upper[moves] = lower[moves] - room, upper[moves] + room
        vertex = self.solver.solve(replace(lp, price=price, lower=lower, upper=upper))
        return self._priced(iterate.point, lp, vertex)

    def _priced(self, point: Point, lp: LinearProgram, vertex: Vertex) -> Point:
        prices, _, of_flows, of_angles, *_ = np.split(vertex.multipliers * self._cost_unit, np.cumsum(lp.row_groups))
        balance, links = self._phasors(prices).reshape(point.voltage.shape), prices[2 * self.circuit.nodes :]
        return Point(point.x, point.voltage, balance, links, self.limits.prices(of_flows, of_angles))

    def _phasors(self, parts: Floats) -> Complexes:
        """The complex numbers whose real and imaginary parts lead a vector."""
        return parts[: self.circuit.nodes] + 1j * parts[self.circuit.nodes : 2 * self.circuit.nodes]

    def _assemble(
        self, offers: Offers, v_hat: Complexes, i_hat: Complexes, last: Complexes, step: float
    ) -> LinearProgram:
        program, circuit, options, nodes = self.program, self.circuit, self._options, self.circuit.nodes
        power = circuit.buses.linear_power(v_hat, i_hat)
        demand = power.value + program.load.ravel()
        equal = np.concatenate([-demand.real, -demand.imag, program.link_rhs])
        network = vstack([power.slope.real, power.slope.imag, csc_array((len(program.link_rhs), 2 * nodes))])
        unmet = eye_array(len(equal), 2 * nodes)
        voltage, flow, angle = limits = self.limits.rows(v_hat, last)
        over = [at_nodes(r.limit, -np.ones(len(r.limit)), r.limit.max(initial=-1) + 1) for r in limits]
        under = eye_array(len(voltage.limit), nodes)
        eased = [part[:, offers.variable] for part in self.limits.easing(limits, len(program.lower))]
        tangents, radius = self.tangents.rows()
        matrix = block_array(
            [
                [self._devices[:, offers.variable], network, unmet, -unmet, None, None, None, None],
                [eased[0], voltage.matrix, None, None, under, over[0], None, None],
                [eased[1], flow.matrix, None, None, None, None, over[1], None],
                [eased[2], angle.matrix, None, None, None, None, None, over[2]],
                [tangents[:, offers.variable], None, None, None, None, None, None, None],
            ],
            format="csc",
        )
        matrix.eliminate_zeros()
        groups = [len(offers.price), 2 * nodes, 6 * nodes, over[1].shape[1], over[2].shape[1]]
        at_buses = [options.active_penalty, options.reactive_penalty] * 2 + [options.voltage_penalty] * 2
        penalties = np.repeat([*at_buses, options.branch_penalty], [nodes] * 6 + [sum(groups[3:])])

        # (28)–(31)
        parts, most = np.concatenate([v_hat.real, v_hat.imag]), np.tile(circuit.highest, 2)
        reach = np.where(np.tile(circuit.energised, 2), step * np.tile(circuit.vm_max, 2), 0.0)
        reach[nodes + circuit.references] = 0
        return LinearProgram(
            np.concatenate([offers.price, np.zeros(2 * nodes), self.penalty_unit * penalties]) / self._cost_unit,
            np.concatenate([offers.lower, np.maximum(-reach, -most - parts), np.zeros(len(penalties))]),
            np.concatenate([offers.upper, np.minimum(reach, most - parts), np.full(len(penalties), np.inf)]),
            matrix,
            np.concatenate([equal, *(rows.lower for rows in limits), np.full(len(radius), -np.inf)]),
            np.concatenate([equal, *(rows.upper for rows in limits), radius]),
            groups,
            [len(equal), *(len(rows.limit) for rows in limits), len(radius)],
            self._power_flow_basis(len(offers.price), *matrix.shape),
        )

    def _power_flow_basis(self, first: int, height: int, width: int) -> tuple[Bools, Bools]:
        """Each voltage but a reference's answers its bus's balance. Simplex would spend a pivot apiece on that."""
        free = self.circuit.energised.copy()
        free[self.circuit.references] = False
        place = np.flatnonzero(np.tile(free, 2))
        columns, rows = np.zeros(width, bool), np.ones(height, bool)
        columns[first + place], rows[place] = True, False
        return columns, rows

    def _solve_exclusive(self, lp: LinearProgram) -> tuple[LinearProgram, Vertex]:
        """Where a unit does both, close the side that moves less energy: its store can then still follow its path."""
        pairs = self.program.exclusive
        while True:
            upper = lp.upper.copy()
            upper[pairs[self._closed]] = 0
            closed_lp = replace(lp, upper=upper)
            vertex = self.solver.solve(closed_lp)
            power = vertex.x[pairs]
            both = np.flatnonzero((power.min(axis=1) > _ZERO) & ~self._closed.any(axis=1))
            if len(both) == 0:
                break
            self._closed[both, (power * self._energy_per_power)[both].argmin(axis=1)] = True
        # An idle unit whose closed side would pay changes sides in the next LP.
        turn = (power.max(axis=1) <= _ZERO) & (self._closed & (vertex.reduced_costs[pairs] < -_ZERO)).any(axis=1)
        self._closed[turn] = ~self._closed[turn]
        return closed_lp, vertex

    def _read(self, lp: LinearProgram, vertex: Vertex, offers: Offers, v_hat: Complexes, step: float) -> Iterate:
        program, nodes, first = self.program, self.circuit.nodes, len(offers.price)
        x = np.clip(offers.dispatch(vertex.x), program.lower, program.upper)
        voltage = v_hat + self._phasors(vertex.x[first:])
        slacks = vertex.x[first + 2 * nodes :]
        generation = self._injection @ x - self._phasors(slacks) + self._phasors(slacks[2 * nodes :])
        shape, moves, most = program.load.shape, slice(first, first + 2 * nodes), np.tile(self.circuit.vm_max, 2)
        at_step = most * (abs(vertex.x[moves]) >= 0.999 * step * most)
        return Iterate(
            self._priced(Point(x, voltage.reshape(shape)), lp, vertex),
            program.objective(x),
            float(slacks @ lp.price[first + 2 * nodes :]) * self._cost_unit,
            float(slacks.max()),
            self.circuit.buses.power(voltage) + program.load.ravel() - generation,
            generation,
            step,
            float(abs(vertex.reduced_costs[moves]) @ at_step) * self._cost_unit,
            lp,
            vertex,
        )
