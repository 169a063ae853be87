"""The command line: parse, call, print. Each command imports what it needs, so that --help is quick."""

import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.text import Text

from grid.errors import InputError

if TYPE_CHECKING:
    from sim import Result

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Source = Annotated[str, typer.Argument(metavar="CONFIG", help="A file, or the name of a shipped example.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. Default: a new one in runs/.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. Repeatable.")]
Resume = Annotated[bool, typer.Option("--resume", help="Complete the interrupted work in the output folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the output folder.")]

_LOG_INTERVAL_S = 5.0


@app.callback(invoke_without_command=True)
def default_day(context: typer.Context) -> None:
    """Receding-horizon operations simulator for power grids. With no command, it runs the default day."""
    if context.invoked_subcommand is None:
        run()


@app.command()
def run(
    config: Source = "default",
    out: Out = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the closed loop."""
    with _clear_errors(resumable=True):
        from sim import simulate

        loaded = _load(config, settings)
        folder = out or _default_folder(config, resume)
        with _progress(f"Simulating {config}") as show, _solver_news():
            result = simulate(loaded, folder, resume=resume, overwrite=overwrite, progress=show)
        _conclude(result, loaded.report)


@app.command()
def solve(
    config: Annotated[str, typer.Argument(metavar="CONFIG_OR_CASE", help="A configuration, or a network alone.")],
    out: Out = None,
    settings: Settings = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Add a lower bound: SOCP, unless controller.bound is sdp.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve the first horizon once, open loop."""
    with _clear_errors():
        import sim

        loaded = _load(config, settings)
        overrides = {"controller.bound": "socp"} if bound and loaded.controller.bound == "none" else {}
        with _solver_news():
            result = sim.solve(loaded, out or _default_folder(config), overrides=overrides, overwrite=overwrite)
        _conclude(result, loaded.report)


@app.command()
def sweep(
    study: Annotated[str, typer.Argument(help="A study file, or the name of a shipped one.")],
    out: Out = None,
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Local workers. Default: one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")] = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Do the many runs of a study, and compare them."""
    with _clear_errors(resumable=True):
        from studies.sweep import run_sweep

        if workers is not None and scheduler is not None:
            raise InputError("--workers starts a local cluster and --scheduler uses another; give one of them")
        options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "resume": resume, "overwrite": overwrite}
        with _progress(f"Sweeping {study}") as show:
            done = run_sweep(
                study, out or _default_folder(study, resume), overrides=settings or (), progress=show, **options
            )
        _say(f"{done.answer}\n\n{done.table().to_string(index=False)}\n")
        for warning in done.warnings:
            _say(warning, "yellow")
        for failure in done.failures:
            _say(f"FAILED: {failure}", "bold red")
        _say(f"Results are in {done.folder}")
        raise typer.Exit(1 if done.failures else 0)


@app.command()
def plan(config: Source, out: Out = None, settings: Settings = None, overwrite: Overwrite = False) -> None:
    """Find how much wind each site can host."""
    with _clear_errors():
        from sim.folder import refuse_if_used
        from studies.planning import plan_wind

        loaded, folder = _load(config, settings), out or _default_folder(config)
        refuse_if_used(folder, overwrite)
        with _solver_news():
            found = plan_wind(loaded, folder)
        _say("\n".join(found.lines()))
        _finish(folder, found.summary["status"], loaded.report)


@app.command()
def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A run or a sweep, or several runs to compare.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write the page.")] = None,
) -> None:
    """Write the HTML report."""
    with _clear_errors():
        from studies.report import write_report

        _say(f"The report is {write_report(folders, out)}")


@app.command()
def check(config: Source, settings: Settings = None) -> None:
    """Validate all inputs and describe them, solving nothing."""
    with _clear_errors():
        from studies.study import is_study, load_study

        if is_study(config):
            from studies.agenda import describe_study

            _say("\n".join(describe_study(load_study(config, settings or ()))))
        else:
            from sim.digest import describe_inputs

            _say_topics(describe_inputs(_load(config, settings)))
        _say("The inputs are valid.", "green")


