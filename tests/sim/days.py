"""Small days for the closed-loop tests, and the laws that every run must obey."""

from pathlib import Path

import numpy as np
import pandas as pd

import sim
from scenarios.loading import load_config
from scenarios.world import build_world

TWO_BUS = str(Path(__file__).with_name("two_bus.m"))
TABLES = ("steps", "buses", "generators", "branches", "dc_lines", "storage", "wind", "plans", "violations")


def two_bus(profile, **overrides):
    """Hourly load of 100 MW times `profile`, beside a lossless 50 MW, 100 MWh unit that starts half full."""
    unit = {"bus": 20, "power_mw": 50, "energy_mwh": 100, "charge_efficiency": 1, "discharge_efficiency": 1}
    return _config(
        {
            "network": TWO_BUS,
            "time": {"duration_h": len(profile), "step_min": 60},
            "load": {"profile": {"values": list(profile), "step_min": 60}},
            "storage": {"units": [unit]},
            "controller": {"horizon_h": len(profile), "shrink_horizon": True, "gamma": 0, "start": "flat"},
        },
        overrides,
    )


def nine_bus(**overrides):
    """Six hours of case9 (three generators on a ring) with a wind site and two units."""
    units = [{"bus": 5, "power_mw": 20, "energy_mwh": 50}, {"bus": 9, "power_mw": 10, "energy_mwh": 40}]
    return _config(
        {
            "network": "case9",
            "time": {"duration_h": 6, "step_min": 60},
            "load": {"profile": {"values": [0.7, 0.6, 0.9, 1.3, 1.2, 0.8], "step_min": 60, "repeat": True}},
            "wind": {"sites": [{"bus": 7, "capacity_mw": 80}], "profile": 0.5},
            "storage": {"units": units},
            "controller": {"horizon_h": 3, "start": "flat"},
        },
        overrides,
    )


def with_real_devices(settings, seed, most_self_discharge=0.05):
    """For odd seeds, the settings' random fleets get each further key with a chance of two in three."""
    if seed % 2 == 0:
        return settings
    rng, units, sites = np.random.default_rng([seed, 1]), settings["storage"]["units"], settings["wind"]["sites"]
    power_mw, soc = units["power_mw"], units["initial_soc"]

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 2 / 3}

    units = units | some(
        charge_power_mw=power_mw,
        discharge_power_mw=power_mw,
        rating_mva=power_mw,
        inflow_mw=[0, power_mw[0]],
        min_soc=soc * rng.random(),
        max_soc=1 - (1 - soc) * rng.random(),
        self_discharge_per_h=most_self_discharge * rng.random(),
        cycling_cost_per_mwh=3 * rng.random(),
    )
    sites = sites | some(rating_mva=sites["capacity_mw"], cost_per_mwh=[-20, 20])
    return settings | {"storage": {"units": units}, "wind": settings["wind"] | {"sites": sites}}


def _config(settings, overrides):
    return load_config(settings | {"report": False}, {key.replace("__", "."): v for key, v in overrides.items()})


def assert_same_tables(first, second, atol=0.0):
    for name in TABLES:
        left, right = (result.table(name).reset_index(drop=True) for result in (first, second))
        timed = [column for column in left if column.endswith("_s")]
        pd.testing.assert_frame_equal(left.drop(columns=timed), right.drop(columns=timed), rtol=0, atol=atol)


