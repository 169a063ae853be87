"""Opens the place that a run writes to, and checks that an interrupted one may be resumed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from grid.errors import InputError
from grid.files import draft_of, user_path
from grid.messages import listed
from scenarios.config.bundle import bundle
from scenarios.world import World
from scenarios.world.equipment import Equipment
from sim.output.folder import SUMMARY, Summary, claimed, read_summary
from sim.output.store import FolderStore, MemoryStore, Store

Folder = str | PathLike[str]


@contextmanager
def open_store(out: Folder | None, world: World, summary: Summary, may_hold_files: bool) -> Iterator[Store]:
    if out is None:
        yield MemoryStore(Equipment.of(world))
        return
    folder = user_path(out)
    with claimed(folder, may_hold_files):
        store = FolderStore(folder, bundle(world.config), summary, Equipment.of(world))
        try:
            yield store
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                store.write()
            raise


def has_begun(folder: Path) -> bool:
    return folder.is_dir() and any(path != draft_of(folder / SUMMARY) for path in folder.iterdir())


def resumable_summary(folder: Path, summary: Summary) -> Summary:
    """The folder's own summary, if it is of the same run as `summary`."""
    earlier, remedy = read_summary(folder), "resume with the original inputs, or start again with --overwrite"
    if earlier.get("command") != summary["command"]:
        raise InputError(
            f"{folder}: this holds the result of `{earlier.get('command')}`, not a run; choose another --out"
        )
    before, now = earlier.get("input_hashes", {}), summary["input_hashes"]
    if changed := sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name)):
        raise InputError(f"{folder}: the inputs have changed since this run began ({listed(changed)}); {remedy}")
    if earlier.get("plug_ins") != summary["plug_ins"]:
        raise InputError(f"{folder}: this run began with the plug-ins {earlier.get('plug_ins') or 'of none'}; {remedy}")
    return earlier


def notes_on_resuming(earlier: Summary, summary: Summary, step: int) -> list[str]:
    """The run's notes, which say so if its steps come from more than one version."""
    before, now = earlier["package_version"], summary["package_version"]
    changed = [f"gridhorizon {before} did the steps before step {step}, and {now} resumed from there."]
    return list(dict.fromkeys(earlier["notes"] + summary["notes"] + changed * (before != now)))
