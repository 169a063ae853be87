"""What the world offers in one step, and what the plant makes of it."""

from dataclasses import dataclass
from typing import Literal

from grid.arrays import Bools, Complexes, Floats
from grid.network import Network

# After a power flow that diverged, the step is the state found with load shed, or with the island dead.
FlowStatus = Literal["converged", "shed_load", "blackout"]


@dataclass(frozen=True, eq=False)
class Actuals:
    network: Network
    load_mva: Complexes  # (buses,)
    wind_available_mw: Floats  # (sites,)
    storage_available: Bools  # (units,)


@dataclass(frozen=True, eq=False)
class Outcome:
    network: Network  # as operated: a generator that did not run is out of service
    voltage_pu: Complexes
    load_mva: Complexes
    unserved_mva: Complexes
    p_mw: Floats  # what the network took from each generator
    q_mvar: Floats
    surplus_mw: Floats  # what each had to make beyond that
    wind_available_mw: Floats
    wind_mw: Floats
    storage_mw: Floats  # net discharge
    initial_mwh: Floats
    energy_mwh: Floats
    power_flow: FlowStatus = "converged"
