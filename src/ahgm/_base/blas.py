"""One BLAS thread for many small matrices: on a busy machine, more only wait for each other."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@cache
def _controller(with_scipy: bool) -> Any:
    """Return a controller of the BLAS libraries that are loaded now.

    SciPy brings a library of its own, so `with_scipy` keys the cache: once SciPy is loaded, a new
    controller is needed.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run a block on one BLAS thread. The setting is process-wide, so the last user restores it."""
    global _users
    with _lock:
        if not _users:
            controller = _controller("scipy.linalg" in sys.modules)
            _limits.enter_context(controller.limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
