"""Inverter ratings as LP rows: tangents to each circle, to which more are added wherever an LP ends outside."""

import numpy as np
from scipy.sparse import csr_array

from grid.arrays import Floats
from opf.program import Program, total

_FIRST_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 9)[1:-1]  # the variables' own bounds are the tangents at ±90°
_CUT_DEPTH = 1e-7
# A corner lies between two tangents. New ones at these fractions of the way to them leave a sixteenth of its depth.
_SPREAD = np.array([-0.5, 0.0, 0.5])


class Tangents:
    """Rows are only ever appended, so that a basis carries over."""

    def __init__(self, program: Program) -> None:
        self._circles, self._variables, count = program.circles, len(program.lower), len(program.circles.radius)
        self._circle, self._angle = np.repeat(np.arange(count), len(_FIRST_ANGLES)), np.tile(_FIRST_ANGLES, count)

    def cut_off(self, x: Floats) -> None:
        circles = self._circles
        power = total(x, circles.active) + 1j * x[circles.reactive]
        outside = np.flatnonzero(abs(power) > circles.radius + _CUT_DEPTH)
        half_width = np.arccos(circles.radius[outside] / abs(power[outside]))
        angles = np.angle(power[outside])[:, None] + half_width[:, None] * _SPREAD
        self._circle = np.append(self._circle, np.repeat(outside, len(_SPREAD)))
        self._angle = np.append(self._angle, angles)

    def rows(self) -> tuple[csr_array, Floats]:
        """matrix·x ≤ limit, over the program's variables."""
        columns = self._circles.columns[self._circle]
        row, member = np.nonzero(columns >= 0)
        values = np.where(member == 0, np.sin(self._angle[row]), np.cos(self._angle[row]))
        matrix = csr_array((values, (row, columns[row, member])), (len(columns), self._variables))
        return matrix, self._circles.radius[self._circle]
