"""The arrays and frames of other libraries, taken apart into entries and labels.

No library is imported here unless an object of it has been passed, so it is loaded already.
"""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ahgm._base.shared_levels import shared_levels

_PLAIN_TYPES = {int, float, str, list, tuple, np.ndarray}


class LabelledArray(NamedTuple):
    """An array with the levels and the name of each axis.

    The levels of an axis without labels are a `range`, and its name is "".
    """

    entries: np.ndarray
    levels: tuple[Sequence[Any], ...]
    factors: tuple[str, ...]

    @classmethod
    def unlabelled(cls, entries: np.ndarray) -> "LabelledArray":
        return cls(entries, tuple(map(range, entries.shape)), ("",) * entries.ndim)

    def transposed(self, order: Sequence[int]) -> "LabelledArray":
        """Return the array with its axes in this order."""
        levels = tuple(self.levels[axis] for axis in order)
        factors = tuple(self.factors[axis] for axis in order)
        return LabelledArray(self.entries.transpose(order), levels, factors)


def is_instance(value: object, module: str, class_name: str) -> bool:
    """Return whether a value is of a class of an optional library, without importing that."""
    library_class = getattr(sys.modules.get(module), class_name, None)
    return library_class is not None and isinstance(value, library_class)


def as_frame(value: Any) -> Any:
    """Return a frame of pandas, polars, Arrow and the like as narwhals has it, and else None."""
    if not hasattr(type(value), "columns"):
        return None
    import narwhals

    if is_instance(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    frame = narwhals.from_native(value, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, narwhals.DataFrame) else None


def as_series(value: Any) -> Any:
    """Return a column of pandas, polars, Arrow and the like as narwhals has it, and else None."""
    if isinstance(value, list | tuple | range | np.ndarray | str):
        return None
    import narwhals

    if is_instance(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    elif is_instance(value, "pyarrow", "ChunkedArray"):
        value = value.unify_dictionaries()
    elif is_instance(value, "pandas", "Categorical") or is_instance(value, "pandas", "Index"):
        value = sys.modules["pandas"].Series(value)
    series = narwhals.from_native(value, allow_series=True, pass_through=True)
    return series if isinstance(series, narwhals.Series) else None


def categories_of(series: Any) -> list[Any] | None:
    """Return the levels of a narwhals series in their order, if its type declares any."""
    native = series.to_native()
    if is_instance(getattr(native, "dtype", None), "polars", "Enum"):
        return list(native.dtype.categories)  # the Categorical of polars has no order of its own
    if is_instance(native, "pandas", "Series") and native.dtype == "category":
        return list(native.cat.categories.tolist())
    if is_instance(getattr(native, "type", None), "pyarrow", "DictionaryType"):
        return list(native.combine_chunks().dictionary.to_pylist())
    return None


def named_columns(table: Any) -> list[tuple[Any, Any]] | None:
    """Return the names and columns of a frame, a series or a mapping; None for anything else."""
    if is_instance(table, "pandas", "Series"):
        return [(0 if table.name is None else table.name, table)]
    if isinstance(table, Mapping) or is_instance(table, "pandas", "DataFrame"):
        return list(table.items())
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if (frame := as_frame(table)) is not None:
        return [(column.name, column.to_native()) for column in frame.iter_columns()]
    if (series := as_series(table)) is not None and series.name:
        return [(series.name, table)]
    return None


def unpack(value: Any, name: str) -> LabelledArray | None:
    """Return the entries and labels of a table of any library; None for a plain list or array.

    A list or a mapping of labelled tables is stacked, with its tables aligned by their labels.
    """
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        return None
    if isinstance(value, list | tuple):
        return _stacked(value, range(len(value)), name)
    if isinstance(value, Mapping):
        return _stacked(list(value.values()), list(value), name, least_axes=2)
    return _unpack_one(value)


def _unpack_one(value: Any) -> LabelledArray | None:
    if is_instance(value, "ahgm._base.table", "Table"):
        labelled: LabelledArray = value._labelled_array()
        return labelled
    if is_instance(value, "pandas", "DataFrame"):
        columns = [column.array for _, column in value.items()]
        return _with_indexes(_side_by_side(columns, len(value)), value.axes)
    if is_instance(value, "pandas", "Series"):
        return _with_indexes(value.to_numpy(), value.axes)
    if is_instance(value, "xarray", "DataArray"):
        levels = tuple(_levels_of(value.get_index(axis)) for axis in value.dims)
        return LabelledArray(value.to_numpy(), levels, tuple(map(str, value.dims)))
    if is_instance(value, "statsmodels.stats.contingency_tables", "Table"):
        original = value.table_orig  # its `table` has ½ in place of each zero
        return _unpack_one(original) or LabelledArray.unlabelled(np.asarray(original))
    if is_instance(value, "statsmodels.stats.contingency_tables", "StratifiedTable"):
        strata = np.moveaxis(value.table, -1, 0)
        is_shifted = (strata % 1 == 0.5).all(axis=(1, 2), keepdims=True)  # by its shift_zeros
        return LabelledArray.unlabelled(strata - 0.5 * is_shifted)
    if (frame := as_frame(value)) is not None:
        return _of_frame_without_index(frame)
    return None


def _side_by_side(columns: Sequence[Any], height: int) -> np.ndarray:
    """Return the columns as a matrix of objects: a common dtype would round large integers."""
    matrix = np.empty((height, len(columns)), object)
    for position, column in enumerate(columns):
        matrix[:, position] = np.fromiter(column, object, height)
    return matrix


def _with_indexes(entries: np.ndarray, indexes: Sequence[Any]) -> LabelledArray:
    names = (", ".join(str(name) for name in index.names if name is not None) for index in indexes)
    return LabelledArray(entries, tuple(map(_levels_of, indexes)), tuple(names))


def _levels_of(index: Any) -> Sequence[Any]:
    """Return the labels of a pandas index, or a range if it is the one that pandas supplies."""
    positions = range(len(index))
    is_default = is_instance(index, "pandas", "RangeIndex") and index.name is None
    if is_default and list(index) == list(positions):
        return positions
    levels: list[Any] = index.tolist()
    if index.nlevels == 1 and index.hasnans:  # one object for them all, which lists find equal
        levels = [np.nan if is_gap else x for x, is_gap in zip(levels, index.isna(), strict=True)]
    return levels


def _of_frame_without_index(frame: Any) -> LabelledArray:
    """Return a narwhals frame as a table. A first column of distinct texts labels its rows."""
    names, columns = frame.columns, [column.to_list() for column in frame.iter_columns()]
    first = columns[0] if len(columns) > 2 else [None]
    if all(isinstance(entry, str) for entry in first) and len(set(first)) == len(first):
        entries = _side_by_side(columns[1:], len(frame))
        return LabelledArray(entries, (first, names[1:]), (names[0], ""))
    return LabelledArray(_side_by_side(columns, len(frame)), (range(len(frame)), names), ("", ""))


def _stacked(
    items: Sequence[Any], keys: Sequence[Any], name: str, least_axes: int = 1
) -> LabelledArray | None:
    """Return the tables as one array with a first axis `keys`, or None if none has labels."""
    if _PLAIN_TYPES.issuperset(kinds := set(map(type, items))):
        return None
    if all(issubclass(item_type, numbers.Number | np.generic | str) for item_type in kinds):
        return None
    unpacked = [_unpack_one(item) for item in items]
    model = next((table for table in unpacked if table is not None), None)
    if model is None or model.entries.ndim < least_axes:
        return None
    tables = [
        _with_axes_of(model, table) if table else LabelledArray.unlabelled(np.array(item, object))
        for table, item in zip(unpacked, items, strict=True)
    ]
    if any(table.entries.ndim != model.entries.ndim for table in tables):
        return None
    axes = [shared_levels(axis, name) for axis in zip(*(t.levels for t in tables), strict=True)]
    levels = [shared for shared, _ in axes]
    entries = np.zeros((len(tables), *map(len, levels)), object)
    for k, table in enumerate(tables):
        entries[k][np.ix_(*(positions[k] for _, positions in axes))] = table.entries
    return LabelledArray(entries, (keys, *levels), ("", *model.factors))


def _with_axes_of(model: LabelledArray, table: LabelledArray) -> LabelledArray:
    """Return the table with its axes in the model's order, as their names or labels show it."""
    are_distinct = len(set(model.factors)) == len(model.factors)
    if are_distinct and sorted(table.factors) == sorted(model.factors):
        return table.transposed([table.factors.index(factor) for factor in model.factors])
    present, wanted = ([set(axis) for axis in array.levels] for array in (table, model))
    is_labelled = not all(isinstance(axis, range) for axis in table.levels)
    if is_labelled and len(present) == 2 and present != wanted and present[::-1] == wanted:
        return table.transposed([1, 0])
    return table
