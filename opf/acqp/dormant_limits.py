"""Only the device limits that are near binding enter the QP, since the cost of a step is cubic in its links.

Such a limit, a ramp limit for one, is a link with a slack of its own, in a range ±R. While it is dormant, its row is
all zeros and its slack is held at 0.
"""

import numpy as np

from grid.arrays import Bools, Floats
from opf.acqp.iterate import Iterate
from opf.acqp.model import Model
from opf.acqp.monitoring import LOADING, slack_on_path

_FEW_PER_BLOCK = 40  # up to this many cost less to carry than to watch


class DormantLimits:
    def __init__(self, model: Model, u: Floats, y: Floats) -> None:
        """Lay aside the limits that are far from u. Their entries of u and y become 0."""
        program, columns = model.program, model.columns
        slacks = program.limit_slacks[program.upper[program.limit_slacks] > 0]
        self._model, self._slacks = model, slacks if len(slacks) > _FEW_PER_BLOCK * model.blocks else slacks[:0]
        self._rows = columns.row[columns.start[self._slacks]]
        if not len(self._rows):
            return
        self._values = columns.value.copy()
        self._links = program.links[self._rows - model.states]
        u[model.states + self._slacks] = 0.0
        self._set_dormant(np.ones(len(self._rows), bool))
        changes = self._changes(u)
        near = abs(changes) >= LOADING * program.upper[self._slacks]
        u[model.states + self._slacks[near]], y[self._rows[~near]] = changes[near], 0.0
        self._set_dormant(~near)

    def wake(self, point: Iterate) -> bool:
        """Bring in the limits that have come near. Returns whether there were any."""
        if not len(self._rows):
            return False
        changes, reach = self._changes(point.u), self._model.program.upper[self._slacks]
        near = abs(changes) >= LOADING * reach
        if not near.any():
            return False
        side, reach, barrier = np.sign(changes[near]), reach[near], point.barrier
        margin = np.minimum(slack_on_path(reach - abs(changes[near]), reach, barrier), reach)
        variables = self._model.states + self._slacks[near]
        point.u = point.u.copy()
        point.u[variables] = side * (reach - margin)
        gaps = np.append(margin, 2 * reach - margin)
        point.add_bounds(np.tile(variables, 2), np.append(-side, side), gaps, barrier / gaps)
        self._set_dormant(~near)
        return True

    def filled_in(self, u: Floats) -> Floats:
        if not len(self._rows):
            return u
        filled = u.copy()
        filled[self._model.states + self._slacks] = self._changes(u)
        return filled

    def _changes(self, u: Floats) -> Floats:
        """The value that each dormant slack would have to take."""
        return -(self._links @ u[self._model.devices]) / self._values[self._model.columns.start[self._slacks]]

    def _set_dormant(self, dormant: Bools) -> None:
        model, variables = self._model, self._model.states + self._slacks
        model.upper[variables] = model.program.upper[self._slacks] * ~dormant
        model.lower[variables] = -model.upper[variables]
        model.link_active[self._rows - model.states] = ~dormant
        self._slacks, self._rows, self._links = self._slacks[dormant], self._rows[dormant], self._links[dormant]
        entries = slice(len(self._values))
        model.columns.value[entries] = self._values * ~np.isin(model.columns.row[entries], self._rows)
