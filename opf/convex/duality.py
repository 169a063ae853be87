"""Lower bounds that do not depend on a solver's accuracy.

For any duals within their cones, the Lagrangian is at most the cost at every feasible point. Its least value over a set
that holds those points is therefore a bound. That set is simple enough here for the least value to be a formula. Poor
duals give a weak bound, never a false one.
"""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from opf.convex.cones import ConeProgram, Constraint, box_minimiser, without_cost
from opf.convex.socp import Relaxation

_ROUNDING = 64 * np.finfo(float).eps  # allowed for each term of a sum
_REPAIRS = 8


def dual_bound(relaxation: Relaxation, program: ConeProgram, duals: dict[str, Floats]) -> float:
    """At most the least cost of `program`, which has the relaxation's columns and implies its current cones."""
    return lagrangian_minimum(relaxation, program, duals)[0]


def proves_infeasibility(relaxation: Relaxation, program: ConeProgram, duals: dict[str, Floats]) -> bool:
    """A feasible point would cost nothing without the cost, so a positive bound rules one out."""
    return dual_bound(relaxation, without_cost(program), duals) > 0


def lagrangian_minimum(relaxation: Relaxation, program: ConeProgram, duals: dict[str, Floats]) -> tuple[float, Floats]:
    """The bound, and the Lagrangian's slope in each variable."""
    # The current cones stay constraints: the range of L alone is so wide that rounding in its slope would swamp all.
    priced = {name: program.constraints[name] for name in duals if name != "current"}
    projected = {name: _projected(constraint, duals[name]) for name, constraint in priced.items()}
    slope = _bounded_slope(replace(program, constraints=priced), projected, relaxation.w_columns[0])
    flow_terms = _minimise_flows(relaxation, slope)
    z = box_minimiser(slope, program.quadratic, program.lower, program.upper)
    if not np.isfinite(z).all():
        return -np.inf, slope
    offsets = [-projected[name] * constraint.offset for name, constraint in priced.items()]
    terms = np.concatenate([[program.constant], slope * z, program.quadratic * z**2, flow_terms, *offsets])
    magnitudes = np.maximum(abs(z), 1)
    cancelled = sum(abs(projected[name]) @ (abs(c.matrix) @ magnitudes) for name, c in priced.items())
    value = terms.sum() - _ROUNDING * (abs(terms).sum() + cancelled)
    return (float(value) if np.isfinite(value) else -np.inf), slope


def _projected(constraint: Constraint, dual: Floats) -> Floats:
    """A nearby point of the dual cone."""
    if constraint.cone == "zero":
        return dual.copy()
    if constraint.cone == "nonnegative":
        return np.maximum(dual, 0)
    cones = dual.reshape(-1, constraint.size).copy()
    if constraint.cone == "second_order":
        cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1))
        return cones.ravel()
    side = int(np.sqrt(2 * constraint.size))
    row, column = np.tril_indices(side)
    matrices = np.zeros((len(cones), side, side))
    matrices[:, row, column] = cones / np.where(row == column, 1, np.sqrt(2))
    eigenvalues = np.linalg.eigvalsh(matrices)
    cones[:, row == column] += np.maximum(_ROUNDING * eigenvalues[:, -1:] - eigenvalues[:, :1], 0)
    return cones.ravel()


def _bounded_slope(program: ConeProgram, duals: dict[str, Floats], devices: int) -> Floats:
    """The slopes, after shrinking in place the duals that would send a device's variable to an infinite bound."""
    for _ in range(_REPAIRS):
        pull = sum((c.matrix.T @ duals[name] for name, c in program.constraints.items()), np.zeros_like(program.linear))
        slope = program.linear - pull
        escaping = np.flatnonzero(
            np.isinf(box_minimiser(slope, program.quadratic, program.lower, program.upper))[:devices]
        )
        if not len(escaping):
            break
        share = np.divide(
            program.linear[escaping], pull[escaping], out=np.zeros(len(escaping)), where=pull[escaping] != 0
        )
        for name, constraint in program.constraints.items():
            entries, factor = constraint.matrix[:, escaping].tocoo(), np.ones(len(constraint.offset) // constraint.size)
            np.minimum.at(factor, entries.row // constraint.size, np.clip(share[entries.col], 0, 1) * (1 - 1e-12))
            duals[name] *= np.repeat(factor, constraint.size)
    return slope


def _minimise_flows(relaxation: Relaxation, slope: Floats) -> Floats:
    """Replace each corridor's a·P + b·Q + c·L, in `slope`, by a term in w_tail and the constant that is returned.

    For any c′ ≥ c above 0, and P² + Q² ≤ u·L with L ≤ L_max, it is at least −u·(a² + b²)/4c′ − (c′ − c)·L_max.
    """
    corridors, columns = relaxation.corridors, relaxation.form_columns
    a, b, c = slope[columns[:, 1:]].T
    squared, most = (a**2 + b**2) * corridors.head_form[:, 0], corridors.greatest_current(relaxation.region)
    raised = np.maximum(c, np.sqrt(squared) / (2 * np.maximum(most, 1e-12)))
    slope[columns[:, 1:]] = 0
    np.subtract.at(slope, columns[:, 0], np.divide(squared, 4 * raised, out=np.zeros_like(c), where=squared > 0))
    return np.multiply(c - raised, most**2, out=np.zeros_like(c), where=raised > c)
