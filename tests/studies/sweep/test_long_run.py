"""A run in parts, beside the same run done whole. The parts run in this process, but for one test."""

from contextlib import nullcontext

import numpy as np
import pytest
from typer.testing import CliRunner

import gridhorizon
from run_sim import app
from scenarios.config.bundle import save_config
from studies.sweep import cluster
from studies.sweep.jobs import perform
from tests.scenarios.folders.made_up import write_folder
from tests.sim.days import assert_lawful, assert_same_tables, nine_bus

DAYS = {"time__duration_h": 72, "time__step_min": 360, "controller__horizon_h": 12, "forecast__model": "noise"}
DAYS |= {"load__profile": {"values": [0.7, 1.2, 1.0, 0.8, 0.9], "step_min": 360, "repeat": True}}
TRIP = {"type": "generator_outage", "generator": 3, "at_h": 39, "duration_h": 18}


@pytest.fixture
def here(monkeypatch):
    def deliveries(client, jobs, folder, polled):
        return ((job, perform(job, folder)) for job in jobs)

    monkeypatch.setattr(cluster, "local_cluster", lambda *_: nullcontext())
    monkeypatch.setattr(cluster, "deliveries", deliveries)


def test_parts_that_settle_in_their_overlap_give_the_whole_run(here, tmp_path):
    config = nine_bus(storage={}, events=[TRIP], **DAYS)
    joined, whole = gridhorizon.simulate_in_parts(config, tmp_path, 3), gridhorizon.simulate(config)
    assert [part["first"] for part in joined.summary["parts"]] == [0, 0, 8]
    assert_lawful(joined, config)
    assert joined.summary["total_cost"] == pytest.approx(whole.summary["total_cost"], rel=1e-6)
    np.testing.assert_allclose(joined.generators.p_mw, whole.generators.p_mw, atol=1e-2)
    assert joined.steps.time.equals(whole.steps.time) and len(joined.trips) == 1
    assert joined.summary.keys() >= whole.summary.keys()
    assert joined.seams.empty and not (tmp_path / ".parts").exists()


def test_progress_counts_the_steps_of_parts_that_are_still_running(here, monkeypatch, tmp_path):
    told, polls = [], []

    def deliveries(client, jobs, folder, polled):
        polls.append(polled)
        return ((job, perform(job, folder)) for job in jobs)

    class Polling(gridhorizon.RecedingHorizon):
        def decide(self, observation, forecast):
            polls[0](1)
            return super().decide(observation, forecast)

    monkeypatch.setattr(cluster, "deliveries", deliveries)
    monkeypatch.setattr("sim.output.store.FolderStore._is_due", lambda _: True)
    gridhorizon.simulate_in_parts(nine_bus(**DAYS), tmp_path, 2, controller=Polling, progress=lambda *n: told.append(n))
    done = [count for count, *_ in told]
    assert done == sorted(done) and told[-1][:2] == (16, 16) and {3, 11} <= set(done)


class Drains(gridhorizon.RecedingHorizon):
    """It discharges 0.1 MW for ever, so that no overlap makes up for a late start."""

    fails_at_h = None

    def decide(self, observation, forecast):
        if observation.now_h == self.fails_at_h:
            raise ValueError("out of order")
        decision = super().decide(observation, forecast)
        return gridhorizon.Decision(decision.set_points.changed(storage_mw=np.array([0.1, 0.0])), decision.prices)


def test_a_mismatch_is_reported_and_a_failed_part_resumes(here, tmp_path, monkeypatch):
    config = nine_bus(**DAYS)
    unbroken = gridhorizon.simulate_in_parts(config, tmp_path / "a", 2, controller=Drains)
    (seam,) = unbroken.summary["seams"]
    assert (seam["time_h"], seam["energy_mwh"]) == pytest.approx((48, 24 * 0.1 / 0.9))
    row = unbroken.seams.query("quantity == 'energy_mwh'").iloc[0]
    assert (row["name"], row.earlier) == ("S1", pytest.approx(25 - 48 * 0.1 / 0.9))

    monkeypatch.setattr(Drains, "fails_at_h", 60)
    with pytest.raises(ChildProcessError, match=r"part 2 failed .*out of order"):
        gridhorizon.simulate_in_parts(config, tmp_path / "b", 2, controller=Drains)
    with pytest.raises(gridhorizon.InputError, match="did not begin with these parts"):
        gridhorizon.simulate_in_parts(config, tmp_path / "b", 3, controller=Drains, resume=True)
    monkeypatch.setattr(Drains, "fails_at_h", 0)  # the first part has ended, and is not run again
    resumed = gridhorizon.simulate_in_parts(config, tmp_path / "b", 2, controller=Drains, resume=True)
    assert_same_tables(resumed, unbroken)


def test_the_command_line_runs_a_folder_with_commitment_on_a_worker(tmp_path):
    keys = {"time": {"duration_h": 72, "step_min": 360}, "controller": {"horizon_h": 6}, "unit_commitment": True}
    path = save_config(gridhorizon.load_config({"network": str(write_folder(tmp_path))} | keys), tmp_path / "in")
    done = CliRunner().invoke(app, ["run", str(path), "--out", str(tmp_path / "out"), "--parts", "2", "--workers", "1"])
    assert done.exit_code == 0 and "joined from 2 parts" in done.output, done.output
    result = gridhorizon.load_result(tmp_path / "out")
    assert result.commitments.query("kind == 'daily'").time_h.tolist() == [0, 24, 48]
    assert (tmp_path / "out" / "report.html").is_file()


@pytest.mark.parametrize(("keys", "words"), [({"parts": 4}, "from 1 to 3"), ({"parts": 2, "overlap_h": 0}, "settle")])
def test_a_division_that_cannot_work_is_refused(tmp_path, keys, words):
    with pytest.raises(gridhorizon.InputError, match=words):
        gridhorizon.simulate_in_parts(nine_bus(**DAYS), tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()
