"""Prices and checks a dispatch against the problem itself, whichever method made it."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.flows import bus_outflow_mva, sum_at_buses
from grid.limits import limit_excesses, outside
from grid.messages import joined
from grid.network import Network
from opf.horizon.formulation import energy_terms, output_range, storage_power_mw
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Prices, Residuals, Solution, Status


def assess(
    problem: HorizonProblem, dispatch: Dispatch, prices: Prices, options: SolveOptions, claim: Status, message: str = ""
) -> Solution:
    """A solution whose status is the method's claim only if the dispatch bears it out."""
    found = residuals(problem, dispatch)
    feasible = found.balance_pu <= options.balance_tolerance_pu and found.limits_pu <= options.limit_tolerance_pu
    if not feasible and claim in ("ok", "feasible"):
        claim, message = "failed", joined(message, f"the point is not feasible: {found.worst}")
    cost = generation_cost(problem, dispatch)
    return Solution(claim, dispatch, prices, cost + other_costs(problem, dispatch), cost, found, message=message)


def generation_cost(problem: HorizonProblem, dispatch: Dispatch) -> float:
    steps = zip(problem.networks, problem.step_h, dispatch.p_mw, dispatch.q_mvar, strict=True)
    return float(sum(hours * network.hourly_cost(p, q) for network, hours, p, q in steps))


def other_costs(problem: HorizonProblem, dispatch: Dispatch) -> float:
    """The terminal and shortage terms of the objective."""
    cost = energy_terms(problem)[2](dispatch.energy_mwh).sum()
    if problem.shortage is not None:
        unserved = np.maximum(dispatch.unserved_mva.real, 0).sum(axis=1)
        cost += problem.step_h @ (problem.shortage.lost_load_price * unserved)
        cost += problem.step_h @ (problem.shortage.surplus_price * dispatch.surplus_mw.sum(axis=1))
    return float(cost)


def residuals(problem: HorizonProblem, dispatch: Dispatch) -> Residuals:
    excesses = _network_excesses(problem, dispatch) | _device_excesses(problem, dispatch)
    largest = {name: float(excess.max(initial=0)) for name, excess in excesses.items()}
    largest = {name: np.inf if np.isnan(value) else value for name, value in largest.items()}
    name = max(largest, key=largest.__getitem__)
    worst = ""
    if largest[name] > 0:
        step, index = np.unravel_index(np.argmax(excesses[name]), excesses[name].shape)
        worst = f"{name[0]} at {_label(problem, name[1], int(index))}, step {step}, by {largest[name]:.2g} p.u."
    balance = largest.pop(("power balance", "bus"))
    return Residuals(balance, max(largest.values()), worst)


def _label(problem: HorizonProblem, kind: str, index: int) -> str:
    if kind == "bus":
        return f"bus {problem.network.buses.number[index]}"
    names = {"storage unit": problem.storage.name, "wind site": problem.wind.name}.get(kind)
    return f"{kind} {index + 1 if names is None else names[index]}"


def _network_excesses(problem: HorizonProblem, dispatch: Dispatch) -> dict[tuple[str, str], Floats]:
    first, count = problem.network, len(problem.network.buses)
    supply = sum_at_buses(first.generators.bus, dispatch.p_mw - dispatch.surplus_mw + 1j * dispatch.q_mvar, count)
    supply += sum_at_buses(problem.wind.bus, dispatch.wind_mw, count)
    supply += sum_at_buses(problem.storage.bus, dispatch.discharge_mw - dispatch.charge_mw, count)
    supply -= problem.load_mva * first.buses.in_service
    if problem.shortage is not None:
        supply += dispatch.unserved_mva
    balance, magnitude = np.empty((2, problem.steps, count))
    rating, angle = np.empty((2, problem.steps, len(first.branches)))
    for network, steps in _steps_by_network(problem).items():
        voltage = dispatch.voltage_pu[steps]
        balance[steps] = abs(bus_outflow_mva(network, voltage) - supply[steps]) / network.base_mva
        beyond = limit_excesses(network, voltage)
        magnitude[steps], rating[steps], angle[steps] = beyond.voltage_pu, beyond.rating_pu, beyond.angle_rad
    return {
        ("power balance", "bus"): balance,
        ("voltage limit", "bus"): magnitude,
        ("rating", "branch"): rating,
        ("angle limit", "branch"): angle,
    }


def _steps_by_network(problem: HorizonProblem) -> dict[Network, Ints]:
    return {network: np.flatnonzero([n is network for n in problem.networks]) for network in set(problem.networks)}


def _device_excesses(problem: HorizonProblem, dispatch: Dispatch) -> dict[tuple[str, str], Floats]:
    running = np.array([network.live_generators for network in problem.networks])
    excesses = {}
    for name, output, reactive in (("active", dispatch.p_mw, False), ("reactive", dispatch.q_mvar, True)):
        lower, upper, move = output_range(problem, reactive)
        excesses[f"{name} power limit", "generator"] = np.where(running, outside(output, lower, upper), abs(output))
        excesses[f"{name} ramp limit", "generator"] = abs(np.diff(output, axis=0, prepend=output[:1])) - move
    lines = problem.network.dc_lines
    lost = (1 - lines.loss_factor) * dispatch.p_mw[:, lines.sending] + dispatch.p_mw[:, lines.receiving] + lines.loss_mw
    excesses["transfer", "DC line"] = abs(lost) * running[:, lines.sending]
    excesses["available power", "wind site"] = outside(dispatch.wind_mw, 0, problem.wind_available_mw)
    charge, discharge, energy = dispatch.charge_mw, dispatch.discharge_mw, dispatch.energy_mwh
    power = storage_power_mw(problem)
    gain = problem.storage.energy_gain(charge, discharge, problem.step_h[:, None])
    excesses |= {
        ("power limit", "storage unit"): np.maximum(outside(charge, 0, power), outside(discharge, 0, power)),
        ("charging while discharging", "storage unit"): np.minimum(charge, discharge),
        ("energy limit", "storage unit"): outside(energy, *energy_terms(problem)[:2]),
        ("energy balance", "storage unit"): abs(np.diff(energy, axis=0, prepend=problem.initial_mwh[None]) - gain),
    }
    return {name: excess / problem.network.base_mva for name, excess in excesses.items()}
