"""Silence for another library's warnings, which is safe in a program with threads.

`warnings.catch_warnings` saves and restores the whole list of filters, so two threads that overlap
in it leave a filter behind. It also hides the warnings of every other thread.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThisThread:
    """In a filter, this stands for the pattern of messages, and matches all those of one thread."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self._thread


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings that this thread gives in the block."""
    filters: Any = warnings.filters
    entry = ("ignore", _ThisThread(), category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        for holder in (filters, warnings.filters):  # another thread may have put a copy in force
            with suppress(ValueError):
                holder.remove(entry)
