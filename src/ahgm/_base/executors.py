"""Tasks on an executor: what is sent there, and the wait for the results."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError, InputError

T = TypeVar("T")
Submit = Callable[[tuple[Any, ...]], Future[T]]

_POLL_SECONDS = 0.25  # how soon a cancelled task is noticed
_SMALL_BYTES = 50_000  # up to here, a copy with each task costs less than Dask's own work for it
_PIECE_BYTES = 5_000_000  # Dask warns of a task of 10 MB


def pickled(value: Any) -> bytes:
    """Return the bytes from which another process can load a value, even a user's lambda."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"this job cannot be sent to another process: {error}. Run it without workers."
        ) from error


def result_in_time(future: Future[T]) -> T:
    """Return the result of a future, and wait for it no longer than the deadline."""
    while not future.done():  # `wait` alone would miss a cancelled task
        wait([future], min(deadline.longest_wait(), _POLL_SECONDS))
        deadline.check()
    return future.result()


def in_order(submit: Submit[T], tasks: Iterable[tuple[Any, ...]], ahead: int) -> Iterator[T]:
    """Yield the results in the order of the tasks, of which at most `ahead` are under way."""
    unsubmitted = iter(tasks)
    pending: deque[Future[T]] = deque()
    try:
        while True:
            pending.extend(map(submit, islice(unsubmitted, ahead - len(pending))))
            if not pending:
                return
            yield result_in_time(pending.popleft())
    except BrokenExecutor as error:
        raise AhgmError("a worker process died, perhaps for lack of memory") from error
    except CancelledError as error:
        raise AhgmError("the executor cancelled a task") from error


@contextmanager
def submitting(executor: Executor, function: Callable[..., T]) -> Iterator[Submit[T]]:
    """Yield a function that submits a task to the user's executor."""
    shared = _shared(executor, _PickledOnce(function))
    unfinished: set[Future[T]] = set()

    def submit(task: tuple[Any, ...]) -> Future[T]:
        try:
            future = executor.submit(deadline.Carried.now().run, shared, *task)
        except (RuntimeError, OSError) as error:
            raise AhgmError(f"the workers take no more tasks: {error}") from error
        unfinished.add(future)
        future.add_done_callback(unfinished.discard)
        return future

    try:
        yield submit
    finally:
        for future in unfinished.copy():  # the executor runs on, so leave nothing in its queue
            future.cancel()


class _PickledOnce:
    """This function is pickled once for all its tasks, and not at all if they run in threads."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @cached_property
    def content(self) -> bytes:
        """Return the pickled function."""
        return pickled(self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_pieces, (self.content,)


def _shared(executor: Executor, function: _PickledOnce) -> Any:
    """Return what stands for the function in each task.

    On a Dask cluster, a large function is the result of a task of its own. Each worker then fetches
    it once and, unlike scattered data, it outlives the workers that hold it.
    """
    client = getattr(executor, "_client", None)
    if not hasattr(client, "scheduler_info") or len(function.content) <= _SMALL_BYTES:
        return function
    dask: Any = client
    pieces = [
        dask.submit(bytes, function.content[start : start + _PIECE_BYTES], pure=False)
        for start in range(0, len(function.content), _PIECE_BYTES)
    ]
    return dask.submit(_from_pieces, *pieces, pure=False)


def _from_pieces(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))
