"""Columns that a regression leaves out, though they may say how many subjects a row stands for."""

import operator

from ahgm._base import vocabulary
from ahgm._files.data_file import DataFile
from ahgm._files.readings.columns import BodyColumn, identify_rows, rows_per_cell
from ahgm._files.readings.evidence import are_consecutive, are_years

_MIN_DENSITY = 0.02  # rows per cell; among many more cells, subjects too would all differ


def find_unused_counts(data: DataFile, response: str, rows_are_sized: bool) -> list[str]:
    """Return the names of the unused columns that look like counts, by name or by structure.

    If the model has trials, an exposure or frequencies (`rows_are_sized`), only a name shows more.
    """
    used, unused = data.sample_columns()
    events = next(c for c in used if c.index == data.column_index(response))
    names = []
    for column in unused:
        if column.is_text or not column.figures:
            continue
        looks_like_counts = vocabulary.is_count(column.name) or (
            not rows_are_sized
            and (_is_named_as_size(column) or _may_size_rows(column, events, used + unused))
        )
        if looks_like_counts:
            names.append(data.body.option_name(column.index))
    return names


def _is_named_as_size(column: BodyColumn) -> bool:
    """Return whether whole numbers have a name such as n or trials, but are no ids of patients."""
    name = column.name
    is_named = vocabulary.may_be_count(name) or vocabulary.is_denominator(name)
    return is_named and not column.has_non_counts and not _numbers_rows(column)


def _numbers_rows(column: BodyColumn) -> bool:
    """Return whether a column counts the rows up or down, as ids do."""
    return len(column.cells) > 2 and are_consecutive(column.cells)


def _may_size_rows(column: BodyColumn, events: BodyColumn, columns: list[BodyColumn]) -> bool:
    """Return whether whole numbers stand beside rows that are groups, and not subjects.

    No two groups have the same levels of all factors, and none has more events than members.
    """
    name = column.name
    is_other_variable = vocabulary.excludes_counts(name) or vocabulary.is_row_number(name)
    are_codes = _numbers_rows(column) or are_years(sorted(column.levels))
    if column.has_non_counts or is_other_variable or are_codes:
        return False
    factors = [c for c in columns if c is not column and c.is_categorical and c.repeats]
    are_cells = identify_rows(factors) and rows_per_cell(factors) >= _MIN_DENSITY
    has_several_events = not events.words and max(events.numbers) > 2
    bounds_events = has_several_events and all(map(operator.ge, column.numbers, events.numbers))
    are_failures = vocabulary.is_alternative(column.name, [events.name]) and max(column.numbers) > 1
    return bounds_events or are_cells or are_failures
