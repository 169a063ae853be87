"""The convex relaxation of everything in a program but its networks.

Columns are the program's own variables, then one for each product, then the network model's.
"""

import numpy as np
from numpy.polynomial import Polynomial

from grid.arrays import Floats, Ints
from opf.convex.cones import ConeProgram, Constraint, ModelError, sparse_rows, widened
from opf.program import Program


def device_columns(program: Program) -> int:
    return len(program.lower) + len(program.products.row)


def relax_devices(program: Program, network_lower: Floats, network_upper: Floats) -> ConeProgram:
    """Costs, bounds, links without their voltage terms, and the convex hulls of exclusive pairs and products."""
    products, count = program.products, len(program.lower)
    width = device_columns(program) + len(network_lower)
    links = widened(program.links, width)
    constraints = {"exclusive": _exclusive_hull(program, width)}
    if len(products.row):
        links = links + sparse_rows(
            links.shape, [(products.row, count + np.arange(len(products.row)), products.coefficient)]
        )
        constraints["products"] = _product_hull(program, width)
    constraints["links"] = Constraint("zero", -links, program.link_rhs)
    linear, quadratic, constant = convex_costs(program)
    corners = product_corners(program)
    return ConeProgram(
        np.pad(linear, (0, width - count)),
        np.pad(quadratic, (0, width - count)),
        program.constant + float(constant.sum()),
        np.concatenate([program.lower, corners.min(axis=0), network_lower]),
        np.concatenate([program.upper, corners.max(axis=0), network_upper]),
        constraints,
    )


def irregular_costs(program: Program) -> Ints:
    """The variables whose cost is not a convex quadratic."""
    return np.flatnonzero((program.cost[:, 1] < 0) | program.cost[:, 2:].any(axis=1))


def convex_costs(program: Program) -> tuple[Floats, Floats, Floats]:
    """Linear, quadratic and constant terms of a convex cost that is nowhere above each variable's own.

    Convex quadratics are kept as they are. For the rest, the error falls with the square of the variable's range.
    """
    linear, quadratic = program.cost[:, :2].T.copy()
    constant = np.zeros_like(linear)
    for index in irregular_costs(program):
        low, high = program.lower[index], program.upper[index]
        if np.isinf(high - low):
            raise ModelError("a generator with a concave or cubic cost has an infinite limit; give it a finite one")
        cost = Polynomial([0, *program.cost[index]])
        quadratic[index] = max(_least(cost.deriv(2), low, high) / 2, 0)
        rest = cost - Polynomial([0, 0, quadratic[index]])
        linear[index] = (rest(high) - rest(low)) / (high - low) if high > low else 0
        constant[index] = _least(rest - Polynomial([0, linear[index]]), low, high)
    return linear, quadratic, constant


def _least(curve: Polynomial, low: float, high: float) -> float:
    turning = np.clip(curve.deriv().trim().roots().real, low, high)
    return float(curve(np.array([low, high, *turning])).min())


def _corners(program: Program) -> tuple[Floats, Floats]:
    """(4, products) each product's two variables at the corners of their ranges."""
    bounds, products = np.stack([program.lower, program.upper]), program.products
    return bounds[[0, 0, 1, 1]][:, products.first], bounds[[0, 1, 0, 1]][:, products.second]


def product_corners(program: Program) -> Floats:
    """(4, products) each product at those corners."""
    first, second = _corners(program)
    return np.multiply(first, second, out=np.zeros_like(first), where=(first != 0) & (second != 0))


def _exclusive_hull(program: Program, width: int) -> Constraint:
    """(9): charge and discharge, as fractions of their limits, add up to at most 1."""
    pairs = program.exclusive[(program.upper[program.exclusive] > 0).all(axis=1)]
    limits = program.upper[pairs]
    larger = limits.max(axis=1)
    entries = [(np.arange(len(pairs))[:, None], pairs, -larger[:, None] / limits)]
    return Constraint("nonnegative", sparse_rows((len(pairs), width), entries), larger)


def circle_cones(program: Program, width: int) -> Constraint:
    """‖(P, Q)‖ ≤ radius, divided by the radius. Charge plus discharge for P makes it the convex hull of the two."""
    circles = program.circles
    circle, member = np.nonzero(circles.columns >= 0)
    entries = [(3 * circle + 1 + (member > 0), circles.columns[circle, member], 1 / circles.radius[circle])]
    offset = np.tile([1.0, 0, 0], len(circles.radius))
    return Constraint("second_order", sparse_rows((len(offset), width), entries), offset, 3)


def _product_hull(program: Program, width: int) -> Constraint:
    """McCormick's rows: (x − a)(y − b) has a known sign at each corner (a, b)."""
    products, (a, b) = program.products, _corners(program)
    corner, product = np.nonzero(np.isfinite(a) & np.isfinite(b))
    a, b = a[corner, product], b[corner, product]
    sign, rows = np.array([1.0, -1, -1, 1])[corner], np.arange(len(corner))
    entries = [
        (rows, len(program.lower) + product, sign),
        (rows, products.first[product], -sign * b),
        (rows, products.second[product], -sign * a),
    ]
    return Constraint("nonnegative", sparse_rows((len(rows), width), entries), sign * a * b)
