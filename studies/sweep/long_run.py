"""One long run, done as overlapping parts on Dask."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from inspect import signature
from pathlib import Path
from shutil import rmtree
from time import perf_counter
from typing import Any

from grid.errors import InputError
from grid.files import user_path
from grid.messages import suggestion
from scenarios.config.bundle import bundle
from scenarios.config.overrides import Overrides
from scenarios.loading import ConfigSource, load_config
from scenarios.world import build_world
from sim.caller_settings import keeps_caller_settings
from sim.loop.closed_loop import build_loop
from sim.loop.parts import divide, finished_summary, join, simulate_part
from sim.output.folder import SUMMARY, is_finished, plain, write_json
from sim.output.opening import has_begun, open_store, resumable_summary
from sim.output.result import Result, load_result
from sim.output.store import FolderStore, steps_written
from studies.sweep.job_list import for_worker
from studies.sweep.jobs import Job
from studies.sweep.running import Progress, check_cluster_options, remote_client

PARTS_FOLDER = ".parts"


@keeps_caller_settings()
def simulate_in_parts(
    config: ConfigSource,
    out: str | Path,
    parts: int,
    *,
    overlap_h: float = 24.0,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **plug_ins: Any,
) -> Result:
    """Simulate a long run as several `parts` in parallel, and return them joined as one `Result` in `out`.

    Each part but the first starts `overlap_h` early, rounded up to whole days. `workers` and `scheduler` are as in
    `run_sweep`. `progress` counts steps; those of a remote part count when it ends. `plug_ins` are the controller,
    terminal policy and forecast functions that `simulate` takes.
    """
    began = perf_counter()
    check_cluster_options(workers, scheduler, resume, overwrite)
    known = list(signature(build_loop).parameters)[1:]
    if unknown := [name for name in plug_ins if name not in known]:
        raise InputError(f"simulate_in_parts has no argument {unknown[0]}. {suggestion(unknown[0], known)}")
    world = build_world(load_config(config, overrides))
    loop, summary = build_loop(world, **plug_ins)
    division, folder = divide(world, parts, overlap_h), user_path(out)
    summary |= {"parts": [asdict(part) for part in division], "overlap_h": overlap_h}
    inputs = bundle(for_worker(world.config))
    jobs = [
        Job(f"{PARTS_FOLDER}/{number}", "run", inputs, partial(simulate_part, part, plug_ins))
        for number, part in enumerate(division, 1)
    ]
    with remote_client(scheduler) as client, open_store(folder, world, summary, overwrite or resume) as store:
        assert isinstance(store, FolderStore)
        if resume and has_begun(folder):
            earlier = resumable_summary(folder, summary)
            if earlier.get("finished"):
                return load_result(folder)
            if earlier.get("parts") != summary["parts"]:
                remedy = "resume it with neither --parts nor --overlap-h, or start again with --overwrite"
                raise InputError(f"{folder}: this run did not begin with these parts; {remedy}")
        else:
            rmtree(folder / PARTS_FOLDER, ignore_errors=True)
        store.begin()
        lengths = {job.name: part.end - part.first for job, part in zip(jobs, division, strict=True)}
        if failures := _work_through(jobs, lengths, folder, client, workers, progress or (lambda *_: None)):
            write_json(folder / SUMMARY, summary | {"message": "; ".join(failures)})
            raise ChildProcessError("; ".join(failures))
        summary = finished_summary(loop, store, summary | join(loop, store, division, [folder / j.name for j in jobs]))
        result = store.finish(plain(summary | {"wall_s": perf_counter() - began}))
        rmtree(folder / PARTS_FOLDER)
        return result


def _work_through(
    jobs: Sequence[Job], lengths: dict[str, int], folder: Path, remote: Any, workers: int | None, progress: Progress
) -> list[str]:
    """Returns why parts failed. The others still run, so that resuming has only the failed ones to do."""
    from studies.sweep.cluster import carry_out

    pending, failures = [job for job in jobs if not is_finished(folder / job.name)], []
    done = lengths | {job.name: 0 for job in pending}

    def tell(text: str) -> None:
        for name in done:
            done[name] = max(done[name], steps_written(folder / name))
        progress(sum(done.values()), sum(lengths.values()), text)

    def polled(running_workers: int) -> None:
        tell("running" if running_workers else "waiting for a worker")

    tell("starting")
    with closing(carry_out(pending, folder, remote, workers, polled)) as outcomes:
        for job, error in outcomes:
            done[job.name], name = lengths[job.name], f"part {jobs.index(job) + 1}"
            failures += [f"{name} failed ({error})"] * bool(error)
            tell(f"{name} has ended")
    return failures
