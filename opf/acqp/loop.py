"""The AC-QP loop: linearise, solve a QP, run a power flow, check the trust region, and repeat.

The outline is the flowchart of Marley, Molzahn and Hiskens, but this is an interior-point method grown from it. The QP
carries the Lagrangian's curvature and continues the iteration of the one before. It is left as soon as its
linearisation stops being accurate, which is nearly always after one iteration. `published.py` has the papers' AC-QP.
"""

from collections import deque
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from grid.arrays import Floats
from opf.acqp import interior
from opf.acqp.bounds import gap_steps, largest, mean_size
from opf.acqp.damping import DampedSystem
from opf.acqp.dormant_limits import DormantLimits
from opf.acqp.elastic import ElasticSlacks
from opf.acqp.interior import Optimality, moved
from opf.acqp.iterate import Iterate, limit_prices_in_model, pack, unpack
from opf.acqp.memory import extended, keep_freed_memory
from opf.acqp.model import Model
from opf.acqp.monitoring import loaded_limits, monitor, monitor_loaded
from opf.acqp.storage_status import StorageStatus
from opf.acqp.subproblem import Subproblem, linearise
from opf.acqp.threads import across_blocks
from opf.acqp.trust_region import TrustRegion
from opf.model.options import SolveOptions
from opf.model.solution import Status
from opf.program import Point, Program

_COLD_BARRIER, _WARM_BARRIER, _SWITCH_BARRIER = 0.1, 1e-3, 1e-4
_BARRIER_PER_DUAL_ERROR = 1e-4
_SHORT_STEP, _JAM_BOOST = 0.1, 30.0  # two short steps in a row are a jam, which a larger barrier frees
_GREATEST_BARRIER, _HOPELESS_JAMS = 1e4, 4  # so many jams at that barrier show a start from which little will come
_ACCURATE = 0.1  # the linearisation's error, as a share of the QP's own mismatch
# At negative prices, losses pay, and the problem is concave in the voltages. A barrier that falls fast then pins
# the point to bounds that it must still slide along, and each change of the storage statuses starts that slide again.
_CONCAVE_DAMPING, _CONCAVE_PRICE, _CONCAVE_REDUCTION = 1e-2, -1e-2, 0.7
_CONCAVE_BOOST = 3.0  # short steps are then usual, and seldom a jam
_CONCAVE_SEARCH = 80  # iterations, after which the best optimum so far stands
_NEAR_OPTIMUM = 1e-3  # of the barrier
_LEVEL_QPS = 8  # so many in a row that leave a feasible point's cost as it is also count as convergence


@dataclass(frozen=True, eq=False)
class LoopResult:
    point: Point
    status: Status  # the loop's claim; `opf.horizon.assessment` checks it
    message: str
    iterations: int  # QPs
    inner_iterations: int
    qp_s: float
    power_flow_s: float
    nonconvex: bool = False  # it met negative curvature near its optimum, so there may be others close by


class _StopError(Exception):
    """The loop cannot go on."""


def solve_program(program: Program, start: Point, options: SolveOptions, warm: bool = False) -> LoopResult:
    """`warm` says that the start solves a nearby program, multipliers included."""
    keep_freed_memory()
    with across_blocks(program, options.threads) as spread, np.errstate(all="ignore"):
        return _Loop(Model(program, spread), start, options, warm).run()


