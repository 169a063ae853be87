"""The entries of a block's inverse at its coupling buses, from its `block_ldl` factors.

They are Uᵀ·K⁻¹·U = Wᵀ·D⁻¹·W with W = L⁻¹·U. A column of W is nonzero only on its own path to the root, and in postorder
the places under any node are consecutive, so each node adds one dense term of rank 4.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.compiling import kernel, lean_subroutine
from opf.acqp.dense import subtract_product
from opf.acqp.simd import STRIP_COLUMNS, TILE_DEPTH, clear, subtract_strip_product

_WIDE = 24  # places under a node


class CouplingBuses(NamedTuple):
    """Each column of U is one `direction`, at a place and the next in its node."""

    start: Ints  # (blocks + 1,)
    place: Ints  # (places,) 4·node + component, in order within a block
    direction: Floats  # (places, 2)
    width: Ints  # (blocks,) of each matrix, padded as `dense` says, with at least STRIP_COLUMNS to spare
    inverse_start: Ints  # (blocks + 1,)
    inverse: Floats  # the lower triangle of each block's Uᵀ·K⁻¹·U
    path_start: Ints  # (blocks + 1,)
    path: Ints  # each block's nodes that have a place at or under them


@kernel
def invert_at_buses(
    first: int,
    last: int,
    start: Ints,
    row: Ints,
    buses: CouplingBuses,
    chosen: Bools,
    pivots: Floats,
    uppers: Floats,
    works: Floats,
) -> None:
    """`works` is scratch, with 3·TILE_DEPTH times the greatest width for each block."""
    spans = np.empty((len(start), 3), np.int64)
    for b in range(first, last):
        places, path = (
            slice(buses.start[b], buses.start[b + 1]),
            buses.path[buses.path_start[b] : buses.path_start[b + 1]],
        )
        if chosen[b] and len(path):
            place, direction, width = buses.place[places], buses.direction[places], buses.width[b]
            w = np.zeros((4, _lay_out(start, row, path, place, spans) + STRIP_COLUMNS))
            for p in range(len(place)):
                for c in range(2):
                    w[(place[p] + c) & 3, spans[place[p] >> 2, 2] + p] = direction[p, c]
            inverse = buses.inverse[buses.inverse_start[b] : buses.inverse_start[b + 1]].reshape(width, width)
            work = works[first, : 3 * TILE_DEPTH * width].reshape(3, TILE_DEPTH, width)
            _add_terms(start, row, pivots[b], uppers[b], path, spans, w, work, inverse)


@lean_subroutine
def _lay_out(start: Ints, row: Ints, path: Ints, place: Ints, spans: Ints) -> int:
    """Give each node the range low:high of the places under it, and an origin: W[j][:, p] is w[:, origin + p].

    Returns the columns of w. Each node's are padded with zeros to whole strips.
    """
    for j in path:
        spans[j, 0], spans[j, 1] = len(place), 0
    for p in range(len(place)):
        spans[place[p] >> 2, 0], spans[place[p] >> 2, 1] = min(spans[place[p] >> 2, 0], p), p + 1
    used = 0
    for j in path:
        low, high, spans[j, 2] = spans[j, 0], spans[j, 1], used - spans[j, 0]
        used += -((low - high) // STRIP_COLUMNS) * STRIP_COLUMNS
        if start[j + 1] > start[j]:
            parent = row[start[j]]
            spans[parent, 0], spans[parent, 1] = min(spans[parent, 0], low), max(spans[parent, 1], high)
    return used


@lean_subroutine
def _add_terms(
    start: Ints,
    row: Ints,
    pivot: Floats,
    upper: Floats,
    path: Ints,
    spans: Ints,
    w: Floats,
    work: Floats,
    inverse: Floats,
) -> None:
    """The terms of wide nodes are held in `left` and `right`, to be added together."""
    scaled, left, right, width = work[0], work[1], work[2], len(inverse)
    held, held_low, held_high = 0, width, 0
    clear(inverse)
    clear(work)
    for j in path:
        low, high, origin = spans[j, 0], spans[j, 1], spans[j, 2]
        for e in range(start[j], start[j + 1]):
            there = spans[row[e], 2]
            for p in range(low, high, STRIP_COLUMNS):
                subtract_strip_product(w, there + p, upper, 16 * e, w, origin + p)
        if high - low < _WIDE:
            clear(scaled[:4])
            for p in range(low, high, STRIP_COLUMNS):
                subtract_strip_product(scaled, p - low, pivot, 16 * j, w, origin + p)
            for k in range(low, high, 4):
                for p in range(low, min(k + 4, high), STRIP_COLUMNS):
                    subtract_strip_product(inverse, k * width + p, scaled, k - low, w, origin + p)
            continue
        for p in range(low, high, STRIP_COLUMNS):
            subtract_strip_product(left, held * width + p, pivot, 16 * j, w, origin + p)
        for c in range(4):
            target, source = right[held + c, low:], w[c, origin + low :]
            for p in range(high - low):
                target[p] = source[p]
        held, held_low, held_high = held + 4, min(held_low, low), max(held_high, high)
        if held == TILE_DEPTH:
            subtract_product(inverse, left, right, held_low, held_high)
            clear(work)
            held, held_low, held_high = 0, width, 0
    subtract_product(inverse, left, right, held_low, held_high)
