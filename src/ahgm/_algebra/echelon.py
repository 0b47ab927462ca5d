"""Sparse Gaussian elimination over any field: numbers, residues or rational functions.

A row is a mapping from columns to entries, and is read as the equation Σ entry · column = 0.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, TypeVar

from ahgm._base import deadline

Key = TypeVar("Key", bound=Hashable)


class Echelon(Generic[Key]):
    """Rows in echelon form. The pivot of a row is its column of the highest priority."""

    def __init__(self, priority: Callable[[Key], Any]) -> None:
        self._priority = priority
        self.pivots: dict[Key, dict[Key, Any]] = {}  # pivot = Σ entry · lower-priority column

    def reduce(self, row: dict[Key, Any]) -> dict[Key, Any]:
        """Return the remainder of a row, in which no pivot column is left."""
        row = {column: entry for column, entry in row.items() if entry}
        while reducible := [column for column in row if column in self.pivots]:
            deadline.check()
            pivot = max(reducible, key=self._priority)
            factor = row.pop(pivot)
            for column, entry in self.pivots[pivot].items():
                term = factor * entry
                row[column] = row[column] + term if column in row else term
                if not row[column]:
                    del row[column]
        return row

    def add(self, row: dict[Key, Any]) -> bool:
        """Take in a row, and return whether it is independent of the earlier ones."""
        if not (row := self.reduce(row)):
            return False
        pivot = max(row, key=self._priority)
        scale = -1 / row.pop(pivot)
        self.pivots[pivot] = {column: entry * scale for column, entry in row.items()}
        return True


def right_divide(left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Return left · right⁻¹. Raise ZeroDivisionError where `right` is singular."""
    zero = right[0][0] * 0
    echelon: Echelon[int] = Echelon(int)
    # The extra column −1 − i stands for row i of `right`, and is eliminated last.
    for i, row in enumerate(right):
        echelon.add(dict(enumerate(row)) | {-1 - i: zero - 1})
    if min(echelon.pivots) < 0:
        raise ZeroDivisionError("the matrix is singular")
    remainders = (echelon.reduce(dict(enumerate(row))) for row in left)
    return [[remainder.get(-1 - i, zero) for i in range(len(right))] for remainder in remainders]
