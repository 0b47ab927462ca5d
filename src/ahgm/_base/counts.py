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
    """`levels[axis]` names the levels of an axis; with `framed`, it is a pandas index."""

    levels: tuple[Any, ...]
    framed: bool = False

    @classmethod
    def of(cls, value: Any, shape: Vector) -> "Labels":
        """Return the labels of a pandas frame or series, and positions for any other array."""
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(value, pandas.DataFrame):
            return cls((value.index.copy(), value.columns.copy()), framed=True)
        if pandas and isinstance(value, pandas.Series):
            return cls((value.index.copy(),), framed=True)
        return cls(tuple(map(range, shape)))

    def names(self, axis: int) -> list[str]:
        """Return the levels of an axis as text."""
        return list(map(str, self.levels[axis]))

    def of_cell(self, position: int) -> list[str]:
        """Return the levels of the cell at a position, counted row by row."""
        index = np.unravel_index(position, tuple(map(len, self.levels)))
        return [str(levels[at]) for levels, at in zip(self.levels, index, strict=True)]

    def subset(self, kept: Sequence[Sequence[int]]) -> "Labels":
        """Return the labels of the subtable that has the positions `kept[axis]` on each axis."""
        levels = (
            axis_levels[list(positions)] if self.framed else [axis_levels[i] for i in positions]
            for axis_levels, positions in zip(self.levels, kept, strict=True)
        )
        return Labels(tuple(levels), self.framed)

    def attach(self, values: Any) -> Any:
        """Return a copy of the values in the table's shape, as a frame or series if one came in."""
        shaped = np.array(values).reshape(tuple(map(len, self.levels)))
        if not self.framed:
            return shaped
        pandas = sys.modules["pandas"]
        container = pandas.DataFrame if shaped.ndim == 2 else pandas.Series
        return container(shaped, *(index.copy() for index in self.levels))


@dataclass(frozen=True)
class Counts:
    """`values` holds the counts of a table of this `shape` row by row, as integers ≥ 0."""

    shape: Vector
    values: Vector
    labels: Labels

    @classmethod
    def checked(cls, value: Any, name: str) -> "Counts":
        """Return the counts in a list, array or frame. An error names the cell."""
        if isinstance(value, Counts):
            return value
        shape, entries = inputs.nested(value, name)
        if not shape or not entries:
            raise InputError(f"{name} must be an array with at least one count")
        labels = Labels.of(value, shape)
        values = []
        for position, entry in enumerate(entries):
            try:
                values.append(
                    inputs.count(entry, "{}")
                )  # the cell's name is built only for an error
            except InputError as error:
                cell = name + inputs.subscript(position, shape)
                if labels.framed:
                    cell += f" ({', '.join(labels.of_cell(position))})"
                raise InputError(str(error).replace("{}", cell, 1)) from None
        counts = cls(shape, tuple(values), labels)
        if labels.framed:
            counts._refuse_totals(name)
        return counts

    def _refuse_totals(self, name: str) -> None:
        """Raise if the last level of an axis is labelled as a total and is the sum of the rest."""
        for axis in range(len(self.shape)):
            label = self.labels.names(axis)[-1]
            if label.lower() in _TOTAL_WORDS and self.shape[axis] > 2:
                slices = np.moveaxis(self.array(), axis, 0)
                if np.all(slices[:-1].sum(0) == slices[-1]):
                    raise InputError(
                        f"{name} includes its totals, labelled {label!r}; leave them out"
                    )

    def array(self) -> np.ndarray:
        """Return the counts in their shape, as an array of Python integers."""
        return np.array(self.values, object).reshape(self.shape)
