"""Cuts a grid down to its table, without the titles above it and the notes below it."""

import re

from ahgm._base import inputs
from ahgm._files.grid import Grid, Row
from ahgm._files.numerals import is_missing, is_number

_FOOTNOTE = re.compile(r"(sources?|notes?|quelle|fuente)\b|[*#†©]", re.IGNORECASE)
_LOOK_AHEAD = 50


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def table_rows(grid: Grid, skip: int) -> tuple[list[Row], list[int]]:
    """The rows of the table, and the columns in which they have anything. Cuts are noted."""
    rows = [row for row in grid.rows if row.line > skip]
    if not rows:
        raise grid.source.error("it holds no table")
    sizes = sorted(map(_filled, rows[-_LOOK_AHEAD:]))
    numeric = sorted(_filled(row) for row in rows[-_LOOK_AHEAD:] if is_number(row.cells[-1]))
    width = (numeric or sizes)[len(numeric or sizes) // 2]
    start, stop = 0, len(rows)
    while stop - start > 1 and _is_title(rows[start : start + _LOOK_AHEAD], width, grid.delimiter):
        start += 1
    for end in range(max(start + 1, stop - _LOOK_AHEAD), stop):
        if _are_notes(rows[end - 1], rows[end:], width):
            stop = end
            break
    for row in rows[:start] + rows[stop:]:
        text = inputs.shown(" ".join(filter(None, row.cells)))
        grid.source.note(
            f"Skipped {grid.place(row, 0).partition(',')[0]}, {text}, as a title or a note."
        )
    rows = rows[start:stop]
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return rows, sorted(used)


def _is_title(rows: list[Row], width: int, delimiter: str) -> bool:
    first, second, *others = rows
    texts = [cell for cell in first.cells if cell and not is_number(cell)]
    if not texts:
        return False
    if _filled(first) == 1 and width > 1:
        return True
    before_header = (
        not _has_number(second) and any(map(_has_number, others)) and _filled(second) > 1
    )
    apart = second.line > first.line + 1 and bool(others) and others[0].line == second.line + 1
    if _filled(first) < width - 1 or _filled(first) > width + 1:
        prose = delimiter == " " and not is_number(first.cells[-1]) and len(texts) > width + 1
        return (
            before_header
            or apart
            or prose
            or (not _has_number(first) and _filled(first) < width - 1)
        )
    # Under a header there may be a row whose only count, or whose every count, is unreadable.
    narrow = bool(first[0]) and _filled(first) < min(width, _filled(second))
    several = bool(others) and sum(map(is_number, others[0].cells)) > 1
    worded = several and bool(first[0]) and not is_missing(second.cells[-1])
    return before_header and (apart or narrow or worded)


def _are_notes(last: Row, rows: list[Row], width: int) -> bool:
    opening = next(filter(None, rows[0].cells))
    marked = bool(_FOOTNOTE.match(opening))
    if not marked and rows[0].line == last.line + 1:
        return False
    return all(
        (_filled(row) == 1 and width > 1 and not _has_number(row))
        or (
            marked
            and (_filled(row) != width or not _has_number(row))
            and sum(map(is_number, row.cells)) < 2
            and _filled(row) != width
        )
        for row in rows
    )
