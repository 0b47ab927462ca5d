"""The program of a worker process, and the messages that it exchanges with its parent.

A message is a length and so many bytes, on standard input or output. Each request is two messages,
both pickled: a function, which is empty if the last one still holds, and a task. The answer is the
pickled pair (result, None) or (None, error).
"""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import IO, Any

from ahgm._base.errors import AhgmError
from ahgm._base.interrupts import die_with_parent

# Pickled functions hold byte code, so the worker must be the same version of Python.
GREETING = f"ahgm worker on {sys.implementation.cache_tag}\n".encode()
_LENGTH_BYTES = 8


def send(pipe: IO[bytes], *messages: bytes) -> None:
    """Write messages to a pipe."""
    for message in messages:
        pipe.write(len(message).to_bytes(_LENGTH_BYTES))
        pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Return the next message, or raise `EOFError` if the other process has ended."""
    return _read(pipe, int.from_bytes(_read(pipe, _LENGTH_BYTES)))


def _read(pipe: IO[bytes], length: int) -> bytes:
    content = pipe.read(length)
    if len(content) < length:
        raise EOFError
    return content


def serve() -> None:
    """Answer requests until the parent ends this process."""
    die_with_parent()
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1):  # what a task prints must not be taken for an answer
        os.dup2(nowhere, stream)
    requests: SimpleQueue[tuple[bytes, bytes]] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    outgoing.write(GREETING)
    outgoing.flush()
    function: Any = None
    while True:
        pickled_function, pickled_task = requests.get()
        try:
            if pickled_function:
                function = pickle.loads(pickled_function)
            limit, arguments = pickle.loads(pickled_task)
            answer = _pickled((limit.run(function, *arguments), None))
        except Exception as error:
            answer = _pickled((None, _with_traceback(error)))
        send(outgoing, answer)


def _listen(incoming: IO[bytes], requests: SimpleQueue[tuple[bytes, bytes]]) -> None:
    """Queue the requests. When the parent is gone, end this process even amid a task."""
    try:
        while True:
            requests.put((receive(incoming), receive(incoming)))
    finally:
        os._exit(0)


def _pickled(outcome: tuple[Any, Exception | None]) -> bytes:
    try:
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):  # it holds a class from the user's script
        import cloudpickle

        return bytes(cloudpickle.dumps(outcome))


def _with_traceback(error: Exception) -> Exception:
    """Return the error, with a note of where it arose unless it is one of ahgm's own."""
    if not isinstance(error, AhgmError):
        from traceback import format_tb

        error.add_note("In a worker process:\n" + "".join(format_tb(error.__traceback__)).rstrip())
    return error
