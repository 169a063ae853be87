"""The network after an outage."""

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
    buses, branches, generators = network.buses, network.branches, network.generators
    buses = replace(buses, vm_min_pu=buses.vm_min_pu - voltage_margin_pu, vm_max_pu=buses.vm_max_pu + voltage_margin_pu)
    branches = replace(branches, rating_mva=branches.emergency_rating_mva(rating) * rating_scale)
    if outage.kind == "branch":
        branches = replace(branches, in_service=branches.in_service & (np.arange(len(branches)) != outage.index))
    else:
        remaining = generators.in_service & (np.arange(len(generators)) != outage.index)
        generators = replace(generators, in_service=remaining)
    return replace(network, buses=buses, branches=branches, generators=generators)


def can_happen(network: Network, outage: Outage) -> bool:
    return bool((network.live_branches if outage.kind == "branch" else network.live_generators)[outage.index])


def cuts_off(before: Network, after: Network) -> bool:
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
