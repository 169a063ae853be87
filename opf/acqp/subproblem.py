"""The QP of one AC-QP iteration, in the step d from the point `origin`:

minimise    gradient·d + ½·dᵀ·H·d
subject to  mismatch + J·d = 0,    lower ≤ origin + d ≤ upper
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp import derivatives
from opf.acqp.columns import Columns
from opf.acqp.memory import aligned
from opf.acqp.model import Evaluation, Model
from opf.acqp.quads import load_halves, plus, product, store_halves, transposed_product


@dataclass(eq=False)
class Subproblem:
    model: Model
    origin: Floats
    objective: float
    gradient: Floats
    curvature: Floats  # (variables,) the diagonal part of H
    mismatch: Floats
    nodes: Floats  # (blocks, nodes, 4, 4) the networks' part of H and J, as `derivatives` lays it out
    branches: Floats  # (blocks, branches, 4, 4)
    limit_gradients: Floats  # (limits, 4)
    columns: Columns

    def multiply(self, d: Floats, y: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
        """H·d + Jᵀ·y and J·d, with `diagonal` in place of H's diagonal part."""
        model = self.model
        top, bottom = np.empty(len(d)), np.zeros(len(y))
        model.spread(
            _multiply_networks, model.grids.near, model.grids.far, self.nodes, self.branches, d, y, top, bottom
        )
        limits = model.limit_states, self.limit_gradients
        _multiply_rest(*self.columns, *limits, *model.state_entries, diagonal, d, y, top, bottom)
        return top, bottom


def linearise(model: Model, u: Floats, at: Evaluation, multipliers: Floats) -> Subproblem:
    """H is the Lagrangian's Hessian at `multipliers`. Zeros leave the cost's curvature alone, as in the papers."""
    grids, state = model.grids, model.state(u)
    nodes, branches = aligned(model.blocks, model.nodes, 4, 4), aligned(*at.mutual.shape, 4, 4)
    model.spread(derivatives.linearise_balance, grids, state, at.mutual, model.state(multipliers), nodes, branches)
    limit_gradients, prices = np.empty((len(model.limits), 4)), multipliers[model.first_limit :]
    found = nodes, branches, limit_gradients, np.empty((2, 4))
    derivatives.linearise_limits(grids, state, at.mutual, model.limits, prices, *found)
    objective, gradient, curvature = model.objective(u)
    products = model.program.products
    if len(products.row):
        # A product's Hessian is off the diagonal, where it would spoil the elimination. A little of the diagonal that
        # bounds it steadies the iteration; all of it would stall it.
        bound = 0.003 * abs(multipliers[model.states + products.row] * products.coefficient)
        np.add.at(curvature, model.states + np.concatenate([products.first, products.second]), np.tile(bound, 2))
    if len(model.circles):
        curvature[model.states + model.circles.variable] += model.circles.curvature(multipliers)
    return Subproblem(
        model,
        u.copy(),
        objective,
        gradient,
        curvature,
        at.mismatch,
        nodes,
        branches,
        limit_gradients,
        model.columns_at(u),
    )


@lean_kernel
def _multiply_networks(
    first: int,
    last: int,
    near: Ints,
    far: Ints,
    nodes: Floats,
    branches: Floats,
    d: Floats,
    y: Floats,
    top: Floats,
    bottom: Floats,
) -> None:
    for b in range(first, last):
        node, branch, origin = nodes[b], branches[b], 2 * b * nodes.shape[1]
        for j in range(len(node)):
            store_halves(top, bottom, origin + 2 * j, product(node, j, load_halves(d, y, origin + 2 * j)))
        for k in range(len(branch)):
            n, f = origin + 2 * near[k], origin + 2 * far[k]
            to_near, to_far = (
                product(branch, k, load_halves(d, y, f)),
                transposed_product(branch, k, load_halves(d, y, n)),
            )
            store_halves(top, bottom, n, plus(load_halves(top, bottom, n), to_near))
            store_halves(top, bottom, f, plus(load_halves(top, bottom, f), to_far))


@lean_kernel
def _multiply_rest(
    start: Ints,
    row: Ints,
    value: Floats,
    limit_states: Ints,
    limit_gradients: Floats,
    tie_row: Ints,
    tie_state: Ints,
    tie_value: Floats,
    diagonal: Floats,
    d: Floats,
    y: Floats,
    top: Floats,
    bottom: Floats,
) -> None:
    states = len(d) - len(start) + 1
    for i in range(states):
        top[i] += diagonal[i] * d[i]
    for i in range(len(d) - states):
        place = np.uint64(states + i)
        total, step = diagonal[place] * d[place], d[place]
        for e in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            total += value[e] * y[np.uint64(row[e])]
            bottom[np.uint64(row[e])] += value[e] * step
        top[place] = total
    for i in range(len(limit_states)):
        own = len(y) - len(limit_states) + i
        for c in range(4):
            state = limit_states[i, c >> 1] + (c & 1)
            top[state] += limit_gradients[i, c] * y[own]
            bottom[own] += limit_gradients[i, c] * d[state]
    for e in range(len(tie_row)):
        top[tie_state[e]] += tie_value[e] * y[tie_row[e]]
        bottom[tie_row[e]] += tie_value[e] * d[tie_state[e]]
