"""The state from which a run resumes, as a file of plain arrays."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from controllers.decision import State
from grid.errors import InputError
from grid.files import write_atomically

Snapshot = dict[str, Any]  # a state's arrays by their paths, such as "plant/p_mw"


def snapshot(state: State, prefix: str = "") -> Snapshot:
    """It is a copy, because a controller may go on to change its arrays in place."""
    arrays: Snapshot = {}
    for key, value in state.items():
        if isinstance(value, dict):
            arrays |= snapshot(value, f"{prefix}{key}/")
        elif value is not None:
            arrays[f"{prefix}{key}"] = copy = np.array(value)
            if copy.dtype.hasobject:
                raise InputError(f"{prefix}{key}: a controller's state can hold only arrays, or dictionaries of them")
    return arrays


def write_checkpoint(path: Path, arrays: Snapshot) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_atomically(path, content.getbuffer())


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
