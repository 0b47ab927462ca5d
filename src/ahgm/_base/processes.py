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

_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more workers there


def can_start_workers() -> bool:
    """Return whether this process may have children, as a `multiprocessing.Pool`'s may not."""
    return not multiprocessing.current_process().daemon


class _RecordingContext:
    """This multiprocessing context lists the processes that it makes, so only those are killed."""

    def __init__(self, method: str) -> None:
        self._context: Any = multiprocessing.get_context(method)
        self.processes: list[Any] = []

    def Process(self, **keywords: Any) -> Any:
        self.processes.append(self._context.Process(**keywords))
        return self.processes[-1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Yield a process pool, and kill its workers if the block is left by an exception."""
    # Forking starts in milliseconds and needs no main guard.
    context = _RecordingContext("fork" if isolation.FORKS else "spawn")
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(workers, cast(Any, context), initializer=_prepare_worker)
    with cleanup_on_interrupt():
        try:
            yield pool
        except BaseException:
            for worker in context.processes:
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
