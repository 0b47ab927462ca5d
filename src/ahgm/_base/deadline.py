"""The one deadline of a call, which holds where an estimate was too low or there is none.

A public call opens it, and everything below shares it: every loop that can run long calls `check`.
A single long call into a library goes through `isolation.isolated` instead. The worker processes
that a call starts serve all its stages, and end with it.
"""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from ahgm._base.budget import UNLIMITED, Budget, Cost, overrun, require
from ahgm._base.errors import BudgetError

T = TypeVar("T")

# A job that was estimated to fit may finish, and the promise of 1.5 budgets plus 1 s still holds.
_BUDGETS_ALLOWED = 1.25
_GRACE_SECONDS = 0.5
_LONGEST_WAIT = 3600.0  # seconds; locks and pipes refuse an infinite time-out


class GaveUp(Exception):
    """The time of an `attempt` is over, but that of the call is not."""


@dataclass(frozen=True)
class _Deadline:
    """The call `what` must end at `ends` on the monotonic clock, its attempt at `attempt_ends`."""

    ends: float = math.inf
    attempt_ends: float = math.inf
    budget: Budget = UNLIMITED
    what: str = "The job"


_current = ContextVar("deadline", default=_Deadline())  # noqa: B039 (it is frozen)
_spare_workers: ContextVar[list[Any] | None] = ContextVar("spare workers", default=None)
# Monotonic clocks are comparable only within one process: two machines may even share a name.
_THIS_CLOCK = os.urandom(16)


@contextmanager
def _in_force(limit: _Deadline) -> Iterator[None]:
    token = _current.set(limit)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def within(budget: Budget, what: str) -> Iterator[None]:
    """Run a public call on its budget. Inside another call, the earlier deadline holds."""
    outer = _current.get()
    ends = time.monotonic() + _BUDGETS_ALLOWED * float(budget.seconds) + _GRACE_SECONDS
    outer_is_earlier = outer.budget != UNLIMITED and outer.ends <= ends
    limit = outer if outer_is_earlier else _Deadline(ends, outer.attempt_ends, budget, what)
    with _in_force(limit), keeping_workers():
        try:
            yield
        except MemoryError:
            raise out_of_memory() from None


@contextmanager
def keeping_workers() -> Iterator[None]:
    """Keep idle workers for reuse, and close them when the outermost such block ends."""
    if _spare_workers.get() is not None:
        yield
        return
    spares: list[Any] = []
    token = _spare_workers.set(spares)
    try:
        yield
    finally:
        _spare_workers.reset(token)
        while spares:
            spares.pop().close()


def spare_workers() -> list[Any]:
    """Return the list of this call's idle workers, to take from and to add to."""
    spares = _spare_workers.get()
    return [] if spares is None else spares


@contextmanager
def attempt(seconds: float) -> Iterator[None]:
    """Raise `GaveUp` from the block if it takes longer, so that another method can take over."""
    outer = _current.get()
    ends = min(outer.attempt_ends, time.monotonic() + seconds)
    with _in_force(_Deadline(outer.ends, ends, outer.budget, outer.what)):
        yield


def check() -> None:
    """Raise if the time is over. It costs about as much as an empty function."""
    limit, now = _current.get(), time.monotonic()
    if now >= limit.ends:
        raise overrun(limit.budget, limit.what)
    if now >= limit.attempt_ends:
        raise GaveUp


def checked(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, and check the deadline before each."""
    for item in items:
        check()
        yield item


def remaining() -> float:
    """Return the seconds until `check` raises."""
    limit = _current.get()
    return max(0.0, min(limit.ends, limit.attempt_ends) - time.monotonic())


def longest_wait() -> float:
    """Return how many seconds one blocking wait may last before the next `check`."""
    return min(remaining(), _LONGEST_WAIT)


def memory_limit() -> float:
    """Return the bytes that the call may use."""
    return float(_current.get().budget.gigabytes) * 1e9


def require_memory(needed: float) -> None:
    """Raise if the time is over, or if the `needed` bytes are past the budget."""
    check()
    limit = _current.get()
    require(Cost(0.0, needed, floor=True), limit.budget, limit.what)


def out_of_memory() -> BudgetError:
    """Return the error for a call that was denied memory."""
    return BudgetError(f"{_current.get().what} ran out of memory.")


@dataclass(frozen=True)
class Carried:
    """This object carries the deadline to a task in another thread, process or machine."""

    ends: float
    attempt_ends: float
    limits: tuple[float, float]  # those of the budget, whose class would load all of ahgm
    what: str
    sent_at: float
    clock: bytes

    @classmethod
    def now(cls) -> "Carried":
        """Return the deadline that is in force."""
        limit = _current.get()
        limits = float(limit.budget.seconds), float(limit.budget.gigabytes)
        return cls(
            limit.ends, limit.attempt_ends, limits, limit.what, time.monotonic(), _THIS_CLOCK
        )

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a function under this deadline."""
        # On another clock, the time that was left starts anew. The sender still stops in time.
        shift = 0.0 if self.clock == _THIS_CLOCK else time.monotonic() - self.sent_at
        limit = _Deadline(
            self.ends + shift, self.attempt_ends + shift, Budget(*self.limits), self.what
        )
        with _in_force(limit), keeping_workers():
            return function(*arguments)


@contextmanager
def holding(lock: Any) -> Iterator[None]:
    """Hold a lock, and wait for it no longer than the deadline."""
    while not lock.acquire(timeout=longest_wait()):
        check()
    try:
        yield
    finally:
        lock.release()