class _Loop:
    def __init__(self, model: Model, start: Point, options: SolveOptions, warm: bool) -> None:
        self.began, self.power_flow_s = perf_counter(), 0.0
        self.model, self.options, self.tolerance = model, options, 0.1 * options.balance_tolerance_pu
        self.trust = TrustRegion(model)
        self.elastic, self.storage = ElasticSlacks(model), StorageStatus(model)
        self.qps = self.inner_iterations = self.short_steps = 0
        self.warm, self.was_concave, self.nonconvex, self.worst_jams = warm, False, False, 0
        self.recent_costs: deque[float] = deque(maxlen=_LEVEL_QPS)
        self.best: tuple[float, Point] | None = None  # of the optima for the storage statuses tried

        u, y = unpack(model, start)
        self.dormant = DormantLimits(model, u, y)
        self.system = DampedSystem(model)
        at = model.evaluate(u)
        loaded = loaded_limits(model, u, at)
        if len(loaded):
            margins = monitor(model, u, at, loaded)
            u, y = extended(u, margins), extended(y, limit_prices_in_model(model, start).ravel()[loaded])
            at = model.evaluate(u)
        if not largest(y) < 1e3 * self.elastic.price:  # multipliers of a solve that went astray
            y, warm = np.zeros(len(y)), False
        price_level = max(1.0, mean_size(y[: model.states : 2].copy()))
        self.at = at
        self.point = self.centred(u, y, (_WARM_BARRIER if warm else _COLD_BARRIER) * price_level, warm)

    def run(self) -> LoopResult:
        try:
            while True:
                self.update_model()
                if self.worst_jams >= _HOPELESS_JAMS and not self.options.persist:
                    # From a nearby solution the limits are to blame, and otherwise more likely the start.
                    return self.outcome("infeasible" if self.warm else "failed", "the iteration jammed")
                qp = linearise(self.model, self.point.u, self.at, self.point.y)
                state = interior.optimality(qp, self.point)
                if self.elastic.stay_in_use(self.point, state, self.tolerance):
                    if not (self.options.persist and self.elastic.raise_price(self.point)):
                        return self.outcome("infeasible", "the search ended at a least violation that is above zero")
                elif self.converged(qp, state):
                    if self.best is None or qp.objective < self.best[0]:
                        self.best = qp.objective, self.packed()
                    if not self.storage.switch(self.point, state.slope, 1e-6 * abs(qp.objective)):
                        return self.outcome("ok", "")
                    self.recentre(_SWITCH_BARRIER * max(1.0, mean_size(self.point.y)))
                else:
                    self.take_step(qp, state)
        except _StopError as stop:
            return self.outcome("feasible" if self.feasible() else "failed", str(stop))

    def take_step(self, qp: Subproblem, state: Optimality) -> None:
        before, before_at = self.point.snapshot(), self.at
        expected = self.solve_qp(qp, state)
        self.power_flow(expected)
        if not self.trust.accepts(before, before_at, self.point, self.at):
            self.point, self.at = before, before_at
            self.short_steps += 1

    def update_model(self) -> None:
        """Follow the point with storage statuses, elastic slacks and monitored limits, and free it if it jams."""
        point = self.point
        forgone = self.storage.assign(point, final=point.barrier <= 1.5e-7 and bool(self.recent_costs))
        if woken := self.dormant.wake(point):
            self.system.relink()
        if self.elastic.add_where_needed(point) or woken or forgone is not None:
            self.at = self.model.evaluate(point.u)
        self.at = monitor_loaded(self.model, point, self.at)
        if self.short_steps >= 2:
            boosted = (_CONCAVE_BOOST if self.was_concave else _JAM_BOOST) * point.barrier
            self.worst_jams += boosted > _GREATEST_BARRIER
            self.recentre(min(boosted, _GREATEST_BARRIER))
        elif forgone is not None and 0.01 * forgone > point.barrier:
            self.recentre(0.01 * forgone)

    def solve_qp(self, qp: Subproblem, state: Optimality) -> Floats:
        """Iterate while the linearisation's error is small beside the QP's own. Returns the QP's mismatch."""
        self.qps += 1
        point, final = self.point, interior.final_barrier(qp, self.point)
        reach = self.trust.radius
        while True:
            self.check_limits(state)
            if not self.system.factor_convex(qp, point, self.was_concave):
                raise _StopError("the Newton system could not be factored")
            self.nonconvex |= point.barrier < _NEAR_OPTIMUM and largest(self.system.damping) > _CONCAVE_DAMPING
            # A barrier that outruns the dual residual jams the iteration against its bounds.
            least = max(final, min(point.barrier, _BARRIER_PER_DUAL_ERROR * state.dual))
            if self.is_concave():
                least, self.was_concave = max(least, _CONCAVE_REDUCTION * point.barrier), True
            along = interior.predictor_corrector(self.system, point, state, least)
            size = self.trust.size(along.u)
            step = interior.advance(point, along, min(1.0, reach / max(size, 1e-300)))
            self.inner_iterations += 1
            self.short_steps = self.short_steps + 1 if step < _SHORT_STEP else 0
            reach -= step * size
            expected = (1 - step) * state.mismatch
            self.at = self.model.evaluate(point.u)
            accurate = largest(self.at.mismatch - expected) < _ACCURATE * largest(expected)
            if not accurate or self.short_steps or reach < 0.5 * self.trust.radius:
                return expected
            state = interior.optimality(qp, point)

    def is_concave(self) -> bool:
        """Whether a block with negative prices has just needed damping."""
        if largest(self.system.damping) <= _CONCAVE_DAMPING:
            return False
        damped = self.system.damping > _CONCAVE_DAMPING
        return bool(self.model.state(self.point.y)[damped, :, 0].mean(axis=1).min() < _CONCAVE_PRICE)

    def power_flow(self, expected: Floats) -> None:
        """Remove the linearisation's error by a chord step on the AC equations, with the last factorisation.

        That shares the correction among all the controls that have room, where a slack bus would break its limits.
        """
        began, point = perf_counter(), self.point
        error = self.at.mismatch - expected
        if largest(error) > max(0.1 * self.tolerance, _ACCURATE * largest(expected)):
            du = self.system.solve(np.zeros(len(point.u)), -error)[0]
            d_gap = np.empty(len(point.gap))
            step = min(0.9 * gap_steps(point.index, point.sign, point.gap, du, d_gap), 1.0)
            u = moved(point.u, step, du)
            if mean_size((trial := self.model.evaluate(u)).mismatch) < mean_size(self.at.mismatch):
                point.u, point.gap, self.at = u, moved(point.gap, step, d_gap), trial
        self.power_flow_s += perf_counter() - began

    def converged(self, qp: Subproblem, state: Optimality) -> bool:
        barrier, final, costs = self.point.barrier, interior.final_barrier(qp, self.point), self.recent_costs
        if barrier > 30 * final:
            costs.clear()
            return False
        costs.append(qp.objective)
        level = len(costs) == _LEVEL_QPS and max(costs) - min(costs) <= 1e-6 * abs(qp.objective)
        return (level or interior.is_optimal(self.point, state, final)) and self.feasible()

    def feasible(self) -> bool:
        worst = max(largest(self.at.mismatch), largest(self.point.shift), self.elastic.violation(self.point))
        return worst <= self.tolerance and self.storage.settled(self.point.u)

    def check_limits(self, state: Optimality) -> None:
        if not np.isfinite(state.primal + state.dual):
            raise _StopError("the iteration diverged")
        if self.inner_iterations >= self.options.max_iterations:
            raise _StopError(f"stopped at the limit of {self.options.max_iterations} iterations")
        if self.best and self.was_concave and self.inner_iterations >= _CONCAVE_SEARCH:
            raise _StopError("no better storage statuses were found")
        if self.options.time_limit_s is not None and perf_counter() - self.began > self.options.time_limit_s:
            raise _StopError("stopped at the time limit")

    def centred(self, u: Floats, y: Floats, barrier: float, warm: bool = False) -> Iterate:
        point = interior.centred(linearise(self.model, u, self.at, y), y, barrier, warm)
        self.at = self.model.evaluate(point.u)
        return point

    def recentre(self, barrier: float) -> None:
        self.point, self.short_steps = self.centred(self.point.u, self.point.y, barrier), 0

    def packed(self) -> Point:
        y = self.point.y if np.isfinite(largest(self.point.y)) else np.nan_to_num(self.point.y)
        return pack(self.model, self.dormant.filled_in(self.storage.without_overlap(self.point.u)), y)

    def outcome(self, status: Status, message: str) -> LoopResult:
        point, status, message = (self.best[1], "ok", "") if self.best else (self.packed(), status, message)
        qp_s = perf_counter() - self.began - self.power_flow_s
        effort = self.qps, self.inner_iterations, qp_s, self.power_flow_s
        return LoopResult(point, status, message, *effort, self.nonconvex and not self.was_concave)
