"""The last steps of a method whose own point is approximate: a power flow in each step, and the verdict."""

from dataclasses import replace

import numpy as np

from grid.arrays import Bools, Floats
from grid.flows import branch_flows_mva
from grid.powerflow import Balancers
from opf.devices import fixed_injection_mva
from opf.devices.kind import BalancingOrder
from opf.devices.ramps import OutputRange, output_range
from opf.horizon.assessment import assess
from opf.horizon.balancing import Mover, balance_step, movers_of
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Prices, Solution, Status

PUBLISHED_TOLERANCE_PU = 1e-3


def balance(problem: HorizonProblem, dispatch: Dispatch) -> tuple[Dispatch, Bools]:
    """The balanced dispatch, and the steps whose power flow converged. Any other step is left as it was.

    Generators take the imbalance within their ranges and ramp limits, and wind takes what they cannot.
    """
    injection, limits = fixed_injection_mva(problem, dispatch), output_range(problem)
    balanced = Dispatch.of(**{name: values.copy() for name, values in dispatch.named().items()})
    converged = np.zeros(problem.steps, bool)
    for step, network in enumerate(problem.networks):
        state, weight = balanced.at(step), np.clip(network.generators.p_max_mw, 1.0, 1e6) * network.live_machines
        (least, most), p = _within_ramps(limits, balanced.p_mw, step), state["p_mw"]
        if problem.soft is not None:  # an output may stay as far beyond its ramp limit as the plan has it
            least, most = np.minimum(least, p), np.maximum(most, p)
        first = [Mover("p_mw", 1, Balancers(network.generators.bus, weight, most - p, p - least))]
        first += [m for order, m in movers_of(problem, state, step, weight) if order == BalancingOrder.RENEWABLES]
        flow, moved = balance_step(network, injection[step], state, first)
        converged[step] = flow.converged
        for name in moved if flow.converged else ():
            balanced[name][step] = moved[name]
    return balanced, converged


def _within_ramps(limits: OutputRange, p: Floats, step: int) -> tuple[Floats, Floats]:
    """A step's range, narrowed to what the outputs allow in the steps that it ramps from and to."""
    later = np.flatnonzero(limits.origin == step)
    outputs, reach = p[[limits.origin[step], *later]], limits.move[[step, *later]]
    least, most = (outputs - reach).max(axis=0), (outputs + reach).min(axis=0)
    return np.maximum(limits.lower[step], least), np.minimum(limits.upper[step], most)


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
