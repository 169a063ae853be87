"""The time-structured solve of  [[H + Σ, Jᵀ], [J, −δ]]·[du, dy] = [top, bottom],  for a diagonal Σ.

1. Every variable but θ and w has a diagonal Hessian: eliminate it, and then the devices' `local_rows`. Fold
   the monitored limits and soft voltages in.
2. What is left of a block has the bus graph's pattern: factor it (`block_ldl`), on threads across the blocks.
3. That leaves the links' multipliers (`coupling`), tridiagonal in time (`stages`).

A general solver's ordering starts with the storage chains instead, which ties all the steps together.
"""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp import block_ldl, stages, sweeps
from opf.acqp.columns import Columns
from opf.acqp.coupling import ROUND_OFF, Coupling
from opf.acqp.derivatives import add_outer_product
from opf.acqp.grids import Grids
from opf.acqp.local_rows import local_layers
from opf.acqp.memory import aligned
from opf.acqp.model import Model
from opf.acqp.partial_inverse import invert_at_buses
from opf.acqp.quads import copy_block, load, plus, store
from opf.acqp.simd import clear
from opf.acqp.subproblem import Subproblem

_DUAL_REGULARISATION = 1e-10  # δ: keeps dependent rows solvable
_ANCHOR_STIFFNESS = 1e3  # any positive value holds a reference angle exactly, since nothing else pulls on it


class NewtonSystem:
    def __init__(self, model: Model) -> None:
        self._model = model
        grids, blocks, nodes = model.grids, model.blocks, model.nodes
        self._pivots, self._upper = aligned(blocks, nodes, 4, 4), aligned(blocks, len(grids.row), 4, 4)
        self._scratch = np.empty((blocks, *block_ldl.scratch_shape(grids.start)))
        self._swept, self._partial = aligned(2, blocks, nodes, 4)
        self._excess, self._every_block = np.zeros(blocks, np.int64), np.ones(blocks, bool)
        self._anchors = 2 * np.flatnonzero(grids.anchor[grids.variant])
        self.relink()

    def relink(self) -> None:
        """Follow a change in the model's active links."""
        grids, (self._layers, columns, active) = self._model.grids, local_layers(self._model)
        self._coupling = Coupling(self._model, columns, active)
        paths = self._coupling.buses.path_start, self._coupling.buses.path
        self._factors = sweeps.Factors(
            grids.start, grids.row, self._pivots, self._upper, *paths, self._swept, self._partial
        )

    def factor(self, qp: Subproblem, added: Floats, blocks: Bools | None = None) -> Bools | None:
        """Factor with `added` on H's diagonal; again only `blocks`, if given, whose states alone may have changed.

        Returns None if the QP is convex on its constraints, and otherwise the blocks that are not convex alone.
        If there are none, round-off in the links is to blame.
        """
        model, grids, coupling = self._model, self._model.grids, self._coupling
        self._qp, self._diagonal = qp, qp.curvature + added
        self._diagonal[self._anchors] += _ANCHOR_STIFFNESS
        self._free = model.lower != model.upper
        self._inverse_hessian = self._free[model.states :] / self._diagonal[model.states :]
        eliminated = qp.columns, self._inverse_hessian
        self._schur_diagonal, crossed, single = schur = np.empty((3, len(model.rhs)))
        _schur_diagonal(*eliminated, model.states, schur)
        lifts = [ROUND_OFF * self._schur_diagonal[layer.rows] for layer in self._layers]
        for layer, lift in zip(self._layers, lifts, strict=True):
            eliminated = layer.factor(*eliminated, self._schur_diagonal[layer.rows] + lift)
            _schur_diagonal(*eliminated, model.states, schur)
        chosen, folded = self._every_block if blocks is None else blocks, self._diagonal
        if len(model.eased.row):
            folded = folded.copy()
            folded[model.eased.state] += 1 / self._schur_diagonal[model.eased.rows]
        own = qp.nodes, qp.branches, folded, self._schur_diagonal, crossed, model.limits, qp.limit_gradients
        model.spread(_factor_blocks, grids, chosen, *own, self._pivots, self._upper, self._scratch, self._excess)
        excess = self._excess.tolist()
        negative_eigenvalues: int | None = 0
        if len(coupling.link_row):
            coupling.weigh(*eliminated)
            factors = self._pivots, self._upper, coupling.works
            model.spread(invert_at_buses, grids.start, grids.row, coupling.buses, chosen, *factors)
            coupling.assemble(*eliminated, single)
            # A block need not be convex alone, since links may hold it. The count over the whole system decides.
            system = coupling.stages
            negative_eigenvalues = (
                stages.factor_indefinite(system) if any(excess) else stages.factor_definite(system, model.spread)
            )
        return None if negative_eigenvalues == sum(excess) else self._excess != 0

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
        model, qp, coupling, eased = self._model, self._qp, self._coupling, self._model.eased
        du, dy = top.copy(), bottom.copy()
        eliminated = *qp.columns, self._inverse_hessian, model.limit_states, qp.limit_gradients, self._schur_diagonal
        sweeps.fold(*eliminated, du, dy)
        for layer in self._layers:
            layer.fold(dy)
        if len(eased.row):
            du[eased.state] += dy[eased.rows] / self._schur_diagonal[eased.rows]
        model.spread(sweeps.forward, self._factors, du, dy)
        if len(coupling.link_row):
            coupling.solve(self._partial, dy)
        model.spread(sweeps.backward, self._factors, coupling.slots, coupling.multipliers, du, dy)
        if len(eased.row):
            dy[eased.rows] = (du[eased.state] - dy[eased.rows]) / self._schur_diagonal[eased.rows]
        for layer in reversed(self._layers):
            layer.recover(dy)
        sweeps.recover(*eliminated, du, dy)
        return du, dy


