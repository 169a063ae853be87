"""What the command line shows: text, errors and progress. It imports nothing heavy, so that --help is quick."""

import gc
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from time import monotonic

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.text import Text

from grid.errors import InputError

_LOG_INTERVAL_S = 5.0


def _printable(text: str) -> str:
    """A name in a user's file must not be able to send the terminal commands."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str, style: str = "", error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text(_printable(text), style))


def say_topics(lines: Iterable[tuple[str, str]]) -> None:
    for topic, text in lines:
        say(f"{topic:<16} {text}")


@contextmanager
def clear_errors(resumable: bool = False) -> Iterator[None]:
    advice = " What was finished is kept: repeat the command with --resume." if resumable else ""
    try:
        yield
    except InputError as error:
        say(f"Error: {error}", "red", error=True)
        raise typer.Exit(2) from None
    except OSError as error:
        say(f"Error: {error}.{advice}", "red", error=True)
        raise typer.Exit(1) from None
    except (KeyboardInterrupt, SystemError) as error:
        from controllers.attempts import was_interrupted

        if not was_interrupted(error):
            raise
        say(f"Interrupted.{advice}", error=True)
        raise typer.Exit(130) from None


@contextmanager
def importing() -> Iterator[None]:
    """Modules last as long as the process, so the garbage collector need not search them again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def solver_news() -> Iterator[None]:
    with importing():
        from grid.compiling import on_compile
        from opf.model.progress import reporting

    news = "Compiling part of the solver. This takes up to a minute, and each part is compiled only once."
    with on_compile(lambda: say(news, error=True)), reporting(_occasionally()):
        yield


def _occasionally() -> Callable[[str], None]:
    last = monotonic()

    def tell(text: str) -> None:
        nonlocal last
        if monotonic() - last >= _LOG_INTERVAL_S:
            last = monotonic()
            say(text, error=True)

    return tell


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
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
