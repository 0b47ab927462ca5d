"""Local worker processes, which end with the public call that started them.

A worker is a fresh interpreter that runs `worker.serve`. A fork would be quicker, but it copies the
locks of HiGHS's, FLINT's and the user's threads without the threads, and then waits for ever.
`multiprocessing` runs the user's script again in each child, and both it and loky leave a tracker
process behind.
"""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from subprocess import DEVNULL, PIPE, Popen
from typing import IO, Any, cast

from ahgm._base import deadline, worker
from ahgm._base.executors import pickled, result_in_time
from ahgm._base.interrupts import cleanup_on_interrupt

# Importing all of ahgm would be most of a worker's start, so the package's own module runs only if
# a task asks for one of its names.
_PROGRAM = """
import sys
sys.path[:] = sys.argv[1:]
from importlib.util import find_spec, module_from_spec

def public_name(name):
    del package.__getattr__
    package.__spec__.loader.exec_module(package)
    return getattr(package, name)

package = sys.modules["ahgm"] = module_from_spec(find_spec("ahgm"))
package.__getattr__ = public_name
from ahgm._base.worker import serve
serve()
"""
# The workers already fill the cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class NoWorkers(Exception):
    """No worker can be started here, as in a frozen application."""


def _interpreter() -> str:
    """Return the path of this Python. Where it is embedded, `sys.executable` may be the host."""
    if getattr(sys, "frozen", False):  # an installed Python would not find the bundled modules
        raise NoWorkers
    name = "python{}.{}".format(*sys.version_info)
    paths = [Path(sys.executable or "")]
    for prefix in (sys.exec_prefix, sys.base_exec_prefix):
        paths += [Path(prefix, "bin", name), Path(prefix, "python.exe")]
    for path in paths:
        if path.name.lower().startswith("python") and path.is_file():
            return str(path)
    raise NoWorkers


class _Worker:
    """One worker process. Its methods block, so a thread of the pool calls them."""

    def __init__(self) -> None:
        folders = [folder for folder in sys.path if isinstance(folder, str)]
        try:
            self._process = Popen(
                [_interpreter(), "-P", "-c", _PROGRAM, *folders],
                stdin=PIPE,
                stdout=PIPE,
                stderr=DEVNULL,
                env=os.environ | _ONE_THREAD,
            )
        except OSError as error:
            raise NoWorkers from error
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._has_greeted = False

    def is_ready(self) -> bool:
        """Wait for the start of the process, and return whether it succeeded."""
        if not self._has_greeted:  # Python's start-up files may print lines of their own first
            self._has_greeted = any(line.endswith(worker.GREETING) for line in self._answers)
        return self._has_greeted

    def run(self, pickled_function: bytes, pickled_task: bytes) -> Any:
        """Return the result of a task, or raise its error."""
        try:
            worker.send(self._requests, pickled_function, pickled_task)
            answer = worker.receive(self._answers)
        except (EOFError, OSError):
            with suppress(OSError):
                self._requests.close()  # this drops what could not be written
            raise BrokenExecutor from None
        result, error = pickle.loads(answer)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """End the process, and with it any wait for its answer."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and free its pipes."""
        self._process.kill()
        self._process.wait()
        self._requests.close()
        self._answers.close()


class _Pool:
    """Workers that run one function. A thread for each feeds it from a common queue of tasks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._pickled_function = pickled(function)
        self._queue: SimpleQueue[tuple[Future[Any], bytes] | None] = SimpleQueue()
        self._unanswered: set[Future[Any]] = set()
        self._threads: list[threading.Thread] = []
        self._workers: list[_Worker] = []

    def start(self, count: int) -> None:
        """Take so many workers, spare ones first, and wait until they are ready."""
        spares = deadline.spare_workers()
        readiness: list[Future[bool]] = [Future() for _ in range(count)]
        for ready in readiness:
            self._workers.append(spares.pop() if spares else _Worker())
            thread = threading.Thread(
                target=self._feed, args=(self._workers[-1], ready), daemon=True
            )
            thread.start()
            self._threads.append(thread)
        if not all(map(result_in_time, readiness)):
            raise NoWorkers

    def submit(self, task: tuple[Any, ...]) -> Future[Any]:
        """Queue a task, under the deadline that is in force."""
        future: Future[Any] = Future()
        self._unanswered.add(future)
        self._queue.put((future, pickled((deadline.Carried.now(), task))))
        return future

    def _feed(self, process: _Worker, ready: Future[bool]) -> None:
        if sys.platform != "win32":  # a host such as R would handle the signal of a closed pipe
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        ready.set_result(process.is_ready())
        unsent_function = self._pickled_function
        for future, task in iter(self._queue.get, None):
            try:
                result = process.run(unsent_function, task)
            except Exception as error:
                future.set_exception(error)
            else:
                unsent_function = b""
                self._unanswered.remove(future)
                future.set_result(result)

    def stop(self, *, failed: bool) -> None:
        """Keep the workers for the rest of the call if all went well, and else end them."""
        are_reusable = not failed and not self._unanswered
        for process in self._workers:
            self._queue.put(None)
            if not are_reusable:
                process.kill()
        for thread in self._threads:
            thread.join()
        for process in self._workers:
            if are_reusable:
                deadline.spare_workers().append(process)
            else:
                process.close()


@contextmanager
def local_pool(
    function: Callable[..., Any], count: int
) -> Iterator[Callable[[tuple[Any, ...]], Future[Any]]]:
    """Yield a function that submits a task to so many workers, or raise `NoWorkers`."""
    pool, failed = _Pool(function), True
    with deadline.keeping_workers(), cleanup_on_interrupt():
        try:
            pool.start(count)
            yield pool.submit
            failed = False
        finally:
            pool.stop(failed=failed)
