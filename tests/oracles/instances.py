"""Seeded multiperiod problems on any network."""

from dataclasses import replace

import numpy as np

from grid.devices import StorageUnits, WindSites
from opf.model.problem import HorizonProblem, Ramps, Terminal


def random_problem(network, seed, *, steps=None, step_h=None, units=None, sites=None, ramps=None, gamma=None):
    """Whatever is left as None is drawn. `ramps` says whether generators have ramp limits.

    Load wanders between 80% and 100% of the case's own, slowly enough for the ramp limits to follow it. Nothing proves
    that a draw is feasible: a case may have no solution below its own load.
    """
    rng = np.random.default_rng(seed)
    drawn = rng.integers(2, 9), rng.choice([1 / 12, 0.25, 0.5, 1.0]), *rng.integers(1, 7, 2), rng.random() < 0.5
    drawn += (rng.choice([0, 1e2, 1e4, 1e6]),)
    given = steps, step_h, units, sites, ramps, gamma
    steps, step_h, units, sites, ramps, gamma = (d if g is None else g for d, g in zip(drawn, given, strict=True))

    hours = step_h * np.arange(steps)
    factor = 0.9 + 0.1 * np.sin(rng.uniform(0.4, 1.0) * hours + rng.uniform(0, 2 * np.pi))
    buses = np.flatnonzero(network.islands.energised)
    total_mw = network.buses.load_mva.real[buses].sum()

    capacity = rng.uniform(0.2, 1, sites) * 0.15 * total_mw / max(sites, 2)
    wind = WindSites(tuple(f"W{k + 1}" for k in range(sites)), rng.choice(buses, sites), capacity)
    weather = np.clip(
        rng.uniform(0.2, 0.8, sites) + np.cumsum(rng.normal(0, 0.2 * step_h**0.5, (steps, sites)), 0), 0, 1
    )

    power = rng.uniform(0.2, 1, units) * 0.08 * total_mw / max(units, 2)
    energy = power * rng.uniform(0.5, 4, units)
    names = tuple(f"S{k + 1}" for k in range(units))
    storage = StorageUnits(names, rng.choice(buses, units), power, energy, *rng.uniform(0.8, 0.98, (2, units)))
    initial, target = energy * rng.uniform(0.1, 0.9, (2, units))

    fleet = network.generators
    rate = rng.uniform(0.1, 0.5, len(fleet)) * np.maximum(abs(fleet.p_max_mw), abs(fleet.p_min_mw))
    return HorizonProblem(
        networks=(network,) * steps,
        step_h=np.full(steps, float(step_h)),
        load_mva=factor[:, None] * network.buses.load_mva,
        wind=wind,
        wind_available_mw=weather * capacity,
        storage=storage,
        initial_mwh=initial,
        terminal=Terminal(float(gamma), target),
        ramps=Ramps(np.where(rate > 0, rate, np.inf)) if ramps else None,
    )


def with_real_devices(problem, seed):
    """Each device gets each further property with a chance of two in three. Every unit can keep its least energy."""
    rng, units, sites = np.random.default_rng(seed), problem.storage, problem.wind

    def some(fleet, low, high, otherwise=0.0):
        return np.where(rng.random(len(fleet)) < 2 / 3, rng.uniform(low, high, len(fleet)), otherwise)

    soc, pumps = problem.initial_mwh / units.energy_mwh, rng.random(len(units)) < 0.8
    units = replace(
        units,
        charge_power_mw=np.where(pumps, units.power_mw * some(units, 0.4, 1.2, np.nan), 0),
        discharge_power_mw=units.power_mw * some(units, 0.4, 1.2, np.nan),
        min_soc=soc * some(units, 0.3, 0.95),
        max_soc=1 - (1 - soc) * some(units, 0.3, 0.95),
        self_discharge_per_h=some(units, 0, 0.03) * pumps,
        cycling_cost_per_mwh=some(units, 0, 3),
        rating_mva=units.power_mw * some(units, 0.7, 1.5, np.nan),
    )
    rating_mva = sites.capacity_mw * some(sites, 0.5, 1.2, np.nan)
    sites = replace(sites, cost_per_mwh=some(sites, -30, 45), rating_mva=rating_mva)
    inflow_mw = units.power_mw * some(units, 0, 2) * rng.random((problem.steps, len(units)))
    return replace(problem, storage=units, wind=sites, inflow_mw=inflow_mw)
