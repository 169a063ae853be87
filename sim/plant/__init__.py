"""The plant: the physics that decides what happens, whatever the controller asked for."""

from dataclasses import dataclass, fields, replace

import numpy as np

from controllers.decision import SetPoints
from controllers.observation import System
from grid.arrays import Floats
from grid.devices import range_within_reach
from grid.errors import InputError
from grid.network import Network
from sim.plant.balancing import Balancing, Operation
from sim.plant.outcome import Actuals, Outcome
from sim.plant.rescue import running_only, settle


@dataclass(frozen=True, eq=False)
class PlantState:
    stored_mwh: Floats
    p_mw: Floats  # the latest output, surplus included; NaN for a generator that was not running
    q_mvar: Floats


class Plant:
    def __init__(self, system: System, participation: Floats) -> None:
        self.system, self.participation = system, participation
        unknown = np.full(len(system.network.generators), np.nan)
        self.state = PlantState(system.initial_mwh.copy(), unknown, unknown)

    def receive(self, set_points: SetPoints, hours: float) -> None:
        """Take set-points for the next `hours`. Ramp limits bound the whole move made in that time."""
        _check(set_points, self.system)
        self._set_points, self._ramp_origin, self._ramp_hours = set_points, self.state, hours

    def operate(self, actuals: Actuals, hours: float) -> Outcome:
        """Run one step, and move on to its end."""
        points, units, stored = self._set_points, self.system.storage, self.state.stored_mwh
        network = self._within_ramps(running_only(actuals.network, np.asarray(points.running, bool)))
        load = actuals.load_mva * network.buses.in_service
        participation = self.participation if points.participation is None else points.participation
        balancing = Balancing(self.system.wind, units, participation, load, actuals.wind_available_mw)
        network, state, lost, status = settle(balancing, network, self._capped(network, actuals, hours))

        energised, live = network.islands.energised, network.live_generators
        load = np.where(~energised & (load.real < 0), 0, load)  # a negative load is a generator, which trips
        storage = state.storage_mw * energised[units.bus]
        gain = units.energy_gain(np.maximum(-storage, 0), np.maximum(storage, 0), hours)
        self.state = PlantState(
            np.clip(stored + gain, 0, units.energy_mwh),
            np.where(live, state.p_mw, np.nan),
            np.where(live, state.q_mvar, np.nan),
        )
        return Outcome(
            network=network,
            voltage_pu=state.voltage_pu,
            load_mva=load,
            unserved_mva=np.where(energised, lost + state.shed_mw * (1 + 1j * balancing.mvar_per_mw), load),
            p_mw=(state.p_mw - state.surplus_mw) * live,
            q_mvar=state.q_mvar,
            surplus_mw=state.surplus_mw * live,
            wind_available_mw=actuals.wind_available_mw,
            wind_mw=state.wind_mw * energised[self.system.wind.bus],
            storage_mw=storage,
            initial_mwh=stored,
            energy_mwh=self.state.stored_mwh,
            power_flow=status,
        )

    def _within_ramps(self, network: Network) -> Network:
        ramps, fleet, origin = self.system.ramps, network.generators, self._ramp_origin
        if ramps is None:
            return network

        def narrowed(lower: Floats, upper: Floats, previous: Floats, rate: Floats | None) -> tuple[Floats, Floats]:
            return range_within_reach(lower, upper, previous, np.inf if rate is None else rate * self._ramp_hours)

        p_min, p_max = narrowed(fleet.p_min_mw, fleet.p_max_mw, origin.p_mw, ramps.p_mw_per_h)
        q_min, q_max = narrowed(fleet.q_min_mvar, fleet.q_max_mvar, origin.q_mvar, ramps.q_mvar_per_h)
        fleet = replace(fleet, p_min_mw=p_min, p_max_mw=p_max, q_min_mvar=q_min, q_max_mvar=q_max)
        return replace(network, generators=fleet)

    def _capped(self, network: Network, actuals: Actuals, hours: float) -> Operation:
        points, fleet, available = self._set_points, network.generators, actuals.wind_available_mw
        most_charge, most_discharge = self.system.storage.power_limits(self.state.stored_mwh, hours)
        p = np.clip(points.p_mw, fleet.p_min_mw, fleet.p_max_mw) * network.live_generators
        return Operation(
            voltage_pu=np.asarray(points.voltage_pu, complex),
            p_mw=p,
            q_mvar=np.asarray(points.q_mvar, float),
            surplus_mw=np.clip(points.surplus_mw, 0, np.maximum(p, 0)),
            wind_mw=np.clip(np.minimum(points.wind_share * available, points.wind_limit_mw), 0, available),
            storage_mw=np.clip(points.storage_mw, -most_charge, most_discharge) * actuals.storage_available,
            shed_mw=np.maximum(points.shed_mw, np.zeros(len(network.buses))),
        )


def _check(points: SetPoints, system: System) -> None:
    buses, generators = len(system.network.buses), len(system.network.generators)
    sizes = {"voltage_pu": buses, "shed_mw": buses, "storage_mw": len(system.storage)}
    sizes |= dict.fromkeys(("wind_limit_mw", "wind_share"), len(system.wind))
    for item in fields(points):
        values, size = getattr(points, item.name), sizes.get(item.name, generators)
        if values is None and item.default is None:
            continue
        may_be_one_number = isinstance(item.default, float)
        if np.shape(values) != (size,) and not (may_be_one_number and np.ndim(values) == 0):
            raise InputError(f"the controller's {item.name} has shape {np.shape(values)}; give it {size} values")
        if (np.isnan(values) if item.name == "wind_limit_mw" else ~np.isfinite(values)).any():
            raise InputError(f"the controller's {item.name} is not finite; give it numbers")
