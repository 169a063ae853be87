"""What is left of the Newton system once every block's network is eliminated: a system in the links' multipliers.

Eliminating the variables x, whose Hessian D is diagonal, leaves  [[K, C], [Cᵀ, −F]].  K is block diagonal, F = A·D⁻¹·Aᵀ
for the links' matrix A, and C joins a link to the few places in K, its coupling buses, where its variables inject.
So the multipliers solve S = F + Cᵀ·K⁻¹·C, which needs K⁻¹ only at the coupling buses, and is tridiagonal in stages.

A link that meets both the P and the Q balance of a bus, as an inverter's does, gets one place of its own there, in the
direction of its two entries. Two places would make K⁻¹ four times as large.
"""

from typing import NamedTuple

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import kernel
from opf.acqp.columns import Columns
from opf.acqp.dense import padded
from opf.acqp.model import Model
from opf.acqp.stages import Stages

_DIAGONAL_LIFT = 1 + 1e-14  # keeps a pivot positive where F and Cᵀ·K⁻¹·C cancel to round-off


class CouplingBuses(NamedTuple):
    start: Ints  # (blocks + 1,)
    place: Ints  # (places,) 4·node + component, in order within a block
    direction: Floats  # (places, 2) the weights of that component and of the next
    width: Ints  # (blocks,) of each padded matrix
    inverse_start: Ints  # (blocks + 1,)
    inverse: Floats  # each block's K⁻¹ at its coupling buses
    path_start: Ints  # (blocks + 1,)
    path: Ints  # each block's nodes that have a coupling bus at or under them
    slot_start: Ints  # (blocks + 1,) slots are the entries of C
    slot_bus: Ints  # counted within the block
    slot_link: Ints  # in stage order
    slot_value: Floats


