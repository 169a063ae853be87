"""The network after an outage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from grid.arrays import Bools
from grid.network import Network, Rating
from opf.secure.requirement import Outage

_LOOSENING_PU = 0.1
_REMEMBERED = 256  # a day asks for the same networks at every step, and each takes a search for islands


@lru_cache(maxsize=_REMEMBERED)
def after_outage(
    network: Network, outage: Outage | None, rating_scale: float, voltage_margin_pu: float, rating: Rating = "rate_a"
) -> Network:
    if outage is None:
        return network
    network = with_emergency_limits(network, rating_scale, voltage_margin_pu, rating)
    branches, generators = network.branches, network.generators
    if outage.kind == "branch":
        branches = replace(branches, in_service=branches.in_service & (np.arange(len(branches)) != outage.index))
    else:
        remaining = generators.in_service & (np.arange(len(generators)) != outage.index)
        generators = replace(generators, in_service=remaining)
    return replace(network, branches=branches, generators=generators)


def with_emergency_limits(network: Network, rating_scale: float, voltage_margin_pu: float, rating: Rating) -> Network:
    buses, branches = network.buses, network.branches
    buses = replace(buses, vm_min_pu=buses.vm_min_pu - voltage_margin_pu, vm_max_pu=buses.vm_max_pu + voltage_margin_pu)
    branches = replace(branches, rating_mva=branches.emergency_rating_mva(rating) * rating_scale)
    return replace(network, buses=buses, branches=branches)


def can_happen(network: Network, outage: Outage) -> bool:
    return bool((network.live_branches if outage.kind == "branch" else network.live_generators)[outage.index])


def _cuts_off(before: Network, after: Network) -> bool:
    """Whether an island has split, or has lost its last generator."""
    old, new = before.islands, after.islands
    return len(new.references) != len(old.references) or bool((new.energised != old.energised).any())


def holds_voltage(network: Network) -> Bools:
    """(buses,) has a running generator with a reactive range."""
    fleet = network.generators
    able = network.live_generators & (fleet.q_max_mvar > fleet.q_min_mvar)
    return np.bincount(fleet.bus, able, len(network.buses)) > 0


@lru_cache(maxsize=_REMEMBERED)
def with_looser_voltages(network: Network, at_buses: tuple[int, ...]) -> Network:
    buses, margin = network.buses, _LOOSENING_PU * np.isin(np.arange(len(network.buses)), at_buses)
    return replace(
        network, buses=replace(buses, vm_min_pu=buses.vm_min_pu - margin, vm_max_pu=buses.vm_max_pu + margin)
    )


@lru_cache(maxsize=_REMEMBERED)
def without_reactive_limits(network: Network) -> Network:
    """A power flow on it holds every voltage set-point, and so shows the reactive power that they take."""
    fleet = network.generators
    free = holds_voltage(network)[fleet.bus]
    lower, upper = np.where(free, -np.inf, fleet.q_min_mvar), np.where(free, np.inf, fleet.q_max_mvar)
    return replace(network, generators=replace(fleet, q_min_mvar=lower, q_max_mvar=upper))


def islanding_outages(network: Network, outages: Sequence[Outage]) -> list[Outage]:
    """Those that split an island, or take its last generator. Each of the outages can happen."""
    island = network.islands.label[network.generators.bus]
    alone = np.bincount(island, network.live_machines)[island] <= 1
    bridges = _bridges(network)
    return [
        outage
        for outage in outages
        if (
            outage.index in bridges
            if outage.kind == "branch"
            else alone[outage.index] and _cuts_off(network, after_outage(network, outage, 1.0, 0.0))
        )
    ]


@lru_cache(maxsize=4)
def _bridges(network: Network) -> set[int]:
    """The live branches that lie on no loop, by Tarjan's depth-first search."""
    branches, count = network.branches, len(network.buses)
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), network.live_branches.tolist(), strict=True)
    for branch, (one, other, live) in enumerate(ends):
        if live:
            leaving[one].append((branch, other))
            leaving[other].append((branch, one))
    depth, highest, bridges = [0] * count, [0] * count, set()
    for root in network.islands.references.tolist():
        path, depth[root], highest[root] = [(-1, root)], 1, 1
        while path:
            came_by, bus = path[-1]
            if leaving[bus]:
                branch, other = leaving[bus].pop()
                if not depth[other]:
                    path.append((branch, other))
                    depth[other] = highest[other] = len(path)
                elif branch != came_by:
                    highest[bus] = min(highest[bus], depth[other])
            elif path.pop() and path:
                parent = path[-1][1]
                highest[parent] = min(highest[parent], highest[bus])
                if highest[bus] == depth[bus]:
                    bridges.add(came_by)
    return bridges
