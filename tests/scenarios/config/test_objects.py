"""DataFrames, Series, networks and dictionaries in place of files."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypower.api import case9

import gridhorizon
from scenarios.config.bundle import input_hashes
from scenarios.world import build_world
from studies.sweep.job_list import list_jobs
from studies.sweep.study import load_study
from tests.sim.days import TWO_BUS
from tests.sim.output.test_durability import stop_at

DAY = {
    "network": TWO_BUS,
    "time": {"duration_h": 3, "step_min": 60},
    "controller": {"horizon_h": 1, "start": "flat"},
    "report": False,
}
HOURS = pd.date_range("2025-03-04", periods=3, freq="h")
LOAD = pd.Series([50.0, 80, 60], HOURS, name="load_mw")


def hourly_cost(mw):
    return 0.1 * mw**2 + 10 * mw


def world_of(**overrides):
    return build_world(gridhorizon.load_config(DAY, overrides))


@pytest.mark.parametrize(
    "profile",
    [
        LOAD,
        (LOAD / 100).rename(None),
        LOAD.to_period("h"),
        LOAD.tz_localize("Europe/Oslo"),
        LOAD.reset_index(drop=True),
        LOAD.rename_axis("time").reset_index(),
        LOAD.rename_axis("time").reset_index().set_index("time", drop=False),
        {"file": LOAD.to_frame(20), "unit": "mw", "by": "bus"},
        {"file": pd.DataFrame({"a": LOAD, "b": 1.0}), "columns": "a", "unit": "mw"},
        {"values": LOAD / 100, "step_min": 60},
    ],
)
def test_a_series_or_a_frame_is_a_profile(profile):
    for config in (
        gridhorizon.load_config(DAY | {"load": {"profile": profile}}),
        gridhorizon.load_config(DAY, {"load.profile": profile}),
    ):
        assert build_world(config).load_mva(np.arange(4.0)).real.sum(axis=1) == pytest.approx([50, 80, 60])


def test_an_override_may_add_keys_to_an_object():
    config = gridhorizon.load_config(DAY | {"load": {"profile": LOAD.rename("x")}}, {"load.profile.unit": "percent"})
    assert build_world(config).load_mva(np.arange(2.0)).real.sum() == pytest.approx(50)


def test_frames_are_device_tables():
    units = pd.DataFrame({"name": ["A", 7], "bus": [20, 10], "power_mw": [5, 6], "energy_mwh": [10, 20]})
    table = pd.DataFrame({"cost_points": [[[0, 0], [300, 6000]]]}, pd.Index([1], name="generator"))
    world = world_of(**{"storage.units": units, "generators.table": table})
    assert (list(world.storage.name), world.storage.power_mw.tolist()) == (["A", "7"], [5, 6])
    assert world.network.generators.costs(np.array([50.0])) == pytest.approx([1000])
    assert units.name.tolist() == ["A", 7]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"load.profile": pd.concat([LOAD, LOAD], axis=1)}, "load.profile: .*two columns named load_mw"),
        ({"load.profile": LOAD.where(LOAD < 70)}, "load.profile-"),
        ({"load.profile": LOAD * 1j}, "load.profile: this table cannot be stored"),
        ({"controller.horizon_h": LOAD.to_frame()}, "controller.horizon_h: this key takes no table"),
        ({"load.profil": LOAD}, "Did you mean profile"),
        ({"network": {"bus": []}}, "network: give a case's name"),
        ({"network": case9() | {"gen": [[1, 2], [3]]}}, "network: the rows of its gen differ"),
    ],
)
def test_a_bad_object_is_refused_under_its_key(overrides, cause):
    with pytest.raises(gridhorizon.InputError, match=cause):
        world_of(**overrides)


@pytest.mark.parametrize("call", [gridhorizon.simulate, load_study])
def test_a_table_is_neither_a_configuration_nor_a_study(call):
    with pytest.raises(gridhorizon.InputError, match="not a Series"):
        call(LOAD)


def test_a_pypower_dictionary_is_a_network_and_a_bare_case():
    assert gridhorizon.solve(case9()).summary["cost"] == pytest.approx(5296.69, abs=0.05)  # MATPOWER's optimum
    assert world_of(network=case9()).network.buses.load_mva.real.sum() == 315


def test_a_pandapower_net_is_a_network_whatever_pandapower_has_solved_on_it():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    near, far = pp.create_buses(net, 2, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near), "ext_grid", 25)
    pp.create_line_from_parameters(net, near, far, 1, 0, 0.4, 0, 1)
    pp.create_load(net, far, 12)
    before = input_hashes(gridhorizon.load_config(DAY | {"network": net}))
    assert gridhorizon.solve(net).summary["cost"] == pytest.approx(12 * 25)
    pp.runpp(net, numba=False)
    assert input_hashes(gridhorizon.load_config(DAY, {"network": net})) == before


def test_objects_hash_alike_in_every_process():
    code = """
