"""Where Dask does not behave as one would assume."""

import os
import subprocess
import sys
from pathlib import Path

import dask
from distributed import Status

from studies import run_sweep
from studies.sweep.cluster import deliveries, local_cluster
from studies.sweep.jobs import Job
from tests.studies.small import write_study


def test_a_plug_in_may_exit_and_start_processes_and_has_one_thread(tmp_path, monkeypatch):
    def leaving(config, out, resume):
        from multiprocessing import current_process

        sys.exit(f"daemon {current_process().daemon}, threads {os.environ['OMP_NUM_THREADS']}")

    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    sweep = run_sweep(write_study(tmp_path, baselines=False), tmp_path / "out", workers=1, simulate=leaving)
    assert sweep.runs["message"].tolist() == ["SystemExit: daemon False, threads 1"]


def test_workers_start_after_a_callers_settings_have_taken_the_defaults_with_them(monkeypatch):
    """So it is after `with dask.config.set({"distributed.…": …})`, if the first sweep was within it."""
    monkeypatch.delitem(dask.config.config, "distributed")
    with local_cluster(1, 1) as client:
        assert client.submit(abs, -2).result(timeout=120) == 2


def test_a_slow_restart_keeps_the_worker_and_a_lost_one_fails_its_jobs():
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}), local_cluster(1, 1) as client:
        (nanny,) = client.cluster.workers.values()
        restarted = client.submit(lambda first: os._exit(1) if os.getpid() == first else "again", nanny.pid)
        assert restarted.result(timeout=120) == "again"
        client.cluster.sync(nanny.close)
        assert nanny.status == Status.closed
        ((_, delivery),) = deliveries(client, [Job("job", "run", {})], None, polled=lambda workers: 1 / workers)
        assert "no worker process could be started again" in delivery.error


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    write_study(tmp_path, baselines=False)
    (tmp_path / "script.py").write_text("import studies\nstudies.run_sweep('study.yaml', 'out', workers=1)\n")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "InputError: the workers could not start" in done.stderr
