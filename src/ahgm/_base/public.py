"""The mark of a class that users see."""

from typing import TypeVar

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Name the class `ahgm.X` in tracebacks, help and pickles, wherever its source moves."""
    cls.__module__ = "ahgm"
    return cls