import pandas as pd, gridhorizon
from pypower.api import case9
from scenarios.config.bundle import input_hashes
load = pd.Series([0.5, 0.8], pd.date_range("2025-03-04", periods=2, freq="h"))
hashes = input_hashes(gridhorizon.load_config({"network": case9(), "load": {"profile": load}}))
"""
    ours, root = {}, Path(gridhorizon.__file__).parents[1]
    exec(code, ours)
    environment = os.environ | {"PYTHONPATH": str(root)}
    theirs = subprocess.run([sys.executable, "-c", code + "print(hashes)"], env=environment, capture_output=True)
    assert theirs.stdout.decode().strip() == str(ours["hashes"])


def test_a_run_keeps_its_objects_and_resumes_and_repeats(tmp_path):
    config, cost = DAY | {"load": {"profile": LOAD}}, hourly_cost(LOAD).sum()
    with pytest.raises(KeyboardInterrupt):
        gridhorizon.simulate(config, tmp_path, progress=stop_at(1))
    with pytest.raises(gridhorizon.InputError, match="inputs have changed"):
        gridhorizon.simulate(DAY | {"load": {"profile": LOAD + 1}}, tmp_path, resume=True)
    assert gridhorizon.simulate(config, tmp_path, resume=True).summary["cost"] == pytest.approx(cost)
    stored = gridhorizon.load_config(tmp_path)
    assert stored.load.profile.file.parent == tmp_path / "inputs"
    assert gridhorizon.simulate(stored, tmp_path, resume=True).summary["cost"] == pytest.approx(cost)


def test_a_dictionary_is_a_study_and_is_stored_with_its_objects(tmp_path):
    sites = pd.DataFrame({"bus": [20], "capacity_mw": [40]})
    study = {
        "base": DAY,
        "set": {"wind.sites": sites},
        "cases": [{"name": "windy", "set": {"wind.profile": pd.Series(0.5, HOURS)}}],
        "vary": {"load.profile": [LOAD, 2 * LOAD]},
        "baselines": False,
    }
    sweep = gridhorizon.run_sweep(study, tmp_path, workers=1)
    assert sweep.runs.cost.tolist() == pytest.approx([hourly_cost(k * LOAD - 20).sum() for k in (1, 2)])
    for same in (study, tmp_path / "study.yaml"):
        assert gridhorizon.run_sweep(same, tmp_path, resume=True).runs.equals(sweep.runs)


@pytest.mark.parametrize("base", [DAY, gridhorizon.load_config(DAY), Path(TWO_BUS), "case9", case9()])
def test_a_studys_base_is_anything_that_a_run_takes(base):
    study = load_study({"base": base, "vary": {"load.scale": np.array([1, 2])}, "seeds": range(3, 5)})
    assert [variant.name for variant in study.variants] == ["load.scale 1", "load.scale 2"] and study.seeds == (3, 4)
    assert len(list_jobs(study).trials) == 4


def test_a_studys_overrides_take_objects():
    study = load_study({"base": DAY}, {"vary.load.profile": [LOAD, 2 * LOAD], "network": case9()})
    worlds = [build_world(study.configuration(variant.settings)) for variant in study.variants]
    assert [world.load_mva(np.arange(2.0)).real.sum() for world in worlds] == pytest.approx([50, 100])
    assert len(worlds[0].network.buses) == 9
