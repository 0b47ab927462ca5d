"""Sparse Gaussian elimination over any field: numbers, residues or rational functions."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, TypeVar

from ahgm._base import deadline

Key = TypeVar("Key", bound=Hashable)


class Echelon(Generic[Key]):
    """Rows in echelon form. The pivot of a row is its column of the highest priority."""

    def __init__(self, priority: Callable[[Key], Any]) -> None:
        self._priority = priority
        self.tails: dict[Key, dict[Key, Any]] = {}  # each pivot, as a combination of later columns

    def reduced(self, row: dict[Key, Any]) -> dict[Key, Any]:
        """The row without pivot columns."""
        row = {column: entry for column, entry in row.items() if entry}
        while known := [column for column in row if column in self.tails]:
            deadline.check()
            pivot = max(known, key=self._priority)
            factor = row.pop(pivot)
            for column, entry in self.tails[pivot].items():
                term = factor * entry
                row[column] = row[column] + term if column in row else term
                if not row[column]:
                    del row[column]
        return row

    def add(self, row: dict[Key, Any]) -> bool:
        """Take in a row, and say whether it is independent of the earlier ones."""
        if not (row := self.reduced(row)):
            return False
        pivot = max(row, key=self._priority)
        scale = -1 / row.pop(pivot)
        self.tails[pivot] = {column: entry * scale for column, entry in row.items()}
        return True


def right_divide(left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """left · right⁻¹. Raises ZeroDivisionError where `right` is singular."""
    size, zero = len(right), right[0][0] * 0
    echelon: Echelon[int] = Echelon(int)
    for index, row in enumerate(right):
        echelon.add(dict(enumerate(row)) | {-1 - index: zero - 1})
    if min(echelon.tails) < 0:
        raise ZeroDivisionError("the matrix is singular")
    rests = (echelon.reduced(dict(enumerate(row))) for row in left)
    return [[rest.get(-1 - index, zero) for index in range(size)] for rest in rests]


divided = right_divide  # ALIAS
