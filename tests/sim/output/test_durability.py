"""An interrupted run keeps its finished steps, and resuming it gives the tables of an unbroken one."""

import errno
import json
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import sim
from grid.errors import InputError
from scenarios.config.bundle import save_config
from sim.output.tables import COLUMNS
from tests.sim.days import assert_same_tables, nine_bus, two_bus

ROOT = Path(__file__).parents[3]


def eventful(**overrides):
    """Every kind of state that must outlive an interruption: ramps, noise, a day plan, a lasting violation."""
    derating = {"type": "branch_derating", "branch": 1, "rating_mva": 5, "at_h": 1.5, "duration_h": 3}
    settings = {"forecast": {"model": "noise"}, "generators": {"ramp_mw_per_h": 60}, "events": [derating]}
    return nine_bus(**settings | overrides)


def stop_at(last):
    def progress(done, _):
        if done == last:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    ("terminal", "forecast", "done"), [("gamma", "noise", 5), ("value", "perfect", 2), ("value", "noise", 1)]
)
def test_resuming_after_ctrl_c(tmp_path, terminal, forecast, done):
    config = eventful(controller__terminal=terminal, forecast={"model": forecast})
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(done))
    broken = sim.load_result(tmp_path)
    assert broken.summary["status"] == "failed" and len(broken.steps) == done and len(broken.buses) == 9 * done
    resumed, unbroken = sim.simulate(config, tmp_path, resume=True), sim.simulate(config)
    assert_same_tables(resumed, unbroken, atol=1e-9)
    assert resumed.summary["total_cost"] == pytest.approx(unbroken.summary["total_cost"], rel=1e-12)
    assert {path.name for path in tmp_path.iterdir()} == {"config.yaml", "summary.json"} | {
        f"{name}.parquet" for name in COLUMNS
    }


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("interval_s", "kept"), [(0, 7), (1e6, 1)])
def test_resuming_after_kill_9(tmp_path, interval_s, kept):
    """A kill loses the steps since the last write, and the first step is always written."""
    path, out = save_config(eventful(), tmp_path / "in"), tmp_path / "out"
    code = f"import os, sys, sim; sim.output.store.WRITE_INTERVAL_S = {interval_s}\n"
    code += "sim.simulate(*sys.argv[1:], progress=lambda n, _: n == 7 and os.kill(os.getpid(), 9))"
    assert subprocess.run([sys.executable, "-c", code, path, out], cwd=ROOT).returncode == -signal.SIGKILL
    assert pd.read_parquet(out / "steps.parquet").step.tolist() == list(range(kept))
    assert len(pd.read_parquet(out / "generators.parquet")) == 3 * kept
    assert_same_tables(sim.simulate(out, out, resume=True), sim.simulate(path), atol=1e-9)


def test_steps_that_were_written_without_a_zone_join_those_that_have_one(tmp_path):
    config = two_bus([1, 1], time__start="2024-07-01 12:00", time__zone="Europe/Berlin")
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, tmp_path, progress=stop_at(1))
    part = tmp_path / "steps.parquet" / "00000000.parquet"
    table = pq.read_table(part)
    pq.write_table(table.set_column(1, "time", pc.local_timestamp(table["time"])), part)
    times = sim.simulate(config, tmp_path, resume=True).steps.time
    assert times.dt.strftime("%H:%M%z").tolist() == ["12:00+0200", "13:00+0200"]


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    config, budget = two_bus([0.6, 1.4, 1]), [0]
    unbroken = sim.simulate(config)

    def metered(original):
        def operation(*args, **kwargs):
            budget[0] -= 1
            if budget[0] == 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return original(*args, **kwargs)

        return operation

    for name in ("write_bytes", "rename"):
        monkeypatch.setattr(Path, name, metered(getattr(Path, name)))
    sim.simulate(config, tmp_path / "count")
    writes = -budget[0]
    assert writes > 30
    for write in range(1, writes + 1):
        out, budget[0] = tmp_path / str(write), write
        with pytest.raises(OSError):
            sim.simulate(config, out)
        if write > 1:
            broken = sim.load_result(out)
            assert len(broken.buses) == 2 * len(broken.steps) == sum(map(len, broken.pieces("buses", ["vm_pu"])))
        resumed = sim.simulate(config, out, resume=True)
        assert resumed.storage.equals(unbroken.storage) and resumed.steps.cost.equals(unbroken.steps.cost)


