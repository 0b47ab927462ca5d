"""The columns of a data set, from lists, arrays, mappings or pandas. An error names the row."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError

T = TypeVar("T")


class DataColumn(NamedTuple):
    """Entries as they were given, with the pandas index and the categories that they had."""

    name: str
    entries: list[Any]
    entry_template: str  # how a message names an entry, with {} for the row
    index: Any = None
    categories: list[Any] | None = None

    @classmethod
    def of(cls, value: Any, name: str, entry_template: str = "") -> "DataColumn":
        """Return the column of a series, or of a sequence of single values."""
        index = categories = None
        if _is_pandas(value, "DataFrame") and value.shape[1] == 1:
            value = value.iloc[:, 0]
        if _is_pandas(value, "Series"):
            index, value = value.index, value.array
        if _is_pandas(value, "Categorical"):
            categories = list(value.categories)
        if not inputs.is_sequence(value):
            raise InputError(f"{name} must be a list with an entry for each row")
        if isinstance(value, np.ndarray) and value.shape[1:] == (1,):
            value = np.asanyarray(value).reshape(len(value), 1).T[0]
        is_plain = type(value) is np.ndarray and value.dtype in (np.float64, np.int64)
        entries = value.tolist() if is_plain else list(value)
        return cls(name, entries, entry_template or f"{name}[{{}}]", index, categories)

    def entry_name(self, row: int) -> str:
        """Return how a message names an entry, with its pandas label if that differs."""
        label = row if self.index is None else self.index[row]
        name = self.entry_template.replace("{}", str(row), 1)
        return name if str(label) == str(row) else f"{name} (row {inputs.shown(label)})"

    def convert(self, check: Callable[[Any, str], T]) -> list[T]:
        """Return check(entry, name) for each entry, computed once for each distinct value."""
        converted: dict[Any, T] = {}
        results = []
        for row, entry in enumerate(self.entries):
            if not row % 1024:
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
    if isinstance(value, str):
        if not value.strip():
            raise InputError(f"{name} is missing")
        return str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType") or np.any(value != value):
        raise InputError(f"{name} is missing")
    return value


def has_names(table: Any) -> bool:
    return _named_columns(table) is not None


def _is_pandas(value: Any, class_name: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, class_name))


def _named_columns(table: Any) -> list[tuple[Any, Any]] | None:
    if _is_pandas(table, "Series"):
        return [(0 if table.name is None else table.name, table)]
    if isinstance(table, Mapping) or _is_pandas(table, "DataFrame"):
        return list(table.items())
    return None


def columns_of(table: Any, name: str) -> list[DataColumn]:
    """Return the columns of a frame, a mapping or a list of rows. A flat list is one column."""
    if (named := _named_columns(table)) is not None:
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
