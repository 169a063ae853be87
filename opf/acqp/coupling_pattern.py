"""Which entries of the columns make which entries of the links' system, which `coupling` describes.

The horizons of a run share a few patterns, so those of small programs are kept.

A link that meets both the P and the Q balance of a bus, as an inverter's does, gets one place of its own there, in the
direction of its two entries. Two places would make K⁻¹ four times as large.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.caching import cached_if_small
from grid.compiling import lean_kernel
from grid.elimination import Elimination
from opf.acqp.columns import Columns
from opf.acqp.dense import padded
from opf.acqp.model import Model
from opf.acqp.partial_inverse import CouplingBuses
from opf.acqp.simd import STRIP_COLUMNS
from opf.acqp.stages import Stages

_UNSET = np.zeros(0)


class Slots(NamedTuple):
    """The entries of C."""

    start: Ints  # (blocks + 1,)
    place: Ints  # (slots,) 4·node + component
    bus: Ints  # which of the block's coupling buses that is
    link: Ints  # in stage order
    weight: Floats  # (slots, 2) at that place and the next
    value: Floats  # as a multiple of the coupling bus's direction


class Terms(NamedTuple):
    """Two entries of one column make a term of C (balance row, link row) or of F (two link rows)."""

    of_c: Ints  # (terms, 4) the entries, their variable, and the flat place in `Slots.weight`
    of_ties: Ints  # that place for each entry of the voltage links
    paired: Ints  # (pairs, 2) each slot that joins P and Q, and its coupling bus
    of_f: Ints  # (terms, 5) the entries, their variable, and the later and the earlier link
    stage: Ints  # (links,)
    origin: Ints  # S[i, j] within a stage is at origin[i] + j of its flat matrices
    first_between: Ints  # (blocks,) the first of each block's entries between two stages, in the order of assembly
    between: Ints  # the place of each of those in `Stages.value`


class Pattern(NamedTuple):
    """It is shared, so its arrays of numbers are left empty."""

    link_row: Ints  # the model's row of each active link, in stage order
    buses: CouplingBuses
    slots: Slots
    terms: Terms
    stages: Stages


def pattern_of(model: Model, columns: Columns, active: Bools) -> Pattern:
    start = columns.start[: len(columns.start) - (len(model.lower) - model.devices.stop)]  # slacks join nothing
    row = columns.row[: start[-1]]
    indices = start, row, active, model.program.stage, model.tie_row, model.tie_state
    return _find(model.numbering.elimination, model.blocks, *indices)


@cached_if_small
def _find(elimination: Elimination, blocks: int, *indices: Ints) -> Pattern:
    start, row, is_active, stage, tie_row, tie_state = indices
    states, active, rank = 2 * blocks * len(elimination.order), np.flatnonzero(is_active), np.full(len(stage), -1)
    # Within a stage, links follow the order of their coupling buses, so that S is written in sequence.
    nodes = np.zeros(len(stage), np.int64)
    pairs = np.empty((int((np.diff(start) ** 2).sum()), 3), np.int64)
    pairs = pairs[: _pair_entries(start, row, states, pairs, nodes)]
    stage = np.unique(stage[active], return_inverse=True)[1]
    link_row, stage = states + active[np.lexsort((nodes[active], stage))], np.sort(stage)
    rank[link_row - states] = np.arange(len(stage))

    pairs = pairs[np.append(np.ones(states, bool), is_active)[row[pairs[:, :2]]].all(axis=1)]
    first_row, link = row[pairs[:, 0]], rank[row[pairs[:, 1]] - states]
    into_c = first_row < states
    places = np.concatenate([_in_blocks(first_row[into_c]) + 2, _in_blocks(tie_state)])
    links = np.append(link[into_c], rank[tie_row - states])
    buses, slots, weights, paired = _coupling_buses(elimination, blocks, places, links, max(len(stage), 1))
    of_c = np.column_stack([pairs[into_c], weights[: into_c.sum()]])
    other, link = rank[first_row[~into_c] - states], link[~into_c]
    of_f = np.column_stack([pairs[~into_c], np.maximum(other, link), np.minimum(other, link)])

    edge = np.searchsorted(stage, np.arange(stage.max(initial=-1) + 2))
    width = padded(np.diff(edge))
    offset = np.concatenate([[0], np.cumsum(width**2)])
    origin = offset[stage] + (np.arange(len(stage)) - edge[stage]) * width[stage] - edge[stage]
    across, first_between = of_f[stage[of_f[:, 3]] != stage[of_f[:, 4]], 3:], np.empty(blocks, np.int64)
    later, earlier = np.concatenate([across, _pairs_across_stages(slots.start, slots.link, stage, first_between)]).T
    if (stage[later] - stage[earlier] > 1).any():
        raise ValueError("links that share a variable or a block must be in the same stage or adjacent ones")
    order = np.argsort(later, kind="stable")
    stages = Stages(
        edge, width, offset, _UNSET, np.searchsorted(later[order], edge), later[order], earlier[order], _UNSET
    )
    terms = Terms(
        of_c, weights[len(of_c) :], paired, of_f, stage, origin, first_between + len(across), np.argsort(order)
    )
    return Pattern(link_row, buses, slots, terms, stages)


def _coupling_buses(
    elimination: Elimination, blocks: int, places: Ints, links: Ints, count: int
) -> tuple[CouplingBuses, Slots, Ints, Ints]:
    """And each term's flat place in `Slots.weight`, and `Terms.paired`. There are `count` links."""
    nodes, block_edges = len(elimination.order), np.arange(blocks + 1)
    size, keys, second = 4 * nodes, places * count + links, places & 3 == 3
    joined = second
    if second.any():
        second = second & np.isin(keys - count, keys)
        joined = np.isin(keys - count * second, keys[second] - count)
    slots, term_slot = np.unique((2 * (places - second) + joined) * count + links, return_inverse=True)
    paired = slots // count % 2 == 1
    coupled, slot_bus = np.unique(np.where(paired, slots, slots - slots % count), return_inverse=True)
    coupled //= 2 * count
    start = np.searchsorted(coupled, block_edges * size)
    width = padded(np.diff(start) + STRIP_COLUMNS)
    on_path = np.zeros((blocks, nodes), bool)
    on_path.ravel()[coupled // 4] = True
    _mark_ancestors(elimination.start, elimination.row, on_path)
    path, inverse_start = np.flatnonzero(on_path), np.concatenate([[0], np.cumsum(width**2)])
    paths = np.searchsorted(path, block_edges * nodes), path % nodes
    block, place = np.divmod(coupled[slot_bus], size)
    return (
        CouplingBuses(start, coupled % size, _UNSET, width, inverse_start, _UNSET, *paths),
        Slots(np.searchsorted(block, block_edges), place, slot_bus - start[block], slots % count, _UNSET, _UNSET),
        2 * term_slot + second,
        np.column_stack([np.flatnonzero(paired), slot_bus[paired]]),
    )


def _in_blocks(place: Ints) -> Ints:
    """From a layout with 2 components a node to the first half of one with 4."""
    return 4 * (place >> 1) + (place & 1)


@lean_kernel
def _pair_entries(start: Ints, row: Ints, states: int, pairs: Ints, nodes: Ints) -> int:
    """List the pairs of one column's entries whose second is in a link row, and return their count.

    Columns of a single entry are left out. Each link's entry of `nodes` becomes the last balance row that it meets.
    """
    count = 0
    for i in range(len(start) - 1):
        for second in range(start[i], start[i + 1]):
            if start[i + 1] - start[i] > 1 and states <= row[second] < states + len(nodes):
                if row[start[i]] < states:
                    nodes[row[second] - states] = max(nodes[row[second] - states], row[start[i]])
                for first in range(start[i], second + 1):
                    pairs[count, 0], pairs[count, 1], pairs[count, 2] = first, second, i
                    count += 1
    return count


@lean_kernel
def _mark_ancestors(start: Ints, row: Ints, marked: Bools) -> None:
    for b in range(len(marked)):
        for j in range(marked.shape[1]):
            if marked[b, j] and start[j + 1] > start[j]:
                marked[b, row[start[j]]] = True


def _pairs_across_stages(start: Ints, link: Ints, stage: Ints, first: Ints) -> Ints:
    """The (pairs, 2) later and earlier links that share a block but not a stage. `first` gets each block's first."""
    pairs = np.empty((_list_pairs(start, link, stage, first, np.empty((0, 2), np.int64)), 2), np.int64)
    _list_pairs(start, link, stage, first, pairs)
    return pairs


@lean_kernel
def _list_pairs(start: Ints, link: Ints, stage: Ints, first: Ints, pairs: Ints) -> int:
    count = 0
    for b in range(len(first)):
        first[b] = count
        for p in range(start[b], start[b + 1]):
            for q in range(start[b], p):
                if stage[link[p]] != stage[link[q]]:
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = max(link[p], link[q]), min(link[p], link[q])
                    count += 1
    return count
