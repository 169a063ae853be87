"""Copies of the shipped examples, for the user to edit."""

from pathlib import Path

from grid.errors import InputError
from grid.messages import suggestion
from scenarios.config.loading import shipped_configs


def copy_example(name: str, folder: Path) -> Path:
    """Copy a shipped configuration or study, with its comments, into `folder`. Nothing is overwritten."""
    shipped = shipped_configs()
    source = shipped.get(name.removesuffix(".yaml"))
    if source is None:
        raise InputError(f"{name}: there is no such example. {suggestion(name, shipped)}")
    target = folder / source.name
    if target.exists():
        raise InputError(f"{target}: this file exists already; move it, or choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: it cannot be written ({error.strerror}); choose another folder") from None
    return target
