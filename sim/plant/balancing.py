"""One power flow of the plant: who takes up the imbalance, and in what order."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats
from grid.devices import StorageUnits, WindSites
from grid.flows import sum_at_buses
from grid.network import Network
from grid.powerflow import Balancers, power_flow

_COLLAPSED_PU = 0.5  # below this, a solution is on the unstable side of the nose curve
_MOST_WEIGHT_MW = 1e6


@dataclass(frozen=True, eq=False)
class Operation:
    """Set-points within what the devices can do, or the same after balancing."""

    voltage_pu: Complexes
    p_mw: Floats  # the network takes this less the surplus
    q_mvar: Floats
    surplus_mw: Floats
    wind_mw: Floats
    storage_mw: Floats
    shed_mw: Floats  # (buses,)


@dataclass(frozen=True, eq=False)
class Balancing:
    wind: WindSites
    storage: StorageUnits
    participation: Floats
    load_mva: Complexes
    wind_available_mw: Floats

    @property
    def mvar_per_mw(self) -> Floats:
        """Load is shed at its own power factor."""
        load = self.load_mva
        return np.where(load.real > 0, load.imag / np.where(load.real > 0, load.real, 1), 0)

    def solve(self, network: Network, asked: Operation, lost_mva: Complexes) -> tuple[Operation, Floats] | None:
        """The balanced state, and the MW that each generator lacks even with all load shed. None if there is none.

        `lost_mva` is load that has been cut off, and is not given back.
        """
        fleet, count = network.generators, len(network.buses)
        buses, ratio, load = np.arange(count), self.mvar_per_mw, self.load_mva - lost_mva
        shed = np.minimum(asked.shed_mw, np.maximum(load.real, 0))
        served = np.maximum(load.real - shed, 0)
        injection = shed * (1 + 1j * ratio) - load - sum_at_buses(fleet.bus, asked.surplus_mw, count)
        injection += sum_at_buses(self.wind.bus, asked.wind_mw, count)
        injection += sum_at_buses(self.storage.bus, asked.storage_mw, count)

        movable = network.live_machines
        governed = np.bincount(network.islands.label[fleet.bus], self.participation * movable) > 0
        idle = movable & (self.participation == 0) & governed[network.islands.label[fleet.bus]]
        floor = np.maximum(fleet.p_min_mw - asked.surplus_mw, 0) * movable
        no_bus, no_generator, stored = np.zeros(count), np.zeros(len(fleet)), asked.storage_mw
        before = (
            Balancers(buses, shed, no_bus, shed, ratio),  # spare power first serves load that the plan shed
            Balancers(fleet.bus, asked.surplus_mw, asked.surplus_mw, no_generator),
        )
        after = (
            Balancers(self.wind.bus, self.wind_available_mw, self.wind_available_mw - asked.wind_mw, asked.wind_mw),
            Balancers(
                fleet.bus,
                np.minimum(fleet.p_max_mw - fleet.p_min_mw, _MOST_WEIGHT_MW) * idle,
                fleet.p_max_mw - asked.p_mw,
                asked.p_mw - fleet.p_min_mw,
            ),
            Balancers(self.storage.bus, abs(stored), -stored, stored),  # storage only backs off towards rest
            Balancers(buses, served, served, no_bus, ratio),
            Balancers(fleet.bus, floor, no_generator, floor),
        )
        flow = power_flow(
            network,
            injection,
            asked.p_mw,
            asked.q_mvar,
            asked.voltage_pu,
            participation=self.participation,
            before=before,
            after=after,
        )
        if not flow.converged or (abs(flow.voltage_pu)[network.islands.energised] < _COLLAPSED_PU).any():
            return None
        restored, absorbed, wind, called, backed_off, newly_shed, spilled = flow.moves_mw
        dumped, lacking = np.maximum(-flow.excess_mw, 0), np.maximum(flow.excess_mw, 0)
        balanced = Operation(
            flow.voltage_pu,
            flow.p_mw + called + dumped,
            flow.q_mvar,
            asked.surplus_mw - absorbed - spilled + dumped,
            asked.wind_mw + wind,
            stored + backed_off,
            shed + restored + newly_shed,
        )
        return balanced, lacking
