"""The time-structured solve of  [[H + Σ, Jᵀ], [J, −δ]]·[du, dy] = [top, bottom],  for a diagonal Σ.

1. Every variable but θ and w has a diagonal Hessian: eliminate it, and then the inverters' `circles`. Fold the
   monitored limits and soft voltages in.
2. What is left of a block has the bus graph's pattern: factor it (`block_ldl`), on threads across the blocks.
3. That leaves the links' multipliers (`coupling`), tridiagonal in time (`stages`).

A general solver's ordering starts with the storage chains instead, which ties all the steps together.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import kernel
from opf.acqp import block_ldl, stages
from opf.acqp.circles import CircleElimination
from opf.acqp.columns import Columns
from opf.acqp.coupling import Coupling, CouplingBuses
from opf.acqp.derivatives import add_outer_product
from opf.acqp.grids import Grids
from opf.acqp.model import Model, add_product
from opf.acqp.subproblem import Subproblem

_DUAL_REGULARISATION = 1e-10  # δ: keeps dependent rows solvable
_ANCHOR_STIFFNESS = 1e3  # any positive value holds a reference angle exactly, since nothing else pulls on it


class NewtonSystem:
    def __init__(self, model: Model) -> None:
        self._model, self._circles = model, CircleElimination.of(model.circles, model.columns, model.circle_entries)
        self.relink()
        self._pivots = np.empty((model.blocks, model.nodes, 4, 4))
        self._upper = np.empty((model.blocks, len(model.grids.row), 4, 4))
        self._excess = np.zeros(model.blocks, np.int64)
        self._anchors = 2 * np.flatnonzero(model.grids.anchor[model.grids.variant])
        self._work = np.empty((2, model.blocks, model.nodes, 4))

    def relink(self) -> None:
        """Follow a change in the model's active links."""
        columns = self._model.columns
        self._coupling = Coupling(self._model, columns if self._circles is None else self._circles.widened(columns))

    def factor(self, qp: Subproblem, added: Floats, blocks: Bools | None = None) -> Bools | None:
        """Factor with `added` on H's diagonal; again only `blocks`, if given, whose states alone may have changed.

        Returns None if the QP is convex on its constraints, and otherwise the blocks that are not convex alone.
        If there are none, round-off in the links is to blame.
        """
        model, coupled = self._model, self._coupling.coupled
        self._qp, self._diagonal = qp, qp.curvature + added
        self._diagonal[self._anchors] += _ANCHOR_STIFFNESS
        self._free = model.lower != model.upper
        self._inverse_hessian = self._free[model.states :] / self._diagonal[model.states :]
        eliminated = qp.columns, self._inverse_hessian
        self._schur_diagonal, crossed, single = _schur_diagonal(*eliminated, len(model.rhs), model.states)
        if self._circles is not None:
            eliminated = self._circles.factor(*eliminated, self._schur_diagonal[model.circles.rows])
            self._schur_diagonal, crossed, single = _schur_diagonal(*eliminated, len(model.rhs), model.states)
        chosen = np.ones(model.blocks, bool) if blocks is None else blocks
        limits = (model.limits, qp.limit_gradients, 1 / self._schur_diagonal[model.first_limit :])
        folded, eased = self._diagonal[: model.states].copy(), model.eased
        folded[eased.state] += 1 / self._schur_diagonal[eased.rows]
        own = (model.state(folded), model.state(self._schur_diagonal), crossed)
        factors = (self._pivots, self._upper, self._excess)
        if len(self._coupling.link_row):
            self._coupling.weigh(*eliminated)
        model.spread(_factor_blocks, model.grids, coupled, chosen, qp.nodes, qp.branches, *own, *limits, *factors)
        wrong = self._excess != 0
        negative_eigenvalues: int | None = 0
        if len(self._coupling.link_row):
            # A block need not be convex alone, since links may hold it. The count over the whole system decides.
            self._coupling.assemble(*eliminated, single)
            system = self._coupling.stages
            negative_eigenvalues = (
                stages.factor_indefinite(system) if wrong.any() else stages.factor_definite(system, model.spread)
            )
        if negative_eigenvalues == self._excess.sum():
            return None
        return wrong

    def solve(self, top: Floats, bottom: Floats, refinements: int = 0, accuracy: float = 1e-9) -> tuple[Floats, Floats]:
        """Refines until each half's residual is within `accuracy`, or stops improving."""
        du, dy = self._solve_once(top, bottom)
        previous = np.inf
        for _ in range(refinements):
            top_error, bottom_error = self._qp.multiply(du, dy, self._diagonal)
            error = _residual(top, bottom, top_error, bottom_error, dy, self._free)
            if not accuracy < error < 0.5 * previous:
                break
            previous = error
            correction = self._solve_once(top_error, bottom_error)
            du += correction[0]
            dy += correction[1]
        return du, dy

    def _solve_once(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        model, qp, coupling = self._model, self._qp, self._coupling
        grids, coupled = model.grids, coupling.coupled
        du, dy = top.copy(), bottom.copy()
        add_product(qp.columns, -self._inverse_hessian * top[model.states :], dy)
        if self._circles is not None:
            self._circles.fold(dy)
        limits = (model.limits, qp.limit_gradients, self._schur_diagonal)
        _fold_limits(grids, *limits, du, dy)
        eased = model.eased
        if len(eased.row):
            du[eased.state] += dy[eased.rows] / self._schur_diagonal[eased.rows]
        factors = (
            grids,
            coupled,
            self._pivots,
            self._upper,
            self._work[0],
            self._work[1],
            model.state(du),
            model.state(dy),
        )
        model.spread(_sweep_forward, *factors)
        links = _solve_links(coupled, coupling.stages, coupling.link_row, self._work[1], dy)
        model.spread(_sweep_backward, *factors, links)
        if len(eased.row):
            dy[eased.rows] = (du[eased.state] - dy[eased.rows]) / self._schur_diagonal[eased.rows]
        if self._circles is not None:
            self._circles.recover(dy)
        _recover(grids, qp.columns, self._inverse_hessian, *limits, du, dy)
        return du, dy


@kernel
def _schur_diagonal(columns: Columns, inverse_hessian: Floats, rows: int, states: int) -> tuple[Floats, Floats, Floats]:
    """δ plus the diagonal of B·D⁻¹·Bᵀ; its entries between a node's P and Q rows; and the diagonal again, from the
    columns of one entry only."""
    diagonal, crossed, single = (
        np.full(rows, _DUAL_REGULARISATION),
        np.zeros(states // 2),
        np.full(rows, _DUAL_REGULARISATION),
    )
    for i in range(len(inverse_hessian)):
        first, last = columns.start[i], columns.start[i + 1]
        for e in range(first, last):
            diagonal[columns.row[e]] += columns.value[e] ** 2 * inverse_hessian[i]
        if last - first == 1:
            single[columns.row[first]] += columns.value[first] ** 2 * inverse_hessian[i]
        elif last > first and columns.row[first + 1] < states:
            crossed[columns.row[first] >> 1] += columns.value[first] * columns.value[first + 1] * inverse_hessian[i]
    return diagonal, crossed, single


@kernel
def _factor_blocks(
    first: int,
    last: int,
    grids: Grids,
    coupled: CouplingBuses,
    chosen: Bools,
    nodes: Floats,
    branches: Floats,
    diagonal: Floats,
    inverse_hessian: Floats,
    crossed: Floats,
    limits: Ints,
    limit_gradients: Floats,
    limit_weights: Floats,
    pivots: Floats,
    uppers: Floats,
    excess: Ints,
) -> None:
    count = nodes.shape[1]
    for b in range(first, last):
        if not chosen[b]:
            continue
        pivot, upper = pivots[b], uppers[b]
        upper[:] = 0.0
        for j in range(count):
            for r in range(4):
                for c in range(4):
                    pivot[j, r, c] = nodes[b, j, r, c]
            for r in range(2):
                pivot[j, r, r] += diagonal[b, j, r]
                pivot[j, 2 + r, 2 + r] = -inverse_hessian[b, j, r]
            pivot[j, 2, 3] = pivot[j, 3, 2] = -crossed[b * count + j]
        for k in range(len(grids.entry)):
            e = np.uint64(grids.entry[k])
            for r in range(4):
                for c in range(4):
                    upper[e, r, c] += branches[b, k, r, c]
        for i in range(len(limits)):
            if limits[i, 0] == b:
                k = limits[i, 1]
                add_outer_product(
                    pivot, upper, grids.entry[k], grids.near[k], grids.far[k], limit_gradients, i, limit_weights[i]
                )
        excess[b] = block_ldl.factor(grids.start, grids.row, pivot, upper) - 2 * count
        place = coupled.place[coupled.start[b] : coupled.start[b + 1]]
        if len(place):
            inverse = coupled.inverse[coupled.inverse_start[b] : coupled.inverse_start[b + 1]].reshape(
                coupled.width[b], -1
            )
            direction = coupled.direction[coupled.start[b] : coupled.start[b + 1]]
            block_ldl.inverse_entries(grids.start, grids.row, pivot, upper, place, direction, inverse)


@kernel
def _fold_limits(
    grids: Grids, limits: Ints, gradients: Floats, inverse_hessian: Floats, du: Floats, dy: Floats
) -> None:
    nodes = len(grids.start) - 1
    for i in range(len(limits)):
        row, origin = len(dy) - len(limits) + i, 2 * limits[i, 0] * nodes
        for c in range(2):
            du[origin + 2 * grids.near[limits[i, 1]] + c] += gradients[i, c] * dy[row] / inverse_hessian[row]
            du[origin + 2 * grids.far[limits[i, 1]] + c] += gradients[i, 2 + c] * dy[row] / inverse_hessian[row]


@kernel
def _sweep_forward(
    first: int,
    last: int,
    grids: Grids,
    coupled: CouplingBuses,
    pivots: Floats,
    uppers: Floats,
    swept: Floats,
    partial: Floats,
    du: Floats,
    dy: Floats,
) -> None:
    """Leaves D⁻¹·L⁻¹·rhs in `swept`, and K⁻¹·rhs, right at the coupling buses, in `partial`."""
    every = np.arange(swept.shape[1])
    for b in range(first, last):
        for j in range(len(every)):
            swept[b, j, 0], swept[b, j, 1], swept[b, j, 2], swept[b, j, 3] = (
                du[b, j, 0],
                du[b, j, 1],
                dy[b, j, 0],
                dy[b, j, 1],
            )
        block_ldl.forward(grids.start, grids.row, pivots[b], uppers[b], every, swept[b])
        path = coupled.path[coupled.path_start[b] : coupled.path_start[b + 1]]
        for j in path:
            for c in range(4):
                partial[b, j, c] = swept[b, j, c]
        block_ldl.backward(grids.start, grids.row, uppers[b], path, partial[b])


@kernel
def _solve_links(coupled: CouplingBuses, system: stages.Stages, link_row: Ints, partial: Floats, dy: Floats) -> Floats:
    rhs = -dy[link_row]
    for b in range(len(partial)):
        for s in range(coupled.slot_start[b], coupled.slot_start[b + 1]):
            at = coupled.start[b] + coupled.slot_bus[s]
            place = coupled.place[at]
            for c in range(2):
                weight = coupled.slot_value[s] * coupled.direction[at, c]
                rhs[coupled.slot_link[s]] += weight * partial[b, place >> 2, (place + c) & 3]
    links = stages.solve(system, rhs)
    for i in range(len(links)):
        dy[link_row[i]] = links[i]
    return links


@kernel
def _sweep_backward(
    first: int,
    last: int,
    grids: Grids,
    coupled: CouplingBuses,
    pivots: Floats,
    uppers: Floats,
    swept: Floats,
    partial: Floats,
    du: Floats,
    dy: Floats,
    links: Floats,
) -> None:
    """du, dy ← K⁻¹·(rhs − C·links)."""
    every = np.arange(swept.shape[1])
    for b in range(first, last):
        path = coupled.path[coupled.path_start[b] : coupled.path_start[b + 1]]
        for j in path:
            for c in range(4):
                partial[b, j, c] = 0.0
        for s in range(coupled.slot_start[b], coupled.slot_start[b + 1]):
            at = coupled.start[b] + coupled.slot_bus[s]
            place = coupled.place[at]
            for c in range(2):
                weight = coupled.slot_value[s] * coupled.direction[at, c]
                partial[b, place >> 2, (place + c) & 3] += weight * links[coupled.slot_link[s]]
        block_ldl.forward(grids.start, grids.row, pivots[b], uppers[b], path, partial[b])
        for j in path:
            for c in range(4):
                swept[b, j, c] -= partial[b, j, c]
        block_ldl.backward(grids.start, grids.row, uppers[b], every, swept[b])
        for j in range(len(every)):
            du[b, j, 0], du[b, j, 1], dy[b, j, 0], dy[b, j, 1] = (
                swept[b, j, 0],
                swept[b, j, 1],
                swept[b, j, 2],
                swept[b, j, 3],
            )


@kernel
def _recover(
    grids: Grids,
    columns: Columns,
    inverse_hessian: Floats,
    limits: Ints,
    gradients: Floats,
    schur_diagonal: Floats,
    du: Floats,
    dy: Floats,
) -> None:
    """The limits' multipliers, and then the variables that were eliminated first."""
    nodes, dx = len(grids.start) - 1, du[len(du) - len(inverse_hessian) :]
    for i in range(len(limits)):
        row, origin, change = len(dy) - len(limits) + i, 2 * limits[i, 0] * nodes, 0.0
        for c in range(2):
            change += gradients[i, c] * du[origin + 2 * grids.near[limits[i, 1]] + c]
            change += gradients[i, 2 + c] * du[origin + 2 * grids.far[limits[i, 1]] + c]
        dy[row] = (change - dy[row]) / schur_diagonal[row]
    for i in range(len(dx)):
        pull = dx[i]
        for e in range(np.uint64(columns.start[i]), np.uint64(columns.start[i + 1])):
            pull -= columns.value[e] * dy[np.uint64(columns.row[e])]
        dx[i] = pull * inverse_hessian[i]


@kernel
def _residual(
    top: Floats, bottom: Floats, top_product: Floats, bottom_product: Floats, dy: Floats, free: Bools
) -> float:
    """Turns the products into residuals. Returns the largest; in the top half, relative to its right side."""
    error = 0.0
    for i in range(len(top)):
        top_product[i] = (top[i] - top_product[i]) * free[i]
        error = max(error, abs(top_product[i]) / (1 + abs(top[i])))
    for i in range(len(bottom)):
        bottom_product[i] = bottom[i] - bottom_product[i] + _DUAL_REGULARISATION * dy[i]
        error = max(error, abs(bottom_product[i]))
    return error
