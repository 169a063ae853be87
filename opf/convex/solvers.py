"""Solves a cone program by ECOS, through cvxpy, or by Clarabel. A solver's failure is a status."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module

import clarabel
import numpy as np
from scipy.sparse import csc_array, diags_array, vstack

from grid.arrays import Floats
from opf.convex.cones import ConeProgram, ConeSolution, ConeStatus, Constraint, bound_rows, box_minimiser
from opf.convex.interrupts import ecos_was_interrupted

ACCURATE = 1e-8
_ITERATIONS = 200
# Any other status is a limit or a numerical failure, at a point that missed even the reduced tolerances.
_ECOS_STATUS: dict[str, ConeStatus] = {"optimal": "solved", "optimal_inaccurate": "inaccurate"}
_CLARABEL_STATUS: dict[str, ConeStatus] = {
    "Solved": "solved",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "failed",
    "AlmostDualInfeasible": "failed",
}


@cache
def has_ecos() -> bool:
    """ECOS is installed only where it has a wheel."""
    try:
        import_module("ecos")
    except ImportError:
        return False
    return True


def cone_solvers() -> tuple[Callable[..., ConeSolution], ...]:
    """In the order in which to try them."""
    return (solve_ecos, solve_clarabel) if has_ecos() else (solve_clarabel,)


def solve_ecos(program: ConeProgram, tolerance: float = ACCURATE, iterations: int = _ITERATIONS) -> ConeSolution:
    def uninterrupted(reduced: ConeProgram) -> ConeSolution:
        """A process that ignores Ctrl-C, as a sweep's worker does, must get the same point with or without one."""
        while True:
            found = _ecos(reduced, tolerance, iterations)
            if not ecos_was_interrupted():
                return found

    return _presolved(program, uninterrupted)


def solve_clarabel(
    program: ConeProgram, tolerance: float = ACCURATE, iterations: int = _ITERATIONS, time_limit_s: float = np.inf
) -> ConeSolution:
    return _presolved(program, lambda reduced: _clarabel(reduced, tolerance, iterations, time_limit_s))


def _presolved(program: ConeProgram, solver: Callable[[ConeProgram], ConeSolution]) -> ConeSolution:
    """Scale the cost, and remove what leaves an interior-point method no interior: settled variables, empty rows."""
    used = np.zeros(len(program.linear), bool)
    for constraint in program.constraints.values():
        used[constraint.matrix.indices] = True
    z = box_minimiser(program.linear, program.quadratic, program.lower, program.upper)
    free = np.flatnonzero((used & (program.lower != program.upper)) | np.isinf(z))
    z[free] = 0
    duals = {name: np.zeros(len(constraint.offset)) for name, constraint in program.constraints.items()}
    constraints, kept = {}, {}
    for name, constraint in program.constraints.items():
        matrix, offset = constraint.matrix[:, free], constraint.value(z)
        rows = np.arange(len(offset))
        if constraint.size == 1:
            empty = np.diff(matrix.indptr) == 0
            broken = empty & ((abs(offset) if constraint.cone == "zero" else -offset) > ACCURATE)
            if broken.any():
                duals[name][broken] = -np.sign(offset[broken])
                return ConeSolution("infeasible", z, duals)
            rows = rows[~empty]
            matrix = matrix[rows] if empty.any() else matrix
        if len(rows):
            constraints[name], kept[name] = replace(constraint, matrix=matrix, offset=offset[rows]), rows
    if not len(free):
        return ConeSolution("solved", z, duals)
    linear, quadratic = program.linear[free], program.quadratic[free]
    scale = _typical_price(abs(linear) + quadratic)
    found = solver(
        ConeProgram(linear / scale, quadratic / scale, 0, program.lower[free], program.upper[free], constraints)
    )
    if not all(np.isfinite(values).all() for values in (found.z, *found.duals.values())):
        return ConeSolution("failed", z, duals, found.iterations)
    z[free] = found.z
    for name, values in found.duals.items():
        duals[name][kept[name]] = values * scale
    return ConeSolution(found.status, np.clip(z, program.lower, program.upper), duals, found.iterations)


