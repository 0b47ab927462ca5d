"""Ctrl-C. The command lets it end the process at once, even inside a long multiplication."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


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
