"""`crosstab`: the table of counts of a data set."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import inputs, misreadings
from ahgm._base.containers import (
    LabelledArray,
    as_series,
    categories_of,
    is_instance,
    named_columns,
)
from ahgm._base.errors import InputError, warn_of_reading
from ahgm._base.summary import shape_text
from ahgm._base.table import Table

_MOST_CELLS = 10**7  # past this a factor is an identifier or a measurement
_LARGEST_EXACT_SUM = 2**53  # of floats, and so of any library's sum


class _Column(NamedTuple):
    name: str
    values: Any  # as they were given


def crosstab(data: Any, factors: Any = None, count: Any = None) -> Table:
    """Count the rows of a data set by the levels of some factors.

    A categorical keeps all its levels, in their order; other levels are sorted. Rows in which a
    factor is missing are left out, with a note in the table and a `ReadingWarning`.

    Parameters
    ----------
    data : frame of pandas, polars or Arrow, mapping of names to columns, or list of columns
        Two columns may also come as `crosstab(a, b)`. A pandas series of counts with a MultiIndex,
        such as `value_counts` gives, comes alone.
    factors : list of names, optional
        The axes of the table: any strata, then the rows, then the columns. The default is every
        column but `count`.
    count : name or column, optional
        How many subjects each row stands for. The default is one.

    Examples
    --------
    >>> data = {"arm": ["drug", "drug", "placebo"], "cured": ["no", "yes", "no"], "n": [2, 7, 8]}
    >>> ahgm.crosstab(data, ["arm", "cured"], count="n")
    2×2 table of arm × cured, total 17
    arm      no  yes
    drug      2    7
    placebo   8    0
    """
    columns, counts, unused = _chosen_columns(data, factors, count)
    series = _as_one_kind(columns + ([counts] if counts else []))
    groups = _count_groups(series[: len(columns)], series[-1] if counts else None, counts)
    complete = [(key, size) for key, size in groups if not any(map(inputs.is_missing, key))]
    if not complete:
        raise InputError("every row has a missing value" if groups else "the data have no rows")
    names = [column.name for column in columns]
    levels = [
        _levels(column.values, {key[axis] for key, _ in complete})
        for axis, column in enumerate(columns)
    ]
    cells = _filled(complete, levels, names)
    notes = _notes_of_missing(groups, names)
    for note in notes:
        warn_of_reading(note)
    if not counts:
        _warn_of_unused_counts(columns, unused, cells)
    misreadings.warn_of_totals(LabelledArray(cells, tuple(levels), tuple(names)), "the table")
    return Table(cells, names, levels, notes)


def _chosen_columns(
    data: Any, factors: Any, count: Any
) -> tuple[list[_Column], _Column | None, list[_Column]]:
    """Return the columns of the factors, that of the counts, and the others of the data."""
    if count is None and _is_tallied(data, factors):
        return _chosen_columns(_tallied_factors(data), factors, data.array)
    if isinstance(data, Table):
        return _chosen_columns(data._columns(), factors, "count" if count is None else count)
    if as_series(data) is not None or (named := named_columns(data)) is None:
        return _bare_columns(data, factors), None if count is None else _bare(count, "count"), []
    if factors is not None and is_instance(data, "pandas", "DataFrame"):
        in_index = _index_columns(data.index) if any(data.index.names) else {}
        named += [(name, values) for name, values in in_index.items() if name not in data.columns]
    known = [_Column(str(name), values) for name, values in named]

    def chosen(given: Any, keyword: str) -> _Column:
        if inputs.is_sequence(given):
            return _bare(given, "")
        name = inputs.choice(str(given), keyword, [column.name for column in known])
        first, *others = (column for column in known if column.name == name)
        if others:
            raise InputError(f"the data have {len(others) + 1} columns named {name!r}")
        return first

    counts = None if count is None else chosen(count, "count")
    rest = [column for column in known if column is not counts]
    columns = rest if factors is None else [chosen(name, "a factor") for name in _as_list(factors)]
    if not columns:
        raise InputError("a table needs at least one factor")
    in_use = [id(column) for column in (*columns, counts)]  # arrays have no plain equality
    if len(set(in_use)) < len(in_use):
        raise InputError("factors and count must name each column only once")
    return columns, counts, [column for column in rest if id(column) not in in_use]


def _is_tallied(data: Any, factors: Any) -> bool:
    """Return whether the data are a series of counts, whose MultiIndex holds the factors."""
    if not is_instance(data, "pandas", "Series") or data.index.nlevels == 1:
        return False
    names = [] if factors is None else _as_list(factors)
    are_in_index = all(not inputs.is_sequence(name) and name in data.index.names for name in names)
    return are_in_index and data.dtype.kind in "iuf"


def _tallied_factors(counts: Any) -> dict[str, Any]:
    """Return the factors of a series of counts. Those of a stacked table keep their order."""
    import pandas

    columns = _index_columns(counts.index)
    levels = [column.unique().dropna().tolist() for column in columns.values()]
    is_by_frequency = counts.name == "count" and counts.is_monotonic_decreasing
    is_full = math.prod(map(len, levels)) == len(counts)
    if is_by_frequency or not is_full or counts.index.tolist() != list(product(*levels)):
        return columns
    return {
        name: pandas.Categorical(column.tolist(), order)
        for (name, column), order in zip(columns.items(), levels, strict=True)
    }


def _as_list(factors: Any) -> list[Any]:
    """Return one factor, or a collection of them, as a list."""
    is_list = isinstance(factors, list | tuple | np.ndarray)
    return list(factors) if is_list or is_instance(factors, "pandas", "Index") else [factors]


def _index_columns(index: Any) -> dict[str, Any]:
    """Return the levels of a MultiIndex as columns."""
    names = [f"level_{k}" if name is None else name for k, name in enumerate(index.names)]
    return {name: index.get_level_values(k) for k, name in enumerate(names)}


def _bare_columns(*arguments: Any) -> list[_Column]:
    """Return the columns in arguments that are each a column, a list of columns, or None."""
    columns = []
    for given in (argument for argument in arguments if argument is not None):
        if isinstance(given, np.ndarray) and given.ndim > 1:
            raise InputError("an array has no names; give a list of its columns, or a mapping")
        is_list = isinstance(given, list | tuple) and len(given) > 0
        is_list = is_list and (inputs.is_sequence(given[0]) or isinstance(given[0], Mapping))
        if is_list and _are_rows(given):
            raise InputError(
                "data looks like a list of rows; make it a frame, or a list of columns"
            )
        columns += [_bare(values, "") for values in (given if is_list else [given])]
    if not columns:
        raise InputError(
            "data must be a frame, a mapping of names to columns, or a list of columns"
        )
    return columns


def _are_rows(items: Sequence[Any]) -> bool:
    """Return whether the items are records, or lists that outnumber their own entries."""
    first = items[0]
    return isinstance(first, Mapping) or (
        isinstance(first, list | tuple) and len(items) > len(first)
    )


def _bare(values: Any, default_name: str) -> _Column:
    """Return a column that is given by its values, and not by its name in a frame."""
    if not inputs.is_sequence(values):
        raise InputError(
            f"{inputs.shown(values)} is no column; names need a frame or a mapping of columns"
        )
    name = getattr(values, "name", None)
    return _Column(default_name if name is None else str(name), values)


def _as_one_kind(columns: Sequence[_Column]) -> list[Any]:
    """Return the columns as narwhals series of one library, if their rows agree."""
    indexes = [c.values.index for c in columns if is_instance(c.values, "pandas", "Series")]
    if any(len(index) == len(indexes[0]) and not index.equals(indexes[0]) for index in indexes):
        raise InputError("the series have different indexes; put them into one frame first")
    series = [as_series(column.values) for column in columns]
    libraries = {None if values is None else values.implementation for values in series}
    if None in libraries or len(libraries) > 1 or indexes:
        series = [as_series(_as_pandas(column)) for column in columns]
    for column, values in zip(columns, series, strict=True):
        if len(values) != len(series[0]):
            first, other = (repr(c.name) if c.name else "a column" for c in (columns[0], column))
            raise InputError(f"{first} has {len(series[0])} rows, but {other} has {len(values)}")
    return series


def _as_pandas(column: _Column) -> Any:
    """Return a column as a pandas series without an index of its own."""
    import pandas

    values = column.values
    if not inputs.is_sequence(values) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"column {column.name!r} must be a list with an entry for each row")
    if isinstance(values, pandas.Series | pandas.Index):
        return pandas.Series(values.array)
    if isinstance(values, np.ndarray | pandas.api.extensions.ExtensionArray):
        return pandas.Series(values)
    entries = list(values) if (series := as_series(values)) is None else series.to_list()
    return pandas.Series(entries, dtype=object)  # no integer turns into a float beside a None


def _count_groups(
    factors: Sequence[Any], counts: Any, count_column: _Column | None
) -> list[tuple[tuple[Any, ...], int]]:
    """Return combinations of levels, missing ones too, with their counts. One may recur."""
    import narwhals

    keys = {f"key {k}": series for k, series in enumerate(factors)}
    summed = {}
    if counts is not None and _can_be_summed(counts):
        summed["count"] = counts.cast(narwhals.Int64)
    elif counts is not None:  # each distinct count is checked, and multiplied as a Python integer
        keys["count"] = counts
    frame = narwhals.from_dict(keys | summed, backend=factors[0].implementation)
    size = narwhals.col("count").sum() if summed else narwhals.len()
    try:
        grouped = frame.group_by(list(keys), drop_null_keys=False).agg(size.alias("size"))
    except TypeError:
        raise InputError("each entry of a factor must be a single value") from None
    rows = zip(*(grouped.get_column(name).to_list() for name in (*keys, "size")), strict=True)
    if count_column is None or summed:
        return [(tuple(key), size) for *key, size in rows]
    groups = []
    for *key, count, times in rows:
        name = f"{count_column.name or 'count'} of ({', '.join(map(str, key))})"
        groups.append((tuple(key), times * inputs.count(count, name)))
    return groups


def _can_be_summed(counts: Any) -> bool:
    """Return whether a series holds only counts, and small enough ones that its sum is exact."""
    if not len(counts) or not (counts.dtype.is_integer() or counts.dtype.is_float()):
        return False
    if counts.null_count():
        return False
    values = np.asarray(counts.to_numpy(), float)
    is_in_range = values.min() >= 0 and values.max() < _LARGEST_EXACT_SUM / len(values)
    return bool(is_in_range and (values % 1 == 0).all())


def _levels(values: Any, present: set[Any]) -> list[Any]:
    """Return the categories of a column, or else the levels that are present, sorted."""
    series = as_series(values)
    if series is not None and (categories := categories_of(series)) is not None:
        return [level for level in categories if not inputs.is_missing(level)]
    levels = [
        level.item() if isinstance(level, np.number | np.bool_) else level for level in present
    ]
    return inputs.sorted_levels(inputs.whole_levels(levels))


def _filled(
    groups: Sequence[tuple[tuple[Any, ...], int]], levels: list[list[Any]], names: list[str]
) -> np.ndarray:
    """Return the array of counts; huge ones as Python integers."""
    shape = tuple(map(len, levels))
    if math.prod(shape) > _MOST_CELLS:
        largest = names[shape.index(max(shape))] or "a factor"
        raise InputError(
            f"the table would be {shape_text(shape)}, which is over {_MOST_CELLS:,} cells; "
            f"group the values of {largest}, or leave it out"
        )
    positions = [{level: position for position, level in enumerate(axis)} for axis in levels]
    is_small = sum(size for _, size in groups) < _LARGEST_EXACT_SUM
    cells = np.zeros(shape, np.int64 if is_small else object)
    for key, size in groups:
        index = tuple(axis[level] for axis, level in zip(positions, key, strict=True))
        cells[index] += size
    return cells


def _notes_of_missing(groups: Sequence[tuple[tuple[Any, ...], int]], names: list[str]) -> list[str]:
    """Return a note on the observations that lack a level, if there are any."""
    incomplete = [(key, size) for key, size in groups if size and any(map(inputs.is_missing, key))]
    if not incomplete:
        return []
    with_gaps = [
        name or f"factor {axis + 1} of {len(names)}"
        for axis, name in enumerate(names)
        if any(inputs.is_missing(key[axis]) for key, _ in incomplete)
    ]
    lost, total = (sum(size for _, size in part) for part in (incomplete, groups))
    return [f"Left out {lost:,} of {total:,} observations: missing {', '.join(with_gaps)}."]


def _warn_of_unused_counts(
    factors: list[_Column], unused: list[_Column], cells: np.ndarray
) -> None:
    """Warn of a column that looks like counts, if it is left out or is taken for a last factor."""
    data = {column.name: column.values for column in factors + unused}
    names = [column.name for column in factors]
    # A table needs two factors, but a further one may be the counts.
    name = next(filter(misreadings.is_name_of_counts, names[2:]), None)
    name = name or misreadings.unused_counts(data, names if unused else names[:2])
    if name is None and cells.ndim > 1 and (cells == 1).all():  # each row is a cell
        name = next((c.name for c in unused if misreadings.are_counts(c.values)), None)
    if name is not None:
        warn_of_reading(
            f"Each row is counted once. If the column {name!r} holds the count of each "
            f"row, pass count={name!r}."
        )
