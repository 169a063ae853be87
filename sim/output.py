"""Opens the place that a run writes to: a new folder, an interrupted run's folder, or memory."""

from os import PathLike
from pathlib import Path

from grid.errors import InputError
from scenarios.atomic import draft_of
from scenarios.bundle import bundle
from scenarios.config import Config
from sim.folder import SUMMARY, claim_folder, read_summary
from sim.store import FolderStore, MemoryStore, Store
from sim.summary import Summary

Folder = str | PathLike[str]


def open_new(out: Folder | None, config: Config, summary: Summary, overwrite: bool) -> Store:
    if out is None:
        return MemoryStore()
    claim_folder(Path(out), overwrite)
    return FolderStore(Path(out), bundle(config), summary)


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
        raise InputError(f"{folder}: the inputs have changed since this run began ({', '.join(changed)}); {remedy}")
    if earlier.get("plug_ins") != summary["plug_ins"]:
        raise InputError(f"{folder}: this run began with the plug-ins {earlier.get('plug_ins') or 'of none'}; {remedy}")
    if not earlier.get("finished") and earlier.get("package_version") != summary["package_version"]:
        raise InputError(
            f"{folder}: gridhorizon {earlier.get('package_version')} began this run; "
            "resume it with that version, or start again with --overwrite"
        )
    return earlier
