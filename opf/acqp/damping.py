"""Makes each QP convex on its constraints, by adding as little as it takes to the Hessian of the blocks at fault."""

import numpy as np

from opf.acqp.interior import bound_curvature
from opf.acqp.iterate import Iterate
from opf.acqp.model import Model
from opf.acqp.newton import NewtonSystem
from opf.acqp.subproblem import Subproblem

_LEAST = 1e-8
_LEAST_WHEN_TIED = 1e-4  # for the variables: ties between blocks cancel to round-off with less
_FIRST, _GROWTH, _DECAY, _MOST = 1e-3, 8.0, 4.0, 1e12
_FLAT_PRICE, _FLAT_BARRIER, _FLAT_DAMPING = 1e-3, 1e-5, 1e-3


class DampedSystem(NewtonSystem):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.damping = np.zeros(model.blocks)
        self._variable_damping = _LEAST_WHEN_TIED if len(model.tie_row) else _LEAST

    def factor_convex(self, qp: Subproblem, point: Iterate) -> bool:
        """Returns False if no damping helps, which means that the numbers are no longer finite."""
        model = qp.model
        diagonal = bound_curvature(point) + _LEAST
        diagonal[model.states :] += self._variable_damping
        if point.barrier < _FLAT_BARRIER:
            # At zero prices any feasible voltages will do, and undamped they would wander among them.
            model.state(diagonal)[abs(model.state(point.y)).mean(axis=(1, 2)) < _FLAT_PRICE] += _FLAT_DAMPING
        first = np.where(self.damping > 0, np.maximum(self.damping / _DECAY, _LEAST), _FIRST)
        self.damping, blamed = np.zeros(model.blocks), None
        while (blamed := self.factor(qp, diagonal, blamed)) is not None:
            if not blamed.any():
                # A linked variable that is nearly free cancels against its block. It only gets worse, so this stays.
                diagonal[model.states :] += 29 * self._variable_damping
                self._variable_damping, blamed = 30 * self._variable_damping, None
                if self._variable_damping > _MOST:
                    return False
                continue
            raised = np.where(blamed, np.where(self.damping > 0, _GROWTH * self.damping, first), self.damping)
            model.state(diagonal)[...] += (raised - self.damping)[:, None, None]
            self.damping = raised
            if raised.max() > _MOST:
                return False
        return True
