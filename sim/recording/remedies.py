"""What might help a run that was in trouble, judged from where and how its steps went wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.arrays import Ints
from opf.devices.shunts import susceptance_mvar
from scenarios.world import World
from sim.recording.tolerances import DEGRADED_MW
from sim.recording.wording import MORE_SUPPLY, less_minimum_output

_AT_LIMIT_PU = 1e-3
_LOCAL_BUSES = 3  # shedding at no more buses than this is a local trouble


def remedies(world: World, steps: pd.DataFrame, trips: pd.DataFrame) -> Iterator[str]:
    shed = steps[steps.unserved_mw > DEGRADED_MW]
    stressed = steps[(steps.unserved_mw > DEGRADED_MW) | (steps.fallback != "") | (steps.voltage_violation_pu > 0.01)]
    shunts = [advice for low in (True, False) if (advice := _shunt_advice(world, stressed, low))]
    yield from shunts
    if len(shed) and not shunts:
        yield _shedding_advice(world, shed)
        if world.config.unit_commitment:
            yield "If units were off, raise unit_commitment.headroom_fraction or make more of them fast_start."
    if (steps.surplus_mw > DEGRADED_MW).any():
        faster = "faster ramps, " * (world.ramps is not None)
        yield f"To avoid the surplus, use {faster}{less_minimum_output(world)}."
    if (steps.power_flow == "redispatched").any() and not shunts:
        yield "The plans left too little margin; a better forecast or a higher limits.vm_min_pu may help."
    overloaded = (trips.max_loading_pct > 101) | (trips.power_flow == "collapsed")
    if overloaded.any() and not world.config.security.outages.wanted and not shunts:
        yield "With security.outages, the plan prepares for such a trip."


def _shedding_advice(world: World, shed: pd.DataFrame) -> str:
    worst = shed.loc[shed.unserved_mw.idxmax()]
    if worst.unserved_buses > 0:
        bus, network = worst.most_unserved_bus, world.network_at(worst.time_h)
        if not network.islands.energised[network.buses.number == bus].all():
            return f"Bus {bus:.0f} had no path to a generator; storage and wind cannot supply an island alone."
        if worst.unserved_buses <= _LOCAL_BUSES < len(network.buses) / 2:
            return f"Generation, storage or flexible_demand at bus {bus:.0f} may help."
    ramps = "faster ramps, " * (world.ramps is not None)
    return f"To serve all load, try {ramps}{MORE_SUPPLY}."


def _shunt_advice(world: World, stressed: pd.DataFrame, low: bool) -> str:
    """Names a fixed reactor at or beside the bus whose voltage was lowest, or a capacitor where it was highest."""
    buses, sign, side = world.network.buses, -1 if low else 1, "min" if low else "max"
    rows = stressed.dropna(subset=f"{side}_vm_bus")
    at = pd.Index(buses.number).get_indexer(rows[f"{side}_vm_bus"].astype(int))
    beyond = sign * (rows[f"{side}_vm_pu"].to_numpy() - (buses.vm_min_pu if low else buses.vm_max_pu)[at])
    # Plans hold some voltage at its upper limit as a matter of course, so only a low one is telling when at its limit.
    telling = (beyond > _AT_LIMIT_PU) | (low & (beyond > -_AT_LIMIT_PU) & (rows.most_unserved_bus == buses.number[at]))
    if not telling.any():
        return ""
    worst = np.where(telling, beyond, -np.inf).argmax()
    network, bus = world.network_at(rows.time_h.iloc[worst]), at[worst]
    mvar, fleet = susceptance_mvar(network), world.fleets.get("shunts")
    ends: Ints = np.stack([network.branches.from_bus, network.branches.to_bus])[:, network.live_branches]
    for near in (bus, *ends[::-1][ends == bus]):
        if sign * mvar[near] > 0 and (fleet is None or near not in fleet.bus):
            noun, number = "reactor" if low else "capacitor", buses.number[near]
            return (
                f"The {abs(mvar[near]):,.4g} Mvar {noun} at bus {number} stayed in; "
                f"with shunts.switchable: [{number}], the controller can switch it out."
            )
    return ""
