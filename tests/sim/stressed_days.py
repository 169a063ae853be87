"""Seeded days on which several related things go wrong together, for the tests and `benchmarks.stress`."""

from functools import cache

import numpy as np

from scenarios.loading import load_config
from scenarios.world import build_world

NO_PLAN = ("last_plan", "safe_dispatch")
NETWORKS = ("case24_ieee_rts", "pglib_opf_case30_ieee", "case39", "pglib_opf_case57_ieee", "pglib_opf_case14_ieee__sad")
_COMMON = {"report": False, "controller": {"horizon_h": 2, "threads": 1}}


@cache
def _network(name):
    return build_world(load_config({"network": name})).network


def _outage(kind, index, at_h, duration_h):
    return {"type": f"{kind}_outage", kind: int(index) + 1, "at_h": float(at_h), "duration_h": float(duration_h)}


def _storm(rng, network):
    """Three branches around one bus trip in turn, between solves."""
    ends = np.array([network.branches.from_bus, network.branches.to_bus])
    around = ends[:, (ends == rng.integers(len(network.buses))).any(axis=0)]
    near = np.flatnonzero(np.isin(ends, around).any(axis=0))
    lost = rng.permutation(near)[:3]
    return {"events": [_outage("branch", branch, 1.25 + turn, 4) for turn, branch in enumerate(lost)]}


def _heat_wave(rng, network):
    """Ratings fall, and load jumps above its forecast."""
    jump = {"type": "load_step", "at_h": 2, "duration_h": 3, "factor": round(rng.uniform(1.1, 1.3), 2)}
    return {"limits": {"branch_rating_scale": round(rng.uniform(0.6, 0.9), 2)}, "events": [jump]}


def _lost_plant(rng, network):
    """Every generator at one bus trips, and the others are slow."""
    at_bus = np.flatnonzero(network.generators.bus == rng.choice(network.generators.bus))
    ramps = {"ramp_fraction_per_h": round(rng.uniform(0.1, 0.4), 2), "ramp_mvar_per_h": int(rng.integers(20, 100))}
    return {"generators": ramps, "events": [_outage("generator", index, 2.5, 3) for index in at_bus]}


def _light_load(rng, network):
    """Load falls away under a narrow voltage band."""
    drop = {"type": "load_step", "at_h": 2, "duration_h": 3, "factor": round(rng.uniform(0.3, 0.6), 2)}
    return {"limits": {"vm_min_pu": 0.99, "vm_max_pu": round(rng.uniform(1.01, 1.04), 3)}, "events": [drop]}


STORIES = {"Storm": _storm, "Heat wave": _heat_wave, "Lost plant": _lost_plant, "Light load": _light_load}


def stressed_day(seed):
    """The story's name, and eight hours of it. Any 20 seeds in a row tell each story on each network."""
    rng, name, story = np.random.default_rng(seed), NETWORKS[seed % len(NETWORKS)], list(STORIES)[seed % len(STORIES)]
    network = _network(name)
    load_mw = float(network.buses.load_mva.real.sum())
    day = {
        "network": name,
        "seed": seed,
        "time": {"start": "14:00", "duration_h": 8, "step_min": 60},
        "load": {"profile": "rts96_winter_weekday"},
        "wind": {"sites": {"count": 2, "capacity_mw": 0.1 * load_mw}},
        "storage": {"units": {"count": 3, "power_mw": 0.03 * load_mw, "energy_mwh": 0.09 * load_mw}},
        "forecast": {"model": "noise"},
    }
    return story, load_config(_COMMON | day | STORIES[story](rng, network))


def single_outages(name):
    network = _network(name)
    counts = {"branch": len(network.branches), "generator": len(network.generators)}
    return [_outage(kind, index, 1, 1) for kind, count in counts.items() for index in range(count)]


def outage_at_peak(name, event):
    """Two hours at the case's own load, with the event in the second."""
    day = {"network": name, "time": {"duration_h": 2, "step_min": 60}, "load": {"profile": 1.0}, "events": [event]}
    return _COMMON | day
