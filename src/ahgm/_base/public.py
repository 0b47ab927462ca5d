"""The mark of a class that users see."""

from typing import TypeVar

T = TypeVar("T", bound=type)


def public(kind: T) -> T:
    """Name the class `ahgm.X` in tracebacks, help and pickles, wherever its source moves."""
    kind.__module__ = "ahgm"
    return kind
