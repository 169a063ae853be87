"""Gives Ctrl-C back after ECOS.

ECOS installs its own handler, ends early with whatever point it has, and tells nobody. After some failures it also
leaves that handler in place.
"""

import ctypes
import signal
import threading


def ecos_was_interrupted() -> bool:
    """Call this after each solve. It restores Python's handler, and passes it any Ctrl-C that ECOS took."""
    import _ecos

    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
    # The exit status cannot tell: an interrupted solve may report a reduced accuracy. Windows hides this symbol.
    check = getattr(ctypes.CDLL(_ecos.__file__), "check_ctrlc", None)
    if check is None or not check():
        return False
    signal.raise_signal(signal.SIGINT)
    return True
