"""What a configuration was understood to mean, in plain text."""

import numpy as np

from grid.messages import counted, duration
from scenarios.config.sections.forecast import QUANTITIES, Quantity
from scenarios.config.sections.prices import PriceList
from scenarios.config.sections.profiles import InlineSeries, Profile, SeriesFile
from scenarios.series.preview import preview
from scenarios.world import World
from scenarios.world.weather import DEFAULT_SHAPE


def describe(world: World) -> list[tuple[str, str]]:
    """(topic, text) pairs. The text may hold the user's own names."""
    config = world.config
    load, wind, solar = world.mean_totals_mw(config.time.steps)
    lines = [
        ("Network", _network(world)),
        ("Generators", _generators(world)),
        ("Time", _time(world)),
        ("Load", f"{_source(config.load.profile)}: {load.min():,.6g} to {load.max():,.6g} MW"),
    ]
    for quantity, is_kind, totals in (("wind", ~world.is_solar, wind), ("solar", world.is_solar, solar)):
        if is_kind.any():
            profile = getattr(config, quantity).profile
            fleet = f"{counted(is_kind.sum(), 'site')}, {world.wind.capacity_mw[is_kind].sum():,.6g} MW"
            source = _source(DEFAULT_SHAPE[quantity] if profile is None else profile)
            lines.append(
                (quantity.title(), f"{fleet}; {source}: {totals.min():,.6g} to {totals.max():,.6g} MW available")
            )
    storage = world.storage
    size = f"{storage.power_mw.sum():,.6g} MW, {storage.energy_mwh.sum():,.6g} MWh"
    held = f"{counted(len(storage), 'unit')}, {size}, starting with {world.initial_mwh.sum():,.6g} MWh"
    lines += [
        ("Storage", held if len(storage) else "none"),
        ("Controller", _controller(world)),
        *_commitment(world),
        *_reserves(world),
        ("Forecast", _forecasts(world)),
    ]
    for event in world.events:
        end = "" if np.isinf(event.end_h) else f" for {duration(event.end_h - event.start_h)}"
        warning = "announced" if event.announced else "unannounced"
        when = f"from {world.time_at(event.start_h):%H:%M} ({duration(event.start_h)} into the run){end}"
        lines.append(("Event", f"{event.description}, {when}, {warning}"))
    return lines + _series(world) + [("Note", note) for note in world.notes]


def _reserves(world: World) -> list[tuple[str, str]]:
    if (reserves := world.fleets.get("reserves")) is None:
        return []
    lines = []
    for at, product in enumerate(reserves.products):
        mean_mw = product.requirement_mw(np.array([0, world.config.time.duration_h]))[0, 0]
        share = f" plus {100 * product.load_fraction:g}% of load" * bool(product.load_fraction)
        units = counted((reserves.product == at).sum() - 1, "unit")
        direction = "up" if product.is_up else "down"
        lines.append(("Reserve", f"{product.name}, {direction}: {mean_mw:,.4g} MW on average{share}, from {units}"))
    return lines


def _series(world: World) -> list[tuple[str, str]]:
    """How each table over time was read."""
    sources = {}
    for quantity, weather in world.weather.items():
        sources["generators.price" if quantity == "price" else f"{quantity}.profile"] = weather.source
        for key, spread in (("profile", weather.forecast), ("revision.before", weather.unrevised)):
            if spread is not None and spread.source is not weather.source:
                sources[f"forecast.{quantity}.{key}"] = spread.source
    for key, schedule in (("commitment", world.timeline.commitment), ("availability", world.timeline.availability)):
        sources[f"generators.{key}"] = None if schedule is None else schedule.source
    if world.tariff is not None and world.tariff.export is not None:
        sources["generators.export_price"] = world.tariff.export.values.source
    sources["storage.inflow_profile"] = None if world.inflow is None else world.inflow.source
    lines = []
    for key, source in sources.items():
        if source is not None:
            summary, *rows = preview(source, world.clock, world.config.time.step_h)
            lines += [("Series", f"{key}, {summary}"), *(("", row) for row in rows)]
    return lines


