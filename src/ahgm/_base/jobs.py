"""How a computation runs: its budget, its progress report and its workers."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from ahgm._base import deadline, inputs
from ahgm._base.budget import UNLIMITED, Budget
from ahgm._base.errors import AhgmError, InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

T = TypeVar("T")
Progress = bool | Callable[[int, int], object] | None

_WORTH_A_POOL = 0.05  # seconds; a shorter job is done before its workers have started
_SECONDS_A_WAIT = 0.25
_TASKS_AHEAD = 256  # bounds the results that wait in memory for an earlier one


class Options(TypedDict, total=False):
    """The keywords that every long-running call accepts."""

    workers: int | None
    executor: Executor | None
    progress: Progress
    budget: Budget | None


@dataclass(frozen=True)
class Job:
    """Checked options."""

    workers: int = 1
    executor: Executor | None = None
    progress: Progress = None
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def of(cls, options: Options) -> Job:
        """The job that a user's keywords describe."""
        for name in options:
            inputs.choice(name, "a keyword", Options.__annotations__)
        given = options.get("workers")
        workers = 1 if given is None else inputs.integer(given, "workers")
        executor, progress = options.get("executor"), options.get("progress")
        budget = options.get("budget") or Budget()
        if not 1 <= workers <= 1024:
            raise InputError(f"workers is {inputs.shown(workers)}; it must be from 1 to 1024")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor")
        if executor is not None and workers > 1:
            raise InputError("give workers or executor, not both")
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError("progress must be True, False or a function of (done, total)")
        if not isinstance(budget, Budget):
            raise InputError("budget must be an ahgm.Budget, such as ahgm.Budget(seconds=3600)")
        return cls(workers, executor, progress, budget)

    @property
    def parallel(self) -> bool:
        """Whether tasks may leave this process."""
        return self.executor is not None or self.workers > 1

    def updated(self, options: Options) -> Job:
        """This job with some options replaced. Workers and an executor replace each other."""
        kept = Options(progress=self.progress, budget=self.budget)
        if "workers" not in options and "executor" not in options:
            kept |= Options(workers=self.workers, executor=self.executor)
        return Job.of(kept | options)

    def portable(self) -> Job:
        """This job without what belongs to one process: its executor and its progress function."""
        return Job(self.workers, None, self.progress is True, self.budget)

    def serial(self) -> Job:
        """The job of one task of this job: the same budget, no workers and no report."""
        return Job(budget=self.budget)

    alone = serial  # ALIAS

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Callable[[int], object]]:
        """Report a stage of `total` units; call what this yields with each amount done.

        Each such call also checks the deadline.
        """
        with self._reported(label, total) as report:

            def advance(amount: int) -> None:
                deadline.check()
                report(amount)

            yield advance

    @contextmanager
    def _reported(self, label: str, total: int) -> Iterator[Callable[[int], object]]:
        report = self.progress
        if callable(report):
            done = 0

            def advance(amount: int) -> None:
                nonlocal done
                done += amount
                report(min(done, total), total)

            yield advance
            if done < total:
                report(total, total)
        elif report:
            from ahgm._base.progress_bar import Bar

            with Bar(label, total) as bar:
                yield lambda amount: bar.update(min(amount, total - bar.n))
        else:
            yield lambda amount: None

    @contextmanager
    def results(
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], seconds: float
    ) -> Iterator[Iterator[T]]:
        """The results of independent tasks, in order. `seconds` estimates them all."""
        if self.executor is not None:
            with _submitted(self.executor, function, tasks) as results:
                yield results
            return
        if self.workers > 1 and len(tasks) > 1 and seconds > _WORTH_A_POOL:
            from ahgm._base.processes import can_start_workers, local_pool

            if can_start_workers():
                with local_pool(min(self.workers, len(tasks))) as pool:
                    yield _in_order(pool, function, tasks, deque())
                return
        yield _one_by_one(function, tasks)

    def map(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        label: str,
        seconds: float,
    ) -> list[T]:
        """All the results of independent tasks, as one reported stage."""
        finished = []
        with self.stage(label, len(tasks)) as advance:  # noqa: SIM117
            with self.results(function, tasks, seconds) as results:
                for result in results:
                    finished.append(result)
                    advance(1)
        return finished


APPROVED = Job(budget=UNLIMITED)  # for the parts of a job whose whole cost has been checked


def _one_by_one(function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    for task in tasks:
        deadline.check()
        yield function(*task)


@contextmanager
def _submitted(
    executor: Executor, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[Iterator[T]]:
    """Tasks on a user's executor, which is left running with none of ours queued."""
    pending: deque[Future[T]] = deque()
    try:
        yield _in_order(executor, function, tasks, pending)
    finally:
        for future in pending:
            future.cancel()


def _in_order(
    executor: Executor,
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    pending: deque[Future[T]],
) -> Iterator[T]:
    from concurrent.futures import BrokenExecutor, CancelledError, wait

    waiting = iter(tasks)
    try:
        for _ in tasks:
            for task in islice(waiting, _TASKS_AHEAD - len(pending)):
                pending.append(_submit(executor, function, task))
            while not pending[0].done():  # `wait` alone would miss a cancelled task
                wait([pending[0]], min(deadline.longest_wait(), _SECONDS_A_WAIT))
                deadline.check()
            yield pending[0].result()
            pending.popleft()
    except BrokenExecutor as error:
        raise AhgmError("a worker process died, perhaps for lack of memory") from error
    except CancelledError as error:
        raise AhgmError("the executor cancelled a task") from error


def _submit(executor: Executor, function: Callable[..., T], task: tuple[Any, ...]) -> Future[T]:
    try:
        return executor.submit(deadline.Carried.now().run, function, *task)
    except (RuntimeError, OSError) as error:
        raise AhgmError(f"the workers take no more tasks: {error}") from error
