"""Prices and checks a dispatch against the problem itself, whichever method made it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.flows import branch_flows_mva, bus_outflow_mva
from grid.limits import limit_excesses
from grid.messages import joined
from grid.network import Network
from opf.devices import bus_injection_mva, devices_of, from_each_kind, itemised_cost
from opf.horizon.soft_limits import Eased, network_violations, outer_network
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Prices, Residuals, Solution, Status

Excess = tuple[str, Callable[[int], str], Floats]  # a constraint, its elements' names, and (steps, elements) in p.u.


def assess(
    problem: HorizonProblem, dispatch: Dispatch, prices: Prices, options: SolveOptions, claim: Status, message: str = ""
) -> Solution:
    """A solution whose status is the method's claim only if the dispatch bears it out."""
    if priced := from_each_kind(problem, lambda kind: kind.priced(prices)):
        dispatch = dispatch.changed(**priced)
    found = residuals(problem, dispatch)
    feasible = found.balance_pu <= options.balance_tolerance_pu and found.limits_pu <= options.limit_tolerance_pu
    if not feasible and claim in ("ok", "feasible"):
        claim, message = "failed", joined(message, f"the point is not feasible: {found.worst}")
    costs = {item: float(dollars.sum()) for item, dollars in itemised_cost(problem, dispatch).items()}
    objective = sum(costs.values()) + sum(kind.penalty(dispatch) for kind in devices_of(problem))
    solution = Solution(claim, dispatch, prices, objective, costs["cost"], found, message=message)
    return with_violations(problem, solution, options)


def with_violations(
    problem: HorizonProblem, solution: Solution, options: SolveOptions, eased: Eased | None = None
) -> Solution:
    """The solution with the soft limits that it breaks. A model other than the AC one gives its own `eased`."""
    if problem.soft is None:
        return solution
    dispatch, tolerance = solution.dispatch, options.limit_tolerance_pu
    found, penalty = network_violations(problem, eased or Eased.at_voltages(problem, dispatch.voltage_pu), tolerance)
    for kind in devices_of(problem):
        own, dollars = kind.soft_violations(dispatch, tolerance)
        found, penalty = found + own, penalty + dollars
    objective = solution.objective - solution.violation_penalty + penalty
    return replace(solution, objective=objective, violations=tuple(found), violation_penalty=penalty)


def residuals(problem: HorizonProblem, dispatch: Dispatch) -> Residuals:
    excesses, base = _network_excesses(problem, dispatch), problem.network.base_mva
    for kind in devices_of(problem):
        excesses += [(name, kind.label, excess / base) for name, excess in kind.excesses(dispatch).items()]
    largest = np.array([np.maximum.reduce(excess, None, initial=0) if excess.size else 0 for *_, excess in excesses])
    largest[np.isnan(largest)] = np.inf
    (name, label, excess), worst = excesses[largest.argmax()], ""
    if largest.max() > 0:
        step, index = divmod(int(excess.argmax()), excess.shape[1])
        worst = f"{name} at {label(int(index))}, step {step}, by {largest.max():.2g} p.u."
    return Residuals(float(largest[0]), float(largest[1:].max()), worst)


def _network_excesses(problem: HorizonProblem, dispatch: Dispatch) -> list[Excess]:
    """The power balance comes first."""
    first, count, supply = problem.network, len(problem.network.buses), bus_injection_mva(problem, dispatch)
    balance, magnitude = np.empty((2, problem.steps, count))
    rating, angle = np.empty((2, problem.steps, len(first.branches)))
    for network, steps in _steps_by_network(problem).items():
        voltage = dispatch.voltage_pu[steps]
        flows = branch_flows_mva(network, voltage)
        balance[steps] = abs(bus_outflow_mva(network, voltage, flows) - supply[steps]) / network.base_mva
        beyond = limit_excesses(network if problem.soft is None else outer_network(network), voltage, flows)
        magnitude[steps], rating[steps], angle[steps] = beyond.voltage_pu, beyond.rating_pu, beyond.angle_rad
    bus, branch = (lambda at: f"bus {first.buses.number[at]}"), (lambda at: f"branch {at + 1}")
    at_buses: list[Excess] = [("power balance", bus, balance), ("voltage limit", bus, magnitude)]
    return [*at_buses, ("rating", branch, rating), ("angle limit", branch, angle)]


def _steps_by_network(problem: HorizonProblem) -> dict[Network, Ints | slice]:
    if len(set(problem.networks)) == 1:
        return {problem.network: slice(None)}
    return {network: np.flatnonzero([n is network for n in problem.networks]) for network in set(problem.networks)}
