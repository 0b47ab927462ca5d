"""An array of counts with the labels that it came with, which results carry on."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector

_TOTAL_WORDS = ("all", "sum", "total")  # as pandas and R label margins


@dataclass(frozen=True)
class Labels:
    """The levels of each axis; `framed` where they are the indexes of a pandas frame."""

    levels: tuple[Any, ...]
    framed: bool = False

    @classmethod
    def of(cls, value: Any, shape: Vector) -> "Labels":
        """The labels of a frame, or else positions."""
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(value, pandas.DataFrame):
            return cls((value.index.copy(), value.columns.copy()), framed=True)
        if pandas and isinstance(value, pandas.Series):
            return cls((value.index.copy(),), framed=True)
        return cls(tuple(map(range, shape)))

    def names(self, axis: int) -> list[str]:
        """The levels of an axis as text."""
        return list(map(str, self.levels[axis]))

    def of_cell(self, position: int) -> list[str]:
        """The levels of a cell that is counted row by row."""
        index = np.unravel_index(position, tuple(map(len, self.levels)))
        return [str(levels[at]) for levels, at in zip(self.levels, index, strict=True)]

    def subset(self, kept: Sequence[Sequence[int]]) -> "Labels":
        """The labels of some levels of each axis."""
        pairs = zip(self.levels, kept, strict=True)
        return Labels(
            tuple(own[list(k)] if self.framed else [own[i] for i in k] for own, k in pairs),
            self.framed,
        )

    def attach(self, values: Any) -> Any:
        """Values in the shape of the array, as a copy: a frame or series if that came in."""
        shaped = np.array(values).reshape(tuple(map(len, self.levels)))
        if not self.framed:
            return shaped
        pandas, levels = sys.modules["pandas"], (index.copy() for index in self.levels)
        return (pandas.DataFrame if shaped.ndim == 2 else pandas.Series)(shaped, *levels)

    part = subset  # ALIAS
    on = attach  # ALIAS


@dataclass(frozen=True)
class Counts:
    """Whole numbers ≥ 0, row by row."""

    shape: Vector
    values: Vector
    labels: Labels

    @classmethod
    def checked(cls, value: Any, name: str) -> "Counts":
        """The counts in a list, array or frame. An error names the cell."""
        if isinstance(value, Counts):
            return value
        shape, entries = inputs.nested(value, name)
        if not shape or not entries:
            raise InputError(f"{name} must be an array with at least one count")
        labels, values = Labels.of(value, shape), []
        for position, entry in enumerate(entries):
            try:
                values.append(inputs.count(entry, "{}"))
            except InputError as error:
                place = name + inputs.subscript(position, shape)
                place += f" ({', '.join(labels.of_cell(position))})" * labels.framed
                raise InputError(str(error).replace("{}", place, 1)) from None
        counts = cls(shape, tuple(values), labels)
        for axis in range(len(shape)) if labels.framed else ():
            last, lines = labels.names(axis)[-1], np.moveaxis(counts.array(), axis, 0)
            if (
                last.lower() in _TOTAL_WORDS
                and len(lines) > 2
                and np.all(lines[:-1].sum(0) == lines[-1])
            ):
                raise InputError(f"{name} includes its totals, labelled {last!r}; leave them out")
        return counts

    def array(self) -> np.ndarray:
        """The counts as Python integers in their shape."""
        return np.array(self.values, object).reshape(self.shape)
