"""AC-QP as Marley, Molzahn and Hiskens published it: their Fig. 3 and Algorithm 1, with none of our additions."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.flows import angle_differences_rad, branch_flows_mva, bus_outflow_mva
from grid.messages import joined
from grid.network import Network
from grid.powerflow import power_flow
from opf.acqp.quadratic import QpResult, solve_qp
from opf.devices import fixed_injection_mva
from opf.horizon.finishing import PUBLISHED_TOLERANCE_PU, judge
from opf.horizon.formulation import formulate
from opf.horizon.soft_limits import Eased
from opf.horizon.translation import read_dispatch, read_prices, write_point
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Guess, Solution, Status, Timings
from opf.program import Point
from opf.starts import first_point

_MONITOR_LOADING = 0.95
_LOSS_TOLERANCE = 0.1  # of the change in losses
_SHRINK = 0.5  # S_c
_MOST_QPS = 50
_IDLE_PU = 1e-5  # an interior-point solver never quite reaches a bound


class _Stop(Exception):
    """The iteration cannot go on. The message says why."""


@dataclass(frozen=True, eq=False)
class _Flow:
    """The power flows of all steps."""

    dispatch: Dispatch
    outflow: Complexes  # (steps, buses) p.u.
    loading: Floats  # (steps, branches) the largest fraction of its rating or angle limit that each branch uses
    excess: Floats  # (steps, branches) and how far it is beyond them, in p.u. or rad


def solve(problem: HorizonProblem, options: SolveOptions, guess: Guess | None = None) -> Solution:
    run = _Run(problem, options, guess)
    try:
        _iterate(run)
    except _Stop as stop:
        return run.report("feasible", str(stop))
    return run.report("ok", "")


def _iterate(run: "_Run") -> None:
    """Fig. 3."""
    flow = run.power_flow(run.point)
    if flow is None:
        raise _Stop("the power flow of the start did not converge")
    while True:
        run.monitor(flow.loading >= _MONITOR_LOADING)
        scale, agreed = 1.0, False
        while not agreed:
            qp, following, scale = _advance(run, flow, scale)
            scale = min(2 * scale, 1) if _losses_were_predicted(flow, qp, following) else _SHRINK * scale
            run.switch_statuses(qp)
            flow, agreed = following, qp.solved and run.disagreement(qp, following) <= PUBLISHED_TOLERANCE_PU
        if (flow.excess[:, ~run.monitored] <= PUBLISHED_TOLERANCE_PU).all():
            return


def _advance(run: "_Run", flow: _Flow, scale: float) -> tuple[QpResult, _Flow, float]:
    """A QP and its power flow. The paper is silent on their failing: here the scale is adjusted until they do not."""
    widest = 1.0
    while True:
        qp = run.quadratic_program(flow, scale)
        if scale < widest and not (qp.solved and qp.violation_pu <= PUBLISHED_TOLERANCE_PU / 10):
            scale = min(2 * scale, widest)
        elif not np.isfinite(qp.point.x).all():
            raise _Stop(f"QP {run.qps} was not solved")
        elif (following := run.power_flow(qp.point)) is None:
            scale = widest = _SHRINK * scale
        else:
            return qp, following, scale


def _losses_were_predicted(before: _Flow, qp: QpResult, after: _Flow) -> bool:
    """Algorithm 1's test, on (12) and (13). A network's losses are the sum of its buses' outflows."""
    actual = (after.outflow - before.outflow).real.sum(axis=1)
    predicted = (qp.predicted_outflow - before.outflow).real.sum(axis=1)
    return bool((abs(actual - predicted) <= _LOSS_TOLERANCE * abs(actual)).all())


