"""A program as one flat problem:  minimise cost(u)  subject to  c(u) = 0  and bounds on u.

    u = [ θ and w of each block and node | the program's variables | slacks, in the order that they were added ]
    c = [ P and Q balance of each block and node | links | soft voltages | circles | monitored limits ]

Everything after the voltages enters c through one sparse matrix, `columns`. The model grows during a solve, as
limits come to be monitored and rows are made elastic. Costs are scaled so that a typical price is 1.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import kernel
from opf.acqp import derivatives
from opf.acqp.circles import CircleRows
from opf.acqp.columns import Columns
from opf.acqp.easing import EasedLimits
from opf.acqp.grids import arrange
from opf.acqp.threads import Spread
from opf.program import Program

_NARROWEST_VOLTAGE_RANGE = 2e-7  # of w: an interior-point method needs an interior


class Model:
    def __init__(self, program: Program, spread: Spread) -> None:
        self.program, self.spread = program, spread
        self.grids, self.numbering = arrange(program.networks)
        order = self.numbering.elimination.order
        self.blocks, self.nodes = program.load.shape
        self.states = 2 * program.load.size  # the count of θ and w, and of balance rows
        self.links = slice(self.states, self.states + len(program.link_rhs))
        self.eased = eased = EasedLimits(program, self.numbering, self.links.stop)
        self.circles = CircleRows(program, eased.rows.stop)
        self.first_limit = self.circles.rows.stop
        self.devices = slice(self.states, self.states + len(program.lower))
        self.price_scale = _typical_price(program)

        self.node_strength = self.grids.strength[self.grids.variant].ravel()
        lower, upper = self._state_bounds()
        self.lower, self.upper = np.concatenate([lower, program.lower]), np.concatenate([upper, program.upper])
        self.cost = program.cost / self.price_scale
        self.penalty = np.zeros(len(self.lower))  # a linear cost on elastic slacks and barred storage directions
        self.rhs = np.concatenate(
            [-np.ascontiguousarray(program.load[:, order], complex).view(float).ravel(), program.link_rhs]
        )
        self.columns, self._product_entries, self.circle_entries = self._device_columns()
        ties = program.voltage_links
        block, bus = np.divmod(ties.indices.astype(np.int64), self.nodes)
        self.tie_row = self.states + np.repeat(np.arange(ties.shape[0]), np.diff(ties.indptr))
        self.tie_state = 2 * (block * self.nodes + self.numbering.elimination.node[bus]) + 1
        self.tie_value = ties.data.astype(float)
        # The entries of ∂c/∂u by the voltages that are constant: row, variable and value.
        self.state_entries = (
            np.append(self.tie_row, eased.row),
            np.append(self.tie_state, eased.state),
            np.append(self.tie_value, np.ones(len(eased.row))),
        )
        if program.easing is not None:
            self._add_soft_voltages()
        if len(self.circles):
            self.rhs = np.append(self.rhs, np.zeros(len(self.circles)))
            self.add_slacks(np.arange(self.first_limit)[self.circles.rows], np.ones(len(self.circles)), 0.0)
        self.link_active = np.ones(len(program.link_rhs), bool)  # the rows of the others are all zeros
        self.limits = np.zeros((0, 3), np.int64)  # block, branch and kind of each monitored limit
        self.monitored = np.zeros((self.blocks, len(self.grids.near), 4), bool)

    def _add_soft_voltages(self) -> None:
        eased, first = self.eased, len(self.lower)
        self.rhs = np.append(self.rhs, np.zeros(len(eased.row)))
        self.add_slacks(eased.row, -np.ones(len(eased.row)), 0.0)
        self.lower[first:], self.upper[first:] = eased.range.T
        self.upper[self.states + eased.of_branches] = 0.0

    def _state_bounds(self) -> tuple[Floats, Floats]:
        order = self.numbering.elimination.order
        lower, upper = np.full((2, self.blocks, self.nodes, 2), np.inf)
        lower *= -1
        for block, network in enumerate(self.program.outer_networks):
            energised = network.islands.energised
            lower[block, :, 1] = np.where(energised, np.maximum(network.buses.vm_min_pu, 0.1) ** 2, 0.5)[order]
            upper[block, :, 1] = np.where(energised, network.buses.vm_max_pu**2, 1.5)[order]
        lower, upper = with_interior(lower, upper)
        return lower.ravel(), upper.ravel()

    def _device_columns(self) -> tuple[Columns, Ints, Ints]:
        """And the places of the entries that vary with x: those of the products, and those of the circles."""
        program, products, circles = self.program, self.program.products, self.circles
        injects = program.block >= 0
        balance_row = 2 * (program.block * self.nodes + self.numbering.elimination.node[program.bus])
        active = np.flatnonzero(injects & (program.injection.real != 0))
        reactive = np.flatnonzero(injects & (program.injection.imag != 0))
        links = program.links
        link_row = self.states + np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
        product_row = self.states + products.row
        eased_column, eased_row, eased_value = self.eased.entries()
        varying = np.concatenate([products.first, products.second, circles.variable])
        column = np.concatenate([active, reactive, links.indices, eased_column, varying])
        rows = [balance_row[active], balance_row[reactive] + 1, link_row, eased_row, product_row, product_row]
        row = np.concatenate([*rows, circles.rows.start + circles.circle])
        injected = [-program.injection.real[active], -program.injection.imag[reactive]]
        value = np.concatenate([*injected, links.data, eased_value, np.zeros(len(varying))])
        order = np.argsort(column, kind="stable")
        start = np.concatenate([[0], np.cumsum(np.bincount(column, minlength=len(program.lower)))])
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        of_products, of_circles = np.split(place[len(order) - len(varying) :], [2 * len(product_row)])
        return Columns(start, row[order], value[order]), of_products.reshape(2, -1), of_circles

    def state(self, vector: Floats) -> Floats:
        """The (blocks, nodes, 2) head of a vector of variables or of rows."""
        return vector[: self.states].reshape(self.blocks, self.nodes, 2)

    def add_slacks(self, rows: Ints, signs: Floats, penalty: float) -> None:
        """One variable, at least 0, in each of these rows."""
        start, row, value = self.columns
        added = start[-1] + 1 + np.arange(len(rows))
        self.columns = Columns(np.append(start, added), np.append(row, rows), np.append(value, signs))
        self.lower = np.append(self.lower, np.zeros(len(rows)))
        self.upper = np.append(self.upper, np.full(len(rows), np.inf))
        self.penalty = np.append(self.penalty, np.full(len(rows), penalty))

    def add_limits(self, positions: Ints) -> Ints:
        """Monitor the limits at these flat positions of `monitored`. Returns their rows."""
        self.monitored.ravel()[positions] = True
        self.limits = np.concatenate([self.limits, np.stack(np.unravel_index(positions, self.monitored.shape), axis=1)])
        rows = len(self.rhs) + np.arange(len(positions))
        self.rhs = np.append(self.rhs, np.zeros(len(positions)))
        self.add_slacks(rows, np.ones(len(rows)), 0.0)
        if self.eased.branch is not None:
            violations = self.eased.branch.ravel()[positions]
            self.columns.row[self.columns.start[violations]] = rows
            self.upper[self.states + violations] = np.inf
        return rows

    def objective(self, u: Floats) -> tuple[float, Floats, Floats]:
        """The scaled cost with its penalties, its gradient, and its Hessian's diagonal."""
        gradient, curvature = self.penalty.copy(), np.zeros(len(u))
        value = _add_polynomials(self.cost, u[self.devices], gradient[self.devices], curvature[self.devices])
        return value + self.penalty @ u + self.program.constant / self.price_scale, gradient, curvature

    def columns_at(self, u: Floats) -> Columns:
        """∂c/∂x. It varies only in circles, and where links have products."""
        products = self.program.products
        if not len(products.row) and not len(self.circles):
            return self.columns
        x, value = u[self.devices], self.columns.value.copy()
        value[self._product_entries] = products.coefficient * x[[products.second, products.first]]
        value[self.circle_entries] = self.circles.gradient(x)
        return self.columns._replace(value=value)

    def evaluate(self, u: Floats) -> "Evaluation":
        state, c = self.state(u), np.zeros(len(self.rhs))
        mutual = np.empty(self.monitored.shape[:2], complex)
        self.spread(derivatives.evaluate, self.grids, state, mutual, self.state(c))
        c[self.first_limit :] = derivatives.limit_excess(self.grids, state, mutual, self.limits)
        add_product(self.columns, u[self.states :], c)
        row, variable, value = self.state_entries
        if len(row):
            np.add.at(c, row, value * u[variable])
        products, x = self.program.products, u[self.devices]
        if len(products.row):
            np.add.at(c, self.states + products.row, products.coefficient * x[products.first] * x[products.second])
        if len(self.circles):
            c[self.circles.rows] += self.circles.excess(x)
        c -= self.rhs
        return Evaluation(c, mutual)


