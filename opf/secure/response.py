"""Power flows of a dispatch under its policy, in many wind scenarios at once, and the limits that they break."""

from collections.abc import Sequence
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
    """A row for each scenario, or for each outage."""

    excess_pu: Floats  # (rows, kinds of limit) the largest; rad for angles, and inf where the power flow failed
    element: Ints  # (rows, kinds of limit) where that is
    count: Ints  # (rows,) the limits that are passed by more than the tolerance
    largest_move_mw: Floats  # (generators,) from the schedule, over the rows that hold

    @staticmethod
    def joined(parts: Sequence["Screening"]) -> "Screening":
        excess, element, count = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("excess_pu", "element", "count")
        )
        return Screening(excess, element, count, np.max([part.largest_move_mw for part in parts], axis=0))

    @property
    def violated(self) -> Bools:
        return self.count > 0

    def describe(self, network: Network, row: int) -> str:
        worst = int(np.argmax(self.excess_pu[row]))
        kind, index, excess = list(LIMITS)[worst], self.element[row, worst], self.excess_pu[row, worst]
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
    injection = step.injection_mva(dispatch, policy, network, wind_mw)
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
    parts = []
    for first in range(0, len(wind_mw), batch):
        response = respond(step, dispatch, policy, network, wind_mw[first : first + batch], model)
        found = _ac_excesses(step, network, response) if model == "ac" else _dc_excesses(network, response)
        move_mw = (response.p_mw - dispatch.p_mw[0]) * network.live_generators
        found |= generator_excesses(step, policy, response.p_mw, move_mw, network.live_generators)
        parts.append(tally(found, response.converged, move_mw, tolerance_pu))
    return Screening.joined(parts)


def generator_excesses(
    step: AppliedStep, policy: ResponsePolicy, p_mw: Floats, move_mw: Floats, live: Bools
) -> dict[str, Floats]:
    base = step.network.base_mva
    return {
        "active_power": outside(p_mw, *step.p_range_mw) * live / base,
        "reserve": (abs(move_mw) - policy.reserve_mw) / base,
    }


def tally(excesses: dict[str, Floats], converged: Bools, move_mw: Floats, tolerance_pu: float) -> Screening:
    """From the (states, elements) excesses of each kind of limit."""
    shape = len(converged), len(LIMITS)
    excess, element, count = np.zeros(shape), np.zeros(shape, int), np.zeros(len(converged), int)
    for column, kind in enumerate(LIMITS):
        if kind in excesses and excesses[kind].size:
            values = excesses[kind]
            element[:, column] = values.argmax(axis=1)
            excess[:, column] = values[np.arange(len(values)), element[:, column]].clip(0)
            passed = excess[:, column] > tolerance_pu
            count[passed] += (values[passed] > tolerance_pu).sum(axis=1)
    excess[~converged], element[~converged], count[~converged] = 0.0, 0, 1
    excess[~converged, 0] = np.inf
    return Screening(excess, element, count, abs(move_mw[count == 0]).max(axis=0, initial=0))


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
