"""Warns, before anything is solved, of load that the generators cannot match."""

import numpy as np

from grid.messages import duration
from scenarios.world import World
from scenarios.world.description import STEPS_AT_ONCE
from sim.recording.recorder import DEGRADED_MW
from sim.recording.wording import MORE_SUPPLY, clock, less_minimum_output

WARNING = "Warning: "  # marks a warning among a summary's notes


def adequacy_warnings(world: World, steps: int) -> list[str]:
    """For the first control steps, from system totals. Losses and the network's limits are left out."""
    step_h = world.config.time.step_h
    blocks = [np.arange(first, min(first + STEPS_AT_ONCE, steps) + 1) for first in range(0, steps, STEPS_AT_ONCE)]
    load, least, most = np.hstack([_totals_mw(world, edges * step_h) for edges in blocks])
    storage_mw, warnings = world.storage.most_discharge_mw.sum(), []

    def worst(excess: np.ndarray) -> tuple[int, str]:
        step, hours = int(excess.argmax()), step_h * (excess > DEGRADED_MW).sum()
        return step, f"for {duration(hours)}, by up to {excess[step]:,.1f} MW at {clock(world, step * step_h)}"

    if (least - load).max() > DEGRADED_MW and not world.config.unit_commitment:
        step, when = worst(least - load)
        warnings.append(
            f"Minimum generation exceeds the load {when} ({least[step]:,.1f} against {load[step]:,.1f} MW). "
            f"What {'storage and losses' if storage_mw else 'losses'} do not take is spilled as surplus, at negative "
            f"prices. Use {less_minimum_output(world)}."
        )
    if (load - most).max() > DEGRADED_MW:
        step, when = worst(load - most)
        beyond = f"What storage ({storage_mw:,.1f} MW) does not cover" if storage_mw else "That load"
        warnings.append(
            f"Load exceeds the capacity of generators, wind and solar {when} ({load[step]:,.1f} against "
            f"{most[step]:,.1f} MW). {beyond} cannot be served. Give it {MORE_SUPPLY}."
        )
    return warnings


def _totals_mw(world: World, edges_h: np.ndarray) -> np.ndarray:
    """(3, steps) the load, and the least and the most supply."""
    machine, ranges = ~world.network.is_converter, []
    for fleet in (network.generators for network in world.networks(edges_h)):
        running = fleet.in_service & machine
        ranges.append((fleet.p_min_mw[running].sum(), fleet.p_max_mw[running].sum()))
    least, most = np.transpose(ranges)
    load = world.load_mva(edges_h).real @ world.network.buses.in_service
    return np.array([load, least, most + world.wind_mw(edges_h).sum(axis=1)])
