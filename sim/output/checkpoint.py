"""The state from which a run resumes, as a file of plain arrays."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controllers.decision import State
from grid.errors import InputError
from grid.files import write_atomically


def write_checkpoint(path: Path, state: State) -> None:
    content = io.BytesIO()
    np.savez(content, **dict(_flattened(state)))
    write_atomically(path, content.getbuffer())


def _flattened(state: State, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in state.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}/")
        elif value is not None:
            if np.asarray(value).dtype == object:
                raise InputError(f"{prefix}{key}: a controller's state can hold only arrays, or dictionaries of them")
            yield prefix + key, value


def read_checkpoint(path: Path) -> State | None:
    """Plain arrays, never pickles: opening a folder must not run what is in it."""
    if not path.exists():
        return None
    state: State = {}
    try:
        with np.load(path, allow_pickle=False) as arrays:
            for name in arrays.files:
                *parents, key = name.split("/")
                branch = state
                for parent in parents:
                    branch = branch.setdefault(parent, {})
                branch[key] = arrays[name]
    except Exception as error:  # numpy and zipfile have many ways to say that a file is damaged
        raise InputError(f"{path}: cannot be read ({error}); start again with --overwrite") from None
    return state
