"""How far a linearisation is believed, and whether the point that it led to is kept.

The radius bounds the change of every branch's angle, in radians, and of every voltage magnitude, in p.u.
"""

import numpy as np

from grid.arrays import Floats, Ints
from grid.compiling import lean_kernel
from opf.acqp.bounds import mean_size
from opf.acqp.iterate import Iterate
from opf.acqp.model import Evaluation, Model

_LARGEST_RADIUS = 0.3
_HARMLESS_PU = 1e-2  # a mean mismatch that the next QP takes in its stride


class TrustRegion:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.radius = _LARGEST_RADIUS

    def size(self, du: Floats) -> float:
        return _size(self._model.grids.near, self._model.grids.far, self._model.state(du))

    def accepts(self, before: Iterate, before_at: Evaluation, after: Iterate, after_at: Evaluation) -> bool:
        """A filter: a step is refused if it makes both the mismatch and the barrier objective worse."""
        mismatch = mean_size(after_at.mismatch)
        accepted = mismatch <= max(mean_size(before_at.mismatch), _HARMLESS_PU) or (
            np.isfinite(mismatch) and self._merit(after, after.barrier) < self._merit(before, after.barrier)
        )
        if accepted:
            self.radius = min(2 * self.radius, _LARGEST_RADIUS)
        else:
            self.radius = min(self.radius, self.size(after.u - before.u)) / 4
        return bool(accepted)

    def _merit(self, point: Iterate, barrier: float) -> float:
        return self._model.objective(point.u)[0] - barrier * float(np.log(point.gap).sum())


@lean_kernel
def _size(near: Ints, far: Ints, change: Floats) -> float:
    size = 0.0
    for b in range(len(change)):
        for k in range(len(near)):
            size = max(size, abs(change[b, np.uint64(near[k]), 0] - change[b, np.uint64(far[k]), 0]))
        for j in range(change.shape[1]):
            size = max(size, abs(change[b, j, 1]) / 2)
    return size