@app.command()
def new(names: Annotated[list[str], typer.Argument(metavar="[EXAMPLE] DIR")]) -> None:
    """Copy a commented example to edit.

    Without EXAMPLE, it is the default day.
    """
    with _clear_errors():
        from scenarios.examples import copy_example
        from studies.study import is_study

        if len(names) > 2:
            raise InputError("new takes an example and a folder; put quotes round a path that has spaces")
        path = copy_example(names[0] if len(names) == 2 else "default", Path(names[-1]))
        _say(f'Edit {path}, then: gridhorizon {"sweep" if is_study(path) else "run"} "{path}"')


def _load(source: str, settings: list[str] | None) -> Any:
    from scenarios.loading import load_config
    from studies.study import is_study

    if is_study(source):
        raise InputError(f"{source}: this is a study; use `gridhorizon sweep`")
    return load_config(source, settings or ())


def _default_folder(source: str, resume: bool = False) -> Path:
    """The first of runs/NAME, runs/NAME-2, … that is free; to resume, the last in use, or the folder that was named."""
    path = Path(source)
    if resume and (path / "summary.json").is_file():
        return path
    name = (path.absolute().parent.name if path.stem == "config" else path.stem) or "run"
    latest = Path("runs", name)
    for number in count(2):
        if not latest.exists():
            break
        following = Path("runs", f"{name}-{number}")
        if resume and not following.exists():
            break
        latest = following
    return latest


def _conclude(result: "Result", with_report: bool) -> None:
    from sim.digest import digest

    status, message = result.summary["status"], result.summary["message"]
    _say_topics(digest(result.summary))
    if status == "ok":
        _say_topics([("Status", f"ok ({message})" if message else "ok")])
    else:
        _say(f"\n{status.upper()}: {message}\n", "bold yellow" if status == "degraded" else "bold red")
    assert result.folder is not None
    _finish(result.folder, status, with_report)


def _finish(folder: Path, status: str, with_report: bool) -> None:
    if with_report:
        from studies.report import write_report

        write_report([folder])
    _say(f"Results are in {folder}" + ("; open report.html there" if with_report else ""))
    raise typer.Exit(0 if status in ("ok", "degraded") else 1)


def _printable(text: str) -> str:
    """A name in a user's file must not be able to send the terminal commands."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _say(text: str, style: str = "", error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text(_printable(text), style))


def _say_topics(lines: Iterable[tuple[str, str]]) -> None:
    for topic, text in lines:
        _say(f"{topic:<16} {text}")


@contextmanager
def _clear_errors(resumable: bool = False) -> Iterator[None]:
    advice = " What was finished is kept: repeat the command with --resume." if resumable else ""
    try:
        yield
    except InputError as error:
        _say(f"Error: {error}", "red", error=True)
        raise typer.Exit(2) from None
    except OSError as error:
        _say(f"Error: {error}.{advice}", "red", error=True)
        raise typer.Exit(1) from None
    except (KeyboardInterrupt, SystemError) as error:
        from controllers.attempts import was_interrupted

        if not was_interrupted(error):
            raise
        _say(f"Interrupted.{advice}", error=True)
        raise typer.Exit(130) from None


@contextmanager
def _solver_news() -> Iterator[None]:
    from opf.acqp.compiling import on_compile
    from opf.exact.progress import reporting

    news = "Compiling the solver. This takes about a minute, and only the first time."
    with on_compile(lambda: _say(news, error=True)), reporting(_occasionally()):
        yield


def _occasionally() -> Callable[[str], None]:
    last = monotonic()

    def say(text: str) -> None:
        nonlocal last
        if monotonic() - last >= _LOG_INTERVAL_S:
            last = monotonic()
            _say(text, error=True)

    return say


@contextmanager
def _progress(title: str) -> Iterator[Callable[..., None]]:
    """A bar on a terminal. In a log, a line every few seconds."""
    console, log = Console(stderr=True), _occasionally()
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "remaining", TimeRemainingColumn())
    bar = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, speed_estimate_period=600
    )
    task = bar.add_task(_printable(title), total=None)

    def show(done: int, total: int, _: str = "") -> None:
        bar.update(task, completed=done, total=total)
        if not console.is_terminal and (remaining_s := bar.tasks[0].time_remaining) is not None:
            log(f"{title}: {done} of {total}, about {remaining_s:.0f} s remaining")

    with bar:
        yield show


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can show γ
    app(prog_name="gridhorizon")


if __name__ == "__main__":
    main()
