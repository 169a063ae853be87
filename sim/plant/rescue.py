"""Finds a state for the plant whatever happens: by cutting off load, or by a blackout, if the power flow fails."""

from dataclasses import fields, replace
from functools import lru_cache

import numpy as np

from controllers.plan import NEGLIGIBLE_MW
from grid.arrays import Bools, Complexes
from grid.network import Network
from sim.plant.balancing import Balancing, Operation
from sim.plant.outcome import FlowStatus

_EMERGENCY_SHEDDING = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)  # fractions of an island's load, tried in turn


def settle(
    balancing: Balancing, network: Network, asked: Operation
) -> tuple[Network, Operation, Complexes, FlowStatus]:
    """The network as it ends up, its state, and the load cut off to reach one. Each island is rescued on its own."""
    lost = np.zeros(len(network.buses), complex)
    if (state := _stable(balancing, network, asked, lost)) is not None:
        return network, state, lost, "converged"
    label, generator_bus = network.islands.label, network.generators.bus
    start, dead = asked.voltage_pu.copy(), np.zeros(len(label), bool)
    for island in label[network.islands.references]:
        inside = label == island
        rescue = _rescue(balancing, running_only(network, inside[generator_bus]), asked)
        if rescue is None:
            dead |= inside
        else:
            start[inside], lost[inside] = rescue[0][inside], rescue[1][inside]
    status: FlowStatus = "blackout" if dead.any() else "shed_load" if lost.any() else "converged"
    network = running_only(network, ~dead[generator_bus])
    state = _stable(balancing, network, replace(asked, voltage_pu=start), lost)
    if state is None:  # islands that stand alone can still fail together, through the DC lines between them
        network, status = running_only(network, np.zeros(len(generator_bus), bool)), "blackout"
        state = _stable(balancing, network, asked, lost)
    if state is None:
        state = Operation(*(np.zeros_like(getattr(asked, item.name)) for item in fields(asked)))
    return network, state, lost, status


def _stable(balancing: Balancing, network: Network, asked: Operation, lost_mva: Complexes) -> Operation | None:
    found = balancing.solve(network, asked, lost_mva)
    return None if found is None or found[1].sum() > NEGLIGIBLE_MW else found[0]


def _rescue(balancing: Balancing, network: Network, asked: Operation) -> tuple[Complexes, Complexes] | None:
    """A start from which one island's power flow converges, and the least of its load that must be cut off."""
    flat = np.where(network.has_generator, abs(asked.voltage_pu), 1.0) + 0j
    sheddable = np.where(balancing.load_mva.real >= 0, balancing.load_mva, 0)
    for fraction in (0.0, *_EMERGENCY_SHEDDING):
        for start in (asked.voltage_pu, flat):
            if _stable(balancing, network, replace(asked, voltage_pu=start), fraction * sheddable) is not None:
                return start, fraction * sheddable
    return None


def running_only(network: Network, running: Bools) -> Network:
    """The network with only these of its generators."""
    return network if running[network.live_generators].all() else _without(network, running.tobytes())


@lru_cache(maxsize=4)
def _without(network: Network, running: bytes) -> Network:
    in_service = network.generators.in_service & np.frombuffer(running, bool)
    return replace(network, generators=replace(network.generators, in_service=in_service))
