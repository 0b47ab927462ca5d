"""The columns of a data set, from lists, arrays, mappings or frames. An error names the row."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.containers import as_series, categories_of, is_instance, named_columns
from ahgm._base.errors import InputError

T = TypeVar("T")

_ROWS_PER_DEADLINE_CHECK = 1024


class DataColumn(NamedTuple):
    """Entries as they were given, with the pandas index and the categories that they had."""

    name: str
    entries: list[Any]
    entry_template: str  # how a message names an entry, with {} for the row
    index: Any = None
    categories: list[Any] | None = None
    rows: Sequence[int] | None = None  # where the entries stood, if some rows were left out

    @classmethod
    def of(cls, value: Any, name: str, entry_template: str = "") -> "DataColumn":
        """Return the column of a series, or of a sequence of single values."""
        index = categories = None
        if _is_pandas(value, "DataFrame") and value.shape[1] == 1:
            value = value.iloc[:, 0]
        if _is_pandas(value, "Series"):
            index = value.index
            value = value.to_numpy() if _is_plain(value.dtype) else value.array
        if _is_pandas(value, "Categorical"):
            categories = list(value.categories)
        elif (series := as_series(value)) is not None:
            value, categories = series.to_list(), categories_of(series)
        if not inputs.is_sequence(value):
            raise InputError(f"{name} must be a list with an entry for each row")
        if isinstance(value, np.ndarray) and value.shape[1:] == (1,):
            value = np.asanyarray(value).reshape(len(value), 1).T[0]
        is_plain = type(value) is np.ndarray and _is_plain(value.dtype)
        entries = value.tolist() if is_plain else list(value)
        return cls(name, entries, entry_template or f"{name}[{{}}]", index, categories)

    def entry_name(self, row: int) -> str:
        """Return how a message names an entry, with its pandas label if that differs."""
        row = row if self.rows is None else self.rows[row]
        label = row if self.index is None else self.index[row]
        name = self.entry_template.replace("{}", str(row), 1)
        return name if str(label) == str(row) else f"{name} (row {inputs.shown(label)})"

    def convert(self, check: Callable[[Any, str], T]) -> list[T]:
        """Return check(entry, name) for each entry, computed once for each distinct value.

        The name is passed as "{}", and filled in only when an error is raised.
        """
        converted: dict[Any, T] = {}
        if len(set(map(type, self.entries))) == 1:  # so that 1, 1.0 and True cannot be confused
            with suppress(InputError, TypeError):  # the loop below names the row
                distinct = deadline.checked(dict.fromkeys(self.entries))
                by_entry = {entry: check(entry, "{}") for entry in distinct}
                return list(map(by_entry.__getitem__, self.entries))
        results = []
        for row, entry in enumerate(self.entries):
            if not row % _ROWS_PER_DEADLINE_CHECK:
                deadline.check()
            try:
                if (key := (type(entry), entry)) not in converted:
                    converted[key] = check(entry, "{}")
            except InputError as error:
                raise InputError(str(error).replace("{}", self.entry_name(row), 1)) from None
            except TypeError:
                cause = "is missing" if entry is np.ma.masked else "must be a single value"
                raise InputError(f"{self.entry_name(row)} {cause}") from None
            results.append(converted[key])
        return results

    def numbers(self) -> np.ndarray | None:
        """Return the entries as an array, if all are floats or all are integers that fit a word."""
        deadline.check()
        types = set(map(type, self.entries))
        if types == {float} or types <= {int, bool}:
            with suppress(OverflowError):
                return np.array(self.entries, float if float in types else np.int64)
        return None

    def missing_rows(self) -> list[int]:
        """Return the rows whose entry is None, NaN or the like."""
        if (numbers := self.numbers()) is not None:
            return list(np.flatnonzero(np.isnan(numbers)).tolist())
        flags = self.convert(lambda entry, _: inputs.is_missing(entry))
        return [row for row, is_missing in enumerate(flags) if is_missing]

    def subset(self, rows: Sequence[int]) -> "DataColumn":
        """Return some rows, which messages still name by their places in the data."""
        if len(rows) == len(self.entries):
            return self
        return self._replace(entries=[self.entries[row] for row in rows], rows=rows)

    def level_named(self, wanted: Any, levels: Sequence[Any], purpose: str) -> Any:
        """Return the level that a user means, who may give a number as text."""
        for level in levels:
            if str(level) == str(wanted) or level == wanted:
                return level
        raise InputError(
            f"column {self.name!r} has no level {inputs.shown(wanted)} {purpose}; "
            f"its levels are {inputs.listed(levels)}"
        )

    def require_rows_of(self, other: "DataColumn") -> None:
        """Refuse a column that cannot lie beside another."""
        if len(self.entries) != len(other.entries):
            raise InputError(
                f"{self.name} has {len(self.entries)} rows, "
                f"but {other.name} has {len(other.entries)}"
            )
        if self.index is None or other.index is None or self.index.equals(other.index):
            return
        if set(self.index) == set(other.index):
            raise InputError(f"{self.name} has the rows of {other.name} in another order")


def checked_label(value: Any, name: str) -> Any:
    """Return the label of a level or a stratum, which may be anything but missing."""
    if type(value) is int:
        return value
    if inputs.is_missing(value):
        raise InputError(f"{name} is missing")
    return str(value) if isinstance(value, str) else value


def has_names(table: Any) -> bool:
    """Return whether the columns have names, as in a frame or a mapping."""
    return named_columns(table) is not None


def _is_plain(dtype: Any) -> bool:
    """Return whether `tolist` keeps the meaning of such entries; a float32 would gain digits."""
    return isinstance(dtype, np.dtype) and (dtype == np.float64 or dtype.kind in "iu")


def _is_pandas(value: Any, class_name: str) -> bool:
    return is_instance(value, "pandas", class_name)


def columns_of(table: Any, name: str) -> list[DataColumn]:
    """Return the columns of a frame, a mapping or a list of rows. A flat list is one column."""
    if (named := named_columns(table)) is not None:
        return [
            DataColumn.of(values, f"{name}[{key!r}]")._replace(name=str(key))
            for key, values in named
        ]
    if isinstance(table, np.ndarray) and table.ndim in (1, 2) and not isinstance(table, np.matrix):
        shape, columns = table.shape, list(table.T) if table.ndim == 2 else [table]
    else:
        shape, entries = inputs.nested(table, name)
        if len(shape) not in (1, 2):
            raise InputError(f"{name} must be a list of rows, a frame or a mapping of columns")
        width = shape[1] if len(shape) == 2 else 1
        columns = [entries[j::width] for j in range(width)]
    return [
        DataColumn.of(values, f"x{j}", f"{name}[{{}}, {j}]" if len(shape) == 2 else f"{name}[{{}}]")
        for j, values in enumerate(columns)
    ]
