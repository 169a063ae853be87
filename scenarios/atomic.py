"""Writing a file whole or not at all."""

from pathlib import Path


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its name. Parquet readers skip names that start with a dot."""
    return path.with_name(f".{path.name}.draft")


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Whatever stops this, `path` holds either what it held before or all of `content`."""
    draft = draft_of(path)
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
