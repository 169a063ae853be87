"""Where simpy and pyarrow do not behave as one would assume."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sim
from controllers import RecedingHorizon
from tests.sim.days import two_bus
from tests.sim.output.test_durability import stop_at


@pytest.mark.parametrize("error", [json.JSONDecodeError("bad", "{", 1), FileNotFoundError(2, "absent", "prices.csv")])
def test_a_plug_ins_own_error_reaches_the_caller(error):
    class Failing(RecedingHorizon):
        def decide(self, observation, forecast):
            raise error

    with pytest.raises(type(error)) as raised:
        sim.simulate(two_bus([1]), controller=Failing)
    assert raised.value is error


def adding(**columns):
    class Adding(RecedingHorizon):
        def decide(self, observation, forecast):
            return replace(super().decide(observation, forecast), columns=columns)

    return Adding


def test_a_controllers_columns_are_numbers_whatever_other_tables_hold_under_their_names():
    steps = sim.simulate(two_bus([1]), controller=adding(bus=2.5, name=np.True_)).steps
    assert (steps["bus"][0], steps["name"][0]) == (2.5, 1.0)
    for columns in ({"cost": 1.0}, {"mood": "calm"}):
        with pytest.raises(sim.InputError, match=f"column '{min(columns)}'"):
            sim.simulate(two_bus([1]), controller=adding(**columns))


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    sim.simulate(two_bus([1]), "~/day")
    assert len(sim.load_result("~/day").steps) == len(sim.simulate("~/day").steps) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


def test_a_damaged_step_is_named_before_the_run_goes_on(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(two_bus([1, 1]), tmp_path, progress=stop_at(1))
    (tmp_path / "buses.parquet/00000000.parquet").write_bytes(b"")
    with pytest.raises(sim.InputError, match=r"00000000\.parquet: cannot be read"):
        sim.simulate(two_bus([1, 1]), tmp_path, resume=True)


def test_a_range_index_in_parquet_gives_the_time(tmp_path):
    path = tmp_path / "load.parquet"
    pd.DataFrame({"factor": [0.5, 0.8]}, pd.RangeIndex(0, 4, 2, name="time_h")).to_parquet(path)
    day = sim.simulate(two_bus([1] * 4, load={"profile": str(path)}))
    assert day.steps.load_mw.tolist() == pytest.approx([50, 50, 80, 80])
