"""Warns, before anything is solved, of load that the generators cannot match."""

import numpy as np

from grid.messages import duration
from scenarios.world import World
from sim.recording.tolerances import DEGRADED_MW
from sim.recording.wording import MORE_SUPPLY, clock, less_minimum_output


def adequacy_warnings(world: World, steps: int) -> list[str]:
    """For the first control steps, from system totals. Losses and the network's limits are left out."""
    step_h = world.config.time.step_h
    (load, wind, solar), (least, most) = world.mean_totals_mw(steps), _generation_range_mw(world, steps)
    most = most + wind + solar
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


def _generation_range_mw(world: World, steps: int) -> np.ndarray:
    """(2, steps) the least and the greatest output of the generators in service."""
    machine, ranges = ~world.network.is_converter, []
    for step in range(steps):
        fleet = world.network_at(step * world.config.time.step_h).generators
        running = fleet.in_service & machine
        ranges.append((fleet.p_min_mw[running].sum(), fleet.p_max_mw[running].sum()))
    return np.transpose(ranges)
