"""How a computation runs: its budget, its progress report and its workers."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from ahgm._base import deadline, inputs
from ahgm._base.budget import UNLIMITED, Budget
from ahgm._base.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
Progress = bool | Callable[[int, int], object] | None

_MIN_SECONDS_FOR_NEW_WORKERS = 0.4  # a shorter job gains less than their start costs
_MIN_SECONDS_FOR_SPARE_WORKERS = 0.02  # and here, less than sending its tasks costs
_TASKS_AHEAD = 256  # bounds the results that wait in memory for an earlier one


class Options(TypedDict, total=False):
    """Every long-running call accepts these keywords."""

    workers: int | None
    executor: Executor | None
    progress: Progress
    budget: Budget | None


@dataclass(frozen=True)
class Job:
    """A job holds the checked `Options` of a call, and runs its tasks and reports its progress."""

    workers: int = 1
    executor: Executor | None = None
    progress: Progress = None
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def of(cls, options: Options) -> Job:
        """Return the job that a user's keywords describe, or raise if they are invalid."""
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
        """Return whether tasks may leave this process."""
        return self.executor is not None or self.workers > 1

    def updated(self, options: Options) -> Job:
        """Return this job with other options. Workers and an executor replace each other."""
        kept = Options(progress=self.progress, budget=self.budget)
        if "workers" not in options and "executor" not in options:
            kept |= Options(workers=self.workers, executor=self.executor)
        return Job.of(kept | options)

    def portable(self) -> Job:
        """Return this job without what cannot be pickled: its executor and progress function."""
        return Job(self.workers, None, self.progress is True, self.budget)

    def serial(self) -> Job:
        """Return the job for one task: it has the same budget, but no workers and no report."""
        return Job(budget=self.budget)

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Callable[[int], object]]:
        """Report a stage of `total` units; call what this yields with each amount done.

        Each such call also checks the deadline.
        """
        with self._reporter(label, total) as report:

            def advance(amount: int) -> None:
                deadline.check()
                report(amount)

            yield advance

    @contextmanager
    def _reporter(self, label: str, total: int) -> Iterator[Callable[[int], object]]:
        """Yield a function that passes amounts done to the user's callback or to the bar."""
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
        self,
        function: Callable[..., T],
        tasks: Iterable[tuple[Any, ...]],
        seconds: float,
        *,
        ahead: int = _TASKS_AHEAD,
    ) -> Iterator[Iterator[T]]:
        """Yield an iterator of function(*task) for independent tasks, in order.

        The function goes to each worker once, so bind to it what all tasks share, as in
        `partial(residue, plan)`. Tasks are taken only as they are needed: at most `ahead` of them,
        or of their results, are held at a time. `seconds` estimates the time of all tasks
        together, which decides whether a pool pays.
        """
        with ExitStack() as stack:
            submit = None
            if self.executor is not None:
                from ahgm._base.executors import submitting

                submit = stack.enter_context(submitting(self.executor, function))
            elif self.workers > 1 and _pool_pays(seconds):
                from ahgm._base.processes import NoWorkers, local_pool

                later = iter(tasks)
                first = deque(islice(later, min(self.workers, ahead)))
                count = len(first)
                tasks = chain((first.popleft() for _ in range(count)), later)
                with suppress(NoWorkers):
                    submit = stack.enter_context(local_pool(function, count)) if count > 1 else None
            if submit is None:
                yield (function(*task) for task in deadline.checked(tasks))
            else:
                from ahgm._base.executors import in_order

                yield in_order(submit, tasks, ahead)

    def map(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        label: str,
        seconds: float,
    ) -> list[T]:
        """Return function(*task) for all tasks, and report them as one stage."""
        finished = []
        with self.stage(label, len(tasks)) as advance:  # noqa: SIM117
            with self.results(function, tasks, seconds) as results:
                for result in results:
                    finished.append(result)
                    advance(1)
        return finished


APPROVED = Job(budget=UNLIMITED)  # for the parts of a job whose whole cost has been checked


def _pool_pays(seconds: float) -> bool:
    """Return whether a job of so many seconds ends sooner on local workers."""
    if deadline.spare_workers():
        return seconds > _MIN_SECONDS_FOR_SPARE_WORKERS
    return seconds > _MIN_SECONDS_FOR_NEW_WORKERS
