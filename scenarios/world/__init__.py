"""The true world of a run. The plant reads it; a controller sees only forecasts of it."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from grid.arrays import Bools, Complexes, Floats
from grid.cases import load_case
from grid.costs import Costs
from grid.devices import StorageUnits, WindSites
from grid.errors import InputError
from grid.network import Network
from opf.global_search.size import require_small
from opf.model.problem import Ramps, Shortage
from scenarios.config.root import Config
from scenarios.config.schema import FleetSection, find_all
from scenarios.config.sections.forecast import Quantity
from scenarios.config.sections.profiles import SeriesFile
from scenarios.series import SAME_TIME_H
from scenarios.series.calendar import Clock, find_clock
from scenarios.series.prices import Tariff
from scenarios.series.profiles import ProfileReader, Spread
from scenarios.series.schedules import read_availability, read_commitment
from scenarios.tables.cache import InputTables
from scenarios.world import adjustments, fleets
from scenarios.world.commitment import build_commitment
from scenarios.world.events import Event, EventReader, storage_available, with_events
from scenarios.world.prices import actual_prices, price_weather
from scenarios.world.timeline import Timeline
from scenarios.world.weather import Weather, load_weather, site_weather

ON_EDGE = 1e-6  # of a step
_STEPS_AT_ONCE = 256  # keeps the memory flat on a long run


@dataclass(frozen=True, eq=False)
class World:
    """Times are hours since the run's start. `edges_h` are the n + 1 edges of n intervals."""

    config: Config
    clock: Clock
    timeline: Timeline
    wind: WindSites  # the wind sites, then the solar ones
    storage: StorageUnits
    initial_mwh: Floats
    inflow: Spread | None
    initial_mw: Floats  # (generators,) NaN where it is not given
    ramps: Ramps | None
    participation: Floats  # (generators,) weights
    tariff: Tariff | None
    fleets: dict[str, Any]  # of the other kinds of device, by their configuration key
    weather: dict[Quantity, Weather]  # before events
    events: tuple[Event, ...]
    notes: tuple[str, ...]  # what was assumed or converted, for the user to see

    @property
    def network(self) -> Network:
        """The case as configured, with no events or schedules."""
        return self.timeline.network

    @property
    def is_solar(self) -> Bools:
        """(sites,)."""
        return np.asarray(self.wind.is_solar)

    @property
    def shortage(self) -> Shortage:
        return Shortage(self.config.shortage.lost_load_price, self.config.shortage.surplus_price)

    def time_at(self, t_h: float) -> pd.Timestamp:
        return self.clock.time_at(t_h)

    def load_mva(self, edges_h: Floats) -> Complexes:
        """(intervals, buses) means."""
        return with_events(self.weather["load"].actual, self.events, "load_step", np.asarray(edges_h, float))

    def wind_mw(self, edges_h: Floats) -> Floats:
        """(intervals, sites) means of the power available."""

        def weather(pieces_h: Floats) -> Floats:
            return np.hstack([self.weather["wind"].actual(pieces_h), self.weather["solar"].actual(pieces_h)])

        return with_events(weather, self.events, "wind_drop", np.asarray(edges_h, float))

    def mean_totals_mw(self, steps: int) -> Floats:
        """(3, steps) the system's load, available wind and available solar power in the first control steps."""
        totals = []
        for first in range(0, steps, _STEPS_AT_ONCE):
            edges_h = np.arange(first, min(first + _STEPS_AT_ONCE, steps) + 1) * self.config.time.step_h
            load, sites = self.load_mva(edges_h).real @ self.network.buses.in_service, self.wind_mw(edges_h)
            totals.append([load, sites @ ~self.is_solar, sites @ self.is_solar])
        return np.hstack(totals)

    def inflow_mw(self, edges_h: Floats) -> Floats | None:
        """(intervals, units) means. None if no storage unit has inflow."""
        return None if self.inflow is None else self.inflow(np.asarray(edges_h, float))

    def costs(self, edges_h: Floats) -> Costs | None:
        """(intervals, generators) cost curves at the mean prices. None if no price changes with time."""
        return None if self.tariff is None else self.tariff.costs(self.weather["price"].actual(edges_h), edges_h)

    def network_at(self, t_h: float) -> Network:
        return self.timeline.during(self.events, t_h, t_h)

    def networks(self, edges_h: Floats) -> tuple[Network, ...]:
        """The plant keeps the network of each interval's start."""
        return tuple(map(self.network_at, edges_h[:-1]))

    def storage_available(self, edges_h: Floats) -> Bools:
        return np.array([storage_available(self.events, len(self.storage), t_h, t_h) for t_h in edges_h[:-1]])

    @cached_property
    def plant_steps_per_step(self) -> int:
        """The configured plant step is divided as little as puts every event on an edge, but not below a minute.

        Every row of the tables is then one state of the network, and all have one length.
        """
        time = self.config.time
        changes, finest = self.change_times_h / time.plant_step_h, max(int(time.plant_step_h * 60 + ON_EDGE), 1)
        fitting = (k for k in range(1, finest) if np.allclose(changes * k, np.round(changes * k), 0, ON_EDGE))
        return time.plant_steps_per_step * next(fitting, finest)

    @cached_property
    def change_times_h(self) -> Floats:
        """When, within the run, an event begins or ends or a generator's schedule changes."""
        times = [time for event in self.events for time in (event.start_h, event.end_h)]
        for schedule in (self.timeline.commitment, self.timeline.availability):
            times += [] if schedule is None else schedule.change_times(self.config.time.duration_h).tolist()
        return self._within_run(times)

    @cached_property
    def unannounced_times_h(self) -> Floats:
        """The changes that were not known beforehand."""
        starts = [event.start_h for event in self.events if not event.announced]
        return self._within_run(starts + [event.end_h for event in self.events if not event.end_known])

    def _within_run(self, times_h: list[float]) -> Floats:
        times = np.sort(np.array(times_h, float))
        times = times[(times > SAME_TIME_H) & (times < self.config.time.duration_h - SAME_TIME_H)]
        return times[np.diff(times, prepend=0) > SAME_TIME_H]


