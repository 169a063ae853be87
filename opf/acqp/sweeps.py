"""The substitutions of one Newton solve, in the order in which `newton` makes them. They work in place on du and dy."""

from typing import NamedTuple

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp import block_ldl
from opf.acqp.coupling_pattern import Slots
from opf.acqp.quads import four_of, load, load_halves, minus, store, store_halves


class Factors(NamedTuple):
    start: Ints  # the pattern, as in `Elimination`
    row: Ints
    pivots: Floats  # (blocks, nodes, 4, 4) as `block_ldl` leaves them
    uppers: Floats
    path_start: Ints  # as in `CouplingBuses`
    path: Ints
    swept: Floats  # (blocks, nodes, 4) scratch
    partial: Floats


@lean_kernel
def fold(
    start: Ints,
    row: Ints,
    value: Floats,
    inverse_hessian: Floats,
    limit_states: Ints,
    gradients: Floats,
    schur_diagonal: Floats,
    du: Floats,
    dy: Floats,
) -> None:
    """Take the right sides of the variables into those of their rows, and the limits' into those of the voltages."""
    dx = du[len(du) - len(inverse_hessian) :]
    for i in range(len(dx)):
        step = dx[i] * inverse_hessian[i]
        for e in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            dy[np.uint64(row[e])] -= value[e] * step
    for i in range(len(limit_states)):
        own = len(dy) - len(limit_states) + i
        pull = dy[own] / schur_diagonal[own]
        for c in range(4):
            du[limit_states[i, c >> 1] + (c & 1)] += gradients[i, c] * pull


@lean_kernel
def forward(first: int, last: int, factors: Factors, du: Floats, dy: Floats) -> None:
    """Leaves D⁻¹·L⁻¹·rhs in `swept`, and K⁻¹·rhs, right at the coupling buses, in `partial`."""
    start, row = factors.start, factors.row
    for b in range(first, last):
        pivot, upper, swept, partial = factors.pivots[b], factors.uppers[b], factors.swept[b], factors.partial[b]
        for j in range(len(swept)):
            store(swept, 4 * j, load_halves(du, dy, 2 * (b * len(swept) + j)))
        for j in range(len(swept)):
            block_ldl.forward(start, row, pivot, upper, j, swept)
        for at in range(factors.path_start[b + 1] - 1, factors.path_start[b] - 1, -1):
            j = factors.path[at]
            store(partial, 4 * j, load(swept, 4 * j))
            block_ldl.backward(start, row, upper, j, partial)


@lean_kernel
def backward(first: int, last: int, factors: Factors, slots: Slots, links: Floats, du: Floats, dy: Floats) -> None:
    """du, dy ← K⁻¹·(rhs − C·links)."""
    start, row = factors.start, factors.row
    for b in range(first, last):
        pivot, upper, swept, partial = factors.pivots[b], factors.uppers[b], factors.swept[b], factors.partial[b]
        path = factors.path[factors.path_start[b] : factors.path_start[b + 1]]
        for j in path:
            store(partial, 4 * j, four_of(0.0))
        for s in range(slots.start[b], slots.start[b + 1]):
            for c in range(2):
                partial[slots.place[s] >> 2, (slots.place[s] + c) & 3] += slots.weight[s, c] * links[slots.link[s]]
        for j in path:
            block_ldl.forward(start, row, pivot, upper, j, partial)
            store(swept, 4 * j, minus(load(swept, 4 * j), load(partial, 4 * j)))
        for j in range(len(swept) - 1, -1, -1):
            block_ldl.backward(start, row, upper, j, swept)
            store_halves(du, dy, 2 * (b * len(swept) + j), load(swept, 4 * j))


@lean_kernel
def recover(
    start: Ints,
    row: Ints,
    value: Floats,
    inverse_hessian: Floats,
    limit_states: Ints,
    gradients: Floats,
    schur_diagonal: Floats,
    du: Floats,
    dy: Floats,
) -> None:
    """The limits' multipliers, and then the variables that were eliminated first."""
    for i in range(len(limit_states)):
        own, change = len(dy) - len(limit_states) + i, 0.0
        for c in range(4):
            change += gradients[i, c] * du[limit_states[i, c >> 1] + (c & 1)]
        dy[own] = (change - dy[own]) / schur_diagonal[own]
    dx = du[len(du) - len(inverse_hessian) :]
    for i in range(len(dx)):
        pull = dx[i]
        for e in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            pull -= value[e] * dy[np.uint64(row[e])]
        dx[i] = pull * inverse_hessian[i]
