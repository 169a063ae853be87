"""Carries out jobs on dask.distributed."""

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any
from uuid import uuid4

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, Security, Status

from grid.errors import InputError
from grid.messages import listed
from studies.sweep.jobs import Delivery, Job, cause, perform, unpack

CONNECT_S = 10
_TLS_FILES = [f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY")]
_THREAD_LIMITS = (
    *(f"{pool}_NUM_THREADS" for pool in ("OMP", "MKL", "OPENBLAS", "NUMBA", "RAYON")),
    "VECLIB_MAXIMUM_THREADS",
)
# A terminal sends Ctrl-C to every process. The client alone acts on it, and closes the workers in order.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_LOCAL_SETTINGS = {
    # Dask has glibc give freed memory back at once, and the solver's arrays then spend a third of a run in page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.admin.tick.interval": "500ms",  # this and the next only watch the processes, at the runs' expense
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.worker-ttl": None,  # a long solve that holds the GIL sends no heartbeat
    # Otherwise Dask gives up for good on a worker that is down again 15 s after it last died.
    "distributed.deploy.lost-worker-timeout": "3650d",
    "distributed.worker.daemon": False,  # so that a plug-in may start processes
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def local_cluster(workers: int | None, jobs: int) -> Iterator[Client]:
    """Single-threaded worker processes, by default one a core, that listen on loopback only."""
    _restore_default_settings()
    environment = dict(os.environ)
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # the shell's values would win over Dask's settings
    try:
        with (
            TemporaryDirectory(prefix="gridhorizon-") as scratch,
            dask.config.set(_LOCAL_SETTINGS | {"temporary-directory": scratch}),
            _start_workers(min(workers or CPU_COUNT, jobs)) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
    finally:  # Dask passes settings to its workers by changing this process's environment
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _restore_default_settings() -> None:
    """If `distributed` is first imported within a caller's `dask.config.set`, its defaults are lost when that ends."""
    dask.config.update(dask.config.config, dask.config.merge(*dask.config.defaults), priority="old")


def _start_workers(count: int) -> LocalCluster:
    _require_importable_script()
    return LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        # Dask serves HTTP even with no dashboard, by default on port 8787.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,  # near a limit Dask pauses a worker, which has nothing to spill and would never go on
        preload=_IGNORE_CTRL_C,
        silence_logs=logging.CRITICAL,
    )


def _require_importable_script() -> None:
    """A worker begins by importing the main script. If that fails, some versions of Dask wait for ever."""
    trial = get_context("spawn").Process(target=os.getpid)
    trial.start()
    trial.join()
    if trial.exitcode:
        remedy = 'They import the script that starts them, so put its work under `if __name__ == "__main__":`'
        raise InputError(f"the workers could not start. {remedy}")


def _running_threads(client: Client) -> int:
    """A worker that has paused at its memory limit takes no job. A local one that failed to restart never will."""
    nannies = client.cluster.workers.values() if client.cluster is not None else None
    if nannies is not None and all(nanny.status in (Status.closed, Status.failed) for nanny in nannies):
        raise RuntimeError("no worker process could be started again")
    # `scheduler_info` would hide a lost scheduler behind its last answer.
    workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"].values()
    return sum(worker["nthreads"] for worker in workers if worker["status"] == "running")


def connect(scheduler: str) -> Client:
    _restore_default_settings()
    is_encrypted = scheduler.lower().startswith(("tls://", "wss://"))
    try:
        if is_encrypted:
            _require_certificates()
        return Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        if is_encrypted:
            remedy = f"Give the address that `dask scheduler` prints, and the PEM files for it in {listed(_TLS_FILES)}"
        else:
            remedy = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT or tls://HOST:PORT"
        raise InputError(f"--scheduler {scheduler}: {str(error).rstrip('.')}. {remedy}") from None


def _require_certificates() -> None:
    """Without them, Dask fails with a TypeError about an SSL context."""
    if dask.config.get("distributed.client.security-loader", None):
        return
    security: Any = Security()  # its fields are set by name
    files = security.tls_ca_file, security.tls_client_cert, security.tls_client_key  # the certificate may hold the key
    if not all(files[:2]):
        raise ValueError("an encrypted connection needs certificates")
    for file in files:
        if file and "\n" not in file and not os.path.isfile(file):  # text with line ends is the PEM itself
            raise ValueError(f"there is no certificate or key file {file}")


def carry_out(
    jobs: Sequence[Job], folder: Path, remote: Client | None, workers: int | None, polled: Callable[[int], None]
) -> Generator[tuple[Job, str], None, None]:
    """Each job with its error, if any, once its results are in `folder`. Without `remote`, on local workers."""
    if not jobs:
        return
    with local_cluster(workers, len(jobs)) if remote is None else nullcontext(remote) as client:
        for job, delivery in deliveries(client, jobs, folder.absolute() if remote is None else None, polled):
            if delivery.files:
                unpack(delivery, folder / job.name)
            yield job, delivery.error


def deliveries(
    client: Client, jobs: Sequence[Job], folder: Path | None, polled: Callable[[int], None]
) -> Iterator[tuple[Job, Delivery]]:
    """Each job with its outcome, as it ends. `polled` is told every second how many workers are running.

    No job is queued behind another: Dask counts a worker's death against all that it holds, so a job that crashes its
    process would take those behind it along. A job whose worker dies starts again on another.
    """
    queue = deque(jobs)
    running: dict[Future, Job] = {}
    something_ended = Event()
    while queue or running:
        try:
            threads = _running_threads(client)
            while queue and len(running) < max(threads, 1):
                future = client.submit(perform, queue[0], folder, key=f"gridhorizon-{uuid4().hex}")
                future.add_done_callback(lambda _: something_ended.set())
                running[future] = queue.popleft()
        except Exception as error:
            lost = Delivery(f"the cluster was lost ({cause(error)})")
            yield from ((job, lost) for job in [*running.values(), *queue])
            return
        polled(threads)
        something_ended.wait(timeout=1)  # the timeout lets us notice workers that join
        something_ended.clear()
        for future in [future for future in running if future.done()]:
            yield running.pop(future), _delivery(future)


def _delivery(future: Future) -> Delivery:
    try:
        return future.result()
    except KilledWorker as error:
        return Delivery(f"its worker process died {error.allowed_failures + 1} times; it may have run out of memory")
    except Exception as error:
        return Delivery(cause(error))
