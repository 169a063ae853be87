"""The branch-flow SOCP relaxation of a program. Equation numbers are those of Marley, Molzahn and Hiskens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Complexes, Floats, Ints
from opf.convex.cones import ConeProgram, ConeSolution, Constraint, Entries, sparse_rows
from opf.convex.corridors import Corridors, Region, find_corridors
from opf.convex.devices import circle_cones, device_columns, relax_devices
from opf.convex.linear_network import Laplacian
from opf.program import Easing, Point, Program


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Its columns are the devices', then w at each node, then P, Q and L of each corridor."""

    program: Program
    corridors: Corridors
    region: Region
    rated: Ints  # the live branches whose ratings it states
    cuts: bool = True
    widest_sector_rad: float = np.pi  # wider ranges of angle are not stated; beyond π they are not convex

    @staticmethod
    def of(program: Program, cuts: bool = True) -> "Relaxation":
        corridors = find_corridors(program.outer_networks)
        rated = np.flatnonzero(np.isfinite(_stated(program, corridors).rating))
        return Relaxation(program, corridors, corridors.limits(), rated, cuts)

    @cached_property
    def stated(self) -> Corridors:
        """The corridors with their soft limits as well. All that assumes a limit uses `corridors`, which has none."""
        return _stated(self.program, self.corridors)

    @cached_property
    def w_columns(self) -> Ints:
        return device_columns(self.program) + np.arange(self.program.load.size)

    @cached_property
    def form_columns(self) -> Ints:
        """(corridors, 4) w_tail, P, Q and L."""
        own = self.w_columns[-1] + 1 + np.arange(3 * len(self.corridors)).reshape(-1, 3)
        return np.column_stack([self.w_columns[self.corridors.tail], own])

    @property
    def width(self) -> int:
        return int(self.w_columns[-1]) + 1 + 3 * len(self.corridors)

    @cached_property
    def narrow(self) -> Ints:
        """The corridors whose range of angle is a convex sector."""
        return np.flatnonzero(self.region.angle_max - self.region.angle_min <= self.widest_sector_rad)

    def rows(self, forms: Floats, corridor: Ints | slice = slice(None)) -> csr_array:
        """(items, rows of each, 4) forms of the items' corridors, as a matrix."""
        row = np.arange(forms.shape[0] * forms.shape[1]).reshape(*forms.shape[:2], 1)
        return sparse_rows((row.size, self.width), [(row, self.form_columns[corridor, None], forms)])

    def voltage_products(self, z: Floats) -> Complexes:
        return (self.corridors.product_form * z[self.form_columns]).sum(axis=1)

    def flows(self, z: Floats) -> Complexes:
        """(live branches, 2)."""
        return (self.corridors.flow_forms * z[self.form_columns[self.corridors.corridor], None].swapaxes(1, 2)).sum(
            axis=2
        )

    @cached_property
    def cone_program(self) -> ConeProgram:
        """The whole relaxation, equation (10)."""
        free = np.full(3 * len(self.corridors), np.inf)
        lower, upper = np.append(self.region.vm_min**2, -free), np.append(self.region.vm_max**2, free)
        devices = relax_devices(self.program, lower, upper)
        links, voltage_links = devices.constraints["links"], self.program.voltage_links.tocoo()
        if voltage_links.nnz:
            entries = [(voltage_links.row, self.w_columns[voltage_links.col], voltage_links.data)]
            links = replace(links, matrix=links.matrix - sparse_rows(links.matrix.shape, entries))
        constraints = {
            "links": links,
            "balance": _power_balance(self),
            "drop": _voltage_drop(self),
            "current": _current_cones(self),
            "rating": _ratings(self),
            "angle": _angle_limits(self),
        }
        if self.program.easing is not None:
            constraints["soft voltage"] = _soft_voltages(self, self.program.easing)
            constraints["soft angle"] = _soft_angles(self, self.program.easing)
        if len(self.program.circles.radius):
            constraints["inverters"] = circle_cones(self.program, self.width)
        if self.cuts:
            constraints["cuts"] = _lifted_cuts(self)
        return replace(devices, constraints=devices.constraints | constraints)


def _stated(program: Program, corridors: Corridors) -> Corridors:
    return corridors if program.easing is None else replace(corridors, networks=program.networks)


