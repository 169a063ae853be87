"""MATPOWER's two cost models as the one cost function."""

from collections.abc import Sequence

import numpy as np

from grid.costs import Costs
from grid.errors import InputError

# Offers rounded to a few digits are slightly concave here and there. More than this is a different curve.
CONVEXITY_TOLERANCE = 1e-3
FREE = Costs.smooth(np.zeros(3))


def polynomial_cost(highest_first: Sequence[float]) -> Costs:
    coefficients = np.array(highest_first, float)[::-1]
    if not np.isfinite(coefficients).all():
        raise InputError("its cost has a coefficient that is not a finite number")
    return Costs.smooth(np.trim_zeros(coefficients, "b"))


def piecewise_cost(p_mw: Sequence[float], dollars_per_h: Sequence[float]) -> Costs:
    """The largest of the lines through successive points, which is the curve itself where that is convex."""
    x, y = np.array(p_mw, float), np.array(dollars_per_h, float)
    if len(x) < 2 or not np.isfinite([x, y]).all() or (np.diff(x) <= 0).any():
        raise InputError("a piecewise-linear cost needs at least two points, with output rising from each to the next")
    slopes = np.diff(y) / np.diff(x)
    intercepts = y[:-1] - slopes * x[:-1]
    excess = (intercepts + slopes * x[:, None]).max(axis=1) - y
    if excess.max() > CONVEXITY_TOLERANCE * abs(y).max():
        prices = ", ".join(f"{slope:.4g}" for slope in slopes)
        raise InputError(f"its piecewise-linear cost is not convex: the prices {prices} $/MWh must not fall")
    slopes, intercepts = np.array(_upper_envelope(sorted(zip(slopes, intercepts, strict=True)))).T
    return Costs(np.array([intercepts[0], slopes[0], 0.0]), -np.diff(intercepts) / np.diff(slopes), np.diff(slopes))


def _upper_envelope(lines: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Of (slope, intercept) pairs in ascending order, those that are on top somewhere."""

    def crossing(first: tuple[float, float], second: tuple[float, float]) -> float:
        return (first[1] - second[1]) / (second[0] - first[0])

    top: list[tuple[float, float]] = []
    for line in lines:
        if top and line[0] - top[-1][0] <= 1e-10 * max(abs(line[0]), 1):
            line = max(line, top.pop(), key=lambda parallel: parallel[1])
        while len(top) > 1 and crossing(top[-1], line) <= crossing(top[-2], top[-1]):
            top.pop()
        top.append(line)
    return top


def matpower_cost(model: int, coefficients: Sequence[float]) -> Costs:
    if model == 2:
        return polynomial_cost(coefficients)
    if model == 1:
        return piecewise_cost(coefficients[0::2], coefficients[1::2])
    raise InputError(f"its cost model is {model}; use 1 (piecewise linear) or 2 (polynomial)")
