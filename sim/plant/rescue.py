"""Finds a state for the plant whatever happens: by cutting off load, or by a blackout, if the power flow fails."""

from dataclasses import replace
from typing import Literal

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from opf.devices import fixed_injection_mva
from opf.devices.kind import NEGLIGIBLE_MW, BalancingOrder
from opf.horizon.balancing import balance_step, movers_of
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch

# After a power flow that diverged, the step is the state found with load shed, or with the island dead.
FlowStatus = Literal["converged", "shed_load", "blackout"]

_COLLAPSED_PU = 0.5  # below this, a solution is on the unstable side of the nose curve
_EMERGENCY_SHEDDING = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)  # fractions of an island's load, tried in turn


def settle(
    problem: HorizonProblem, asked: Values, participation: Floats
) -> tuple[HorizonProblem, Dispatch, FlowStatus]:
    """The step with its network as it ends up, and its state. Each island is rescued on its own."""
    if (state := _balanced(problem, asked, participation)) is not None:
        return problem, _one_step(state), "converged"
    label, generator_bus = problem.network.islands.label, problem.network.generators.bus
    start, lost, dead = asked["voltage_pu"].copy(), np.zeros(len(label), complex), np.zeros(len(label), bool)
    for island in label[problem.network.islands.references]:
        inside = label == island
        rescue = _rescue(_running_only(problem, inside[generator_bus]), asked, participation)
        if rescue is None:
            dead |= inside
        else:
            start[inside], lost[inside] = rescue[0][inside], rescue[1][inside]
    problem = _running_only(problem, ~dead[generator_bus])
    state = _balanced_without(lost, problem, asked | {"voltage_pu": start}, participation)
    if state is None:  # islands that stand alone can still fail together, through the DC lines between them
        nothing = {name: np.zeros_like(values) for name, values in asked.items()}
        return _running_only(problem, np.zeros(len(generator_bus), bool)), _one_step(nothing), "blackout"
    return problem, _one_step(state), "blackout" if dead.any() else "shed_load" if lost.any() else "converged"


def _balanced(problem: HorizonProblem, asked: Values, participation: Floats) -> Values | None:
    """None if the power flow fails, or if the generators fall short even with all load shed."""
    network, movers = problem.network, movers_of(problem, asked, 0, participation)
    before = [mover for order, mover in movers if order < BalancingOrder.GOVERNORS]
    after = [mover for order, mover in movers if order > BalancingOrder.GOVERNORS]
    fixed = fixed_injection_mva(problem, _one_step(asked))[0]
    flow, state = balance_step(network, fixed, asked, before, after, participation)
    collapsed = (abs(flow.voltage_pu)[network.islands.energised] < _COLLAPSED_PU).any()
    if not flow.converged or collapsed or np.maximum(flow.excess_mw, 0).sum() > NEGLIGIBLE_MW:
        return None
    dumped = np.maximum(-flow.excess_mw, 0)
    return state | {name: state[name] + dumped for name in ("p_mw", "surplus_mw")}


def _balanced_without(lost: Complexes, problem: HorizonProblem, asked: Values, participation: Floats) -> Values | None:
    """With some load cut off for good."""
    left, shed = problem.load_mva[0] - lost, asked["unserved_mva"]
    asked = asked | {"unserved_mva": np.where(shed.real > np.maximum(left.real, 0), left, shed)}
    state = _balanced(replace(problem, load_mva=left[None]), asked, participation)
    return state and state | {"unserved_mva": state["unserved_mva"] + lost}


def _rescue(problem: HorizonProblem, asked: Values, participation: Floats) -> tuple[Complexes, Complexes] | None:
    """A start from which one island's power flow converges, and the least of its load that must be cut off."""
    flat = np.where(problem.network.has_generator, abs(asked["voltage_pu"]), 1.0) + 0j
    sheddable = np.where(problem.load_mva[0].real >= 0, problem.load_mva[0], 0)
    for fraction in (0.0, *_EMERGENCY_SHEDDING):
        for start in (asked["voltage_pu"], flat):
            if _balanced_without(fraction * sheddable, problem, asked | {"voltage_pu": start}, participation):
                return start, fraction * sheddable
    return None


def _running_only(problem: HorizonProblem, running: Bools) -> HorizonProblem:
    return replace(problem, networks=(problem.network.running_only(running),))


def _one_step(state: Values) -> Dispatch:
    return Dispatch.of(**{name: values[None] for name, values in state.items()})