def _power_balance(relaxation: Relaxation) -> Constraint:
    """(7), (8), (10f) and (10g): the active rows of all nodes, then the reactive."""
    program, corridors = relaxation.program, relaxation.corridors
    nodes, energised = program.load.size, corridors.energised
    injection = program.injection_matrix().tocoo()
    terms = [
        (injection.row, injection.col, injection.data * energised[injection.row]),
        (np.arange(nodes), relaxation.w_columns, -corridors.stacked("buses.shunt_pu").conj() * energised),
        (corridors.ends[..., None], relaxation.form_columns[corridors.corridor, None], -corridors.flow_forms),
    ]
    entries = [(row, column, value.real) for row, column, value in terms]
    entries += [(nodes + row, column, value.imag) for row, column, value in terms]
    load = program.load.ravel()
    return Constraint("zero", sparse_rows((2 * nodes, relaxation.width), entries), -np.append(load.real, load.imag))


def _voltage_drop(relaxation: Relaxation) -> Constraint:
    """The drop in squared voltage along each corridor, equation (6)."""
    corridors, row = relaxation.corridors, np.arange(len(relaxation.corridors))
    entries: list[Entries] = [
        (row[:, None], relaxation.form_columns, corridors.head_form),
        (row, relaxation.w_columns[corridors.head], -1.0),
    ]
    return Constraint("zero", sparse_rows((len(row), relaxation.width), entries), np.zeros(len(row)))


def _current_cones(relaxation: Relaxation) -> Constraint:
    """(3): P² + Q² ≤ u·L with u = w_tail/|t|², as ‖(2P, 2Q, u − L)‖ ≤ u + L.

    Currents are in units of a likely one. Far from that size, u ± L loses the digits that the solver needs.
    """
    corridors = relaxation.corridors
    likely = np.minimum(corridors.greatest_current(relaxation.region) / 3, 0.1 / abs(corridors.impedance))
    unit = np.maximum(np.minimum(likely, abs(relaxation.program.load).sum(axis=1).max() / 30), 0.2)
    scales = np.stack([corridors.head_form[:, 0], 1 / unit, 1 / unit, 1 / unit**2], axis=1)
    forms = np.array([[1, 0, 0, 1], [0, 2, 0, 0], [0, 0, 2, 0], [1, 0, 0, -1]]) * scales[:, None]
    return Constraint("second_order", relaxation.rows(forms), np.zeros(4 * len(forms)), 4)


def _ratings(relaxation: Relaxation) -> Constraint:
    """(10d) and (10e), divided by the rating."""
    corridors, rated, easing = relaxation.stated, relaxation.rated, relaxation.program.easing
    flows = corridors.flow_forms[rated] / corridors.rating[rated, None, None]
    forms = np.stack([np.zeros(flows.shape), flows.real, flows.imag], axis=2).reshape(-1, 6, 4)
    matrix = relaxation.rows(forms, corridors.corridor[rated])
    if easing is not None:
        overloads = easing.branch.reshape(-1, 4)[corridors.branch[rated], :2]
        row = 3 * np.arange(overloads.size).reshape(-1, 2)
        matrix = matrix + sparse_rows(matrix.shape, [(row, overloads, 1 / corridors.rating[rated, None])])
    return Constraint("second_order", matrix, np.tile([1.0, 0, 0], 2 * len(rated)), 3)


def _soft_voltages(relaxation: Relaxation, easing: Easing) -> Constraint:
    node, side = np.nonzero(easing.voltage.reshape(-1, 2) >= 0)
    limits = np.array([relaxation.stated.stacked(f"buses.vm_{end}_pu") for end in ("max", "min")])
    row, sign = np.arange(len(node)), 1.0 - 2 * side
    entries: list[Entries] = [(row, relaxation.w_columns[node], -sign), (row, easing.voltage[easing.voltage >= 0], 1.0)]
    return Constraint("nonnegative", sparse_rows((len(row), relaxation.width), entries), sign * limits[side, node] ** 2)


def _soft_angles(relaxation: Relaxation, easing: Easing) -> Constraint:
    """The voltage product is beyond the ray of a limit by at most its greatest size times the branch's violation."""
    corridors, highest = relaxation.stated, relaxation.region.vm_max
    low, high = corridors.branch_angle_limits
    narrow = np.flatnonzero(high - low <= relaxation.widest_sector_rad)
    corridor, row = corridors.corridor[narrow], np.arange(2 * len(narrow)).reshape(-1, 2, 1)
    matrix = relaxation.rows(_sector(corridors.product_form[corridor], low[narrow], high[narrow]), corridor)
    violations = easing.branch.reshape(-1, 1, 4)[corridors.branch[narrow], :, 2:]
    size = highest[corridors.ends[narrow]].prod(axis=1)[:, None, None]
    return Constraint("nonnegative", matrix + sparse_rows(matrix.shape, [(row, violations, size)]), np.zeros(row.size))


