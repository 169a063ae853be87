"""One step's power flow, in which devices take up the imbalance in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats
from grid.network import Network
from grid.powerflow import Balancers, PowerFlow, power_flow
from opf.devices import devices_of
from opf.devices.kind import BalancingOrder
from opf.model.named import Values
from opf.model.problem import HorizonProblem


@dataclass(eq=False, slots=True)
class Mover:
    quantity: str
    injects: complex  # for each unit of the quantity
    room: Balancers
    reactive: str | None = None  # the quantity that takes the reactive part of a move, if that is another


def movers_of(
    problem: HorizonProblem, state: Values, step: int, participation: Floats
) -> list[tuple[BalancingOrder, Mover]]:
    """Every kind's responses to an imbalance, in their order."""
    movers = [
        (order, Mover(quantity, kind.INJECTS[quantity], room, kind.REACTIVE))
        for kind in devices_of(problem)
        for order, quantity, room in kind.responses(state, step, participation)
    ]
    return sorted(movers, key=lambda entry: entry[0])


def balance_step(
    network: Network,
    fixed_mva: Complexes,
    state: Values,
    before: Sequence[Mover] = (),
    after: Sequence[Mover] = (),
    participation: Floats | None = None,
) -> tuple[PowerFlow, Values]:
    """The power flow, and the step's quantities after it. The generators' own turn is between `before` and `after`."""
    schedule = state["p_mw"], state["q_mvar"], state["voltage_pu"]
    first, last = ([mover.room for mover in movers] for movers in (before, after))
    governed = (state["p_floor_mw"], state["p_ceiling_mw"]) if after else None
    flow = power_flow(
        network, fixed_mva, *schedule, participation=participation, p_range_mw=governed, before=first, after=last
    )
    state = state | {"voltage_pu": flow.voltage_pu, "p_mw": flow.p_mw, "q_mvar": flow.q_mvar}
    for mover, move in zip((*before, *after), flow.moves_mw, strict=True):
        if not np.count_nonzero(move):
            continue
        name, room, reactive = mover.quantity, mover.room, mover.reactive
        change = move * (1 + 1j * room.mvar_per_mw) / mover.injects
        state[name] = state[name] + (change if state[name].dtype == complex else change.real)
        if reactive is not None and reactive in state:
            state[reactive] = state[reactive] + move * room.mvar_per_mw
    return flow, state
