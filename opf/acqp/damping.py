"""Makes each QP convex on its constraints, by adding as little as it takes to the Hessian of the blocks at fault."""

import numpy as np

from opf.acqp import bounds
from opf.acqp.iterate import Iterate
from opf.acqp.model import Model
from opf.acqp.newton import NewtonSystem
from opf.acqp.subproblem import Subproblem

_LEAST = 1e-8
_LEAST_WHEN_TIED = 1e-4  # for the variables: ties between blocks cancel to round-off with less
_FIRST, _GROWTH, _DECAY, _MOST = 1e-3, 8.0, 4.0, 1e12
_FINE_STEP, _MARGIN = 2.0, 0.3
_FLAT_PRICE, _FLAT_BARRIER, _FLAT_DAMPING = 1e-3, 1e-5, 1e-3


class DampedSystem(NewtonSystem):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.damping = np.zeros(model.blocks)
        self._variable_damping = _LEAST_WHEN_TIED if len(model.tie_row) else _LEAST

    def factor_convex(self, qp: Subproblem, point: Iterate, concave: bool = False) -> bool:
        """Returns False if no damping helps, which means that the numbers are no longer finite.

        A `concave` problem needs damping at every iteration. Too much makes it crawl, and barely enough leaves a nearly
        flat direction along which the step is huge. So the least is found more finely, and a margin is added to it.
        """
        model, growth, decay = qp.model, *((_FINE_STEP, _FINE_STEP) if concave else (_GROWTH, _DECAY))
        diagonal = np.empty(len(point.u))
        diagonal[: model.states], diagonal[model.states :] = _LEAST, _LEAST + self._variable_damping
        bounds.add_curvature(point.index, point.gap, point.z, diagonal)
        if point.barrier < _FLAT_BARRIER:
            # At zero prices any feasible voltages will do, and undamped they would wander among them.
            for block, prices in enumerate(point.y[: model.states].reshape(model.blocks, -1)):
                if bounds.mean_size(prices) < _FLAT_PRICE:
                    model.state(diagonal)[block] += _FLAT_DAMPING
        before, self.damping, blamed = self.damping, np.zeros(model.blocks), None
        while (blamed := self.factor(qp, diagonal, blamed)) is not None:
            if not blamed.any():
                # A linked variable that is nearly free cancels against its block. It only gets worse, so this stays.
                diagonal[model.states :] += 29 * self._variable_damping
                self._variable_damping, blamed = 30 * self._variable_damping, None
                if self._variable_damping > _MOST:
                    return False
                continue
            first = np.where(before > 0, np.maximum(before / decay, _LEAST), _FIRST)
            raised = np.where(blamed, np.where(self.damping > 0, growth * self.damping, first), self.damping)
            model.state(diagonal)[...] += (raised - self.damping)[:, None, None]
            self.damping = raised
            if raised.max() > _MOST:
                return False
        if concave and self.damping.any():
            margin = np.zeros(len(diagonal))
            model.state(margin)[...] = _MARGIN * self.damping[:, None, None]
            if self.factor(qp, diagonal + margin, self.damping > 0) is not None:
                self.factor(qp, diagonal)
        return True
