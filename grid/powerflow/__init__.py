"""The one AC power flow: Newton's method with a distributed slack, for one case or many on the same network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import eliminate
from grid.flows import sum_at_buses
from grid.network import UNLIMITED_MW, Network, per_network
from grid.powerflow.layout import Task, circuit_of, group_movers
from grid.powerflow.regulation import regulation_of


@dataclass(frozen=True, eq=False)
class Balancers:
    """Devices that share an imbalance by weight, each within its room."""

    bus: Ints
    weight: Floats
    up_mw: Floats  # how much more each can inject
    down_mw: Floats  # how much less
    mvar_per_mw: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """For a batch, every field has the case first. A case that did not converge holds its start, so nothing is NaN."""

    converged: Bools
    voltage_pu: Complexes  # (buses,) 0 where not energised
    p_mw: Floats  # (generators,) 0 for one that is not live
    q_mvar: Floats
    excess_mw: Floats  # (generators,) the part of p_mw that was forced on it once every limit was reached
    moves_mw: tuple[Floats, ...]  # the added injection of each of `before`, then of each of `after`
    mismatch_pu: Floats
    iterations: Ints


def power_flow(
    network: Network,
    injection_mva: Complexes,
    p_mw: Floats,
    q_mvar: Floats,
    voltage_pu: Complexes,
    *,
    participation: Floats | None = None,
    p_range_mw: tuple[Floats | float, Floats | float] | None = None,
    reactive_limits: bool = True,
    before: Sequence[Balancers] = (),
    after: Sequence[Balancers] = (),
    tolerance_pu: float = 1e-8,
    max_iterations: int = 25,
) -> PowerFlow:
    """Solve the network for the generators' schedule and a fixed `injection_mva` (wind + storage − load) at each bus.

    Give any of the four arrays a leading axis to solve a batch. `voltage_pu` is the start, and its magnitude is the
    set-point wherever a generator is live. Each island's imbalance goes to the groups `before`, then to its generators
    by `participation` (by default their capacity), within `p_range_mw` (by default their limits), then to the groups
    `after`. DC-line converters keep their power, except as the last resort of an island that has no generator.
    """
    from grid.powerflow.newton import solve_cases

    fleet, live, base, count = network.generators, network.live_generators, network.base_mva, len(network.buses)
    pattern, circuit, energised = eliminate(network), circuit_of(network), network.islands.energised
    regulation = regulation_of(network, reactive_limits)
    batch = np.broadcast(*(values[..., :1] for values in (injection_mva, p_mw, q_mvar, voltage_pu))).shape[:-1]
    p, q = np.where(live, p_mw, np.zeros((*batch, 1))), np.where(live, q_mvar, np.zeros((*batch, 1)))
    injection = (injection_mva + sum_at_buses(fleet.bus, p, count)) * energised + regulation.fixed_mva
    start = np.where(voltage_pu == 0, np.ones((*batch, 1), complex), voltage_pu) * energised

    governors, last_resort = _generator_groups(
        network, p, participation, p_range_mw or (fleet.p_min_mw, fleet.p_max_mw)
    )
    groups = [*before, governors, *after, last_resort]
    sizes = [len(group.bus) for group in groups]
    places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
    room, direction = np.empty((2, math.prod(batch), sum(sizes))), np.ones(sum(sizes), complex)
    for place, group in zip(places, groups, strict=True):
        room[0, :, place], room[1, :, place], direction.imag[place] = group.up_mw, group.down_mw, group.mvar_per_mw
    movers, kept = group_movers(
        circuit,
        pattern.node[np.concatenate([group.bus for group in groups])],
        direction,
        np.concatenate([group.weight for group in groups]),
        np.arange(len(groups)).repeat(sizes),
        room.max(axis=(0, 1), initial=0) > 0,
    )

    task = Task(circuit, movers, regulation.regulates, regulation.q_range_pu, tolerance_pu, max_iterations)
    up_pu, down_pu = np.maximum(room.take(kept, axis=2), 0) / base
    injection_pu, voltage = (values.reshape(-1, count).take(pattern.order, axis=1) for values in (injection, start))
    found = solve_cases(task, injection_pu / base, up_pu, down_pu, voltage)
    voltage, q_nodes, moved, mismatch, iterations = (values if batch else values[0] for values in (voltage, *found))

    converged = mismatch <= tolerance_pu
    solved, all_moves = converged[..., None], np.zeros((*batch, sum(sizes)))
    all_moves[..., kept] = np.where(solved, moved * base, 0)
    *moves, excess = (all_moves[..., place] for place in places)
    p = p + moves.pop(len(before)) + excess
    q = regulation.shared(q, q_nodes * base, solved)
    voltage = np.where(solved, voltage.take(pattern.node, axis=-1), start)
    return PowerFlow(converged, voltage, p, q, excess, tuple(moves), mismatch, iterations)


def _generator_groups(
    network: Network, p_mw: Floats, participation: Floats | None, p_range_mw: tuple[Floats | float, Floats | float]
) -> tuple[Balancers, Balancers]:
    """The generators within their limits, and the same without limits for what nothing else can take."""
    bus, (least, most), weight = network.generators.bus, p_range_mw, _capacity_weights(network)
    if participation is not None:
        weight = _or_else(network, np.maximum(participation, 0), weight)
    endless = np.full(len(bus), np.inf)
    return Balancers(bus, weight * network.live_machines, most - p_mw, p_mw - least), Balancers(
        bus, weight, endless, endless
    )


@per_network
def _capacity_weights(network: Network) -> Floats:
    return _or_else(network, network.generators.p_max_mw.clip(0, UNLIMITED_MW), 1.0)


def _or_else(network: Network, weight: Floats, default: Floats | float) -> Floats:
    """An island whose weights are all zero must still balance."""
    label, free = network.islands.label[network.generators.bus], network.live_machines | network.islands.feeding
    return np.where(np.bincount(label, weight * free)[label] > 0, weight, default) * free