def _sector(product: Complexes, low: Floats, high: Floats) -> Floats:
    """Two forms for each voltage product: how far it is below the ray of `high`, and above that of `low`."""
    return np.stack(
        [-(product * np.exp(-1j * high[:, None])).imag, (product * np.exp(-1j * low[:, None])).imag], axis=1
    )


def _angle_limits(relaxation: Relaxation) -> Constraint:
    """The voltage product lies below the ray of the greatest angle, and above that of the least."""
    region, narrow = relaxation.region, relaxation.narrow
    forms = _sector(relaxation.corridors.product_form[narrow], region.angle_min[narrow], region.angle_max[narrow])
    return Constraint("nonnegative", relaxation.rows(forms, narrow), np.zeros(2 * len(narrow)))


def _lifted_cuts(relaxation: Relaxation) -> Constraint:
    """Two planes that keep the voltage product away from the origin. They close on |V_tail||V_head| as ranges shrink.

    Within δ of the middle angle φ, Re(product·e^{−jφ}) ≥ cos δ·a·b for magnitudes a and b. At a corner (A, B) where
    both are least or both greatest, a·b ≥ B·a + A·b − A·B; and each magnitude is at least its chord in w.
    """
    corridors, region, narrow = relaxation.corridors, relaxation.region, relaxation.narrow
    low, high = region.angle_min[narrow, None], region.angle_max[narrow, None]
    a, b = (
        np.stack([region.vm_min[end[narrow]], region.vm_max[end[narrow]]], axis=1)
        for end in (corridors.tail, corridors.head)
    )
    cosine = np.cos((high - low) / 2)
    weight_a, weight_b = cosine * b / a.sum(axis=1, keepdims=True), cosine * a / b.sum(axis=1, keepdims=True)
    along = (corridors.product_form[narrow] * np.exp(-0.5j * (low + high))).real
    forms = along[:, None] - weight_a[..., None] * corridors.tail_form[narrow, None]
    forms -= weight_b[..., None] * corridors.head_form[narrow, None]
    offset = cosine * a * b - weight_a * a.prod(axis=1, keepdims=True) - weight_b * b.prod(axis=1, keepdims=True)
    return Constraint("nonnegative", relaxation.rows(forms, narrow), offset.ravel())


def read_point(relaxation: Relaxation, solution: ConeSolution) -> Point:
    """The relaxation's dispatch, magnitudes and multipliers, with the angles that best fit its corridors'."""
    program, corridors, z = relaxation.program, relaxation.corridors, solution.z
    # Weighting by admittance keeps each bus's active power: what a loop cannot close goes on its weakest branches.
    weight = np.bincount(corridors.corridor, abs(corridors.stacked("admittances")[corridors.branch, 1]), len(corridors))
    held = ~corridors.energised.reshape(program.load.shape)
    for block, network in enumerate(program.networks):
        held[block, network.islands.references] = True
    laplacian = Laplacian(corridors.tail, corridors.head, weight, held.ravel())
    shift = np.angle(corridors.tap)
    differences = shift + np.angle(relaxation.voltage_products(z) * np.exp(-1j * shift))
    angles = laplacian.solve(laplacian.incidence.T @ (weight * differences))
    voltage = np.sqrt(z[relaxation.w_columns]) * np.exp(1j * angles)
    active, reactive = solution.duals["balance"].reshape(2, *program.load.shape)
    return Point(
        z[: len(program.lower)],
        voltage.reshape(program.load.shape),
        active + 1j * reactive,
        solution.duals["links"],
        limit_prices(relaxation, solution),
    )


def limit_prices(relaxation: Relaxation, solution: ConeSolution) -> Floats:
    corridors, region, rated = relaxation.stated, relaxation.region, relaxation.rated
    prices = np.zeros((len(corridors.networks) * len(corridors.networks[0].branches), 4))
    prices[corridors.branch[rated], :2] = solution.duals["rating"][::3].reshape(-1, 2) / corridors.rating[rated, None]
    of_corridor = np.zeros((len(corridors), 2))
    of_corridor[relaxation.narrow] = solution.duals["angle"].reshape(-1, 2)
    of_corridor *= abs(relaxation.voltage_products(solution.z))[:, None]
    low, high = corridors.branch_angle_limits
    for side, sets_it in enumerate(
        [high == region.angle_max[corridors.corridor], low == region.angle_min[corridors.corridor]]
    ):
        corridor = corridors.corridor[sets_it]
        column = 2 + np.where(corridors.forward[sets_it], side, 1 - side)
        prices[corridors.branch[sets_it], column] = of_corridor[corridor, side] / np.bincount(corridor)[corridor]
    return np.maximum(prices, 0).reshape(len(corridors.networks), -1, 4)
