"""What is left when no solve succeeds: an old plan that still works, or a dispatch that needs no solver."""

from dataclasses import replace

import numpy as np

from controllers.decision import Decision, Plan, SetPoints
from opf.devices import fixed_injection_mva, from_each_kind
from opf.devices.ramps import output_range
from opf.horizon.balancing import balance_step
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch

_LOSS_ALLOWANCE = 0.02


def old_plan_step(plan: Plan | None, now_h: float, problem: HorizonProblem) -> Decision | None:
    """The plan's step for now, unless it has none, or what has happened since leaves that step no power flow."""
    if plan is None or not plan.covers(now_h):
        return None
    decision = replace(plan.decision(int(plan.lead_at(now_h))), plan=None)
    points = decision.set_points
    asked = from_each_kind(problem, lambda kind: kind.capped(points)) | {"voltage_pu": points.voltage_pu}
    flow, _ = balance_step(problem.network, fixed_injection_mva(problem, Dispatch.of(**asked))[0], asked)
    return decision if flow.converged else None


def safe_dispatch(problem: HorizonProblem) -> Decision:
    """Storage rests, and an island's generators all run at one fraction of their range, which spreads the flows.

    Voltages are the case's own. The price is the marginal cost of the island's most expensive generator that has moved.
    """
    network = problem.network
    fleet, buses, label = network.generators, network.buses, network.islands.label
    limits = output_range(problem)
    ranges = np.clip([limits.lower[0], limits.upper[0]], -1e6, 1e6)
    lower, upper = np.where(network.is_converter, fleet.p_mw, ranges) * network.live_generators
    islands, island = label.max() + 1, label[fleet.bus]
    demand = np.bincount(label, problem.load_mva[0].real * buses.in_service * (1 + _LOSS_ALLOWANCE), islands)
    demand -= np.bincount(label[problem.wind.bus], problem.wind.deliverable_mw(problem.wind_available_mw[0]), islands)
    room = np.bincount(island, upper - lower, islands)
    fraction = np.clip((demand - np.bincount(island, lower, islands)) / np.where(room > 0, room, 1), 0, 1)
    p = lower + fraction[island] * (upper - lower)

    prices = np.zeros(islands)
    np.maximum.at(prices, island[p > lower], problem.cost_curves.marginal(p)[0, p > lower])
    resting_mw = np.zeros(len(problem.storage))
    set_points = SetPoints(network.live_generators, p, fleet.q_mvar, network.case_voltage_pu(), resting_mw)
    return Decision(set_points, prices[label])