def _source(profile: Profile | tuple[PriceList, ...]) -> str:
    if isinstance(profile, SeriesFile):
        return profile.file.name
    if isinstance(profile, InlineSeries):
        return f"{len(profile.values)} factors of {profile.step_min:g} minutes"
    if isinstance(profile, tuple):
        return "a list" if isinstance(profile[0], PriceList) else f"{len(profile)} factors, one a step"
    return profile if isinstance(profile, str) else f"a constant factor of {profile:g}"


def _network(world: World) -> str:
    network = world.network
    text = f"{network.name}: {counted(network.buses.in_service.sum(), 'bus')}"
    text += f", {counted(network.branches.in_service.sum(), 'branch')}"
    if len(network.dc_lines):
        text += f", {counted(len(network.dc_lines), 'DC line')}"
    islands = len(network.islands.references)
    return text + (f", in {islands} islands" if islands > 1 else "")


def _generators(world: World) -> str:
    network, timeline = world.network, world.timeline
    running = network.generators.in_service & ~network.is_converter
    low, high = network.generators.p_min_mw[running].sum(), network.generators.p_max_mw[running].sum()
    parts = [f"{running.sum():,} in service, {low:,.6g} to {high:,.6g} MW"]
    if world.ramps is not None:
        parts.append(f"{np.isfinite(world.ramps.p_mw_per_h[running]).sum()} with an active ramp limit")
    for name, schedule in (("commitment", timeline.commitment), ("availability", timeline.availability)):
        if schedule is not None:
            parts.append(f"{name} table for {len(schedule.generators)}")
    if world.tariff is not None:
        parts.append(f"prices over time for {len(world.tariff.generators)}")
    return "; ".join(parts)


def _time(world: World) -> str:
    time = world.config.time
    start = world.time_at(0).isoformat(" ", "minutes") if world.clock.is_dated else f"{world.time_at(0):%H:%M}"
    plant = f"; the plant steps every {time.plant_step_min:g}" if time.plant_steps_per_step > 1 else ""
    steps = f"{counted(time.steps, 'step')} of {time.step_min:g} minutes"
    return f"{duration(time.duration_h)} from {start}, in {steps}{plant}"


def _commitment(world: World) -> list[tuple[str, str]]:
    if (settings := world.config.unit_commitment) is None:
        return []
    data = world.fleets["unit_commitment"]
    chosen = data.decided & ~data.must_run
    units = f"{counted(chosen.sum(), 'unit')} ({(chosen & data.fast_start).sum() * settings.fast_start} fast-start)"
    return [("Commitment", f"{units}, every {duration(settings.interval_h)}, to a gap of {settings.gap:.2%}")]


def _controller(world: World) -> str:
    settings = world.config.controller
    parts = [
        settings.method,
        f"{duration(settings.horizon_h)} horizon" + " up to the run's end" * settings.shrink_horizon,
    ]
    if len(world.storage):
        gamma = "your γ schedule" if isinstance(settings.gamma, tuple) else f"γ = {settings.gamma}"
        parts.append(gamma if settings.terminal == "gamma" else f"terminal policy {settings.terminal}")
        parts += [f"target {settings.target}", f"end of day {settings.end_of_day}"]
    return ", ".join([*parts, f"{settings.start} start"])


def _forecast(world: World, quantity: Quantity) -> str:
    settings = world.config.forecast.settings(quantity)
    text = f"{quantity} {settings.model}"
    if settings.model == "bias":
        text += f" {settings.bias:+.1%}"
    elif settings.model == "noise":
        text += f" (sigma {settings.sigma:g}, over {settings.correlation_h:g} h)"
    elif settings.model == "file" and settings.profile is not None:
        text = f"{quantity} from {_source(settings.profile)}"
    return text if settings.revision is None else f"{text}, revised at hour {settings.revision.at_h:g}"


def _forecasts(world: World) -> str:
    settings = world.config.forecast
    present = {"load": True, "wind": (~world.is_solar).any(), "solar": world.is_solar.any()}
    present["price"] = world.tariff is not None
    parts = [_forecast(world, quantity) for quantity in QUANTITIES if present[quantity]]
    if settings.issue_interval_min is not None:
        parts.append(f"issued every {settings.issue_interval_min:g} minutes")
    return "; ".join(parts + ["the current step is measured"] * (settings.current_step == "measured"))
