import numpy as np

from scenarios.loading import load_config
from scenarios.world import build_world

CASE9_LOAD_MW = 315


def world_of(folder=None, **sections):
    """Four hourly steps on case9, with a horizon of one."""
    base = {"network": "case9", "time": {"duration_h": 4, "step_min": 60}, "controller": {"horizon_h": 1}}
    return build_world(load_config(base, {key.replace("__", "."): value for key, value in sections.items()}, folder))


def system_load(world, edges_h=range(5)):
    return world.load_mva(np.array(edges_h, float)).real.sum(axis=1)
