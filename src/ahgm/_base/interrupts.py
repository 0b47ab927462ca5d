"""Ctrl-C. The command lets it end the process at once, even inside a long multiplication."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Make a child process leave Ctrl-C to its parent and, on Linux, end when that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def cleanup_on_interrupt() -> Iterator[None]:
    """Turn Ctrl-C into KeyboardInterrupt for a block that has something to clean up."""
    fatal = signal.getsignal(signal.SIGINT) == signal.SIG_DFL
    if not fatal or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
