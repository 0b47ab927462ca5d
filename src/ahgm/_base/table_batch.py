"""Many tables of one shape, from an array and the axes that make up one table."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.containers import is_instance, unpack
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.summary import shape_text

Axes = int | str | Sequence[int | str]

_ENTRIES_PER_CHECK = 2**18  # so that checking needs no memory in proportion to the input
_PLAIN_NUMBERS = {int, float, np.int64, np.int32, np.float64}


@dataclass(frozen=True)
class TableBatch:
    """`tables` has the shape (tables, *`table_shape`), and the smallest type that holds the counts.

    It is a copy, so a result may read it later. `labels` are those of the batch's axes, and
    `table_labels` those of a table's, which were the axes `table_axes` of the user's array.
    """

    tables: np.ndarray
    labels: Labels
    table_labels: Labels
    table_axes: Vector

    @classmethod
    def checked(cls, value: Any, axis: Any, largest: int) -> "TableBatch":
        """Return the tables of a user's array of counts up to `largest`. Errors name the cell."""
        labelled = unpack(value, "table")
        array = _as_array(value if labelled is None else labelled.entries)
        labels = Labels.of_unpacked(value, labelled, array.shape)
        table_axes = _checked_axes(axis, labels.factor_names())
        batch_axes = tuple(a for a in range(array.ndim) if a not in table_axes)
        table_shape = [array.shape[a] for a in table_axes]
        if not all(table_shape):
            raise InputError("table must be an array with at least one count")
        if array.dtype.kind not in "biuf":
            array = _as_floats(array, labels, largest)
        dtype = np.min_scalar_type(_largest_count(array, labels, largest))
        tables = array.transpose(batch_axes + table_axes).astype(dtype, order="C")
        return cls(
            tables.reshape(-1, *table_shape),
            _of_axes(labels, batch_axes),
            _of_axes(labels, table_axes),
            table_axes,
        )

    @property
    def shape(self) -> Vector:
        """The shape of the batch, which is that of a result."""
        return tuple(map(len, self.labels.levels))

    @property
    def table_shape(self) -> Vector:
        """The shape of one table."""
        return self.tables.shape[1:]

    def empty_table(self) -> Counts:
        """Return a table of zeros, against which to check the arguments that all tables share."""
        return Counts(self.table_shape, (0,) * math.prod(self.table_shape), self.table_labels)

    def chunks(self, size: int) -> Iterator[np.ndarray]:
        """Yield the tables in order, so many at a time."""
        return (self.tables[start : start + size] for start in range(0, len(self.tables), size))

    def name(self, position: int) -> str:
        """Return the index of a table in the user's array, such as "table[7, :, :]"."""
        index = iter(np.unravel_index(position, self.shape))
        axes = range(len(self.shape) + len(self.table_axes))
        name = (
            f"table[{', '.join(':' if a in self.table_axes else str(next(index)) for a in axes)}]"
        )
        is_labelled = self.labels.named and self.shape
        return f"{name} ({', '.join(self.labels.of_cell(position))})" if is_labelled else name

    def refuse(self, is_bad: Callable[[np.ndarray], Any], cause: str) -> None:
        """Raise for the first bad table. `is_bad` gets tables in the shape (tables, cells)."""
        size = _ENTRIES_PER_CHECK // math.prod(self.table_shape) + 1
        for number, chunk in enumerate(deadline.checked(self.chunks(size))):
            if (bad := is_bad(chunk.reshape(len(chunk), -1))).any():
                raise InputError(f"{self.name(number * size + int(bad.argmax()))} {cause}")

    def description(self) -> str:
        """Return the size of the batch in words, such as "1,000 tables of 2×2"."""
        number = f"{len(self.tables):,} table{'s' * (len(self.tables) != 1)}"
        return f"{number} of {shape_text(self.table_shape)}{' counts' * (self.tables.ndim == 2)}"


def _as_array(value: Any) -> np.ndarray:
    """Return an array of numbers where NumPy reads the value as one, and else one of objects."""
    has_gaps = is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value)
    if not has_gaps:
        try:
            array = np.asarray(value)
        except ValueError:  # `nested` says where it is ragged
            array = np.array(None)
        if array.ndim and (array.dtype.kind in "biuf" or array is value):
            return array
    shape, entries = inputs.nested(value, "table")
    if not shape:
        raise InputError("table must be an array with at least one count")
    return np.fromiter(entries, object, len(entries)).reshape(shape)


def _checked_axes(axis: Any, factors: list[str]) -> Vector:
    """Return the axes of a table as numbers from 0. An axis may be given by its name."""
    count, axes = len(factors), []
    for given in axis if inputs.is_sequence(axis) else [axis]:
        if isinstance(given, str) and factors.count(given) != 1:
            raise InputError(f"axis names {inputs.shown(given)}, but table has no such axis")
        number = factors.index(given) if isinstance(given, str) else inputs.integer(given, "axis")
        if not -count <= number < count:
            raise InputError(f"axis has {inputs.shown(number)}, but table has {count} axes")
        axes.append(number % count)
    if not axes or len(set(axes)) < len(axes):
        raise InputError(f"axis is {inputs.shown(axis)}; it must name each axis of a table once")
    return tuple(axes)


def _of_axes(labels: Labels, axes: Vector) -> Labels:
    factors = labels.factor_names()
    levels = tuple(labels.levels[axis] for axis in axes)
    named = labels.named and not all(isinstance(axis, range) for axis in levels)
    return replace(labels, levels=levels, named=named, factors=tuple(factors[a] for a in axes))


def _as_floats(array: np.ndarray, labels: Labels, largest: int) -> np.ndarray:
    """Return an array of objects or of text as floats, which hold every count that is allowed."""
    entries = array.ravel().tolist()
    if _PLAIN_NUMBERS.issuperset(map(type, entries)):
        try:
            return array.astype(float)
        except OverflowError:
            pass
    positions = deadline.checked(range(len(entries)))
    counts = [_checked_count(entries[p], p, labels, largest) for p in positions]
    return np.array(counts, float).reshape(array.shape)


def _largest_count(array: np.ndarray, labels: Labels, largest: int) -> int:
    """Return the largest entry of an array of numbers, or raise for the first that is no count."""
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    most, position = 0, 0
    for part in np.nditer(array, flags, order="C", buffersize=_ENTRIES_PER_CHECK):
        deadline.check()
        entries = np.asarray(part)
        low, high = entries.min().item(), entries.max().item()
        is_whole = entries.dtype.kind != "f" or (entries == np.floor(entries)).all()
        if not (is_whole and 0 <= low <= high <= largest):
            floats = entries.astype(float)
            is_count = (floats >= 0) & (floats <= largest) & (floats == np.floor(floats))
            first = int(is_count.argmin())
            _checked_count(entries[first], position + first, labels, largest)
        most, position = max(most, int(high)), position + len(entries)
    return most


def _checked_count(entry: Any, position: int, labels: Labels, largest: int) -> int:
    try:
        if (count := inputs.count(entry, "{}")) > largest:
            raise InputError(f"{{}} is past 2^{largest.bit_length() - 1}, too large for floats")
    except InputError as error:
        cell = "table" + inputs.subscript(position, map(len, labels.levels))
        if labels.named:
            cell += f" ({', '.join(labels.of_cell(position))})"
        raise InputError(str(error).replace("{}", cell, 1)) from None
    return count
