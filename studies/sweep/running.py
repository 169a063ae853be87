"""Many runs, one results table."""

from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from shutil import rmtree
from time import perf_counter
from typing import Any

import pandas as pd

from grid.errors import InputError
from grid.files import user_path, write_atomically
from grid.messages import listed
from scenarios.config.bundle import SETTINGS, write_bundle
from scenarios.config.overrides import Overrides
from sim.caller_settings import keeps_caller_settings
from sim.output.folder import SUMMARY, claimed, read_summary, summary_header, write_json
from studies.analysis import wording
from studies.result import Sweep, load_sweep
from studies.sweep.job_list import JOB_NAME, JobList, list_jobs
from studies.sweep.jobs import Simulate
from studies.sweep.results_table import ResultsTable
from studies.sweep.stored_study import study_files
from studies.sweep.study import Study, StudySource, load_study

_MUST_STAY = {  # keys of the summary, and what a message calls them
    "job_command": "the command",
    "plug_in": "the `simulate` argument",
    "factors": "what is varied",
    "seeds": "the seeds",
}

Progress = Callable[[int, int, str], None]  # jobs ended, jobs in all, and a line of plain text


@keeps_caller_settings()
def run_sweep(
    study: StudySource | Study,
    out: str | Path,
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    simulate: Simulate | None = None,
    warn: Callable[[str], None] | None = None,
) -> Sweep:
    """Run a study into the folder `out`, and return its `Sweep`. A run that fails becomes a row with its cause.

    - `study` is a path, a shipped name, or a dictionary with the keys of a study file.
    - `workers` is the number of local processes, and `scheduler` is the address of a Dask scheduler to use instead.
    - `simulate` replaces `gridhorizon.simulate` for the variants, but not for the baselines. Use it to pass your own
      controller, terminal policy or forecasts. `resume` cannot tell whether their code has changed.

    The workers import your script, so call this under `if __name__ == "__main__":`.
    """
    began = perf_counter()
    check_cluster_options(workers, scheduler, resume, overwrite)
    job_list = list_jobs(study if isinstance(study, Study) else load_study(study, overrides), simulate)
    folder, summary = user_path(out), _opening_summary(job_list)
    for text in job_list.warnings:
        (warn or (lambda _: None))(text)
    resuming = resume and (folder / SUMMARY).is_file()
    # The scheduler comes first, so that a wrong address leaves no folder behind.
    with remote_client(scheduler) as client, claimed(folder, may_hold_files=overwrite or resuming):
        if resuming:
            _refuse_changes(folder, summary)
        else:
            _clear(folder)
        write_json(folder / SUMMARY, summary)
        write_bundle(study_files(job_list.study), folder)
        _work_through(ResultsTable(job_list, folder), client, workers, progress or (lambda *_: None))
        return _conclude(folder, summary | {"wall_s": perf_counter() - began})


