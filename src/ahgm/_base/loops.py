"""Loops that respect the deadline."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ahgm._base import deadline

T = TypeVar("T")


def checked(items: Iterable[T]) -> Iterator[T]:
    """The items, with a check of the deadline before each."""
    for item in items:
        deadline.check()
        yield item
