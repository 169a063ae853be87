"""The command line: parse, call, print. Each command imports what it needs, so that --help is quick."""

import gc
import io
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from grid.errors import InputError
from grid.files import user_path, write_output
from scenarios.config.examples import copy_example, described_examples
from studies.console import clear_errors, importing, progress_bar, say, say_topics, solver_news

if TYPE_CHECKING:
    from scenarios.config.root import Config
    from sim import Result


def _examples() -> str:
    """The end of --help. A paragraph that opens with a backspace keeps its own line breaks."""
    lines = ["\b", "Shipped examples (`gridhorizon new EXAMPLE DIR` copies one to edit):"]
    for name, (command, about) in sorted(described_examples().items(), key=lambda item: item[1][0] != "run"):
        lines += wrap(about, 78, initial_indent=f"  {command} {name}".ljust(29) + " ", subsequent_indent=" " * 30)
    return "\n".join(lines)


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, epilog=_examples())

Source = Annotated[str, typer.Argument(metavar="CONFIG", help="A file, or the name of a shipped example.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. Default: a new one in runs/.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. Repeatable.")]
Resume = Annotated[bool, typer.Option("--resume", help="Complete the interrupted work in the output folder.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Local workers. Default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the output folder.")]


@app.callback(invoke_without_command=True)
def default_day(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Receding-horizon operations simulator for power grids. With no command, it runs the default day."""
    if version:
        from sim.output.folder import package_version

        say(f"gridhorizon {package_version()}")
        raise typer.Exit()
    if context.invoked_subcommand is None:
        run()


@app.command()
def run(
    config: Source = "default",
    out: Out = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    parts: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Do a long run as N parts, side by side.")
    ] = None,
    overlap_h: Annotated[float | None, typer.Option(metavar="H", help="How early a part starts. Default: 24.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate the closed loop."""
    with clear_errors(resumable=True):
        with importing():
            from sim import simulate

        loaded = _load(config, settings)
        with _output_folder(out, config, resume) as folder, progress_bar(f"Simulating {config}") as show, solver_news():
            options: dict[str, Any] = {"resume": resume, "overwrite": overwrite, "progress": show}
            begun = _parts_begun(folder) if resume else {}
            split: dict[str, Any] = {"parts": parts, "overlap_h": overlap_h, "workers": workers, "scheduler": scheduler}
            split = begun | {key: value for key, value in split.items() if value is not None}
            if "parts" in split:
                from studies.sweep.long_run import simulate_in_parts

                result = simulate_in_parts(loaded, folder, **options | split)
            elif split:
                raise InputError("--overlap-h, --workers and --scheduler are for a run in parts; add --parts N")
            else:
                result = simulate(loaded, folder, warn=_warn, **options)
        _conclude(result, folder, loaded.report)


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
    with clear_errors():
        with importing():
            import sim

        loaded = _load(config, settings)
        overrides = {"controller.bound": "socp"} if bound and loaded.controller.bound == "none" else {}
        with _output_folder(out, config) as folder, solver_news():
            result = sim.solve(loaded, folder, overrides=overrides, overwrite=overwrite)
        _conclude(result, folder, loaded.report)


@app.command()
def sweep(
    study: Annotated[str, typer.Argument(help="A study file, or the name of a shipped one.")],
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Do the many runs of a study, and compare them."""
    with clear_errors(resumable=True):
        from studies.sweep.running import run_sweep

        options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "resume": resume, "overwrite": overwrite}
        with _output_folder(out, study, resume) as folder, progress_bar(f"Sweeping {study}") as show:
            done = run_sweep(study, folder, overrides=settings or (), progress=show, warn=_warn, **options)
        table = done.table().replace({"Variant": {name: done.title(name) for name in done.summary["variants"]}})
        say(f"{done.answer}\n\n{table.to_string(index=False)}\n")
        for warning in (text for text in done.warnings if text not in done.summary["warnings"]):
            say(warning, "yellow")
        for failure in done.failures:
            say(f"FAILED: {failure}", "bold red")
        say(f"Results are in {done.folder}")
        raise typer.Exit(1 if done.failures else 0)


@app.command()
def plan(config: Source, out: Out = None, settings: Settings = None, overwrite: Overwrite = False) -> None:
    """Find how much wind each site can host."""
    with clear_errors():
        from studies.planning import plan_wind

        loaded = _load(config, settings)
        with _output_folder(out, config) as folder, solver_news():
            found = plan_wind(loaded, folder, overwrite=overwrite)
        say_topics(("Note", note) for note in found.summary["notes"])
        say("\n".join(found.lines()))
        _finish(folder, found.summary["status"], loaded.report)


@app.command()
def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A run or a sweep, or several runs to compare.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write the page or figure.")] = None,
    figure: Annotated[str | None, typer.Option(metavar="NAME", help="Save this figure as .svg, .pdf or .png.")] = None,
    step: Annotated[int | None, typer.Option(metavar="N", help="With --figure network: the step to draw.")] = None,
) -> None:
    """Write the HTML report, or save one of its figures."""
    with clear_errors():
        from studies.report.writing import save_figure, write_report

        if figure is not None:
            say(f"The figure is {save_figure(folders, figure, out, step)}")
        elif step is not None:
            raise InputError("--step goes with --figure network; the page's own map has a slider")
        else:
            say(f"The report is {write_report(folders, out)}")


@app.command()
def check(config: Source, settings: Settings = None) -> None:
    """Validate all inputs and describe them, solving nothing."""
    with clear_errors():
        from studies.sweep.study import is_study, load_study

        if is_study(config):
            from studies.sweep.job_list import describe_study

            say("\n".join(describe_study(load_study(config, settings or ()))))
        else:
            from sim.checking import describe_inputs

            say_topics(describe_inputs(_load(config, settings)))
        say("The inputs are valid.", "green")


@app.command()
def show(
    config: Annotated[str, typer.Argument(metavar="CONFIG_OR_CASE", help="A configuration, or a network alone.")],
    elements: Annotated[str, typer.Argument(help="generators, branches, buses, storage or wind.")],
    settings: Settings = None,
) -> None:
    """List the elements, with the numbers that name them."""
    with clear_errors():
        from studies.listing import list_elements

        lines, warning = list_elements(_load(config, settings), elements)
        say("\n".join(lines))
        if warning:
            say(warning, "yellow", error=True)


@app.command()
def value(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run or a solve.")],
    duration_h: Annotated[float, typer.Option(metavar="H", help="The unit's MWh for each MW.")] = 4.0,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the unit, such as min_soc=0.1.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every bus to this CSV file.")] = None,
) -> None:
    """Show what more storage would earn at each bus."""
    with clear_errors():
        from scenarios.config.overrides import parse_overrides
        from studies.analysis.storage_value import storage_value, value_lines

        traits = parse_overrides(settings or ())
        table = storage_value(folder, duration_h, **traits)
        say("\n".join(value_lines(table, duration_h)))
        if out is not None:
            write_output(user_path(out), table.to_csv(index=False).encode())
        say(f"Every bus is in {out}" if out else "--out FILE writes every bus.")


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run, solve, sweep or plan.")],
    to: Annotated[str | None, typer.Option(metavar="xlsx|csv", help="One workbook, or a folder of files.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="Default: tables.xlsx or tables/ in DIR.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files of the same names.")] = False,
) -> None:
    """Write the tables for a spreadsheet."""
    with clear_errors():
        from studies import exporting

        say(f"The tables are in {exporting.export(folder, out, to, overwrite)}")


@app.command()
def new(names: Annotated[list[str], typer.Argument(metavar="[EXAMPLE] DIR")]) -> None:
    """Copy a commented example to edit.

    Without EXAMPLE, it is the default day.
    """
    with clear_errors():
        from studies.sweep.study import is_study

        if len(names) > 2:
            raise InputError("new takes an example and a folder; put quotes round a path that has spaces")
        path = copy_example(names[0] if len(names) == 2 else "default", Path(names[-1]))
        say(f'Edit {path}, then: gridhorizon {"sweep" if is_study(path) else "run"} "{path}"')


def _warn(text: str) -> None:
    say(f"Warning: {text}", "yellow", error=True)


def _load(source: str, settings: list[str] | None) -> "Config":
    from scenarios.loading import load_config
    from studies.sweep.study import is_study

    if is_study(source):
        raise InputError(f"{source}: this is a study; use `gridhorizon sweep`")
    return load_config(source, settings or ())


def _parts_begun(folder: Path) -> dict[str, Any]:
    """How the run in a folder was divided, if it was."""
    from sim.output.folder import SUMMARY, read_summary

    summary = read_summary(folder) if (folder / SUMMARY).is_file() else {}
    return {"parts": len(summary["parts"]), "overlap_h": summary["overlap_h"]} if "parts" in summary else {}


def _output_folder(out: Path | None, source: str, resume: bool = False) -> AbstractContextManager[Path]:
    """By default, a new one in runs/. To resume, the folder that was named as the source, or the latest in runs/."""
    from sim.output.folder import SUMMARY, latest_folder, new_folder

    path = Path(source)
    if out is not None or (resume and (path / SUMMARY).is_file()):
        return nullcontext(out or path)
    stem = Path("runs", (path.absolute().parent.name if path.stem == "config" else path.stem) or "run")
    return nullcontext(latest_folder(stem)) if resume else new_folder(stem)


def _conclude(result: "Result", folder: Path, with_report: bool) -> None:
    from sim.digest import digest

    status, message = result.summary["status"], result.summary["message"]
    say_topics(digest(result.summary))
    if result.summary["command"] == "run" and result.summary.get("load_payment") is not None:
        from studies.analysis.storage_value import storage_value, value_sentence

        say_topics([("More storage", f"{value_sentence(storage_value(result))}; see `gridhorizon value`")])
    if status == "ok":
        say_topics([("Status", f"ok. {message}" if message[:1].isupper() else f"ok ({message})" if message else "ok")])
    else:
        say(f"\n{status.upper()}: {message}\n", "bold yellow" if status == "degraded" else "bold red")
    _finish(folder, status, with_report, result)


def _finish(folder: Path, status: str, with_report: bool, result: "Result | None" = None) -> None:
    if with_report:
        from studies.report.writing import write_report

        write_report(result or folder)
    say(f"Results are in {folder}" + ("; open report.html there" if with_report else ""))
    raise typer.Exit(0 if status in ("ok", "degraded") else 1)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can show γ
    try:
        app(prog_name="gridhorizon")
    finally:
        gc.freeze()  # or the interpreter would search every library for garbage as it exits


if __name__ == "__main__":
    main()
