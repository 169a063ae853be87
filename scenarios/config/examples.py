"""The shipped examples. This imports nothing heavy, since --help lists them."""

import re
from itertools import takewhile
from pathlib import Path

from grid.errors import InputError
from grid.messages import suggestion

# Found beside this package, not by importing `configs`, which a folder of the user's could shadow.
SHIPPED = Path(__file__).resolve().parents[2] / "configs"


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}


def described_examples() -> dict[str, tuple[str, str]]:
    """For each example, the command that its opening comment names, and that comment's first sentence."""
    described = {}
    for name, path in shipped_configs().items():
        lines = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
        comment = " ".join(line.lstrip("# ") for line in lines)
        command = re.search(rf"gridhorizon (\w+) {name}", comment)
        described[name] = command[1] if command else "run", re.split(r"(?<!\bal)[.:](?: |$)|(?<=\?) ", comment)[0]
    return described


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