def test_resuming_with_changed_inputs_is_refused_and_harms_nothing(tmp_path):
    sites, out = tmp_path / "sites.csv", tmp_path / "out"
    sites.write_text("name,bus,capacity_mw\nW,20,10\n")
    config = two_bus([1, 1], wind={"sites": str(sites)})
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(config, out, progress=stop_at(1))
    with pytest.raises(InputError, match=r"changed.*configuration"):
        sim.simulate(config, out, resume=True, overrides={"seed": 2})
    with pytest.raises(InputError, match="plug-ins"):
        sim.simulate(config, out, resume=True, wind_forecast=lambda *_: [[0.0]])
    sites.write_text("name,bus,capacity_mw\nW,20,11\n")
    with pytest.raises(InputError, match=r"changed.*sites\.csv"):
        sim.simulate(config, out, resume=True)
    assert sim.simulate(out, out, resume=True).summary["status"] == "ok"  # from the folder's own copy of its inputs


def test_keys_that_decide_no_result_may_change_on_resuming(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(two_bus([0.6, 1.4]), tmp_path, progress=stop_at(1))
    resumed = sim.simulate(tmp_path, tmp_path, resume=True, overrides={"controller.threads": 2, "report": True})
    assert resumed.summary["cost"] == pytest.approx(4000, rel=1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be locked there")
@pytest.mark.parametrize("options", [{}, {"resume": True}, {"overwrite": True}])
def test_a_second_run_cannot_write_where_one_is_going_on(tmp_path, options):
    config = two_bus([0.6, 1.4])

    def intrude(*_):
        with pytest.raises(InputError, match="another run is writing here"):
            sim.simulate(config, tmp_path, **options)

    assert_same_tables(sim.simulate(config, tmp_path, progress=intrude), sim.simulate(config))


def test_a_used_folder_is_kept_unless_asked_and_even_then_only_results_go(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        sim.simulate(two_bus([1]), tmp_path)
    with pytest.raises(InputError, match=r"no summary\.json"):
        sim.simulate(two_bus([1]), tmp_path, resume=True)
    with pytest.raises(InputError, match="is a file"):
        sim.simulate(two_bus([1]), tmp_path / "thesis.txt" / "out")
    sim.simulate(two_bus([1, 1, 1]), tmp_path, overwrite=True)
    assert len(sim.simulate(two_bus([1]), tmp_path, overwrite=True).steps) == 1
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_input_that_a_solver_refuses_leaves_the_earlier_result(tmp_path, monkeypatch):
    def refusing(*_):
        raise InputError("too large for this method")

    earlier = sim.simulate(two_bus([1]), tmp_path).summary
    monkeypatch.setattr("opf.methods.solve", refusing)
    for command in (sim.simulate, sim.solve):
        with pytest.raises(InputError, match="too large"):
            command(two_bus([1, 1]), tmp_path, overwrite=True)
    assert sim.load_result(tmp_path).summary == earlier and len(sim.load_result(tmp_path).steps) == 1


def test_a_newer_format_is_refused(tmp_path):
    summary = sim.simulate(two_bus([1]), tmp_path).summary
    assert summary["seed"] == 1 and summary["package_version"][0].isdigit() and len(summary["input_hashes"]) == 2
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"format_version": summary["format_version"] + 1}))
    with pytest.raises(InputError, match=r"format_version is \d+.*upgrade"):
        sim.load_result(tmp_path)
