"""Times by the clock, and remedies, in the words that all of a run's messages use."""

from scenarios.world import World

WARNING = "Warning: "  # marks a warning among a summary's notes
MORE_SUPPLY = "more generation, storage or flexible_demand, or a lower load.scale"


def clock(world: World, time_h: float) -> str:
    """Such as "18:10". A run of over a day also names the date, or the day on which it falls."""
    time = world.time_at(time_h + 0.5 / 3600)  # a sum of steps can fall just short of a minute
    if world.config.time.duration_h <= 24:
        return f"{time:%H:%M}"
    day = f"{time:%Y-%m-%d}" if world.clock.is_dated else f"day {(time.date() - world.time_at(0).date()).days + 1}"
    return f"{time:%H:%M} on {day}"


def less_minimum_output(world: World) -> str:
    if world.config.unit_commitment:
        return "more storage, fewer must_run generators or generators.relax_minimum: true"
    return "unit_commitment: true, a generators.commitment table or generators.relax_minimum: true"