class Coupling:
    def __init__(self, model: Model, columns: Columns) -> None:
        """`columns` has the pattern of those that `assemble` will be given."""
        self._model, program = model, model.program
        active = np.flatnonzero(model.link_active)
        stage = np.unique(program.stage[active], return_inverse=True)[1]
        # Within a stage, links follow the order of their coupling buses, so that S is written in sequence.
        nodes = _last_nodes(columns, model.states, len(program.stage))[active]
        self.link_row = model.states + active[np.lexsort((nodes, stage))]  # the model's row of each, in stage order
        self._stage = np.sort(stage)
        rank = np.full(len(program.stage), -1)
        rank[self.link_row - model.states] = np.arange(len(stage))

        # Two entries of one column make a term of C (balance row, link row) or of F (two link rows).
        pairs = np.array(_entry_pairs(columns, model.states, model.links.stop))
        counted = np.append(np.ones(model.states, bool), model.link_active)
        first, second, variable = pairs[:, counted[columns.row[pairs[:2]]].all(axis=0)]
        row, link = columns.row[first], rank[columns.row[second] - model.states]
        into_c = row < model.states
        self._c_terms = first[into_c], second[into_c], variable[into_c]
        places = np.concatenate([_in_blocks(row[into_c]) + 2, _in_blocks(model.tie_state)])
        self.coupled, self._term_slot, self._paired = self._find_coupling_buses(
            places, np.append(link[into_c], rank[model.tie_row - model.states])
        )
        other, link = rank[row[~into_c] - model.states], link[~into_c]
        self._f_terms = first[~into_c], second[~into_c], variable[~into_c]
        self._f_rows = np.maximum(other, link), np.minimum(other, link)
        self._f_twice = 1.0 + ((other == link) & (first != second)[~into_c])

        edge = np.searchsorted(self._stage, np.arange(stage.max(initial=-1) + 2))
        width = padded(np.diff(edge))
        offset = np.concatenate([[0], np.cumsum(width**2)])
        first_row = edge[self._stage]
        # S[i, j] within a stage is at `_row_origin[i] + j` of its flat matrices.
        self._row_origin = offset[self._stage] + (np.arange(len(stage)) - first_row) * width[self._stage] - first_row
        later, earlier, self._between_start = _entries_between(self.coupled, self._stage, *self._f_rows)
        if (self._stage[later] - self._stage[earlier] > 1).any():
            raise ValueError("links that share a variable or a block must be in the same stage or adjacent ones")
        self._between_order = np.argsort(later, kind="stable")
        later, earlier = later[self._between_order], earlier[self._between_order]
        between = np.searchsorted(later, edge)
        self.stages = Stages(edge, width, offset, np.empty(offset[-1]), between, later, earlier, np.empty(len(later)))

    def _find_coupling_buses(self, places: Ints, links: Ints) -> tuple[CouplingBuses, Ints, Ints]:
        """And each term's place among the (slots, 2) values, and the slots that join P and Q, with their places."""
        model, count = self._model, max(len(self._stage), 1)
        size, block_edges = 4 * model.nodes, np.arange(model.blocks + 1)
        keys, second = places * count + links, places & 3 == 3
        joined = second
        if second.any():
            second = second & np.isin(keys - count, keys)
            joined = np.isin(keys - count * second, keys[second] - count)
        slots, term_slot = np.unique((2 * (places - second) + joined) * count + links, return_inverse=True)
        paired = slots // count % 2 == 1
        coupled, slot_bus = np.unique(np.where(paired, slots, slots - slots % count), return_inverse=True)
        coupled //= 2 * count
        start = np.searchsorted(coupled, block_edges * size)
        inverse_start = np.concatenate([[0], np.cumsum(padded(np.diff(start)) ** 2)])
        on_path = np.zeros((model.blocks, model.nodes), bool)
        on_path.ravel()[coupled // 4] = True
        _mark_ancestors(model.grids.start, model.grids.row, on_path)
        path = np.flatnonzero(on_path)
        slot_block = coupled[slot_bus] // size
        buses = CouplingBuses(
            start,
            coupled % size,
            np.tile([1.0, 0.0], (len(coupled), 1)),
            padded(np.diff(start)),
            inverse_start,
            np.empty(inverse_start[-1]),
            np.searchsorted(path, block_edges * model.nodes),
            path % model.nodes,
            np.searchsorted(slot_block, block_edges),
            slot_bus - start[slot_block],
            slots % count,
            np.empty(len(slots)),
        )
        return buses, 2 * term_slot + second, np.stack([np.flatnonzero(paired), slot_bus[paired]])

    def weigh(self, columns: Columns, inverse_hessian: Floats) -> None:
        """Form C, given D⁻¹. This must come before the blocks are factored."""
        coupled, (slot, place) = self.coupled, self._paired
        terms = np.append(-_terms(columns, inverse_hessian, *self._c_terms), self._model.tie_value)
        values = np.bincount(self._term_slot, terms, 2 * len(coupled.slot_value)).reshape(-1, 2)
        coupled.slot_value[:] = values[:, 0]
        if len(slot):
            coupled.direction[place], coupled.slot_value[slot] = values[slot], 1.0

    def assemble(self, columns: Columns, inverse_hessian: Floats, schur_diagonal: Floats) -> None:
        """Form S, given D⁻¹, and each row's own share of F from the slacks that touch it alone."""
        f_values = _terms(columns, inverse_hessian, *self._f_terms) * self._f_twice
        own = schur_diagonal[self.link_row]
        between = np.empty(len(self.stages.value))
        layout = (self.coupled, self.stages, self._stage, self._row_origin, self._between_start)
        self._model.spread(_assemble, *layout, *self._f_rows, f_values, own, between, items=len(self.stages.width))
        self.stages.value[:] = between[self._between_order]


def _terms(columns: Columns, inverse_hessian: Floats, first: Ints, second: Ints, variable: Ints) -> Floats:
    return columns.value[first] * columns.value[second] * inverse_hessian[variable]


def _in_blocks(place: Ints) -> Ints:
    """From a layout with 2 components a node to the first half of one with 4."""
    return 4 * (place >> 1) + (place & 1)


@kernel
def _last_nodes(columns: Columns, states: int, links: int) -> Ints:
    """For each link, the last balance row that one of its variables enters."""
    nodes = np.zeros(links, np.int64)
    for i in range(len(columns.start) - 1):
        for e in range(columns.start[i], columns.start[i + 1]):
            if columns.row[columns.start[i]] < states <= columns.row[e] < states + links:
                nodes[columns.row[e] - states] = max(nodes[columns.row[e] - states], columns.row[columns.start[i]])
    return nodes


@kernel
def _entry_pairs(columns: Columns, first_link: int, first_limit: int) -> tuple[Ints, Ints, Ints]:
    """Pairs of one column's entries, the second in a link row, leaving out the columns of a single entry."""
    most = 0
    for i in range(len(columns.start) - 1):
        most += (columns.start[i + 1] - columns.start[i]) ** 2
    pairs, count = np.empty((3, most), np.int64), 0
    for i in range(len(columns.start) - 1):
        if columns.start[i + 1] - columns.start[i] > 1:
            for second in range(columns.start[i], columns.start[i + 1]):
                if first_link <= columns.row[second] < first_limit:
                    for first in range(columns.start[i], second + 1):
                        pairs[0, count], pairs[1, count], pairs[2, count] = first, second, i
                        count += 1
    return pairs[0, :count], pairs[1, :count], pairs[2, :count]


@kernel
def _mark_ancestors(start: Ints, row: Ints, marked: Floats) -> None:
    for b in range(len(marked)):
        for j in range(marked.shape[1]):
            if marked[b, j] and start[j + 1] > start[j]:
                marked[b, row[start[j]]] = True


@kernel
def _entries_between(coupled: CouplingBuses, stage: Ints, f_later: Ints, f_earlier: Ints) -> tuple[Ints, Ints, Ints]:
    """The entries of S that join two stages, in the order in which `_assemble` meets them; where each block's begin."""
    later, earlier = [0 for _ in range(0)], [0 for _ in range(0)]
    for e in range(len(f_later)):
        if stage[f_later[e]] != stage[f_earlier[e]]:
            later.append(f_later[e])
            earlier.append(f_earlier[e])
    begin = np.empty(len(coupled.width), np.int64)
    for b in range(len(begin)):
        begin[b] = len(later)
        link = coupled.slot_link[coupled.slot_start[b] : coupled.slot_start[b + 1]]
        for p in range(len(link)):
            for q in range(p):
                if stage[link[p]] != stage[link[q]]:
                    later.append(max(link[p], link[q]))
                    earlier.append(min(link[p], link[q]))
    return np.array(later), np.array(earlier), begin


@kernel
def _assemble(
    first: int,
    last: int,
    coupled: CouplingBuses,
    stages: Stages,
    stage: Ints,
    origin: Ints,
    begin: Ints,
    f_later: Ints,
    f_earlier: Ints,
    f_value: Floats,
    own: Floats,
    between: Floats,
) -> None:
    """The rows of the stages first:last."""
    matrices, low, high, count = stages.matrices, stages.edge[first], stages.edge[last], 0
    matrices[stages.offset[first] : stages.offset[last]] = 0.0
    for e in range(len(f_later)):
        across = stage[f_later[e]] != stage[f_earlier[e]]
        if low <= f_later[e] < high:
            if across:
                between[count] = f_value[e]
            else:
                matrices[origin[f_later[e]] + f_earlier[e]] += f_value[e]
        count += across
    for i in range(low, high):
        matrices[origin[i] + i] = (matrices[origin[i] + i] + own[i]) * _DIAGONAL_LIFT
    for b in range(len(coupled.width)):
        slots, count = slice(coupled.slot_start[b], coupled.slot_start[b + 1]), begin[b]
        bus, link, value = coupled.slot_bus[slots], coupled.slot_link[slots], coupled.slot_value[slots]
        if len(link) == 0 or link.max() < low or link.min() >= high:
            continue
        inverse = coupled.inverse[coupled.inverse_start[b] : coupled.inverse_start[b + 1]].reshape(coupled.width[b], -1)
        for p in range(len(link)):
            row, scale = inverse[bus[p]], value[p]
            for q in range(np.uint64(p + 1)):
                later, earlier = max(link[p], link[q]), min(link[p], link[q])
                across = stage[np.uint64(later)] != stage[np.uint64(earlier)]
                if low <= later < high:
                    term = scale * value[q] * row[np.uint64(bus[q])]
                    if across:
                        between[count] = term
                    else:
                        twice = 2.0 if later == earlier and q != p else 1.0
                        matrices[np.uint64(origin[np.uint64(later)] + earlier)] += twice * term
                count += across
