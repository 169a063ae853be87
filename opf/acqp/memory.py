"""Arrays for the solver's inner loops."""

from functools import cache
from math import prod

import numpy as np

from grid.arrays import Floats

_CACHE_LINE = 64
_WORTH_ALIGNING = 65_536  # numbers


@cache
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the kernel, and then pays a page fault for each 4 kB of the next arrays.

    Once it has freed a block of this size, it keeps smaller ones. The block itself is never touched.
    """
    np.empty(31 * 2**20, np.uint8)


def aligned(*shape: int) -> Floats:
    """An empty array that begins at a cache line if it is large, so that no vector load spans two lines."""
    size = prod(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape)
    spare = np.empty(size + _CACHE_LINE // 8)
    first = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[first : first + size].reshape(shape)


def extended(first: Floats, second: Floats) -> Floats:
    """`np.append`, at a third of its cost on short arrays."""
    return np.concatenate((first, second))
