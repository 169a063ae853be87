"""The one AC power flow: Newton's method with a distributed slack, for one case or many on the same network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import eliminate
from grid.flows import sum_at_buses
from grid.network import Network
from grid.powerflow.layout import Task, circuit_of, group_movers

_UNLIMITED_MW = 1e6  # stands for an infinite limit where shares go by size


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
    batch = np.broadcast_shapes(*(np.shape(values)[:-1] for values in (injection_mva, p_mw, q_mvar, voltage_pu)))

    def cases(values: Floats) -> Floats:
        return np.broadcast_to(values, (*(batch or (1,)), values.shape[-1]))

    def unbatched(values: Floats) -> Floats:
        return values if batch else values[0]

    p, q = cases(np.where(live, p_mw, 0.0)), cases(np.where(live, q_mvar, 0.0))
    q_min, q_max = np.where(live, fleet.q_min_mvar, 0.0), np.where(live, fleet.q_max_mvar, 0.0)
    regulates = network.has_generator.copy()
    q_range = np.stack([np.bincount(fleet.bus, limit, count) for limit in (q_min, q_max)], axis=1)
    injection = (cases(injection_mva + 0j) + sum_at_buses(fleet.bus, p, count)) * energised
    if reactive_limits:
        fixed = q_range[:, 0] == q_range[:, 1]
        injection += 1j * np.where(fixed, q_range[:, 0], 0)
        regulates &= ~fixed
    else:
        q_range[:] = -np.inf, np.inf

    governors, last_resort = _generator_groups(
        network, p, participation, p_range_mw or (fleet.p_min_mw, fleet.p_max_mw)
    )
    groups = [*before, governors, *after, last_resort]
    sizes = [len(group.bus) for group in groups]
    up = np.concatenate([cases(np.maximum(group.up_mw, 0.0)) for group in groups], axis=1)
    down = np.concatenate([cases(np.maximum(group.down_mw, 0.0)) for group in groups], axis=1)
    movers, kept = group_movers(
        circuit,
        pattern.node[np.concatenate([group.bus for group in groups])],
        np.concatenate([np.ones(len(group.bus)) + 1j * group.mvar_per_mw for group in groups]),
        np.concatenate([group.weight for group in groups]),
        np.repeat(np.arange(len(groups)), sizes),
        (up + down > 0).any(axis=0),
    )

    start = cases(np.where(voltage_pu == 0, 1 + 0j, voltage_pu) * energised)
    voltage = start.take(pattern.order, axis=1)
    task = Task(circuit, movers, regulates[pattern.order], q_range[pattern.order] / base, tolerance_pu, max_iterations)
    up_pu, down_pu = up.take(kept, axis=1) / base, down.take(kept, axis=1) / base
    injection_pu = injection.take(pattern.order, axis=1) / base
    q_nodes, moved, mismatch, iterations = solve_cases(task, injection_pu, up_pu, down_pu, voltage)
    converged = mismatch <= tolerance_pu
    solved = converged[:, None]
    all_moves = np.zeros(up.shape)
    all_moves[:, kept] = np.where(solved, moved * base, 0)
    *moves, excess = np.split(all_moves, np.cumsum(sizes)[:-1], axis=1)
    p = p + moves.pop(len(before)) + excess
    q = _share_reactive(
        network, np.clip(q, q_min, q_max), np.where(solved, q_nodes[:, pattern.node] * base, np.nan), regulates
    )
    return PowerFlow(
        converged=unbatched(converged),
        voltage_pu=unbatched(np.where(solved, voltage[:, pattern.node], start)),
        p_mw=unbatched(p),
        q_mvar=unbatched(q),
        excess_mw=unbatched(excess),
        moves_mw=tuple(map(unbatched, moves)),
        mismatch_pu=unbatched(mismatch),
        iterations=unbatched(iterations),
    )


def _generator_groups(
    network: Network, p_mw: Floats, participation: Floats | None, p_range_mw: tuple[Floats | float, Floats | float]
) -> tuple[Balancers, Balancers]:
    """The generators within their limits, and the same without limits for what nothing else can take."""
    fleet, label = network.generators, network.islands.label[network.generators.bus]
    free = network.live_machines | network.islands.feeding

    def or_else(weight: Floats, default: Floats) -> Floats:
        """An island whose weights are all zero must still balance."""
        return np.where(np.bincount(label, weight * free)[label] > 0, weight, default) * free

    weight = or_else(np.clip(fleet.p_max_mw, 0, _UNLIMITED_MW), np.ones(len(fleet)))
    if participation is not None:
        weight = or_else(np.maximum(participation, 0), weight)
    endless = np.full(len(fleet), np.inf)
    within_limits = Balancers(fleet.bus, weight * network.live_machines, p_range_mw[1] - p_mw, p_mw - p_range_mw[0])
    return within_limits, Balancers(fleet.bus, weight, endless, endless)


def _share_reactive(network: Network, scheduled: Floats, at_buses: Floats, regulates: Bools) -> Floats:
    """Generators on one bus share its change by their room, so none passes a limit before all do.

    `at_buses` is NaN where the schedule stands.
    """
    fleet, live, count = network.generators, network.live_generators, len(network.buses)

    def bus_total(values: Floats) -> Floats:
        return sum_at_buses(fleet.bus, values, count)[..., fleet.bus]

    change = np.nan_to_num(at_buses[:, fleet.bus] - bus_total(scheduled)) * regulates[fleet.bus]
    room = np.where(change > 0, fleet.q_max_mvar - scheduled, scheduled - fleet.q_min_mvar)
    room = np.where(live, np.minimum(room, _UNLIMITED_MW), 0.0)
    total = bus_total(room)
    within = np.clip(change, -total, total)
    beyond = (change - within) * live / np.maximum(bus_total(live.astype(float)), 1)
    return scheduled + within * room / np.where(total > 0, total, 1) + beyond
