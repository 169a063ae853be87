"""Solves the relaxation of one box: whole, or step by step with the links between steps priced."""

from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Floats, Ints
from opf.convex.cones import ConeProgram, ConeSolution, Constraint, box_minimiser
from opf.convex.duality import dual_bound, proves_infeasibility
from opf.convex.socp import Relaxation
from opf.convex.solvers import solve_clarabel

_DEFLECTION = 1.5  # the paper's
_SHRINK = 0.9  # after a step that gains nothing: the target may be out of reach, and then full steps never settle


@dataclass(frozen=True, eq=False)
class Steps:
    """A relaxation, seen as its steps. A step's program keeps every column, so that duals and points can be pooled."""

    socp: Relaxation
    cones: ConeProgram

    @cached_property
    def column_step(self) -> Ints:
        """−1 for stored energy and the like."""
        socp, buses = self.socp, self.socp.program.load.shape[1]
        step = np.full(socp.width, -1)
        step[: len(socp.program.block)] = socp.program.block
        step[socp.w_columns] = np.arange(len(socp.w_columns)) // buses
        step[socp.form_columns[:, 1:]] = socp.corridors.tail[:, None] // buses
        return step

    @cached_property
    def row_step(self) -> dict[str, Ints]:
        """−1 for a row that lies in no one step."""
        steps = {}
        for name, constraint in self.cones.constraints.items():
            entries, count = constraint.matrix.tocoo(), len(constraint.offset) // constraint.size
            first, last = np.full(count, len(self)), np.full(count, -1)
            np.minimum.at(first, entries.row // constraint.size, self.column_step[entries.col])
            np.maximum.at(last, entries.row // constraint.size, self.column_step[entries.col])
            steps[name] = np.repeat(np.where(first == last, first, -1), constraint.size)
        return steps

    def __len__(self) -> int:
        return len(self.socp.program.networks)

    @property
    def coupling(self) -> Bools:
        return self.row_step["links"] < 0

    def priced_costs(self, link_prices: Floats) -> Floats:
        """The linear costs, with the links between steps charged for."""
        return self.cones.linear - self.cones.constraints["links"].matrix.T @ (link_prices * self.coupling)

    def step_program(self, step: int, link_prices: Floats) -> ConeProgram:
        inside, constraints = self.column_step == step, {}
        for name, constraint in self.cones.constraints.items():
            rows = np.flatnonzero(self.row_step[name] == step)
            constraints[name] = Constraint(
                constraint.cone, constraint.matrix[rows], constraint.offset[rows], constraint.size
            )
        linear, quadratic = self.priced_costs(link_prices) * inside, self.cones.quadratic * inside
        return ConeProgram(linear, quadratic, 0.0, self.cones.lower, self.cones.upper, constraints)


@dataclass(frozen=True, eq=False)
class Relaxed:
    steps: Steps
    bound: float  # +inf: proved to hold no feasible point
    solution: ConeSolution


class Solver:
    """Clarabel under a deadline. It keeps count of its work."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.solves = self.iterations = 0
        self.seconds = 0.0

    @property
    def out_of_time(self) -> bool:
        return perf_counter() >= self.deadline

    def minimise(self, socp: Relaxation, cones: ConeProgram, tolerance: float = 1e-8) -> tuple[float, ConeSolution]:
        """A verified bound on the least cost, and what the solver found."""
        began = perf_counter()
        found = solve_clarabel(cones, tolerance, time_limit_s=max(self.deadline - began, 0))
        self.solves, self.iterations = self.solves + 1, self.iterations + found.iterations
        self.seconds += perf_counter() - began
        if found.status != "solved" and proves_infeasibility(socp, cones, found.duals):
            return np.inf, found
        return dual_bound(socp, cones, found.duals), found


def solve_whole(steps: Steps, solver: Solver) -> Relaxed:
    return Relaxed(steps, *solver.minimise(steps.socp, steps.cones))


def solve_by_steps(steps: Steps, solver: Solver, prices: Floats, target: float, iterations: int) -> Relaxed:
    """(6), by the deflected subgradient method. `target` is the cost that the bound has to reach.

    Ramps are equalities with a bounded move, so their prices are free and need no projection.
    """
    best = latest = _lagrangian(steps, solver, prices)
    direction, share = np.zeros_like(prices), 1.0
    for _ in range(iterations - 1):
        if best.bound >= target or not latest.solution.has_point or np.isinf(latest.bound) or solver.out_of_time:
            break
        residual = -steps.cones.constraints["links"].value(latest.solution.z) * steps.coupling
        opposed = min(direction @ residual, 0)
        direction = residual - (_DEFLECTION * opposed / (direction @ direction) * direction if opposed else 0)
        if direction @ direction < 1e-14:
            break
        aim = min(target, best.bound + 0.2 * max(abs(best.bound), 1))  # the target is infinite without an incumbent
        prices = prices + share * (aim - latest.bound) / (direction @ direction) * direction
        latest = _lagrangian(steps, solver, prices)
        best, share = (latest, share) if latest.bound > best.bound else (best, share * _SHRINK)
    return best


def _lagrangian(steps: Steps, solver: Solver, prices: Floats) -> Relaxed:
    """The bound from pricing the links between steps, equation (5) of Gopalakrishnan et al."""
    cones = steps.cones
    z = box_minimiser(steps.priced_costs(prices), cones.quadratic, cones.lower, cones.upper)
    duals = {name: np.zeros(len(constraint.offset)) for name, constraint in cones.constraints.items()}
    duals["links"] = prices * steps.coupling
    for step in range(len(steps)):
        bound, found = solver.minimise(steps.socp, steps.step_program(step, prices))
        if bound == np.inf or not found.has_point:
            return Relaxed(steps, np.inf if bound == np.inf else -np.inf, found)
        z = np.where(steps.column_step == step, found.z, z)
        for name, dual in found.duals.items():
            duals[name][steps.row_step[name] == step] = dual
    return Relaxed(steps, dual_bound(steps.socp, cones, duals), replace(found, z=z, duals=duals))
