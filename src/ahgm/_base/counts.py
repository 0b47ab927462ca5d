"""An array of counts with the labels that it came with, which results carry on."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahgm._base import inputs, misreadings
from ahgm._base.containers import LabelledArray, is_instance, unpack
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector

_TOTAL_WORDS = ("all", "sum", "total")  # as pandas and R label margins
_CROSSTAB_ADVICE = "ahgm.crosstab(data, factors) makes a table of rows of data"
_MOST_LEVELS_SHOWN = 12


@dataclass(frozen=True)
class Labels:
    """`levels[axis]` names the levels of an axis, and `factors[axis]`, if given, the axis.

    With `named`, some of the levels are the user's, and not just positions. With `framed`, they
    are pandas indexes, and results in the table's shape are frames.
    """

    levels: tuple[Any, ...]
    framed: bool = False
    named: bool = False
    factors: tuple[str, ...] = ()

    @classmethod
    def of(cls, value: Any, shape: Vector) -> "Labels":
        """Return the labels of a table of any library, and positions for any other array."""
        return cls.of_unpacked(value, unpack(value, "the array"), shape)

    @classmethod
    def of_unpacked(cls, value: Any, labelled: LabelledArray | None, shape: Vector) -> "Labels":
        """Return what `of` does, where `unpack(value)` is at hand."""
        if labelled is None:
            return cls(tuple(map(range, shape)))
        if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
            return cls(tuple(index.copy() for index in value.axes), True, True, labelled.factors)
        named = not all(isinstance(levels, range) for levels in labelled.levels)
        return cls(labelled.levels, False, named, labelled.factors)

    def factor_names(self) -> list[str]:
        """Return the name of each axis; "" where it has none."""
        return list(self.factors or [""] * len(self.levels))

    def plain_levels(self) -> list[Sequence[Any]]:
        """Return the levels of each axis without pandas' types."""
        return [levels.tolist() if self.framed else levels for levels in self.levels]

    def fields(self) -> dict[str, Any]:
        """Return the entries that describe the table in a result's `to_dict`."""
        return {"factors": self.factor_names(), "labels": self.plain_levels()}

    def summary_rows(self) -> list[tuple[str, str]]:
        """Return a row of a summary for each axis, such as ("rows", "a, b"); none if unnamed."""
        axes = len(self.levels)
        sides = ["strata"] * (axes - 2) + ["rows", "columns"][:axes]
        rows = []
        for axis, side in enumerate(sides if self.named else ()):
            names = self.names(axis)
            if len(names) > _MOST_LEVELS_SHOWN:
                names = [*names[: _MOST_LEVELS_SHOWN - 2], "…"]
            rows.append((side, ", ".join(names)))
        return rows

    def require_order_of(self, other: "Labels", name: str) -> None:
        """Refuse the array `name` if its last axes have these levels, but in another order."""
        if self.named and other.named:
            for given, known in zip(other.levels[::-1], self.levels[::-1], strict=False):
                inputs.require_same_order(given, known, name)

    def names(self, axis: int) -> list[str]:
        """Return the levels of an axis as text."""
        return list(map(str, self.levels[axis]))

    def position(self, axis: int, level: Any) -> Any:
        """Return the position of a level that is given as text, and anything else as it is."""
        if not isinstance(level, str):
            return level
        return self.names(axis).index(inputs.choice(level, "a level", self.names(axis)))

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
        return replace(self, levels=tuple(levels))

    def attach(self, values: Any) -> Any:
        """Return a copy of the values in the table's shape, as a frame or series if one came in."""
        shaped = np.array(values).reshape(tuple(map(len, self.levels)))
        if not self.framed:
            return shaped
        pandas = sys.modules["pandas"]
        container = pandas.DataFrame if shaped.ndim == 2 else pandas.Series
        return container(shaped, *(index.copy() for index in self.levels))

    def frame(self, columns: Mapping[str, Any]) -> Any:
        """Return a pandas frame with a row for each cell, of arrays in the table's shape."""
        import pandas

        indexes = [
            pandas.Index(levels, name=factor or None, tupleize_cols=False)
            for levels, factor in zip(self.plain_levels(), self.factor_names(), strict=True)
        ]
        index = indexes[0] if len(indexes) == 1 else pandas.MultiIndex.from_product(indexes)
        flat = {name: np.array(values).ravel() for name, values in columns.items()}
        return pandas.DataFrame(flat, index)


@dataclass(frozen=True)
class Counts:
    """`values` holds the counts of a table of this `shape` row by row, as integers ≥ 0."""

    shape: Vector
    values: Vector
    labels: Labels

    @classmethod
    def checked(cls, value: Any, name: str, warn: bool = True) -> "Counts":
        """Return the counts of any table that a user gives. An error names the cell.

        With `warn`, a table that looks like rows of data gets a `ReadingWarning`.
        """
        if isinstance(value, Counts):
            return value
        labelled = unpack(value, name)
        shape, entries = inputs.nested(value if labelled is None else labelled.entries, name)
        if not shape or not entries:
            advice = f"; {_CROSSTAB_ADVICE}" if isinstance(value, Mapping) else ""
            raise InputError(f"{name} must be an array with at least one count{advice}")
        labels = Labels.of_unpacked(value, labelled, shape)
        counts = cls(shape, _checked_counts(entries, labels, name), labels)
        if is_instance(value, "ahgm._base.table", "Table"):  # its maker has said what it means
            return counts
        if labels.named:
            counts._refuse_totals(name)
        if warn and (labelled or (len(shape) == 2 and shape[0] > 3)):
            table = labelled or LabelledArray.unlabelled(counts.array())
            misreadings.warn_of_other_readings(table._replace(entries=counts.array()), name)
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


def _checked_counts(entries: list[Any], labels: Labels, name: str) -> Vector:
    if set(map(type, entries)) == {int} and min(entries) >= 0:
        return tuple(entries)
    values = []
    for position, entry in enumerate(entries):
        try:
            values.append(inputs.count(entry, "{}"))  # the cell's name is built only for an error
        except InputError as error:
            cell = name + inputs.subscript(position, map(len, labels.levels))
            if labels.named:
                cell += f" ({', '.join(labels.of_cell(position))})"
            is_data = labels.named and isinstance(entry, str)
            advice = f"; {_CROSSTAB_ADVICE}" if is_data else ""
            raise InputError(str(error).replace("{}", cell, 1) + advice) from None
    return tuple(values)
