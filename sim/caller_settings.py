"""Gives the calling program its BLAS threads and warning filters back.

Both belong to the whole process. Libraries add filters when they are first imported, and calls that overlap in several
threads would each restore what another had changed. So the first call notes them, and the last restores them.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

from threadpoolctl import threadpool_limits

_lock, _restoring, _calls = Lock(), ExitStack(), 0


@contextmanager
def keeps_caller_settings() -> Iterator[None]:
    global _calls
    with _lock:
        if not _calls:
            _restoring.enter_context(warnings.catch_warnings())
            _restoring.enter_context(threadpool_limits(None))  # with no limit, it only notes and restores
        _calls += 1
    try:
        yield
    finally:
        with _lock:
            _calls -= 1
            if not _calls:
                _restoring.close()
