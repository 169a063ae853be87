"""Sweeps on a local cluster: their tables, failures, and resuming."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import pandas as pd
import psutil
import pytest

import sim
from grid.errors import InputError
from studies import load_sweep, run_sweep, write_report
from tests.studies.small import NOISY_PART, assert_same_runs, write_study

RUN_SIM = Path(__file__).parents[3] / "run_sim.py"


def test_the_table_has_a_row_for_each_variant_and_seed(swept):
    runs = pd.read_parquet(swept.folder / "runs.parquet")
    assert list(runs["controller.horizon_h"]) == ([1] * 6 + [6] * 6) * 2
    assert list(runs["controller.gamma"][:6]) == ["schedule"] * 3 + ["10000"] * 3
    assert list(runs["seed"]) == [1, 2, 3] * 8
    assert set(runs["status"]) == {"ok"} and swept.summary["status"] == "ok" and not swept.failures
    assert [sim.load_result(swept.folder / name).summary["cost"] for name in runs["folder"]] == list(runs["cost"])
    assert swept.answer.startswith("With “perfect”, the cheapest is horizon 6 h")


def test_a_run_that_fails_or_crashes_its_worker_is_a_row_and_is_tried_again_on_resume(tmp_path):
    def unreliable(config, out, resume):
        from threadpoolctl import threadpool_info

        from scenarios.loading import load_config

        settings = load_config(config)
        assert settings.controller.threads == 1 and {pool["num_threads"] for pool in threadpool_info()} == {1}
        if settings.controller.horizon_h == 2 and settings.seed == 1:
            os._exit(1)

        def fill_the_disk(done, total):
            if done == 3 and settings.controller.horizon_h == 6 and settings.seed == 2:
                raise OSError(errno.ENOSPC, "injected")

        return sim.simulate(config, out, resume=resume, progress=fill_the_disk)

    addresses = set()

    def note_ports(*_):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error):
                addresses.update(port.laddr.ip for port in process.net_connections() if port.status == "LISTEN")

    study, environment = write_study(tmp_path, vary={"controller.horizon_h": [2, 1, 6]}, seeds=2), dict(os.environ)
    with dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        sweep = run_sweep(study, tmp_path / "out", workers=1, simulate=unreliable, progress=note_ports)
    assert list(sweep.runs["status"]) == ["failed", "ok", "ok", "ok", "ok", "failed"]
    assert "worker process died 2 times" in sweep.failures[0] and "injected" in sweep.failures[1]
    assert sweep.summary["status"] == "failed"
    assert "horizon 1 h" in sweep.answer, "the cheaper variants lack a seed, and must not be ranked"
    assert "injected" in (sweep.folder / "report.html").read_text("utf-8")
    assert addresses == {"127.0.0.1"}
    assert dict(os.environ) == environment
    assert len(sim.load_result(sweep.folder / sweep.runs["folder"][5]).steps) == 3

    mended = run_sweep(study, tmp_path / "out", workers=1, simulate=sim.simulate, resume=True)
    assert not mended.failures
    assert list(mended.runs["cost"][::2]) == pytest.approx(list(mended.runs["cost"][1::2]), rel=1e-9)


def wait_for_rows(out, process):
    deadline = time.monotonic() + 300
    while not ((out / "runs.parquet").exists() and len(pd.read_parquet(out / "runs.parquet"))):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_sweep_resumes_on_more_workers_to_the_same_results(swept, tmp_path):
    study, out = write_study(tmp_path, **NOISY_PART), tmp_path / "out"
    command = [sys.executable, RUN_SIM, "sweep", study, "--out", out, "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for_rows(out, process)
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 60
    while any(map(is_working, workers)):
        assert time.monotonic() < deadline, "a worker outlived its sweep"
        time.sleep(0.05)

    partial = load_sweep(out)
    assert 0 < len(partial.runs) < 6 and not partial.summary["finished"]
    assert "--resume completes" in write_report(out).read_text("utf-8")
    finished = out / partial.runs["folder"][0] / "steps.parquet"
    written = finished.stat().st_mtime_ns
    resumed = run_sweep(study, out, workers=2, resume=True)
    assert_same_runs(resumed, swept)
    assert finished.stat().st_mtime_ns == written


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def moved(swept, tmp_path):
    return shutil.copytree(swept.folder.parent, tmp_path / "moved")


def test_a_finished_sweep_that_was_moved_resumes_without_computing(swept, moved):
    seen = []
    again = run_sweep(moved / "study.yaml", moved / "out", resume=True, progress=lambda *told: seen.append(told[:2]))
    assert seen == [(21, 21)]
    pd.testing.assert_frame_equal(again.runs, swept.runs)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (["seeds=4"], "the seeds"),
        (["vary.controller.horizon_h=[1, 2]"], "what is varied"),
        (["load.scale=0.9"], "the configuration"),
        ([], "load.csv"),
    ],
)
def test_resuming_with_changed_inputs_is_refused(moved, overrides, named):
    if not overrides:
        (moved / "load.csv").write_text((moved / "load.csv").read_text().replace("1.4", "1.5"))
    before = (moved / "out" / "summary.json").read_bytes()
    with pytest.raises(InputError, match=f"{named} changed"):
        run_sweep(moved / "study.yaml", moved / "out", resume=True, overrides=overrides)
    assert (moved / "out" / "summary.json").read_bytes() == before


def test_a_used_folder_is_replaced_only_on_request_and_keeps_the_users_files(moved):
    out = moved / "out"
    (out / "runs" / "notes.txt").write_text("mine")
    study = write_study(moved, command="solve", vary={"load.scale": [1, 5]})
    with pytest.raises(InputError, match="not empty"):
        run_sweep(study, out)
    sweep = run_sweep(study, out, workers=1, overwrite=True)
    assert list(sweep.runs["status"]) == ["ok", "infeasible"] and len(sweep.failures) == 1
    assert {path.name for path in (out / "runs").iterdir()} == {"notes.txt", *(Path(f).name for f in sweep.runs.folder)}
