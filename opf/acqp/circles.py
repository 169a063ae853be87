"""Inverter ratings, as rows that the Newton system eliminates at the device, so that they add no links.

A circle's row is (Σx² − R²)/2R + slack = 0. The sum of squares stands for P² + Q², since a unit does not charge and
discharge at once, and it keeps the Hessian diagonal. Once the variables are eliminated, the row has the pivot −S and
meets the other rows only through E = B·D⁻¹·g, where g is its gradient and B holds its variables' columns. Eliminating
it too is the same as having one more variable, with the column E and the inverse Hessian −1/S.
"""

import numpy as np

from grid.arrays import Floats, Ints
from opf.acqp.columns import Columns
from opf.program import Program

_LEAST_REACTIVE = 1e-3  # of the radius: a smaller Q says too little about the circle's multiplier


class CircleRows:
    def __init__(self, program: Program, first_row: int) -> None:
        circles = program.circles
        self.radius, self.reactive = circles.radius, circles.reactive
        self.rows = slice(first_row, first_row + len(self.radius))
        # Each member is one variable of one circle.
        members = circles.columns
        self.circle, self.variable = np.nonzero(members >= 0)[0], members[members >= 0]

    def __len__(self) -> int:
        return len(self.radius)

    def excess(self, x: Floats) -> Floats:
        return (np.bincount(self.circle, x[self.variable] ** 2, len(self)) - self.radius**2) / (2 * self.radius)

    def gradient(self, x: Floats) -> Floats:
        """(members,)"""
        return x[self.variable] / self.radius[self.circle]

    def curvature(self, y: Floats) -> Floats:
        """(members,) for the multipliers of all the model's rows."""
        return (np.maximum(y[self.rows], 0) / self.radius)[self.circle]

    def multipliers(self, x: Floats, reactive_prices: Floats) -> Floats:
        """Those at which each inverter's Q is its best answer to the reactive price at its bus."""
        q = x[self.reactive] / self.radius
        return np.maximum(reactive_prices * q, 0) / np.maximum(q**2, _LEAST_REACTIVE**2)


class CircleElimination:
    """`entries` are the members' places among the values of `columns`."""

    def __init__(self, circles: CircleRows, columns: Columns, entries: Ints) -> None:
        self._circles, self._entries = circles, entries
        # Each term of E is a member's gradient times another entry of its column.
        first, counts = columns.start[circles.variable], np.diff(columns.start)[circles.variable]
        member = np.repeat(np.arange(len(first)), counts)
        entry = np.arange(len(member)) + np.repeat(first + counts - np.cumsum(counts), counts)
        other = entry != entries[member]
        self._member, self._entry = member[other], entry[other]
        height = circles.rows.start
        keys, self._place = np.unique(circles.circle[self._member] * height + columns.row[self._entry], False, True)
        self._circle, self._row = np.divmod(keys, height)
        self._start = np.searchsorted(self._circle, np.arange(len(circles)))
        self._value, self._pivot = np.zeros(len(keys)), np.ones(len(circles))

    @staticmethod
    def of(circles: CircleRows, columns: Columns, entries: Ints) -> "CircleElimination | None":
        return CircleElimination(circles, columns, entries) if len(circles) else None

    def widened(self, columns: Columns) -> Columns:
        """The columns E, and then these."""
        start = np.append(self._start, len(self._row) + columns.start)
        return Columns(start, np.append(self._row, columns.row), np.append(self._value, columns.value))

    def factor(self, columns: Columns, inverse_hessian: Floats, pivots: Floats) -> tuple[Columns, Floats]:
        """The columns and inverse Hessian that give the Schur complement without the circles. `pivots` are S."""
        pull = columns.value[self._entries] * inverse_hessian[self._circles.variable]
        self._value[:] = np.bincount(self._place, pull[self._member] * columns.value[self._entry])
        self._pivot = pivots
        return self.widened(columns), np.append(-1 / pivots, inverse_hessian)

    def fold(self, dy: Floats) -> None:
        """Take the circles' right sides into those of the other rows."""
        np.subtract.at(dy, self._row, self._value * (dy[self._circles.rows] / self._pivot)[self._circle])

    def recover(self, dy: Floats) -> None:
        """Replace the circles' right sides by their multipliers, once the other rows have theirs."""
        rows = self._circles.rows
        dy[rows] = -(dy[rows] + np.add.reduceat(self._value * dy[self._row], self._start)) / self._pivot