def _typical_price(prices: Floats) -> float:
    """A mean that neither a few penalties nor many rounding errors can move far."""
    significant = prices[prices > 1e-6 * prices.max()]
    return float(np.exp(np.log(significant).mean())) if len(significant) else 1.0


def _box_rows(program: ConeProgram) -> Constraint:
    low, high = np.flatnonzero(np.isfinite(program.lower)), np.flatnonzero(np.isfinite(program.upper))
    return bound_rows(program.lower, program.upper, low, high)


def _ecos(program: ConeProgram, tolerance: float, iterations: int) -> ConeSolution:
    import cvxpy as cp

    z = cp.Variable(len(program.linear))

    def stated(constraint: Constraint) -> cp.Constraint:
        value = constraint.matrix @ z + constraint.offset
        if constraint.cone == "second_order":
            cones = cp.reshape(value, (constraint.size, -1), order="F")
            return cp.SOC(cones[0], cones[1:])
        return cp.Zero(-value) if constraint.cone == "zero" else cp.NonNeg(value)

    constraints = {name: stated(constraint) for name, constraint in program.constraints.items()}
    cost, curved, box = program.linear @ z, np.flatnonzero(program.quadratic), _box_rows(program)
    if len(curved):
        cost += cp.sum(cp.square(cp.multiply(np.sqrt(program.quadratic[curved]), z[curved])))
    problem = cp.Problem(cp.Minimize(cost), [*constraints.values(), *([stated(box)] if len(box.offset) else [])])
    accuracy = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
    # After a numerical failure, ECOS gives its best iterate only if that meets these.
    accuracy |= dict.fromkeys(("abstol_inacc", "reltol_inacc", "feastol_inacc"), max(1e-2, tolerance))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(cp.ECOS, max_iters=iterations, **accuracy)
    except cp.SolverError:
        return ConeSolution("failed", np.zeros(z.size), {})
    count = problem.solver_stats.num_iters or 0
    if z.value is None:
        return ConeSolution("infeasible" if "infeasible" in problem.status else "failed", np.zeros(z.size), {}, count)
    duals = {}
    for name, constraint in constraints.items():
        dual = constraint.dual_value
        duals[name] = np.vstack(dual).ravel("F") if isinstance(dual, list) else np.ravel(dual)
    return ConeSolution(_ECOS_STATUS.get(problem.status, "stopped"), z.value, duals, count)


def _clarabel(program: ConeProgram, tolerance: float, iterations: int, time_limit_s: float) -> ConeSolution:
    constraints = [*program.constraints.values(), _box_rows(program)]
    cones = []
    for constraint in constraints:
        rows, size = len(constraint.offset), constraint.size
        if constraint.cone == "second_order":
            cones += [clarabel.SecondOrderConeT(size)] * (rows // size)
        elif constraint.cone == "semidefinite":
            cones += [clarabel.PSDTriangleConeT(int(np.sqrt(2 * size)))] * (rows // size)
        else:
            cones.append((clarabel.ZeroConeT if constraint.cone == "zero" else clarabel.NonnegativeConeT)(rows))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.time_limit = False, iterations, time_limit_s
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.chordal_decomposition_enable = False  # the cones are cliques already
    settings.direct_solve_method = "qdldl"
    matrix = csc_array(-vstack([constraint.matrix for constraint in constraints]))
    offset = np.concatenate([constraint.offset for constraint in constraints])
    curvature = csc_array(diags_array(2 * program.quadratic))
    try:
        found = clarabel.DefaultSolver(curvature, program.linear, matrix, offset, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how some numerical failures end; the class cannot be imported
            raise
        return ConeSolution("failed", np.zeros_like(program.linear), {})
    pieces = np.split(np.array(found.z), np.cumsum([len(constraint.offset) for constraint in constraints[:-1]]))
    z, duals = np.array(found.x), dict(zip(program.constraints, pieces, strict=False))
    return ConeSolution(_CLARABEL_STATUS.get(str(found.status), "stopped"), z, duals, found.iterations)
