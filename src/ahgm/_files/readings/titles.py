"""The titles above a table and the footnotes below it, which are skipped with a note.

The *width* of a table is here the typical number of filled cells in its rows.
A *figure* is a cell such as "12", "60%" or "12 (60%)".
"""

import re
from collections.abc import Iterable
from statistics import median_high

from ahgm._base import inputs
from ahgm._files.grid import ErrorCell, Grid, Row
from ahgm._files.numerals import is_figure, is_missing

MAX_FOOTNOTES = 50
_SAMPLE_ROWS = 50
_FOOTNOTE = re.compile(r"(sources?|notes?|quelle|fuente|frequency missing)\b|[*#†©]|[a-c]\. ", re.I)
_SPSS_TITLE_ENDS = (" Crosstabulation", " Kreuztabelle")


def _is_number(cell: str) -> bool:
    return is_figure(cell) or isinstance(cell, ErrorCell)


def _has_number(row: Row) -> bool:
    return any(map(_is_number, row.cells))


def _typical_width(rows: list[Row]) -> int:
    last_rows = rows[-_SAMPLE_ROWS:]
    count_rows = [row for row in last_rows if is_figure(row.cells[-1])]
    return median_high(row.n_filled for row in count_rows or last_rows)


def note_skipped(grid: Grid, rows: Iterable[Row]) -> None:
    for row in rows:
        text = inputs.shown(" ".join(filter(None, row.cells)))
        grid.source.note(f"Skipped {grid.line_name(row.line)}, {text}, as a title or a note.")


def drop_footnotes(grid: Grid) -> list[Row]:
    """Return the rows of a grid down to the last row of its table."""
    note_skipped(grid, grid.skipped)
    if not (rows := _spss_crosstabulation(grid) or grid.rows):
        raise grid.source.error("it holds no table")
    if grid.is_partial:  # the end of the file is not read yet
        return rows
    width = _typical_width(rows)
    for end in range(max(count_titles(grid, rows) + 1, len(rows) - MAX_FOOTNOTES), len(rows)):
        if are_footnotes(rows[end:], rows[end - 1].line, width):
            note_skipped(grid, rows[end:])
            return rows[:end]
    return rows


def are_footnotes(rows: list[Row], last_table_line: int, width: int) -> bool:
    """Return whether the last rows of a file are text, after an empty line or a mark ("*")."""
    is_marked = bool(_FOOTNOTE.match(next(filter(None, rows[0].cells))))
    if not is_marked and rows[0].line == last_table_line + 1:
        return False
    return all(
        (row.n_filled == 1 and width > 1 and not _has_number(row))
        or (is_marked and row.n_filled != width and sum(map(is_figure, row.cells)) < 2)
        for row in rows
    )


def _spss_crosstabulation(grid: Grid) -> list[Row]:
    """Return the rows of the first table of counts in the output of SPSS, or else no rows."""
    rows = grid.rows
    titles = [
        position
        for position, row in enumerate(rows[:500])
        if row.n_filled == 1 and row.cells[-1].endswith(_SPSS_TITLE_ENDS)
    ]
    if not titles:
        return []
    start = stop = titles[0]
    while stop < len(rows) and not (rows[stop].n_filled > 2 and _has_number(rows[stop])):
        stop += 1  # through the header
    while stop < len(rows) and rows[stop].n_filled > 1:
        stop += 1  # through the counts, to the next title
    if len(titles) > 1:
        n_to_skip = rows[titles[1]].line - 1
        grid.source.doubt(f"Read the first crosstabulation; for the next, use --skip {n_to_skip}.")
    elif start or stop < len(rows):
        grid.source.note("Read the crosstabulation, and skipped the rest of the output.")
    return rows[start:stop]


def count_titles(grid: Grid, rows: list[Row]) -> int:
    if grid.has_header:
        return 0
    width = _typical_width(rows)
    for start in range(len(rows) - 1):
        if not _starts_with_title(rows[start : start + _SAMPLE_ROWS], width, grid.delimiter):
            return start
    return len(rows) - 1


def _starts_with_title(rows: list[Row], width: int, delimiter: str) -> bool:
    """Return whether the first row is a title. One as wide as the table must precede a header."""
    first, second, *later = rows
    words = [cell for cell in first.cells if cell and not _is_number(cell)]
    if not words:
        return False
    if first.n_filled == 1 and width > 1:
        return True
    is_header_next = (
        not _has_number(second) and second.n_filled > 1 and any(map(_has_number, later))
    )
    stands_apart = second.line > first.line + 1 and bool(later) and later[0].line == second.line + 1
    if abs(first.n_filled - width) > 1:
        is_prose = delimiter == " " and not is_figure(first.cells[-1]) and len(words) > width + 1
        is_short = not _has_number(first) and first.n_filled < width and bool(first[0])
        return is_header_next or stands_apart or is_prose or is_short
    if not is_header_next:
        return False
    # The second row may instead be data whose only count, or whose every count, is unreadable.
    is_narrower = first.n_filled < min(width, second.n_filled)
    has_several_counts = sum(map(is_figure, later[0].cells)) > 1
    is_second_worded = has_several_counts and not is_missing(second.cells[-1])
    return stands_apart or (bool(first[0]) and (is_narrower or is_second_worded))