class _Run:
    """The boxes of the flowchart, and what they keep between iterations."""

    def __init__(self, problem: HorizonProblem, options: SolveOptions, guess: Guess | None) -> None:
        self.began = perf_counter()
        self.problem, self.options = problem, options
        self.program, self.layout = formulate(problem)
        start, self.note = first_point(problem, self.program, self.layout, options.start, guess)
        x, pairs = start.x.copy(), self.program.exclusive
        x[pairs] -= x[pairs].min(axis=1, keepdims=True)
        self.charging = (x[pairs[:, 0]] > _IDLE_PU) | (self.program.upper[pairs[:, 1]] == 0)
        self.point = replace(start, x=x)
        self.dispatch = read_dispatch(problem, self.layout, self.point)
        self.slack = np.array([_slack_generators(network) for network in problem.networks])
        self.monitored = np.zeros(len(problem.network.branches), bool)
        self.monitored_counts: list[int] = []
        self.qps = self.inner_iterations = 0
        self.start_s, self.qp_s, self.power_flow_s = perf_counter() - self.began, 0.0, 0.0

    def power_flow(self, point: Point) -> _Flow | None:
        """Newton's method at the point's schedules, with a slack bus and no limits. None if any step diverges."""
        began, problem = perf_counter(), self.problem
        plan = read_dispatch(problem, self.layout, point)
        schedules = fixed_injection_mva(problem, plan), plan.p_mw, plan.q_mvar, plan.voltage_pu
        flows = [
            power_flow(
                network, *schedule, participation=1.0 * slack, p_range_mw=(-np.inf, np.inf), reactive_limits=False
            )
            for network, slack, *schedule in zip(problem.networks, self.slack, *schedules, strict=True)
        ]
        self.power_flow_s += perf_counter() - began
        if not all(flow.converged for flow in flows):
            return None
        solved = {name: np.array([getattr(flow, name) for flow in flows]) for name in ("voltage_pu", "p_mw", "q_mvar")}
        self.point, self.dispatch = point, plan.changed(**solved)
        states = list(zip(problem.networks, self.dispatch.voltage_pu, strict=True))
        outflow = np.array([bus_outflow_mva(*state) for state in states]) / problem.network.base_mva
        return _Flow(self.dispatch, outflow, *np.stack([_branch_use(*state) for state in states], axis=1))

    def monitor(self, loaded: Bools) -> None:
        """The set L*, which all steps share."""
        self.monitored |= loaded.any(axis=0)
        self.monitored_counts.append(int(self.monitored.sum()))

    def quadratic_program(self, flow: _Flow, scale: float) -> QpResult:
        """(11), in which each control may go the fraction `scale` of the way to either of its limits."""
        began, program, limit = perf_counter(), self.program, self.options.time_limit_s
        if self.qps == _MOST_QPS or (limit is not None and began - self.began > limit):
            raise _Stop(f"stopped after {self.qps} QPs, at the limit on {'QPs' if self.qps == _MOST_QPS else 'time'}")
        origin = write_point(self.problem, program, self.layout, Guess(flow.dispatch))
        upper = program.upper.copy()
        upper[np.where(self.charging, *program.exclusive.T[::-1])] = 0
        controls = program.injection.real != 0
        slack_columns = self.layout["p_mw"][self.slack]
        controls[slack_columns[slack_columns >= 0]] = False
        bounds = _narrowed(origin.x, program.lower, upper, np.where(controls, scale, 1))
        limits = np.array([(n.buses.vm_min_pu, n.buses.vm_max_pu, n.has_generator) for n in program.outer_networks])
        magnitudes = _narrowed(abs(origin.voltage), limits[:, 0], limits[:, 1], np.where(limits[:, 2], scale, 1))
        monitored = np.tile(self.monitored, (self.problem.steps, 1))
        qp = solve_qp(program, origin, monitored, *bounds, *magnitudes, threads=self.options.threads)
        self.qps, self.inner_iterations = self.qps + 1, self.inner_iterations + qp.inner_iterations
        self.qp_s += perf_counter() - began
        return qp

    def switch_statuses(self, qp: QpResult) -> None:
        """A unit that the QP leaves at 0, with a positive multiplier on that bound, turns the other way."""
        allowed = np.where(self.charging, *self.program.exclusive.T)
        can_turn = (self.program.upper[self.program.exclusive] > 0).all(axis=1)
        self.charging ^= can_turn & (qp.point.x[allowed] < _IDLE_PU) & (qp.reduced_costs[allowed] > 0)

    def disagreement(self, qp: QpResult, flow: _Flow) -> float:
        """The largest difference in a voltage or a bus's power. A monitored branch over its limit is one too."""
        energised = flow.dispatch.voltage_pu != 0
        voltage = abs(flow.dispatch.voltage_pu - qp.point.voltage)[energised]
        power = abs(flow.outflow - qp.predicted_outflow)
        excess = flow.excess
        if self.program.easing is not None:
            excess = excess - Eased.at_point(self.program.easing, qp.point.x).branch.max(axis=-1)
        return float(max(voltage.max(initial=0), power.max(), excess[:, self.monitored].max(initial=0)))

    def report(self, claim: Status, message: str) -> Solution:
        prices = read_prices(self.problem, self.layout, self.point)
        notes = self.note, message, f"as published: limits are held to {PUBLISHED_TOLERANCE_PU:g} p.u."
        options = replace(self.options, method="acqp", as_published=True)
        return replace(
            judge(self.problem, self.dispatch, prices, options, claim, joined(*notes)),
            iterations=self.qps,
            inner_iterations=self.inner_iterations,
            timings=Timings(self.start_s, self.qp_s, self.power_flow_s),
            details={"limit_tolerance_pu": PUBLISHED_TOLERANCE_PU, "monitored_branches": self.monitored_counts},
        )


def _narrowed(value: Floats, lower: Floats, upper: Floats, scale: Floats) -> tuple[Floats, Floats]:
    centre = np.clip(value, lower, upper)
    least, most = (np.where(scale < 1, centre + scale * (limit - centre), limit) for limit in (lower, upper))
    return least, most


def _slack_generators(network: Network) -> Bools:
    """Those at each island's reference bus, or all of an island whose reference has none."""
    bus, label = network.generators.bus, network.islands.label
    free = network.live_machines | network.islands.feeding
    at_reference = free & np.isin(bus, network.islands.references)
    return at_reference | (free & ~np.isin(label[bus], label[bus[at_reference]]))


def _branch_use(network: Network, voltage: Complexes) -> Floats:
    branches, angle = network.branches, angle_differences_rad(network, voltage)
    flow = abs(np.array(branch_flows_mva(network, voltage))).max(axis=0) / network.base_mva
    limits = np.array([branches.rating_mva / network.base_mva, branches.angle_max_rad, -branches.angle_min_rad])
    excess = np.where(network.live_branches, [flow, angle, -angle] - limits, -np.inf)
    loading = 1 + excess / np.clip(abs(limits), 1e-9, 1e9)
    return np.array([loading.max(axis=0), excess.max(axis=0)])