class Evaluation(NamedTuple):
    mismatch: Floats  # c(u)
    mutual: Floats  # (blocks, branches) V_near·conj(V_far)


def with_interior(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds on w, widened where they meet."""
    widening = np.maximum(_NARROWEST_VOLTAGE_RANGE - (upper - lower), 0) / 2
    return lower - widening, upper + widening


def _typical_price(program: Program) -> float:
    """The median marginal cost of the generating capacity that has one; failing that, of any variable."""
    size = np.clip(program.upper, 1e-6, 1e2)
    marginal = abs(program.cost[:, 0] + program.cost[:, 1] * size)
    marginal[program.violations] = 0.0
    priced = marginal > 1e-7 * marginal.max(initial=0)
    for candidates in ((program.injection == 1) & priced, priced):
        if candidates.any():
            order = np.argsort(marginal[candidates])
            capacity = np.cumsum(size[candidates][order])
            return float(marginal[candidates][order[np.searchsorted(capacity, capacity[-1] / 2)]])
    return 1.0


@kernel
def add_product(columns: Columns, x: Floats, rows: Floats) -> None:
    """rows += columns·x"""
    for i in range(len(x)):
        for e in range(np.uint64(columns.start[i]), np.uint64(columns.start[i + 1])):
            rows[np.uint64(columns.row[e])] += columns.value[e] * x[i]


@kernel
def _add_polynomials(cost: Floats, x: Floats, gradient: Floats, curvature: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        value, slope, bend = 0.0, 0.0, 0.0
        for degree in range(cost.shape[1], -1, -1):
            bend, slope = bend * x[i] + 2 * slope, slope * x[i] + value
            value = value * x[i] + (cost[i, degree - 1] if degree else 0.0)
        total += value
        gradient[i] += slope
        curvature[i] = max(bend, 0.0)
    return total