@lean_kernel
def _schur_diagonal(columns: Columns, inverse_hessian: Floats, states: int, found: Floats) -> None:
    """The rows of `found` get δ plus the diagonal of B·D⁻¹·Bᵀ; its entries between a node's P and Q rows; and the
    diagonal again, from the columns of one entry only."""
    (start, row, value), diagonal, crossed, single = columns, found[0], found[1], found[2]
    for r in range(len(diagonal)):
        diagonal[r], crossed[r], single[r] = _DUAL_REGULARISATION, 0.0, _DUAL_REGULARISATION
    for i in range(len(inverse_hessian)):
        first, last = np.uint64(start[i]), np.uint64(start[i + 1])
        for e in range(first, last):
            diagonal[np.uint64(row[e])] += value[e] * value[e] * inverse_hessian[i]
        second = first + np.uint64(1)
        if last == second:
            single[np.uint64(row[first])] += value[first] * value[first] * inverse_hessian[i]
        elif last > first and row[second] < states:
            crossed[np.uint64(row[first] >> 1)] += value[first] * value[second] * inverse_hessian[i]


@lean_kernel
def _factor_blocks(
    first: int,
    last: int,
    grids: Grids,
    chosen: Bools,
    nodes: Floats,
    branches: Floats,
    diagonal: Floats,
    schur_diagonal: Floats,
    crossed: Floats,
    limits: Ints,
    limit_gradients: Floats,
    pivots: Floats,
    uppers: Floats,
    scratch: Floats,
    excess: Ints,
) -> None:
    count, first_limit = nodes.shape[1], len(schur_diagonal) - len(limits)
    for b in range(first, last):
        if not chosen[b]:
            continue
        pivot, upper, node, branch = pivots[b], uppers[b], nodes[b], branches[b]
        for j in range(count):
            copy_block(pivot, j, node, j, 1.0)
            at = np.uint64(b * count + j)
            for r in range(2):
                pivot[j, r, r] += diagonal[at + at + np.uint64(r)]
                pivot[j, 2 + r, 2 + r] = -schur_diagonal[at + at + np.uint64(r)]
            pivot[j, 2, 3] = pivot[j, 3, 2] = -crossed[at]
        clear(upper)
        for k in range(len(branch)):
            for r in range(0, 16, 4):
                there = 16 * grids.entry[k] + r
                store(upper, there, plus(load(upper, there), load(branch, 16 * k + r)))
        for i in range(len(limits)):
            if limits[i, 0] == b:
                k, weight = limits[i, 1], 1 / schur_diagonal[first_limit + i]
                add_outer_product(pivot, upper, grids.entry[k], grids.near[k], grids.far[k], limit_gradients, i, weight)
        excess[b] = block_ldl.factor(grids.start, grids.row, pivot, upper, scratch[first]) - 2 * count


@lean_kernel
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
