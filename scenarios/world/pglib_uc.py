"""The equipment of a PGLib-UC instance, as a world of one bus."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.config.pglib_uc import Instance
from scenarios.config.root import Config
from scenarios.loading import load_config
from scenarios.world import World, build_world
from scenarios.world.timeline import Timeline


def instance_world(instance: Instance, config: Config) -> World:
    """`config` is the one that names the file. The world's series are not the instance's."""
    world = build_world(load_config(instance.configuration()).read_from(str(config.network)))
    fleet = replace(world.network.generators, name=np.array(list(instance.thermal_generators), object))
    network = replace(world.network, name=Path(config.network).stem, generators=fleet)
    return replace(world, timeline=Timeline(network, None, None), notes=())
