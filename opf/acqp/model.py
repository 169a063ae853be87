"""A program as one flat problem:  minimise cost(u)  subject to  c(u) = 0  and bounds on u.

    u = [ θ and w of each block and node | the program's variables | slacks, in the order that they were added ]
    c = [ P and Q balance of each block and node | links | soft voltages | circles | monitored limits ]

Everything after the voltages enters c through one sparse matrix, `columns`. The model grows during a solve, as
limits come to be monitored and rows are made elastic. Costs are scaled so that a typical price is 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel
from grid.elimination import Elimination
from grid.limits import within
from grid.network import Network
from opf.acqp import derivatives
from opf.acqp.circles import CircleRows
from opf.acqp.columns import Columns
from opf.acqp.easing import EasedLimits
from opf.acqp.grids import arrange
from opf.acqp.memory import extended
from opf.acqp.threads import Spread
from opf.program import Program, entry_rows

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
        limits = [_state_bounds(network, self.numbering.elimination) for network in program.outer_networks]
        self.lower, self.upper = (
            np.concatenate(side) for side in zip(*limits, (program.lower, program.upper), strict=True)
        )
        self.cost = program.cost / self.price_scale
        self.penalty = np.zeros(len(self.lower))  # a linear cost on elastic slacks and barred storage directions
        self.rhs = np.concatenate(
            [-np.ascontiguousarray(program.load[:, order], complex).view(float).ravel(), program.link_rhs]
        )
        self.columns, self._product_entries, self._circle_entries = self._device_columns()
        ties = program.voltage_links
        block, bus = np.divmod(ties.indices.astype(np.int64), self.nodes)
        self.tie_row = self.states + entry_rows(ties)
        self.tie_state = 2 * (block * self.nodes + self.numbering.elimination.node[bus]) + 1
        self.tie_value = ties.data.astype(float)
        # The entries of ∂c/∂u by the voltages that are constant: row, variable and value.
        self.state_entries = self.tie_row, self.tie_state, self.tie_value
        if program.easing is not None:
            self._add_soft_voltages()
        if len(self.circles):
            self.rhs = np.append(self.rhs, np.zeros(len(self.circles)))
            self.add_slacks(np.arange(self.first_limit)[self.circles.rows], np.ones(len(self.circles)), 0.0)
        self._voltage = np.empty(program.load.shape, complex)
        self.link_active = np.ones(len(program.link_rhs), bool)  # the rows of the others are all zeros
        self.limits = np.zeros((0, 3), np.int64)  # block, branch and kind of each monitored limit
        self.limit_states = np.zeros((0, 2), np.int64)  # the θ of each one's near end and far end
        self.monitored = np.zeros((self.blocks, len(self.grids.near), 4), bool)

    def _add_soft_voltages(self) -> None:
        eased, first = self.eased, len(self.lower)
        added = eased.row, eased.state, np.ones(len(eased.row))
        row, variable, value = map(np.append, self.state_entries, added)
        self.state_entries, self.rhs = (row, variable, value), np.append(self.rhs, np.zeros(len(eased.row)))
        self.add_slacks(eased.row, -np.ones(len(eased.row)), 0.0)
        self.lower[first:], self.upper[first:] = eased.range.T
        self.upper[self.states + eased.of_branches] = 0.0

    def _device_columns(self) -> tuple[Columns, Ints, Ints]:
        """And the places of the entries that vary with x: those of the products, and those of the circles."""
        program, products, circles = self.program, self.program.products, self.circles
        injects = program.block >= 0
        balance_row = 2 * (program.block * self.nodes + self.numbering.elimination.node[program.bus])
        active = (injects & (program.injection.real != 0)).nonzero()[0]
        reactive = (injects & (program.injection.imag != 0)).nonzero()[0]
        links = program.links
        link_row = self.states + entry_rows(links)
        product_row = self.states + products.row
        eased_column, eased_row, eased_value = self.eased.entries()
        varying = np.concatenate([products.first, products.second, circles.variable])
        column = np.concatenate([active, reactive, links.indices, eased_column, varying])
        rows = [balance_row[active], balance_row[reactive] + 1, link_row, eased_row, product_row, product_row]
        row = np.concatenate([*rows, circles.rows.start + circles.circle])
        injected = [-program.injection.real[active], -program.injection.imag[reactive]]
        value = np.concatenate([*injected, links.data, eased_value, np.zeros(len(varying))])
        order, start = column.argsort(kind="stable"), np.zeros(len(program.lower) + 1, np.int64)
        start[1:] = np.bincount(column, minlength=len(program.lower)).cumsum()
        place = np.empty(len(order), np.int64)
        place[order] = np.arange(len(order))
        place, of_products = place[len(order) - len(varying) :], 2 * len(product_row)
        return Columns(start, row[order], value[order]), place[:of_products].reshape(2, -1), place[of_products:]

    def state(self, vector: Floats) -> Floats:
        """The (blocks, nodes, 2) head of a vector of variables or of rows."""
        return vector[: self.states].reshape(self.blocks, self.nodes, 2)

    def add_slacks(self, rows: Ints, signs: Floats, penalty: float) -> None:
        """One variable, at least 0, in each of these rows."""
        start, row, value = self.columns
        added, zeros = start[-1] + 1 + np.arange(len(rows)), np.zeros(len(rows))
        self.columns = Columns(extended(start, added), extended(row, rows), extended(value, signs))
        self.lower, self.upper = extended(self.lower, zeros), extended(self.upper, zeros + np.inf)
        self.penalty = extended(self.penalty, zeros + penalty)

    def add_limits(self, positions: Ints) -> Ints:
        """Monitor the limits at these flat positions of `monitored`. Returns their rows."""
        self.monitored.ravel()[positions] = True
        added = block, branch, _ = np.unravel_index(positions, self.monitored.shape)
        ends = [2 * (block * self.nodes + end[branch]) for end in (self.grids.near, self.grids.far)]
        self.limits = extended(self.limits, np.array(added).T.copy())
        self.limit_states = extended(self.limit_states, np.array(ends).T.copy())
        rows = len(self.rhs) + np.arange(len(positions))
        self.rhs = extended(self.rhs, np.zeros(len(positions)))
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
        return value + float(self.penalty @ u) + self.program.constant / self.price_scale, gradient, curvature

    def columns_at(self, u: Floats) -> Columns:
        """∂c/∂x. It varies only in circles, and where links have products."""
        products = self.program.products
        if not len(products.row) and not len(self.circles):
            return self.columns
        x, value = u[self.devices], self.columns.value.copy()
        value[self._product_entries] = products.coefficient * x[[products.second, products.first]]
        value[self._circle_entries] = self.circles.gradient(x)
        return self.columns._replace(value=value)

    def evaluate(self, u: Floats) -> "Evaluation":
        state, c = self.state(u), np.zeros(len(self.rhs))
        mutual = np.empty(self.monitored.shape[:2], complex)
        self.spread(derivatives.evaluate, self.grids, state, self._voltage, mutual, self.state(c))
        if len(self.limits):
            derivatives.limit_excess(self.grids, state, mutual, self.limits, c[self.first_limit :])
        _add_product(*self.columns, u[self.states :], c)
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


@lru_cache(maxsize=8)
def _state_bounds(network: Network, elimination: Elimination) -> tuple[Floats, Floats]:
    """The lower and upper bounds on each node's θ and w."""
    energised, buses = network.islands.energised, network.buses
    lower, upper = np.full((len(buses), 2), -np.inf), np.full((len(buses), 2), np.inf)
    lower[:, 1] = np.where(energised, np.maximum(buses.vm_min_pu, 0.1) ** 2, 0.5)
    upper[:, 1] = np.where(energised, buses.vm_max_pu**2, 1.5)
    return with_interior(lower[elimination.order].ravel(), upper[elimination.order].ravel())


def with_interior(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds on w, widened where they meet."""
    widening = np.maximum(_NARROWEST_VOLTAGE_RANGE - (upper - lower), 0) / 2
    return lower - widening, upper + widening


def _typical_price(program: Program) -> float:
    """The median marginal cost of the generating capacity that has one; failing that, of any variable."""
    size = within(program.upper, 1e-6, 1e2)
    marginal = abs(program.cost[:, 0] + program.cost[:, 1] * size)
    marginal[program.violations] = 0.0
    priced = marginal > 1e-7 * marginal.max(initial=0)
    for candidates in ((program.injection == 1) & priced, priced):
        if len(prices := marginal[candidates]):
            order = prices.argsort()
            capacity = size[candidates][order].cumsum()
            return float(prices[order[capacity.searchsorted(capacity[-1] / 2)]])
    return 1.0


@lean_kernel
def _add_product(start: Ints, row: Ints, value: Floats, x: Floats, rows: Floats) -> None:
    """rows += columns·x"""
    for i in range(len(x)):
        for e in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            rows[np.uint64(row[e])] += value[e] * x[i]


@lean_kernel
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
