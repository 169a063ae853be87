"""Power flows of a dispatch under its policy, in many wind scenarios at once, and the limits that they break."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.flows import angle_differences_rad, sum_at_buses
from grid.limits import limit_excesses, outside
from grid.network import Network
from grid.powerflow import power_flow
from opf.model.solution import Dispatch, ResponsePolicy
from opf.secure.applied_step import AppliedStep
from opf.secure.outages import without_reactive_limits
from opf.secure.requirement import NetworkModel, Outage

_VALUES_AT_ONCE = 500_000  # scenarios × branches: bounds the memory
# Each kind of limit, and what its elements are.
LIMITS = {
    "power_flow": "",
    "active_power": "generator",
    "reserve": "generator",
    "reactive_power": "bus",
    "voltage": "bus",
    "rating": "branch",
    "angle": "branch",
}


@dataclass(frozen=True, eq=False)
class Response:
    """The state in each scenario, which is the first axis."""

    converged: Bools
    voltage_pu: Complexes
    p_mw: Floats
    q_mvar: Floats


@dataclass(frozen=True, eq=False)
class Screening:
    excess_pu: Floats  # (scenarios, kinds of limit) the largest; rad for angles, and inf where the power flow failed
    element: Ints  # (scenarios, kinds of limit) where that is
    count: Ints  # (scenarios,) the limits that are passed by more than the tolerance
    largest_move_mw: Floats  # (generators,) from the schedule, over the scenarios that hold

    @property
    def violated(self) -> Bools:
        return self.count > 0

    def describe(self, network: Network, scenario: int) -> str:
        worst = int(np.argmax(self.excess_pu[scenario]))
        kind, index, excess = list(LIMITS)[worst], self.element[scenario, worst], self.excess_pu[scenario, worst]
        if kind == "power_flow":
            return "the power flow does not converge"
        number = network.buses.number[index] if LIMITS[kind] == "bus" else index + 1
        units = {"voltage": (1, "p.u."), "angle": (180 / np.pi, "degrees"), "rating": (network.base_mva, "MVA")}
        scale, unit = units.get(kind, (network.base_mva, "Mvar" if kind == "reactive_power" else "MW"))
        return f"{LIMITS[kind]} {number} passes its {kind.replace('_', ' ')} limit by {excess * scale:.3g} {unit}"


def respond(
    step: AppliedStep,
    dispatch: Dispatch,
    policy: ResponsePolicy,
    network: Network,
    wind_mw: Floats,
    model: NetworkModel,
) -> Response:
    """(7.1), with the change of losses shared in the same way. Only a reactive limit may be enforced."""
    sites = step.problem.wind
    injection = sum_at_buses(sites.bus, policy.wind_share * sites.deliverable_mw(wind_mw), len(network.buses))
    injection = injection + step.steady_injection_mva(dispatch, network)
    if model == "dc":
        return _respond_dc(step, network, injection.real, dispatch.p_mw[0], policy)
    flow = power_flow(
        network if step.may_saturate(network) else without_reactive_limits(network),
        injection,
        dispatch.p_mw[0],
        dispatch.q_mvar[0],
        dispatch.voltage_pu[0],
        participation=policy.participation,
        p_range_mw=(-np.inf, np.inf),
    )
    return Response(flow.converged, flow.voltage_pu, flow.p_mw, flow.q_mvar)


def _respond_dc(
    step: AppliedStep, network: Network, injection_mw: Floats, p_mw: Floats, policy: ResponsePolicy
) -> Response:
    from opf.convex.linear_network import LinearNetwork

    linear, bus, count = LinearNetwork(network), network.generators.bus, len(network.buses)
    live, injection_mw = network.live_generators, injection_mw - network.base_mva * network.buses.shunt_pu.real
    surplus = (injection_mw + sum_at_buses(bus, p_mw * live, count)) @ linear.membership.T
    shares = step.shares(policy.participation * live) * live
    p = p_mw * live - (surplus @ linear.membership)[:, bus] * shares
    angles = linear.angles((injection_mw + sum_at_buses(bus, p, count)) / network.base_mva)
    return Response(np.ones(len(p), bool), np.exp(1j * angles), p, np.zeros_like(p))


def screen(
    step: AppliedStep,
    dispatch: Dispatch,
    policy: ResponsePolicy,
    outage: Outage | None,
    wind_mw: Floats,
    model: NetworkModel,
    tolerance_pu: float,
) -> Screening:
    """`wind_mw` is (scenarios, sites), with at least one row."""
    network = step.network_after(outage)
    batch = max(_VALUES_AT_ONCE // max(len(network.branches), 1), 1)
    excess, element = np.zeros((len(wind_mw), len(LIMITS))), np.zeros((len(wind_mw), len(LIMITS)), int)
    count, largest_move = np.zeros(len(wind_mw), int), np.zeros(len(network.generators))
    for first in range(0, len(wind_mw), batch):
        rows = slice(first, first + batch)
        response = respond(step, dispatch, policy, network, wind_mw[rows], model)
        move = abs(response.p_mw - dispatch.p_mw[0]) * network.live_generators
        found = _ac_excesses(step, network, response) if model == "ac" else _dc_excesses(network, response)
        found["active_power"] = outside(response.p_mw, *step.p_range_mw) * network.live_generators / network.base_mva
        found["reserve"] = (move - policy.reserve_mw) / network.base_mva
        found = {kind: np.where(response.converged[:, None], values, 0) for kind, values in found.items()}
        found["power_flow"] = np.where(response.converged, 0, np.inf)[:, None]
        for column, kind in enumerate(LIMITS):
            if kind in found and found[kind].size:
                excess[rows, column], element[rows, column] = found[kind].max(axis=1), found[kind].argmax(axis=1)
                count[rows] += (found[kind] > tolerance_pu).sum(axis=1)
        largest_move = np.maximum(largest_move, move[count[rows] == 0].max(axis=0, initial=0))
    return Screening(excess, element, count, largest_move)


def _ac_excesses(step: AppliedStep, network: Network, response: Response) -> dict[str, Floats]:
    # Generators on one bus can split its reactive power as they like.
    reactive, least, most = (
        sum_at_buses(network.generators.bus, np.where(network.live_generators, values, 0.0), len(network.buses))
        for values in (response.q_mvar, *step.q_range_mvar)
    )
    beyond = limit_excesses(network, response.voltage_pu)
    return {
        "reactive_power": outside(reactive, least, most) / network.base_mva,
        "voltage": beyond.voltage_pu,
        "rating": beyond.rating_pu,
        "angle": beyond.angle_rad,
    }


def _dc_excesses(network: Network, response: Response) -> dict[str, Floats]:
    from opf.convex.linear_network import LinearNetwork

    branches, angle = network.branches, angle_differences_rad(network, response.voltage_pu)
    flow = LinearNetwork(network).susceptance * (angle - np.angle(branches.tap))
    return {
        "rating": abs(flow) - branches.rating_mva / network.base_mva,
        "angle": outside(angle, branches.angle_min_rad, branches.angle_max_rad) * network.live_branches,
    }
