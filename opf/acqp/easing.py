"""Soft limits in the flat problem. Each keeps the Newton system's pattern, since its variables enter one row alone.

A soft voltage is a row  w − within − above + below = 0,  where `within` has the bounds that w has when they are hard.
A soft branch limit is the row of the hard one, less its violation, which is held at 0 until the limit is monitored.
"""

import numpy as np

from grid.arrays import Floats, Ints
from opf.acqp.derivatives import SMOOTHING
from opf.acqp.grids import Numbering
from opf.program import Program


class EasedLimits:
    """Its variables are counted as the program counts them."""

    def __init__(self, program: Program, numbering: Numbering, first_row: int) -> None:
        easing, order = program.easing, numbering.elimination.order
        self.branch: Ints | None = None  # shaped as `Model.monitored`
        nodes = np.zeros(0, int)
        self.voltage, self.range = np.zeros((0, 2), int), np.zeros((0, 2))
        if easing is not None:
            self.branch = easing.branch[:, numbering.branch[:, None], numbering.limit_kind]
            voltage = easing.voltage[:, order].reshape(-1, 2)
            nodes = np.flatnonzero((voltage >= 0).any(axis=1))
            limits = np.array([(n.buses.vm_min_pu[order], n.buses.vm_max_pu[order]) for n in program.networks])
            self.voltage, self.range = voltage[nodes], limits.swapaxes(1, 2).reshape(-1, 2)[nodes] ** 2
        self.state = 2 * nodes + 1  # the w of each voltage row
        self.rows = slice(first_row, first_row + len(nodes))
        self.row = first_row + np.arange(len(nodes))
        self._of_branches = np.zeros((0, 4), int) if easing is None else easing.branch.reshape(-1, 4)

    @property
    def of_branches(self) -> Ints:
        return self._of_branches[self._of_branches >= 0]

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The column, row and value of each violation. That of a branch gets its true row when it is monitored."""
        if self.branch is None:
            return self.row, self.row, np.zeros(0)
        row, side = np.nonzero(self.voltage >= 0)
        branch, kind = np.nonzero(self._of_branches >= 0)
        # At the rating, the smoothed excess grows a little slower than the overload does.
        slope = np.where(kind < 2, 1 / np.hypot(1, SMOOTHING), 1.0)
        return (
            np.append(self.voltage[row, side], self._of_branches[branch, kind]),
            np.append(self.row[row], np.zeros(len(branch), int)),
            np.append(2.0 * side - 1, -slope),
        )

    def split(self, w: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The variables x with the violations of these squared voltages, and the parts that are within limits."""
        if self.branch is None:
            return x, w
        x, within = x.copy(), np.clip(w, *self.range.T)
        beyond = np.maximum((w - within)[:, None] * [1, -1], 0)
        x[self.voltage[self.voltage >= 0]], x[self.of_branches] = beyond[self.voltage >= 0], 0.0
        return x, within
