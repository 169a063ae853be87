"""The QP of one AC-QP iteration, in the step d from the point `origin`:

minimise    gradient·d + ½·dᵀ·H·d
subject to  mismatch + J·d = 0,    lower ≤ origin + d ≤ upper
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import kernel
from opf.acqp import derivatives
from opf.acqp.columns import Columns
from opf.acqp.grids import Grids
from opf.acqp.model import Evaluation, Model


@dataclass(frozen=True, eq=False)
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
        states = [model.state(vector) for vector in (d, y, top, bottom)]
        model.spread(_multiply_networks, model.grids, self.nodes, self.branches, *states)
        ties = model.state_entries
        _multiply_rest(
            model.grids, self.columns, model.limits, self.limit_gradients, *ties, diagonal, d, y, top, bottom
        )
        return top, bottom


def linearise(model: Model, u: Floats, at: Evaluation, multipliers: Floats) -> Subproblem:
    """H is the Lagrangian's Hessian at `multipliers`. Zeros leave the cost's curvature alone, as in the papers."""
    grids, state = model.grids, model.state(u)
    nodes, branches = np.empty((model.blocks, model.nodes, 4, 4)), np.empty((*at.mutual.shape, 4, 4))
    model.spread(derivatives.linearise_balance, grids, state, at.mutual, model.state(multipliers), nodes, branches)
    limit_gradients = derivatives.linearise_limits(
        grids, state, at.mutual, model.limits, multipliers[model.first_limit :], nodes, branches
    )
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


@kernel
def _multiply_networks(
    first: int,
    last: int,
    grids: Grids,
    nodes: Floats,
    branches: Floats,
    d: Floats,
    y: Floats,
    top: Floats,
    bottom: Floats,
) -> None:
    x, product = np.empty((d.shape[1], 4)), np.empty((d.shape[1], 4))
    for b in range(first, last):
        node, branch = nodes[b], branches[b]
        for j in range(len(x)):
            x0, x1, x2, x3 = d[b, j, 0], d[b, j, 1], y[b, j, 0], y[b, j, 1]
            x[j, 0], x[j, 1], x[j, 2], x[j, 3] = x0, x1, x2, x3
            for r in range(4):
                product[j, r] = node[j, r, 0] * x0 + node[j, r, 1] * x1 + node[j, r, 2] * x2 + node[j, r, 3] * x3
        for k in range(len(branch)):
            n, f = np.uint64(grids.near[k]), np.uint64(grids.far[k])
            n0, n1, n2, n3, f0, f1, f2, f3 = x[n, 0], x[n, 1], x[n, 2], x[n, 3], x[f, 0], x[f, 1], x[f, 2], x[f, 3]
            for r in range(4):
                product[n, r] += (
                    branch[k, r, 0] * f0 + branch[k, r, 1] * f1 + branch[k, r, 2] * f2 + branch[k, r, 3] * f3
                )
                product[f, r] += (
                    branch[k, 0, r] * n0 + branch[k, 1, r] * n1 + branch[k, 2, r] * n2 + branch[k, 3, r] * n3
                )
        for j in range(len(x)):
            top[b, j, 0], top[b, j, 1] = product[j, 0], product[j, 1]
            bottom[b, j, 0], bottom[b, j, 1] = product[j, 2], product[j, 3]


@kernel
def _multiply_rest(
    grids: Grids,
    columns: Columns,
    limits: Ints,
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
    nodes, states = len(grids.start) - 1, len(d) - len(columns.start) + 1
    for i in range(states):
        top[i] += diagonal[i] * d[i]
    for i in range(np.uint64(len(d) - states)):
        place = np.uint64(states) + i
        total = diagonal[place] * d[place]
        for e in range(np.uint64(columns.start[i]), np.uint64(columns.start[i + np.uint64(1)])):
            row = np.uint64(columns.row[e])
            total += columns.value[e] * y[row]
            bottom[row] += columns.value[e] * d[place]
        top[place] = total
    for i in range(len(limits)):
        own = len(y) - len(limits) + i
        for c in range(4):
            node = grids.near[limits[i, 1]] if c < 2 else grids.far[limits[i, 1]]
            state = 2 * (limits[i, 0] * nodes + node) + (c & 1)
            top[state] += limit_gradients[i, c] * y[own]
            bottom[own] += limit_gradients[i, c] * d[state]
    for e in range(len(tie_row)):
        top[tie_state[e]] += tie_value[e] * y[tie_row[e]]
        bottom[tie_row[e]] += tie_value[e] * d[tie_state[e]]
