"""Local worker processes that never outlive their job."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, cast

from ahgm._base import isolation
from ahgm._base.interrupts import cleanup_on_interrupt, die_with_parent

_MOST_ON_WINDOWS = 61


def can_start_workers() -> bool:
    """A worker of a `multiprocessing.Pool` may have no children."""
    return not multiprocessing.current_process().daemon


class _Recording:
    """A multiprocessing context that knows its own processes from the caller's."""

    def __init__(self, method: str) -> None:
        self._context: Any = multiprocessing.get_context(method)
        self.made: list[Any] = []

    def Process(self, **keywords: Any) -> Any:
        self.made.append(self._context.Process(**keywords))
        return self.made[-1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """A process pool whose workers are killed when its block is left by an exception."""
    # Forking starts in milliseconds and needs no main guard.
    context = _Recording("fork" if isolation.FORKS else "spawn")
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(workers, cast(Any, context), initializer=_prepare_worker)
    with cleanup_on_interrupt():
        try:
            yield pool
        except BaseException:
            for worker in context.made:
                if worker.is_alive():
                    worker.kill()
            raise
        finally:
            pool.shutdown()


def _prepare_worker() -> None:
    die_with_parent()
    if sys.platform != "linux":
        threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
