"""Other starts and a continuation power flow, for when Newton's method diverges from the plan's voltages."""

from collections.abc import Iterator

import numpy as np

from grid.arrays import Complexes
from grid.flows import bus_outflow_mva
from opf.devices import bus_injection_mva
from opf.model.named import Values
from sim.plant.flow import Request, balanced_flow, one_step

_FIRST_STRIDE, _SHORTEST_STRIDE = 1 / 2, 1 / 64  # as shares of the whole way


def solve_set_points(request: Request) -> Values | None:
    """The state in which every set-point holds, if one can be found."""
    for start in _starts(request):
        if (state := balanced_flow(start)) is not None:
            return state
    for origin in (request.last_voltage_pu, request.asked["voltage_pu"]):
        if origin is not None:
            state, arrived = continuation_flow(request, origin)
            if arrived:
                return state
    return None


def continuation_flow(request: Request, origin_pu: Complexes) -> tuple[Values, bool]:
    """The furthest state on the way from these voltages to the request, and whether that is the request's own.

    Any voltages solve the new network and load once each bus is given the power that it then lacks. That power is
    withdrawn in strides, while the generators move to their new voltage set-points.
    """
    problem, origin_pu = request.problem, _usable_start(request, origin_pu)
    state = request.asked | {"voltage_pu": origin_pu * problem.network.islands.energised}
    lacking = bus_outflow_mva(problem.network, state["voltage_pu"]) - bus_injection_mva(problem, one_step(state))[0]
    first, last = abs(origin_pu), abs(request.starting_at(origin_pu).asked["voltage_pu"])
    done, stride = 0.0, _FIRST_STRIDE
    while done < 1 and stride >= _SHORTEST_STRIDE:
        share = min(done + stride, 1.0)
        start = request.starting_at(state["voltage_pu"], first + share * (last - first))
        if (further := balanced_flow(start, (1 - share) * lacking)) is None:
            stride /= 2
        else:
            state, done = further, share
    return state, done == 1


def _starts(request: Request) -> Iterator[Request]:
    yield planned_start(request)
    if request.last_voltage_pu is not None:
        yield request.starting_at(_usable_start(request, request.last_voltage_pu))
    yield request.starting_at(_linear_phases(request))


def planned_start(request: Request) -> Request:
    planned = request.asked["voltage_pu"]
    start = _usable_start(request, planned)
    return request if start is planned else request.starting_at(start)


def _usable_start(request: Request, voltage_pu: Complexes) -> Complexes:
    """These voltages, or with DC angles if a re-energised bus has none or a branch's angle is over 90°."""
    network, branches = request.problem.network, request.problem.network.branches
    across = voltage_pu[branches.from_bus] * np.conj(branches.tap * voltage_pu[branches.to_bus])
    if voltage_pu[network.islands.energised].all() and (across.real > 0)[network.live_branches].all():
        return voltage_pu
    return np.where(voltage_pu == 0, 1, abs(voltage_pu)) * _linear_phases(request)


def _linear_phases(request: Request) -> Complexes:
    """1 p.u. at the angles of a DC power flow, which knows each transformer's phase shift."""
    from opf.convex.cones import ModelError
    from opf.convex.linear_network import LinearNetwork

    network = request.problem.network
    label, injection = network.islands.label, bus_injection_mva(request.problem, one_step(request.asked))[0].real
    sizes = np.maximum(np.bincount(label, abs(injection)), np.finfo(float).tiny)
    injection = injection - abs(injection) * (np.bincount(label, injection) / sizes)[label]
    try:
        return np.exp(1j * LinearNetwork(network).angles(injection / network.base_mva))
    except ModelError:
        return np.ones(len(label), complex)
