"""Remembers what follows from a sparsity pattern, which seldom changes from one step to the next."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

Found = TypeVar("Found")

_SMALL = 20_000  # entries. A larger program's pattern is quick beside its solve, and large to keep.


def cached_if_small(find: Callable[..., Found]) -> Callable[..., Found]:
    """Like `lru_cache`, for a function that also takes vectors of integers. It gets its own int64 copy of each."""

    @wraps(find)
    def call(*arguments: Any) -> Found:
        packed = [np.asarray(each, np.int64).tobytes() if type(each) is np.ndarray else each for each in arguments]
        is_small = all(len(each) < 8 * _SMALL for each in packed if type(each) is bytes)
        return _remembered(find, *packed) if is_small else _remembered.__wrapped__(find, *packed)

    return call


@lru_cache(maxsize=96)
def _remembered(find: Callable[..., Any], *packed: Any) -> Any:
    return find(*(np.frombuffer(each, np.int64).copy() if type(each) is bytes else each for each in packed))
