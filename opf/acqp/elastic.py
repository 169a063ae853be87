"""Elastic (ℓ1) slacks: any row may be violated at a high price, so that every QP has a solution.

A slack is idle while its row's multiplier is below that price, so it is added only once the multiplier comes near.
"""

import numpy as np

from opf.acqp.bounds import largest
from opf.acqp.interior import Optimality
from opf.acqp.iterate import Iterate
from opf.acqp.model import Model

_LEAST_PRICE = 1e4  # in typical prices
_RISE = 100.0


class ElasticSlacks:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.price = max(_LEAST_PRICE, 20 * float(abs(model.cost[:, 0]).max(initial=0)))
        self._raised = False
        self._variables = np.zeros(0, int)
        self._keys = np.zeros(0, int)  # 2·row, plus 1 for the slack that caps a positive multiplier

    def violation(self, point: Iterate) -> float:
        return float(point.u[self._variables].max()) if len(self._variables) else 0.0

    def add_where_needed(self, point: Iterate) -> bool:
        if largest(point.y) <= 0.5 * self.price:
            return False
        rows = np.flatnonzero(abs(point.y) > 0.5 * self.price)
        rows = rows[~np.isin(2 * rows + (point.y[rows] > 0), self._keys)]
        if not len(rows):
            return False
        signs = -np.sign(point.y[rows])
        self._keys = np.append(self._keys, 2 * rows + (signs < 0))
        self._variables = np.append(self._variables, len(point.u) + np.arange(len(rows)))
        point.y = point.y.copy()
        point.y[rows] = -signs * 0.5 * self.price
        self._model.add_slacks(rows, signs, self.price)
        point.add_slacks(np.full(len(rows), 2 * point.barrier / self.price), np.full(len(rows), 0.5 * self.price))
        return True

    def stay_in_use(self, point: Iterate, state: Optimality, tolerance: float) -> bool:
        """Whether the point has settled on a violation that a smaller barrier would not remove."""
        violation = self.violation(point)
        if violation <= tolerance:
            return False
        paid = self.price * point.u[self._variables].sum()
        return point.barrier * len(point.z) < 0.05 * paid and state.primal < 0.05 * violation and state.dual < 0.1

    def raise_price(self, point: Iterate) -> bool:
        """Once, to tell a row that is costly to meet from one that cannot be met. Returns False the second time."""
        if self._raised:
            return False
        point.z = point.z + (_RISE - 1) * self.price * np.isin(point.index, self._variables)
        self.price, self._raised = _RISE * self.price, True
        self._model.penalty[self._variables] = self.price
        return True
