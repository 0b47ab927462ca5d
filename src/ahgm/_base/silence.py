"""Filters for another library's warnings, which are safe in a program with threads.

`warnings.catch_warnings` saves and restores the whole list of filters, so two threads that overlap
in it leave a filter behind. It also hides the warnings of every other thread.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any


class _ThisThread:
    """In a filter, this stands for the pattern of messages, and matches all those of one thread."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self._thread


def ignoring_warnings(category: type[Warning] = Warning) -> AbstractContextManager[None]:
    """Return a context in which the warnings of this thread are ignored."""
    return _filtered("ignore", category)


def raising_warnings(category: type[Warning]) -> AbstractContextManager[None]:
    """Return a context in which such warnings of this thread are raised as errors."""
    return _filtered("error", category)


@contextmanager
def _filtered(action: str, category: type[Warning]) -> Iterator[None]:
    filters: Any = warnings.filters
    entry = (action, _ThisThread(), category, None, 0)
    filters.insert(0, entry)
    # Unless it is told of the change, Python skips the filters for a warning that it has shown.
    getattr(warnings, "_filters_mutated", lambda: None)()
    try:
        yield
    finally:
        in_force: Any = warnings.filters  # another thread may have put a copy there
        for holder in (filters, in_force):
            with suppress(ValueError):
                holder.remove(entry)
