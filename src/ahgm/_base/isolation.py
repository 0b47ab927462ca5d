"""One long call into a library, in a child process that the deadline can end.

Normaliz and FLINT cannot be interrupted, and they abort the process when memory runs out.
"""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ahgm._base import deadline
from ahgm._base.interrupts import cleanup_on_interrupt, die_with_parent

T = TypeVar("T")
Outcome = tuple[Any, Exception | None]

FORKS = sys.platform == "linux"  # elsewhere, forking is missing or unsafe
_LEAST_MEMORY = 5e8  # bytes that a child may add, however small the budget: libraries reserve them
_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from ahgm._base.isolation import _serve; _serve()"
)


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    """Return function(*arguments), computed in a child process unless the budget is unlimited.

    The function, its arguments and its result must pickle. The child costs about 10 ms on Linux and
    a start of Python elsewhere, so spare small calls.
    """
    deadline.check()
    if deadline.remaining() == deadline.memory_limit() == float("inf"):
        return function(*arguments)
    with cleanup_on_interrupt():
        run_in_child = _run_forked if FORKS else _run_spawned
        pickled = run_in_child(deadline.Carried.now(), function, arguments)
    try:
        value, error = pickle.loads(pickled)
    except (EOFError, pickle.UnpicklingError):  # the child died before it had answered
        raise deadline.out_of_memory() from None
    if error is not None:
        raise error
    result: T = value
    return result


def _outcome(limit: deadline.Carried, function: Callable[..., Any], arguments: Any) -> Outcome:
    """Return (result, None), or (None, error) if the function raises."""
    try:
        return limit.run(function, *arguments), None
    except Exception as error:
        return None, error


def _run_forked(limit: deadline.Carried, function: Callable[..., Any], arguments: Any) -> bytes:
    """Return the pickled outcome from a forked child, or no bytes if the child dies."""
    from multiprocessing import Pipe

    receiver, sender = Pipe(duplex=False)
    with receiver:
        with sender, warnings.catch_warnings():
            # The child runs one function and takes no lock that another thread could hold.
            warnings.simplefilter("ignore", DeprecationWarning)
            if (child := os.fork()) == 0:
                try:
                    _confine(deadline.memory_limit())
                    sender.send_bytes(pickle.dumps(_outcome(limit, function, arguments)))
                finally:
                    os._exit(0)
        try:
            while not receiver.poll(deadline.longest_wait()):
                deadline.check()
            return receiver.recv_bytes()
        except (EOFError, OSError):
            return b""
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _confine(memory: float) -> None:
    """Silence a forked child, and let it grow by no more than so many bytes."""
    import resource

    die_with_parent()
    silence = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(silence, stream)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, OverflowError, ValueError), open("/proc/self/statm") as page_counts:
        in_use = int(page_counts.read().split()[0]) * resource.getpagesize()
        allowed = in_use + int(max(memory, _LEAST_MEMORY))
        resource.setrlimit(resource.RLIMIT_AS, (allowed, allowed))


def _run_spawned(limit: deadline.Carried, function: Callable[..., Any], arguments: Any) -> bytes:
    """Return the pickled outcome from a new Python process, or no bytes if that dies."""
    from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired

    request: bytes | None = pickle.dumps(sys.path) + pickle.dumps((limit, function, arguments))
    with Popen([sys.executable, "-c", _SERVE], stdin=PIPE, stdout=PIPE, stderr=DEVNULL) as child:
        try:
            while True:
                with suppress(TimeoutExpired):
                    return child.communicate(request, deadline.longest_wait())[0]
                request = None
                deadline.check()
        finally:
            child.kill()


def _serve() -> None:
    """Answer the request of `_run_spawned`; this runs in the child."""
    pickle.dump(_outcome(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
