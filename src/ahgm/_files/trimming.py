"""Cuts a grid down to its table, without the titles above it and the notes below it."""

import re
from collections.abc import Iterable

from ahgm._base import inputs
from ahgm._files.grid import Broken, Grid, Row
from ahgm._files.numerals import is_figure, is_missing

_FOOTNOTE = re.compile(r"(sources?|notes?|quelle|fuente|frequency missing)\b|[*#†©]|[a-c]\. ", re.I)
_LOOK_AHEAD = 50


def _has_number(row: Row) -> bool:
    return any(is_figure(cell) or isinstance(cell, Broken) for cell in row.cells)


def note_skipped(grid: Grid, rows: Iterable[Row]) -> None:
    """Tell of rows that are no part of the table."""
    for row in rows:
        text = inputs.shown(" ".join(filter(None, row.cells)))
        grid.source.note(f"Skipped {grid.line(row.line)}, {text}, as a title or a note.")


def without_notes(grid: Grid) -> list[Row]:
    """The rows down to the last of the table."""
    note_skipped(grid, grid.skipped)
    if not (rows := _crosstabulation(grid) or grid.rows):
        raise grid.source.error("it holds no table")
    if grid.stream:
        return rows
    width = _width(rows)
    for end in range(max(count_titles(grid, rows) + 1, len(rows) - _LOOK_AHEAD), len(rows)):
        if are_notes(rows[end - 1].line, rows[end:], width):
            note_skipped(grid, rows[end:])
            return rows[:end]
    return rows


def _crosstabulation(grid: Grid) -> list[Row]:
    """The table of counts among the others that SPSS writes with it."""
    rows = grid.rows
    titles = [
        at
        for at, row in enumerate(rows[:500])
        if row.filled == 1 and row.cells[-1].endswith((" Crosstabulation", " Kreuztabelle"))
    ]
    if not titles:
        return []
    start = stop = titles[0]
    while stop < len(rows) and not (rows[stop].filled > 2 and _has_number(rows[stop])):
        stop += 1
    while stop < len(rows) and rows[stop].filled > 1:
        stop += 1
    if len(titles) > 1:
        later = rows[titles[1]].line - 1
        grid.source.note(f"Read the first crosstabulation; --skip {later} reads the next.")
    elif start or stop < len(rows):
        grid.source.note("Read the crosstabulation, and skipped the rest of the output.")
    return rows[start:stop]


def _width(rows: list[Row]) -> int:
    last = rows[-_LOOK_AHEAD:]
    sizes = sorted(row.filled for row in last if is_figure(row.cells[-1]))
    sizes = sizes or sorted(row.filled for row in last)
    return sizes[len(sizes) // 2]


def count_titles(grid: Grid, rows: list[Row]) -> int:
    """How many of the first rows are titles."""
    width, start = _width(rows), 0
    while (
        not grid.has_header
        and len(rows) - start > 1
        and _is_title(rows[start : start + _LOOK_AHEAD], width, grid.delimiter)
    ):
        start += 1
    return start


def _is_title(rows: list[Row], width: int, delimiter: str) -> bool:
    first, second, *others = rows
    texts = [cell for cell in first.cells if cell and not _has_number(Row(0, [cell]))]
    if not texts:
        return False
    if first.filled == 1 and width > 1:
        return True
    before_header = not _has_number(second) and any(map(_has_number, others)) and second.filled > 1
    apart = second.line > first.line + 1 and bool(others) and others[0].line == second.line + 1
    if first.filled < width - 1 or first.filled > width + 1:
        prose = delimiter == " " and not is_figure(first.cells[-1]) and len(texts) > width + 1
        is_short = not _has_number(first) and first.filled < width - 1 and bool(first[0])
        return before_header or apart or prose or is_short
    # Under a header there may be a row whose only count, or whose every count, is unreadable.
    narrow = bool(first[0]) and first.filled < min(width, second.filled)
    several = bool(others) and sum(map(is_figure, others[0].cells)) > 1
    worded = several and bool(first[0]) and not is_missing(second.cells[-1])
    return before_header and (apart or narrow or worded)


def are_notes(last_line: int, rows: list[Row], width: int) -> bool:
    """Whether the rows that follow the line of a table's last row are notes."""
    marked = bool(_FOOTNOTE.match(next(filter(None, rows[0].cells))))
    if not marked and rows[0].line == last_line + 1:
        return False
    return all(
        (row.filled == 1 and width > 1 and not _has_number(row))
        or (marked and row.filled != width and sum(map(is_figure, row.cells)) < 2)
        for row in rows
    )