def build_world(config: Config) -> World:
    """Reads and checks every input, and solves nothing."""
    try:
        return _build(config)
    except InputError as error:
        # A message about a key does not yet say which file the key is in.
        if config.source is not None and re.split("[.:]", str(error))[0] in Config.model_fields:
            raise InputError(f"{config.source}: {error}") from None
        raise


def _build(config: Config) -> World:
    case, input_tables = load_case(config.network), InputTables()
    sections = [config.load, config.wind, config.solar, config.storage, config.generators, config.forecast]
    sections += [section for _, section in config if isinstance(section, FleetSection)]
    clock = find_clock(config.time, [input_tables.timed(spec) for spec in find_all(sections, SeriesFile)])
    reader = ProfileReader(config, clock, input_tables, list(case.network.notes))

    prices, case = actual_prices(reader, case)
    commitment = read_commitment(reader, case.network)
    rows = adjustments.read_generator_rows(config.generators, case.network, input_tables, bool(config.unit_commitment))
    scheduled = np.zeros(0, int) if commitment is None else commitment.generators
    network = adjustments.adjust_generators(case, config.generators, rows, scheduled)
    network = adjustments.adjust_limits(network, config.limits)
    reader.notes.extend(adjustments.limit_notes(case, network, config.security.outages))
    for key, value in (("method", "global"), ("bound", "sdp")):
        if getattr(config.controller, key) == value:
            require_small(network, f"controller.{key}: {value}")
    timeline = Timeline(network, commitment, read_availability(reader, network))

    ramps = adjustments.build_ramps(case, network, config.generators, rows)
    fleet = fleets.FleetReader(case, network, reader, ramps)
    wind, solar = fleet.sites(config.wind, "wind"), fleet.sites(config.solar, "solar")
    sites = fleets.join_sites(fleets.scaled(wind, config.wind.scale), fleets.scaled(solar, config.solar.scale))
    storage, initial_mwh, inflow = fleet.storage(config.storage)

    weather: dict[Quantity, Weather] = {
        "load": load_weather(reader, network.buses),
        "wind": site_weather(reader, "wind", wind),
        "solar": site_weather(reader, "solar", solar),
    }
    tariff, weather["price"] = price_weather(reader, network, prices)
    event_reader = EventReader(network, sites, storage, clock, case)
    events = tuple(event_reader.read(number, event) for number, event in enumerate(config.events))
    units, assumed = build_commitment(config, case, network, rows, scheduled, ramps)
    reader.notes.extend(assumed)
    world = World(
        config=config,
        clock=clock,
        timeline=timeline,
        wind=sites,
        storage=storage,
        initial_mwh=initial_mwh,
        inflow=inflow,
        initial_mw=adjustments.initial_output_mw(network, rows) if units is None else units.initial_mw,
        ramps=ramps,
        participation=adjustments.build_participation(case, network, config.generators, rows),
        tariff=tariff,
        fleets=fleet.others() | ({} if units is None else {"unit_commitment": units}),
        weather=weather,
        events=events,
        notes=(),
    )
    return replace(world, notes=tuple(dict.fromkeys(reader.notes + input_tables.notes + _idle_inputs(world))))


def _idle_inputs(world: World) -> list[str]:
    """Inputs that are valid but do less than their author may think."""
    network, notes = world.network, []
    dark = network.buses.in_service & ~network.islands.energised
    if (stranded := dark & (network.buses.load_mva != 0)).any():
        first, count = network.buses.number[stranded][0], stranded.sum()
        which = f"Bus {first} has load but" if count == 1 else f"{count} buses with load have"
        example = f", such as bus {first}" * int(count > 1)
        notes.append(f"{which} no path to a generator{example}.")
    for event in world.events:
        idle = event.type.startswith("branch") and not network.branches.in_service[event.targets].any()
        if event.type == "generator_outage" and world.timeline.commitment is None:
            idle = not network.generators.in_service[event.targets].any()
        if event.start_h >= world.config.time.duration_h:
            notes.append(f"events.{event.number} begins at hour {event.start_h:g}, after the run has ended.")
        elif idle or not len(event.targets):
            notes.append(f"events.{event.number} changes nothing: what it acts on is absent or out of service.")
    return notes
