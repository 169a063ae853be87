"""The plant's power flow: the state in which the set-points hold, and the devices share the imbalance in turn."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from opf.devices import fixed_injection_mva
from opf.devices.dc_lines import DcLineKind
from opf.devices.kind import NEGLIGIBLE_MW, BalancingOrder
from opf.horizon.balancing import Mover, balance_step, movers_of
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch

COLLAPSED_PU = 0.5  # below this, a solution is on the unstable side of the nose curve
_MOST_ROUNDS = 50  # of power flows, while the two ends of DC lines come to agree


@dataclass(frozen=True, eq=False)
class Request:
    """What the plant is asked to do in one step."""

    problem: HorizonProblem
    asked: Values  # each quantity of the step, (devices,)
    participation: Floats
    last_voltage_pu: Complexes | None = None  # as solved in the step before

    def running_only(self, running: Bools) -> "Request":
        networks = (self.problem.network.running_only(running),)
        return replace(self, problem=replace(self.problem, networks=networks))

    def starting_at(self, voltage_pu: Complexes, held_pu: Floats | None = None) -> "Request":
        """With another start for the power flow. Generators hold `held_pu`, by default their set-points."""
        held_pu = abs(self.asked["voltage_pu"]) if held_pu is None else held_pu
        magnitude = np.where(self.problem.network.has_generator, held_pu, abs(voltage_pu))
        start = np.where(magnitude > 0, magnitude, 1) * np.exp(1j * np.angle(voltage_pu))
        return replace(self, asked=self.asked | {"voltage_pu": start})


def one_step(state: Values) -> Dispatch:
    return Dispatch.of(**{name: values[None] for name, values in state.items()})


def balanced_flow(request: Request, added_mva: Complexes | float = 0.0) -> Values | None:
    """The step's quantities, with a further injection at each bus.

    None if the power flow fails, or if the generators fall short even with all load shed.
    """
    problem, asked, participation = request.problem, request.asked, request.participation
    network, lines = problem.network, DcLineKind(problem)
    fixed = fixed_injection_mva(problem, one_step(asked))[0] + added_mva
    for _ in range(_MOST_ROUNDS):
        movers = movers_of(problem, asked, 0, participation)
        movers += [(order, Mover("p_mw", 1, room)) for order, room in lines.converter_room(asked)]
        movers.sort(key=lambda entry: entry[0])
        before = [mover for order, mover in movers if order < BalancingOrder.GOVERNORS]
        after = [mover for order, mover in movers if order > BalancingOrder.GOVERNORS]
        flow, state = balance_step(network, fixed, asked, before, after, participation)
        if not flow.converged:
            return None
        state["p_mw"] = state["p_mw"] - flow.excess_mw
        if not (changes := lines.followed(asked, state)):
            break
        asked = asked | changes
    collapsed = (abs(flow.voltage_pu)[network.islands.energised] < COLLAPSED_PU).any()
    if changes or collapsed or (lacking_mw := np.maximum(flow.excess_mw, 0)).sum() > NEGLIGIBLE_MW:
        return None
    state["p_mw"] = state["p_mw"] + lacking_mw
    state["surplus_mw"] = state["surplus_mw"] + np.maximum(-flow.excess_mw, 0)
    return {name: state[name] for name in request.asked}
