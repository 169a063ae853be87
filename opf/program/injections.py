"""Moves a program's sources, to fit a start to given injections."""

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from opf.program import Program


def is_storage(program: Program) -> Bools:
    return np.isin(np.arange(len(program.lower)), program.exclusive)


def shift_injections(program: Program, x: Floats, change: Complexes) -> Floats:
    """Move the sources at each node by its `change` in all, each in proportion to its room. Storage stays."""
    columns = np.flatnonzero(np.isin(program.injection, [1, 1j]) & (program.block >= 0) & ~is_storage(program))
    node, reactive = (
        program.block[columns] * program.load.shape[1] + program.bus[columns],
        program.injection[columns] == 1j,
    )
    wanted, group = np.where(reactive, change[node].imag, change[node].real), 2 * node + reactive
    room = np.minimum(
        abs(np.where(wanted > 0, program.upper[columns], program.lower[columns]) - x[columns]), abs(wanted)
    )
    moved = x.copy()
    moved[columns] += wanted * room / np.maximum(np.bincount(group, room)[group], abs(wanted) + 1e-300)
    return np.clip(moved, program.lower, program.upper)
