"""A sweep on a cluster that someone else started."""

import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster, Security

from grid.errors import InputError
from studies import run_sweep
from studies.sweep import cluster
from tests.studies.small import NOISY_PART, assert_same_runs, write_study

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Stands in for a separate disk: a worker that touches the client's folder fails.
NO_SHARED_DISK = """
import sys

def refuse(event, arguments):
    if event in ("open", "os.mkdir", "os.scandir") and str(arguments[0]).startswith({folder!r}):
        raise PermissionError("the client's disk is out of reach")

sys.addaudithook(refuse)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_two_workers_with_no_shared_disk_one_of_which_is_killed(swept, tmp_path, monkeypatch):
    home, remote = tmp_path / "client", tmp_path / "remote"
    remote.mkdir()
    (remote / "apart.py").write_text(NO_SHARED_DISK.format(folder=str(home)))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    monkeypatch.setenv("TMPDIR", str(remote))
    with ExitStack() as stack:

        def start(*arguments):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd=remote, **quiet))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        options = ["--no-nanny", "--nthreads", "1", "--preload", "apart.py"]
        workers = {name: start("worker", "--name", name, *options) for name in ("first", "second")}
        watcher = stack.enter_context(
            Client(scheduler_file=remote / "scheduler.json", timeout=120, set_as_default=False)
        )
        watcher.wait_for_workers(2, timeout=120)

        def kill_a_busy_worker(done, total, text):
            if done == 4:
                busy = wait_until(lambda: [address for address, keys in watcher.processing().items() if keys])
                workers[watcher.scheduler_info()["workers"][busy[0]]["name"]].kill()

        study = write_study(home, **NOISY_PART)
        sweep = run_sweep(study, home / "out", scheduler=watcher.scheduler.address, progress=kill_a_busy_worker)
        assert len(watcher.nthreads()) == 1
    assert not sweep.failures
    assert_same_runs(sweep, swept)
    assert all((sweep.folder / name / "buses.parquet").is_file() for name in sweep.runs["folder"])


def test_a_scheduler_that_is_not_there_is_bad_input_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as silent:  # ours, and not listening
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"--scheduler {address}"):
            run_sweep(write_study(tmp_path), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "needs certificates"),
        ({"ca-file": "absent.pem", "client.cert": "text.pem"}, "no certificate or key file absent.pem"),
        ({"ca-file": "text.pem", "client.cert": "text.pem"}, "certificate"),
    ],
)
def test_tls_without_usable_certificates_says_how_to_give_them(tmp_path, monkeypatch, files, cause):
    monkeypatch.chdir(tmp_path)
    Path("text.pem").write_text("not a certificate")
    settings = {f"distributed.comm.tls.{key}": name for key, name in files.items()}
    with socket.socket() as silent, dask.config.set(settings):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=f"{cause}.*DASK_DISTRIBUTED__COMM__TLS__CA_FILE"):
            cluster.connect(f"tls://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_the_advice_on_certificates_works(tmp_path):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    files = {
        f"tls_{role}_{kind}": name
        for role in ("scheduler", "worker", "client")
        for kind, name in (("cert", cert), ("key", key))
    }
    security = Security(tls_ca_file=cert, require_encryption=True, **files)
    advised = dask.config.collect_env(dict(zip(cluster._TLS_FILES, (cert, cert, key), strict=True)))
    options = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, protocol="tls://", security=security, **options) as ours:
        tls = dask.config.merge(dask.config.get("distributed.comm.tls"), advised["distributed"]["comm"]["tls"])
        with dask.config.set({"distributed.comm.tls": tls}), cluster.connect(ours.scheduler_address) as client:
            assert client.scheduler.address.startswith("tls://") and client.nthreads() == {}
