"""A Dask cluster for a command. One that is silent, empty or gone ends the command with a cause."""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from ahgm._base import extras
from ahgm._base.budget import Budget
from ahgm._base.errors import AhgmError, InputError

_TIMEOUT = 5.0  # seconds to wait for an answer or for a worker
_BUSY_FACTOR = 4  # a scheduler that is at work may take so many times longer


@contextmanager
def cluster(address: str, budget: Budget) -> Iterator[Executor]:
    """Yield an executor for the cluster whose scheduler is at this address."""
    distributed = extras.load("distributed", "dask")
    logging.disable()  # Dask logs tracebacks of what is said here in a line
    timeout = min(_TIMEOUT, max(1.0, budget.seconds))
    try:
        client = _call_within(
            timeout, distributed.Client, address, timeout=timeout, set_as_default=False
        )
    except Exception as error:
        cause = str(error) or f"it gave no answer in {timeout:g} s"
        raise InputError(f"cannot reach the Dask scheduler {address}: {cause}") from None
    executor = _WatchedExecutor(client, address, timeout)
    try:
        executor.start()
        yield executor
    except distributed.KilledWorker as error:
        raise AhgmError(f"the Dask cluster lost a task: {error}") from None
    except Exception:
        if cause := executor.cause or executor.poll_scheduler():
            raise AhgmError(cause) from None
        raise
    finally:
        executor.close()


class _WatchedExecutor(Executor):
    """This executor cancels its tasks once the cluster fails, where Dask would wait for ever."""

    def __init__(self, client: Any, address: str, timeout: float) -> None:
        self._client, self._address, self._timeout = client, address, timeout
        self._executor = client.get_executor(pure=False)
        self._pending: set[Future[Any]] = set()
        self._finished = threading.Event()
        self._worker_count = 0
        self.cause = ""  # why the cluster can do no work, once that is so

    def start(self) -> None:
        """Wait for a worker, and then keep watch."""
        if cause := self._failure_cause():
            self.cause = cause
            raise AhgmError(cause)
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(function, *arguments, **keywords)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def _watch(self) -> None:
        while not self._finished.wait(0.5):
            self.cause = self.cause or self._failure_cause()
            for future in list(self._pending) if self.cause else ():
                future.cancel()

    def poll_scheduler(self) -> str:
        """Count the workers and return "", or return a message that the scheduler is silent."""
        try:
            if self._client.status != "running":
                raise OSError
            self._worker_count = len(
                _call_within(_BUSY_FACTOR * self._timeout, self._client.nthreads)
            )
        except Exception:
            return f"the Dask scheduler {self._address} has closed, or stopped answering"
        return ""

    def _failure_cause(self) -> str:
        """Return why the cluster can do no work, after waiting a while for a worker, or else ""."""
        ends = time.monotonic() + self._timeout
        while not (cause := self.poll_scheduler()) and not self._worker_count:
            if time.monotonic() > ends:
                return f"the Dask scheduler {self._address} has no workers"
            time.sleep(0.2)
        return cause

    def close(self) -> None:
        """Close the client, whether or not the scheduler answers."""
        self._finished.set()
        with suppress(Exception):
            _call_within(1.0, self._client.close, timeout=1)


def _call_within(seconds: float, function: Any, *arguments: Any, **keywords: Any) -> Any:
    """Return the result of a call into Dask, or raise after so many seconds.

    Dask's own time-outs do not cover a peer that accepts the connection and then stays silent.
    """
    result: Future[Any] = Future()

    def call() -> None:
        try:
            result.set_result(function(*arguments, **keywords))
        except BaseException as error:
            result.set_exception(OSError(str(error)))

    threading.Thread(target=call, daemon=True).start()
    return result.result(seconds)
