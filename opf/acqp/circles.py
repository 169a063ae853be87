"""Inverter ratings as rows of the model. The Newton system eliminates them as `local_rows`.

A circle's row is (Σx² − R²)/2R + slack = 0. The sum of squares stands for P² + Q², since a unit does not charge and
discharge at once, and it keeps the Hessian diagonal.
"""

import numpy as np

from grid.arrays import Floats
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