def check_cluster_options(workers: int | None, scheduler: str | None, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("--resume keeps what has finished, and --overwrite replaces it; give one of them")
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a local cluster, and --scheduler uses yours; give one of them")
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: give 1 or more")


def remote_client(scheduler: str | None) -> Any:
    from studies.sweep.cluster import connect

    return nullcontext() if scheduler is None else connect(scheduler)


def _work_through(results: ResultsTable, remote: Any, workers: int | None, progress: Progress) -> None:
    from studies.sweep.cluster import carry_out

    jobs = results.job_list.jobs
    for name in filter(results.is_finished, jobs):
        results.enter(name)

    def tell(text: str) -> None:
        progress(len(results.ended), len(jobs), text)

    def polled(running_workers: int) -> None:
        if not running_workers:
            tell("waiting for a worker")

    def write_tables() -> None:
        _write_table(results.folder / "runs.parquet", results.runs())
        _write_table(results.folder / "baselines.parquet", results.baselines())

    write_tables()
    tell("starting")
    pending = [job for name, job in jobs.items() if name not in results.ended]
    with closing(carry_out(pending, results.folder, remote, workers, polled)) as ended:
        for job, error in ended:
            results.enter(job.name, error)
            write_tables()
            tell(f"{job.name}: {results.ended[job.name]['status']}")


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_atomically(path, table.to_parquet(index=False))


def _base_level(job_list: JobList, key: str) -> str:
    """Where a key is held while another is plotted: at the base's own value if that is a level, else at the first."""
    levels = [wording.plain(value) for value in job_list.study.factors[key]]
    with suppress(InputError, KeyError, TypeError):  # the base need not have the key, nor be valid alone
        own = wording.plain(reduce(getitem, key.split("."), job_list.study.configuration({}).model_dump()))
        if own in levels:
            return own
    return levels[0]


def _opening_summary(job_list: JobList) -> dict[str, Any]:
    study = job_list.study
    return {
        **summary_header("sweep"),
        "status": "failed",
        "finished": False,
        "message": "the sweep has not finished; --resume completes it",
        "study": study.path.stem,
        "base": str(study.file.base),
        "job_command": study.file.command,
        "plug_in": job_list.simulate is not None,
        "seeds": list(job_list.seeds),
        "factors": {key: list(map(wording.plain, levels)) for key, levels in study.factors.items()},
        "variants": {
            variant.name: {key: wording.plain(value) for key, value in variant.levels.items()}
            for variant in study.variants
        },
        "worlds": job_list.worlds,
        "warnings": job_list.warnings,
        "weak_gamma": job_list.weak_gamma,
        "base_levels": {key: _base_level(job_list, key) for key in study.file.vary},
        "input_hashes": job_list.hashes,
    }


def _refuse_changes(folder: Path, summary: dict[str, Any]) -> None:
    before = read_summary(folder)
    if before.get("command") != "sweep":
        raise InputError(f"{folder}: this is not a sweep's folder, so the sweep cannot be resumed in it")
    changed = [name for key, name in _MUST_STAY.items() if before[key] != summary[key]]
    # A baseline follows from its runs. One that a later version defines differently is simply computed again.
    runs = [
        {job: its for job, its in side["input_hashes"].items() if job.startswith("runs/")} for side in (before, summary)
    ]
    if not changed and runs[0] != runs[1]:
        old, new = ({pair for job in side.values() for pair in job.items()} for side in runs)
        files = {name for name, _ in old ^ new}
        changed = sorted(name.removeprefix("inputs/") for name in files - {SETTINGS})
        changed += ["the configuration"] * (SETTINGS in files or not files)
    if changed:
        raise InputError(
            f"{folder}: cannot resume, because {listed(changed)} changed since the sweep began. "
            "Undo the change, or give another --out"
        )


def _clear(folder: Path) -> None:
    """Removes an earlier sweep's results, which would be taken for this one's, and nothing else."""
    for name in ("variants.parquet", "differences.parquet", "report.html"):
        (folder / name).unlink(missing_ok=True)
    for path in [*folder.glob("runs/*"), *folder.glob("baselines/*")]:
        if JOB_NAME.fullmatch(path.name):
            rmtree(path)


def _conclude(folder: Path, summary: dict[str, Any]) -> Sweep:
    from studies.report.writing import write_report

    sweep = Sweep(folder, summary | {"finished": True})
    _write_table(folder / "variants.parquet", sweep.variants)
    _write_table(folder / "differences.parquet", sweep.differences)
    degraded = (sweep.runs["status"] == "degraded").any()
    ending = {
        "status": "failed" if sweep.failures else "degraded" if degraded else "ok",
        "message": f"{len(sweep.failures)} failed; see runs.parquet and baselines.parquet" if sweep.failures else "",
        "answer": sweep.answer,
    }
    write_json(folder / SUMMARY, sweep.summary | ending)
    write_report([folder])
    return load_sweep(folder)
