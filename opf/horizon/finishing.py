"""The last steps of a method whose own point is approximate: a power flow in each step, and the verdict."""

from dataclasses import replace

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.flows import branch_flows_mva, sum_at_buses
from grid.powerflow import Balancers, power_flow
from opf.horizon.assessment import assess
from opf.horizon.formulation import output_range
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Prices, Solution, Status

PUBLISHED_TOLERANCE_PU = 1e-3


def fixed_injection_mva(problem: HorizonProblem, dispatch: Dispatch) -> Complexes:
    """(steps, buses) what enters the network, other than the generators' output."""
    network, count = problem.network, len(problem.network.buses)
    return (
        dispatch.unserved_mva
        - problem.load_mva
        + sum_at_buses(problem.wind.bus, dispatch.wind_mw, count)
        + sum_at_buses(problem.storage.bus, dispatch.discharge_mw - dispatch.charge_mw, count)
        - sum_at_buses(network.generators.bus, dispatch.surplus_mw, count)
    )


def balance(problem: HorizonProblem, dispatch: Dispatch) -> tuple[Dispatch, Bools]:
    """The balanced dispatch, and the steps whose power flow converged. Any other step is left as it was.

    Generators take the imbalance within their ranges and ramp limits, and wind takes what they cannot.
    """
    injection = fixed_injection_mva(problem, dispatch)
    voltage, p, q, wind = (a.copy() for a in (dispatch.voltage_pu, dispatch.p_mw, dispatch.q_mvar, dispatch.wind_mw))
    lower, upper, move = output_range(problem, reactive=False)
    converged = np.zeros(problem.steps, bool)
    for step, network in enumerate(problem.networks):
        least, most = _within_ramps(lower[step], upper[step], move, p, step)
        weight = np.clip(network.generators.p_max_mw, 1.0, 1e6) * network.live_machines
        available = problem.wind_available_mw[step]
        movers = (
            Balancers(network.generators.bus, weight, most - p[step], p[step] - least),
            Balancers(problem.wind.bus, available, available - wind[step], wind[step]),
        )
        flow = power_flow(network, injection[step], p[step], q[step], voltage[step], before=movers)
        converged[step] = flow.converged
        if flow.converged:
            voltage[step], p[step], q[step] = flow.voltage_pu, flow.p_mw + flow.moves_mw[0], flow.q_mvar
            wind[step] += flow.moves_mw[1]
    return replace(dispatch, voltage_pu=voltage, p_mw=p, q_mvar=q, wind_mw=wind), converged


def _within_ramps(least: Floats, most: Floats, move: Floats, p: Floats, step: int) -> tuple[Floats, Floats]:
    """A step's range, narrowed to what its neighbours' outputs allow."""
    for neighbour in (step - 1, step + 1):
        if 0 <= neighbour < len(p):
            reach = move[max(step, neighbour)]
            least, most = np.maximum(least, p[neighbour] - reach), np.minimum(most, p[neighbour] + reach)
    return least, most


def judge(
    problem: HorizonProblem, dispatch: Dispatch, prices: Prices, options: SolveOptions, claim: Status, message: str = ""
) -> Solution:
    """`assess`, by the limits that the options ask for: the published method's tolerance, or SLP's currents."""
    if options.method == "acqp" and options.as_published:
        options = replace(options, limit_tolerance_pu=PUBLISHED_TOLERANCE_PU)
    if options.method == "slp" and options.slp.branch_limit == "current":
        problem = _rated_at_voltages(problem, dispatch)
    return assess(problem, dispatch, prices, options, claim, message)


def _rated_at_voltages(problem: HorizonProblem, dispatch: Dispatch) -> HorizonProblem:
    """The problem whose ratings this dispatch meets exactly when its currents meet their limits."""
    networks = []
    for network, voltage in zip(problem.networks, dispatch.voltage_pu, strict=True):
        branches, flows = network.branches, abs(np.array(branch_flows_mva(network, voltage)))
        magnitude = abs(voltage[[branches.from_bus, branches.to_bus]])
        current = (flows / np.where(magnitude > 0, magnitude, 1)).max(axis=0)
        rating = branches.rating_mva + flows.max(axis=0) - current
        networks.append(replace(network, branches=replace(branches, rating_mva=rating)))
    return replace(problem, networks=tuple(networks))
