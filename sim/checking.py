"""`check`: reads and validates all that a run would, and says what was understood."""

from controllers.security.solver import SecureSolver, is_secure
from scenarios.config.root import Config
from scenarios.world import build_world
from scenarios.world.description import describe
from sim.clock import Cadence
from sim.recording.adequacy import adequacy_warnings
from sim.recording.storage_warnings import gamma_warnings


def describe_inputs(config: Config) -> list[tuple[str, str]]:
    """(topic, text) pairs."""
    world = build_world(config)
    lines = describe(world) + [("Note", note) for note in Cadence.of(world).notes(world)]
    lines += SecureSolver(world).describe() if is_secure(config) else []
    return lines + [("Warning", text) for text in adequacy_warnings(world, config.time.steps) + gamma_warnings(world)]