def assert_lawful(result, config):
    """Every step is written, each bus balances, energy is conserved, and no device leaves its range."""
    world, hours, steps = build_world(config), result.summary["step_h"], result.steps
    assert steps.step.tolist() == list(range(round(result.summary["duration_h"] / hours)))
    for name in TABLES:
        table = result.table(name).drop(columns=["lower_bound", "gap"], errors="ignore")
        assert np.isfinite(table.select_dtypes("number").to_numpy(float)).all(), name
    _assert_buses_balance(result, world.network)

    units, storage = world.storage, result.storage

    def by_unit(column):
        return storage[column].to_numpy().reshape(len(steps), len(units))

    charge, discharge, energy = by_unit("charge_mw"), by_unit("discharge_mw"), by_unit("energy_mwh")
    gains = hours * (units.charge_efficiency * charge - discharge / units.discharge_efficiency)
    inflow, spill = by_unit("inflow_mw"), by_unit("spill_mw")
    left = np.vstack([world.initial_mwh, energy[:-1]]) * (1 - units.self_discharge_per_h) ** hours
    np.testing.assert_allclose(energy, left + gains + hours * (inflow - spill), rtol=0, atol=1e-6)
    assert (np.minimum(charge, discharge) == 0).all() and ((spill >= 0) & (spill <= inflow)).all()
    assert ((charge <= units.most_charge_mw + 1e-9) & (discharge <= units.most_discharge_mw + 1e-9)).all()
    assert ((energy >= 0) & (energy <= units.max_soc * units.energy_mwh)).all()
    assert (discharge + spill)[energy < units.min_soc * units.energy_mwh - 1e-6].max(initial=0) < 1e-6
    assert result.wind.p_mw.between(-1e-9, result.wind.available_mw + 1e-9).all()
    for fleet, table, p in (
        (units, storage, storage.discharge_mw + storage.charge_mw),
        (world.wind, result.wind, result.wind.p_mw),
    ):
        rating = np.tile(fleet.rating_mva, len(steps))
        assert np.where(np.isnan(rating), table.q_mvar == 0, np.hypot(p, table.q_mvar) <= rating + 1e-6).all()
    assert result.buses.unserved_mw.between(-1e-9, result.buses.load_mw.clip(lower=0) + 1e-9).all()

    fleet, running = world.network.generators, result.generators.query("in_service")
    row = running.generator.to_numpy() - 1
    assert (running.p_mw + running.surplus_mw).between(fleet.p_min_mw[row] - 1e-3, fleet.p_max_mw[row] + 1e-3).all()
    assert running.q_mvar.between(fleet.q_min_mvar[row] - 1e-3, fleet.q_max_mvar[row] + 1e-3).all()
    assert not result.generators.query("not in_service")[["p_mw", "q_mvar"]].to_numpy().any()


def _assert_buses_balance(result, network):
    """From the recorded voltages, by the Π model."""
    buses, lines = result.buses, network.branches

    def by_step(values):
        return np.asarray(values).reshape(len(result.steps), -1)

    v = by_step(buses.vm_pu * np.exp(1j * np.radians(buses.va_deg)))
    closed, v_from, v_to = by_step(result.branches.in_service), v[:, lines.from_bus] / lines.tap, v[:, lines.to_bus]
    current = (v_from - v_to) / lines.impedance_pu
    out = abs(v) ** 2 * (network.base_mva * network.buses.shunt_pu.real - 1j * by_step(buses.shunt_mvar))
    for bus, voltage, entering in (
        (lines.from_bus, v_from, current + lines.shunt_from_pu * v_from),
        (lines.to_bus, v_to, -current + lines.shunt_to_pu * v_to),
    ):
        np.add.at(out.T, bus, (network.base_mva * closed * voltage * entering.conj()).T)
    out += by_step(buses.load_mw - buses.unserved_mw + 1j * (buses.load_mvar - buses.unserved_mvar))
    position = pd.Index(network.buses.number).get_indexer
    generators, wind, storage = result.generators, result.wind, result.storage
    for table, power in (
        (generators, generators.p_mw + 1j * generators.q_mvar),
        (wind, wind.p_mw + 1j * wind.q_mvar),
        (storage, storage.discharge_mw - storage.charge_mw + 1j * storage.q_mvar),
    ):
        np.subtract.at(out, (table.step.to_numpy(), position(table.bus)), power.to_numpy())
    links, ends = result.dc_lines, network.dc_lines
    for end, converters in (("from", ends.sending), ("to", ends.receiving)):
        taken = by_step(links[f"p_{end}_mw"] + 1j * links[f"q_{end}_mvar"])
        np.add.at(out.T, network.generators.bus[converters], taken.T)
    assert abs(out).max() < 1e-3


def hours_of(network, count, **overrides):
    """Some hours of a case at its own load, planned one at a time."""
    time, controller = {"duration_h": count, "step_min": 60}, {"horizon_h": 1, "start": "flat"}
    return _config({"network": network, "time": time, "load": {"profile": 1}, "controller": controller}, overrides)


def lawful_run(config, **options):
    result = sim.simulate(config, **options)
    assert_lawful(result, config)
    return result
