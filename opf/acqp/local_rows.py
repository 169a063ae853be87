"""Rows that concern one device in one block. The Newton system eliminates them there, so that they add no links.

Such are an inverter's circle, and the headroom that a unit keeps for reserve. Once the variables are eliminated, a row
has the pivot −S and meets the other rows only through E = B·D⁻¹·g, where g is its gradient and B holds its variables'
columns. Eliminating it too is the same as having one more variable, with the column E and the inverse Hessian −1/S.
"""

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Bools, Floats, Ints
from opf.acqp.columns import Columns
from opf.acqp.model import Model
from opf.program import Program, entry_rows

_WORTHWHILE = 200  # local links in each block; fewer cost less as they are
_MOST_LINKS = 12  # of one variable; eliminating a row joins them all


class Layer:
    """Rows that have no variable in common, and so can be eliminated together."""

    def __init__(self, rows: Ints, columns: Columns, eliminated: Bools) -> None:
        """`eliminated` marks these rows, and those of the layers before."""
        self.rows, height = rows, len(eliminated)
        place = np.full(height, -1)
        place[rows] = np.arange(len(rows))
        # A member is an entry of one of the rows. Each term of E is a member times another entry of its column.
        self._members = np.flatnonzero(place[columns.row] >= 0)
        self._variable = columns.start.searchsorted(self._members, "right") - 1
        first, counts = columns.start[self._variable], np.diff(columns.start)[self._variable]
        member = np.repeat(np.arange(len(first)), counts)
        entry = np.arange(len(member)) + np.repeat(first + counts - np.cumsum(counts), counts)
        left = ~eliminated[columns.row[entry]]
        self._member, self._entry = member[left], entry[left]
        owner = place[columns.row[self._members[self._member]]]
        keys, self._place = np.unique(owner * height + columns.row[self._entry], return_inverse=True)
        self._owner, self._row = np.divmod(keys, height)
        self._start = np.searchsorted(self._owner, np.arange(len(rows)))
        self._value, self._pivot = np.zeros(len(keys)), np.ones(len(rows))

    def widened(self, columns: Columns) -> Columns:
        """The columns E, and then these."""
        start = np.append(self._start, len(self._row) + columns.start)
        return Columns(start, np.append(self._row, columns.row), np.append(self._value, columns.value))

    def factor(self, columns: Columns, inverse_hessian: Floats, pivots: Floats) -> tuple[Columns, Floats]:
        """The columns and inverse Hessian that give the Schur complement without these rows. `pivots` are S."""
        pull = columns.value[self._members] * inverse_hessian[self._variable]
        self._value[:] = np.bincount(self._place, pull[self._member] * columns.value[self._entry])
        self._pivot = pivots
        return self.widened(columns), np.append(-1 / pivots, inverse_hessian)

    def fold(self, dy: Floats) -> None:
        """Take these rows' right sides into those of the rows that are left."""
        np.subtract.at(dy, self._row, self._value * (dy[self.rows] / self._pivot)[self._owner])

    def recover(self, dy: Floats) -> None:
        """Replace these rows' right sides by their multipliers, once the rows that are left have theirs."""
        pull = np.bincount(self._owner, self._value * dy[self._row], len(self.rows))
        dy[self.rows] = -(dy[self.rows] + pull) / self._pivot


def local_layers(model: Model) -> tuple[list[Layer], Columns, Bools]:
    """The layers in their order, the columns that they leave, and the links that are still active."""
    layers, columns, eliminated = [], model.columns, np.zeros(len(model.rhs), bool)
    for rows in (np.arange(model.circles.rows.start, model.circles.rows.stop), *_local_links(model)):
        if len(rows):
            eliminated[rows] = True
            layers.append(Layer(rows, columns, eliminated))
            columns = layers[-1].widened(columns)
    return layers, columns, model.link_active & ~eliminated[model.links]


def _local_links(model: Model) -> list[Ints]:
    """The first local link of each device, then the second, and so on."""
    program, enough = model.program, _WORTHWHILE * model.blocks
    if np.count_nonzero(model.link_active) <= enough:
        return []
    links = np.flatnonzero(model.link_active & _stays_within_its_stage(program) & _lies_at_one_bus(program))
    if len(links) <= enough:
        return []
    from scipy.sparse.csgraph import connected_components

    # Links that share a variable or a circle belong to one device.
    circles, variables, own = model.circles, len(program.lower), program.links[links].tocoo()
    ends = np.append(own.col, circles.variable), np.append(variables + own.row, circles.reactive[circles.circle])
    graph = csr_array((np.ones(len(ends[0])), ends), (variables + len(links),) * 2)
    device = connected_components(graph, directed=False)[1][variables:]
    order = np.argsort(device, kind="stable")
    rank = np.arange(len(order)) - device[order].searchsorted(device[order])
    return [model.states + links[order][rank == layer] for layer in range(rank.max() + 1)]


def _stays_within_its_stage(program: Program) -> Bools:
    """(links,) linear, and with no variable, such as stored energy, that carries a state to another stage."""
    row, column, variables = entry_rows(program.links), program.links.indices, len(program.lower)
    first, last = _extremes(column, program.stage[row], variables)
    spreads = ((first < last) & (program.block < 0)) | (np.bincount(column, minlength=variables) > _MOST_LINKS)
    spreads[program.products.first] = spreads[program.products.second] = True
    stays = np.diff(program.voltage_links.indptr) == 0
    stays[row[spreads[column]]] = stays[program.products.row] = False
    return stays


def _lies_at_one_bus(program: Program) -> Bools:
    """(links,) in one block. A variable that injects nowhere, such as an award, lies where its other links do."""
    row, column, links = entry_rows(program.links), program.links.indices, len(program.link_rhs)
    node = np.where(program.block >= 0, program.block * program.load.shape[1] + program.bus, -1)
    for _ in range(2):  # from an output to its awards, and from those to the slacks of their own links
        known = node[column] >= 0
        least, most = _extremes(row[known], node[column[known]], links)
        placed = ~known & (least == most)[row]
        node[column[placed]] = least[row[placed]]
    least, most = _extremes(row, node[column], links)
    return (least == most) & (least >= 0)


def _extremes(group: Ints, values: Ints, groups: int) -> tuple[Ints, Ints]:
    """The least and the greatest value in each group. In an empty one, the first is above the second."""
    least, most = np.full(groups, np.iinfo(int).max), np.full(groups, np.iinfo(int).min)
    np.minimum.at(least, group, values)
    np.maximum.at(most, group, values)
    return least, most
