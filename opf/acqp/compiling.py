"""How kernels are compiled, and a way to hear when that happens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zlib import crc32

from numba import njit
from numba.core import event

# Their kernels are called by those of other files. numba's cache would not notice a change to them.
_SHARED_SOURCES = ("block_ldl.py", "compiling.py", "dense.py", "derivatives.py", "simd.py", "stages.py")
_STAMP = crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED_SOURCES))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk.

    There is no fastmath: with it, a kernel rounds one way when just compiled and another when read from the cache.
    """
    function.__qualname__ += f"_{_STAMP:08x}"
    return njit(cache=True, nogil=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel."""
    return njit(inline="always", error_model="numpy")(function)


class _FirstCompile(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, started: event.Event) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if any kernel has to be compiled, rather than read from the cache."""
    with event.install_listener("numba:compile", _FirstCompile(callback)):
        yield
