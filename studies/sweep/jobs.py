"""One run, solve or plan, in a form that a worker with none of the user's files can carry out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from shutil import rmtree
from tempfile import TemporaryDirectory
from typing import Any, Literal

from scenarios.config.bundle import write_bundle
from sim.output.folder import package_version

Kind = Literal["run", "solve", "plan", "foresight"]
Simulate = Callable[..., Any]  # called as sim.simulate is: (config, out, resume=True)


@dataclass(frozen=True, eq=False)
class Job:
    name: str  # its folder, within the sweep's
    kind: Kind
    inputs: dict[str, bytes] = field(repr=False)  # config.yaml and the files that it names
    simulate: Simulate | None = None
    version: str = field(default_factory=package_version)


@dataclass(frozen=True)
class Delivery:
    error: str = ""
    files: dict[str, bytes] = field(default_factory=dict, repr=False)  # its folder, if not written in place


def cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def perform(job: Job, sweep_folder: Path | None) -> Delivery:
    """Runs on a worker. With no `sweep_folder` to write in, it sends the job's folder back."""
    if job.version != package_version():
        return Delivery(f"the worker has gridhorizon {package_version()}; install {job.version} there")
    with TemporaryDirectory(prefix="gridhorizon-") as scratch:
        out = Path(scratch, "out") if sweep_folder is None else sweep_folder / job.name
        error = ""
        try:
            _compute(job, write_bundle(job.inputs, Path(scratch, "in")), out)
        except (Exception, SystemExit) as failure:  # Dask would let a plug-in's sys.exit end the worker
            error = cause(failure)
        written = [path for path in out.rglob("*") if path.is_file()] if sweep_folder is None else []
        return Delivery(error, {path.relative_to(out).as_posix(): path.read_bytes() for path in written})


def _compute(job: Job, config: Path, out: Path) -> None:
    import scipy.linalg  # noqa: F401  (the limit below reaches only the libraries already loaded)
    from threadpoolctl import threadpool_limits

    import sim

    with threadpool_limits(1):
        if job.kind == "run":
            (job.simulate or sim.simulate)(config, out, resume=True)
            return
        if out.exists():  # a single solve has no finished part to keep
            rmtree(out)
        if job.kind == "plan":
            from studies.planning import plan_wind

            plan_wind(config, out)
        else:
            sim.solve(config, out, foresight=job.kind == "foresight")


def unpack(delivery: Delivery, folder: Path) -> None:
    """Puts a remote job's folder in place, whole or not at all."""
    staging = folder.with_name(f"{folder.name}.partial")
    rmtree(staging, ignore_errors=True)
    for name, content in delivery.files.items():
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).write_bytes(content)
    rmtree(folder, ignore_errors=True)
    staging.rename(folder)
