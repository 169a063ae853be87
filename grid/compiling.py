"""How kernels are compiled and cached, and a way to hear when that happens."""

import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from zlib import crc32

from numba import config, njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_ROOT = Path(__file__).resolve().parents[1]
_KERNEL_PACKAGES = ("grid", "opf")
_KERNEL_SOURCE = re.compile(rb"^@(?:(?:lean_)?(?:kernel|subroutine)|inlined)|^from numba|\(NamedTuple\)", re.M)
_compiler: Any = partial(njit, error_model="numpy", no_cfunc_wrapper=True)


def kernel_sources() -> dict[Path, bytes]:
    """The files that define kernels, their parts, or the named tuples that kernels take."""
    paths = sorted(path for package in _KERNEL_PACKAGES for path in (_ROOT / package).rglob("[!.]*.py"))
    return {path: source for path in paths if _KERNEL_SOURCE.search(source := path.read_bytes())}


# numba checks only a kernel's own file, and only after it has unpickled the classes in the cached signatures. With
# this stamp in its name, a kernel never opens what another version of any of those files has left.
_STAMP = crc32(b"".join(kernel_sources().values()))


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, of which a cached kernel needs only the runtime."""
        rtsys.initialize(target_context)
        with suppress(OSError):  # a cache that cannot be read is compiled again
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if there is anywhere to write.

    There is no fastmath: with it, a kernel rounds one way when just compiled and another when read from the cache.
    """
    return _cached(function, counts_references=True)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array and returns none. It counts no references, so it is quicker to compile and call."""
    return _cached(function, counts_references=False)


def _cached(function: Callable[..., Any], counts_references: bool) -> Any:
    function.__qualname__ += f"_{_STAMP:08x}"
    compiled = _compiler(nogil=True, _nrt=counts_references)(function)
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return compiled
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # neither the installation nor the home folder can be written
        with suppress(OSError, RuntimeError):
            compiled._cache = _cache_in(_private_temporary_folder(), function)
    return compiled


def _private_temporary_folder() -> Path:
    """A cache holds code that will be run, so a folder that anyone else can write to is not used."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows, each user has their own temporary folder
    folder = Path(tempfile.gettempdir(), f"gridhorizon-kernels-{user or 0}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if user is not None and not (stat.S_ISDIR(status.st_mode) and status.st_uid == user and not status.st_mode & 0o022):
        raise PermissionError(folder)
    return folder


def _cache_in(folder: Path, function: Callable[..., Any]) -> _Cache:
    """numba takes the folder from a global setting, which the caller's own kernels must find unchanged."""
    settings: Any = config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        return _Cache(function)
    finally:
        settings.CACHE_DIR = before


def subroutine(function: Callable[..., Any]) -> Any:
    """A function that only kernels may call. It compiles sooner, since it has no entry from Python."""
    return _compiler(no_cpython_wrapper=True, _nrt=True)(function)


def lean_subroutine(function: Callable[..., Any]) -> Any:
    """A subroutine that makes no array and returns none, and that costs nothing to call."""
    return _compiler(no_cpython_wrapper=True, _nrt=False, forceinline=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel that is copied into it at each call. That is slow to compile, but it may return a view."""
    return _compiler(inline="always")(function)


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
