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

_PATIENCE = 5.0  # seconds, for an answer or for a worker
_BUSY = 4  # a scheduler that is at work may take so many times longer


@contextmanager
def cluster(address: str, budget: Budget) -> Iterator[Executor]:
    """The executor of the cluster with this scheduler."""
    distributed = extras.load("distributed", "dask")
    logging.disable()  # Dask logs tracebacks of what is said here in a line
    patience = min(_PATIENCE, max(1.0, budget.seconds))
    try:
        client = _answer(
            patience, distributed.Client, address, timeout=patience, set_as_default=False
        )
    except Exception as error:
        cause = str(error) or f"it gave no answer in {patience:g} s"
        raise InputError(f"cannot reach the Dask scheduler {address}: {cause}") from None
    watched = _Watched(client, address, patience)
    try:
        watched.start()
        yield watched
    except distributed.KilledWorker as error:
        raise AhgmError(f"the Dask cluster lost a task: {error}") from None
    except Exception:
        if cause := watched.cause or watched.silence():
            raise AhgmError(cause) from None
        raise
    finally:
        watched.close()


class _Watched(Executor):
    """Cancels its tasks once the cluster can do no work. Dask itself would wait for ever."""

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._executor = client.get_executor(pure=False)
        self._waiting: set[Future[Any]] = set()
        self._finished = threading.Event()
        self._workers, self.cause = 0, ""

    def start(self) -> None:
        """Wait for a worker, and then keep watch."""
        if cause := self._trouble():
            self.cause = cause
            raise AhgmError(cause)
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(function, *arguments, **keywords)
        self._waiting.add(future)
        future.add_done_callback(self._waiting.discard)
        return future

    def _watch(self) -> None:
        while not self._finished.wait(0.5):
            self.cause = self.cause or self._trouble()
            for future in list(self._waiting) if self.cause else ():
                future.cancel()

    def silence(self) -> str:
        """Count the workers, or say that the scheduler does not answer."""
        try:
            if self._client.status != "running":
                raise OSError
            self._workers = len(_answer(_BUSY * self._patience, self._client.nthreads))
        except Exception:
            return f"the Dask scheduler {self._address} has closed, or stopped answering"
        return ""

    def _trouble(self) -> str:
        """Why the cluster can do no work, after waiting a while for a worker; or nothing."""
        ends = time.monotonic() + self._patience
        while not (cause := self.silence()) and not self._workers:
            if time.monotonic() > ends:
                return f"the Dask scheduler {self._address} has no workers"
            time.sleep(0.2)
        return cause

    def close(self) -> None:
        """Close the client, whether or not the scheduler answers."""
        self._finished.set()
        with suppress(Exception):
            _answer(1.0, self._client.close, timeout=1)


def _answer(seconds: float, function: Any, *arguments: Any, **keywords: Any) -> Any:
    """The result of a call into Dask, whose own time-outs do not cover a silent peer."""
    result: Future[Any] = Future()

    def call() -> None:
        try:
            result.set_result(function(*arguments, **keywords))
        except BaseException as error:
            result.set_exception(OSError(str(error)))

    threading.Thread(target=call, daemon=True).start()
    return result.result(seconds)
