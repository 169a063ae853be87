"""The network's limits as LP rows: (24), (27), (32), (33), (36), (37), the flowgates, and Appendix B's cuts."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from grid.arrays import Complexes, Floats, Ints
from opf.slp.circuit import Circuit, Linear

_BOX = np.array([1, -1, 1j, -1j])
_CUT_DEPTH = 1e-6  # a smaller excess would add a cut that differs from the last by rounding alone


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix·Δv ≤ upper, but for the slack of the limit that each row belongs to."""

    matrix: csr_array
    lower: Floats
    upper: Floats
    limit: Ints


def within_circle(z: Complexes, radius: Floats) -> Complexes:
    """Appendix B, lines 2 and 3: move z back onto its circle if it lies outside."""
    return z * np.minimum(1, radius / np.maximum(abs(z), 1e-12))


class Discs:
    """Limits |z| ≤ radius. Each has a row for the Taylor series of |z|², and keeps every tangent that it is given.

    Limits and rows are only ever appended.
    """

    def __init__(self) -> None:
        self.radius = np.zeros(0)
        self._limit = np.zeros(0, int)
        self._tangent = np.zeros(0, complex)  # (rows,) the point of contact; NaN for the Taylor series

    def add(self, radius: Floats) -> Ints:
        added = len(self.radius) + np.arange(len(radius))
        self.radius = np.append(self.radius, radius)
        self.add_tangents(added, np.full(len(radius), np.nan))
        return added

    def add_tangents(self, limits: Ints, points: Complexes) -> None:
        self._limit, self._tangent = np.append(self._limit, limits), np.append(self._tangent, points)

    def cut_off(self, z: Complexes) -> None:
        """Appendix B, line 4."""
        outside = np.flatnonzero(abs(z) > self.radius + _CUT_DEPTH)
        self.add_tangents(outside, within_circle(z, self.radius)[outside])

    def prices(self, multipliers: Floats) -> Floats:
        """What one more unit of each radius would save, from the multipliers of an LP's rows."""
        return 2 * self.radius * np.bincount(self._limit[: len(multipliers)], multipliers, len(self.radius))

    def rows(self, z: Linear, z_hat: Complexes, least: Floats | None = None) -> Rows:
        """About a point a, |z|² is 2·Re(conj(a)·z) − |a|². On the circle that is a tangent, so one formula serves."""
        limit, taylor = self._limit, np.isnan(self._tangent)
        point = np.where(taylor, z_hat[limit], self._tangent)
        square = 2 * (np.conj(point) * z.value[limit]).real - abs(point) ** 2
        lower = np.full(len(limit), -np.inf) if least is None else np.where(taylor, least[limit] ** 2, -np.inf)
        matrix = (diags_array(2 * np.conj(point)) @ z.slope[limit]).real
        return Rows(matrix, lower - square, self.radius[limit] ** 2 - square, limit)


class Limits:
    """Every voltage, and the branch ends that have come near their rating or their angle limit."""

    def __init__(self, circuit: Circuit, loading: float, on_current: bool) -> None:
        self._circuit, self._loading, self._on_current = circuit, loading, on_current
        self._flowgates, self._angle_gates = np.zeros(0, int), np.zeros(0, int)
        self._voltages, self._flows = Discs(), Discs()
        self._voltages.add(np.where(circuit.energised, circuit.vm_max, np.inf))

    def flows(self, voltage: Complexes) -> Complexes:
        """What the ratings limit, at every branch end."""
        return self._circuit.ends.current(voltage) if self._on_current else self._circuit.ends.power(voltage)

    def monitor(self, voltage: Complexes) -> None:
        circuit = self._circuit
        new = np.setdiff1d(np.flatnonzero(abs(self.flows(voltage)) >= self._loading * circuit.rating), self._flowgates)
        self._flowgates = np.append(self._flowgates, new)
        added = self._flows.add(circuit.rating[new])
        self._flows.add_tangents(np.repeat(added, len(_BOX)), np.outer(circuit.rating[new], _BOX).ravel())
        room = circuit.greatest_lead - circuit.lead(voltage)
        near = np.flatnonzero(
            np.isfinite(room) & (room <= (1 - self._loading) * np.minimum(abs(circuit.greatest_lead), np.pi))
        )
        self._angle_gates = np.append(self._angle_gates, np.setdiff1d(near, self._angle_gates))

    def cut_off(self, voltage: Complexes) -> None:
        self._voltages.cut_off(voltage)
        self._flows.cut_off(self.flows(voltage)[self._flowgates])

    def prices(self, of_flows: Floats, of_angles: Floats) -> Floats:
        """`Point.limit_prices`, from the multipliers of the flow and angle rows."""
        live = self._circuit.live
        at_ends, prices = np.zeros((2, len(self._circuit.rating))), np.zeros((*live.shape, 4))
        at_ends[0, self._flowgates] = self._flows.prices(of_flows)
        at_ends[1, self._angle_gates[: len(of_angles)]] = of_angles
        prices[live] = np.maximum(at_ends.reshape(4, -1).T, 0)
        return prices

    def easing(self, limits: tuple[Rows, Rows, Rows], variables: int) -> list[csr_array]:
        """What the program's variables add to each of `rows`. A tangent to a circle moves out with its radius."""
        if self._circuit.easing is None:
            return [csr_array((len(rows.limit), variables)) for rows in limits]
        voltages, ratings, leads = self._circuit.easing
        columns = voltages, ratings[self._flowgates], leads[self._angle_gates]
        slopes = np.array([-1.0, 1.0]), -2 * self._flows.radius[:, None], np.array([-1.0])
        matrices = []
        for rows, column, slope in zip(limits, columns, slopes, strict=True):
            row, side = np.nonzero(column[rows.limit] >= 0)
            at = rows.limit[row], side
            values = np.broadcast_to(slope, column.shape)[at]
            matrices.append(csr_array((values, (row, column[at])), (len(rows.limit), variables)))
        return matrices

    def rows(self, v_hat: Complexes, last: Complexes) -> tuple[Rows, Rows, Rows]:
        """Voltage, flow and angle rows. Currents are evaluated at `last`, the voltages before they were moved to v̂."""
        circuit, gates = self._circuit, self._circuit.ends.take(self._flowgates)
        flow = gates.linear_current(v_hat) if self._on_current else gates.linear_power(v_hat, gates.current(last))
        flow_hat = within_circle(self.flows(last)[self._flowgates], self._flows.radius)
        lead, count = circuit.linear_lead(self._angle_gates, v_hat), len(self._angle_gates)
        room = circuit.greatest_lead[self._angle_gates] - lead.value
        return (
            self._voltages.rows(circuit.linear_voltage(v_hat), v_hat, circuit.vm_min * circuit.energised),
            self._flows.rows(flow, flow_hat),
            Rows(lead.slope, np.full(count, -np.inf), room, np.arange(count)),
        )
