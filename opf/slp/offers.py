"""Piecewise-linear offers, (19)–(23): the program's variables as the columns of an LP."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from opf.program import Program

# Breakpoints added on each side of the last dispatch, as fractions of one uniform segment.
_REFINEMENT = np.array([1 / 2, 1 / 8, 1 / 32, 1 / 128])
_VIOLATION_RANGE = (0.02, 1e3)  # in units of the violation at which the price doubles
_OPEN_RANGE = 10.0  # times the load: where the segments of an unbounded variable end


@dataclass(frozen=True, eq=False)
class Offers:
    """A variable is the sum of its columns. The columns are the same in every LP, so a basis carries over."""

    variable: Ints  # (columns,) the first columns are the variables' own, in order
    lower: Floats
    upper: Floats
    price: Floats

    def dispatch(self, columns: Floats) -> Floats:
        return np.bincount(self.variable, columns[: len(self.variable)])


def make_offers(program: Program, segments: int, around: Floats | None = None) -> Offers:
    """Interpolate each curved cost. With `around`, a value of the variables, the segments there are shorter."""
    curved = np.flatnonzero(program.cost[:, 1:].any(axis=1) & (program.lower < program.upper))
    far = _OPEN_RANGE * (1 + abs(program.load).sum(axis=1).max())
    least, most = program.lower[curved, None], program.upper[curved, None]
    least, most = np.where(np.isfinite(least), least, -far), np.where(np.isfinite(most), most, far)
    points = least + (most - least) * np.linspace(0, 1, segments + 1)
    centre, length = (least + most) / 2, (most - least) / segments
    # A violation has no upper limit and is mostly small, so its segments grow from the size at which its price doubles.
    soft = np.isin(curved, program.violations)
    doubling = program.cost[curved[soft], :1] / (2 * program.cost[curved[soft], 1:2])
    points[soft] = doubling * np.append(0, np.geomspace(*_VIOLATION_RANGE, segments + 1)[1:])
    most[soft] = points[soft, -1:]
    if around is not None:
        centre = around[curved, None]
        length[soft] = doubling + centre[soft]
        near = centre + length * np.concatenate([-_REFINEMENT, _REFINEMENT])
        points = np.sort(np.concatenate([points, np.clip(near, least, most)], axis=1), axis=1)
    cost = program.cost[curved]
    slopes = _chord_slopes(cost, points[:, :-1], points[:, 1:])
    # An LP would fill a concave cost's segments in the wrong order. Its tangent is what the Taylor series gives.
    concave = (np.diff(slopes, axis=1) < -1e-9 * abs(slopes[:, 1:])).any(axis=1, keepdims=True)
    slopes = np.where(concave, _chord_slopes(cost, centre, centre), slopes)

    lower, upper, price = program.lower.copy(), program.upper.copy(), program.cost[:, 0].copy()
    lower[curved], upper[curved], price[curved] = points[:, 0], points[:, 1], slopes[:, 0]
    widths = np.diff(points, axis=1)[:, 1:]
    return Offers(
        np.concatenate([np.arange(len(lower)), np.repeat(curved, widths.shape[1])]),
        np.concatenate([lower, np.zeros(widths.size)]),
        np.concatenate([upper, widths.ravel()]),
        np.concatenate([price, slopes[:, 1:].ravel()]),
    )


def _chord_slopes(cost: Floats, left: Floats, right: Floats) -> Floats:
    """(20), for any degree. (rightᵈ − leftᵈ) / (right − left) is summed out, so a chord may have no length."""
    slopes, quotient = np.zeros(left.shape), np.zeros(left.shape)
    for power, coefficient in enumerate(cost.T):
        quotient = quotient * right + left**power
        slopes += coefficient[:, None] * quotient
    return slopes
