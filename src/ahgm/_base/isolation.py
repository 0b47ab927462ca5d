"""One long call into a library, in a worker process that the deadline can end.

Normaliz and FLINT cannot be interrupted, and they abort the process when memory runs out.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from ahgm._base import deadline

T = TypeVar("T")

_TOLERATED_OVERRUN = 0.25  # seconds past the deadline, within which the budget's promise holds
_LEAST_MEMORY = 5e8  # bytes that a worker may add, however small the budget: libraries reserve them


def isolated(function: Callable[..., T], *arguments: Any, at_most: float = math.inf) -> T:
    """Return function(*arguments), from a worker process if the call might outlast the budget.

    `at_most` is a generous bound on its seconds. Give one wherever there is one, since a worker
    takes 0.1 to 0.3 s to start. The function, its arguments and its result must pickle.
    """
    deadline.check()
    is_unlimited = deadline.remaining() == deadline.memory_limit() == math.inf
    if is_unlimited or at_most < deadline.remaining() + _TOLERATED_OVERRUN:
        return function(*arguments)
    from concurrent.futures import BrokenExecutor

    from ahgm._base.executors import result_in_time
    from ahgm._base.processes import NoWorkers, local_pool

    try:
        with local_pool(_within_memory, 1) as submit:
            result: T = result_in_time(submit((function, arguments)))
            return result
    except BrokenExecutor:
        raise deadline.out_of_memory() from None
    except NoWorkers:
        return function(*arguments)


def _within_memory(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """Call a function in a worker, which on Linux may grow by no more than the budget."""
    if sys.platform != "linux" or deadline.memory_limit() >= sys.maxsize / 2:
        return function(*arguments)
    import resource

    with open("/proc/self/statm") as page_counts:
        in_use = int(page_counts.read().split()[0]) * resource.getpagesize()
    allowed = in_use + int(max(deadline.memory_limit(), _LEAST_MEMORY))
    before, ceiling = resource.getrlimit(resource.RLIMIT_AS)
    if before != resource.RLIM_INFINITY:
        allowed = min(allowed, before)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (allowed, ceiling))
    try:
        return function(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (before, ceiling))
