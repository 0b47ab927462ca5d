"""Some columns of all the rows of a long file, which is never held whole."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

from ahgm._files import limits
from ahgm._files.grid import Grid, Row, Stream, cleaned, trimmed
from ahgm._files.trimming import are_notes, note_skipped

_MOST_NOTES = 50


def _clean(cell: str) -> str:
    return cleaned(cell) if type(cell) is str else cell  # those of a workbook are clean


def _picked(
    grid: Grid, stream: Stream, first: Row, columns: Sequence[int]
) -> Iterator[tuple[int, tuple[str, ...]]]:
    width = max(max(row.width, len(row.cells)) for row in grid.rows if row.line >= first.line)
    width = max(width, max(columns) + 1)
    pick, last = itemgetter(*columns, columns[0]), first.line
    notes: list[Row] = []  # rows that are notes if they prove to be the last

    def is_regular(line: int, cells: list[str]) -> bool:
        row = trimmed(line, list(map(_clean, cells)))
        if row.filled == 1 and width > 1 and len(notes) < _MOST_NOTES:
            notes.append(row)
        elif len(row.cells) > width or (
            row.cells and grid.delimiter == " " and len(row.cells) < width
        ):
            raise grid.error(f"this row has {len(row.cells)} cells, and others {width}", row, 0)
        else:
            cells += [""] * (width - len(cells))
            return bool(row.cells)
        return False

    for line, cells in stream(first.line):
        if (len(cells) == width and (cells[-1] or any(cells[1:]))) or is_regular(line, cells):
            if notes:
                yield from ((row.line, pick([row[c] for c in range(width)])) for row in notes)
                notes.clear()
            last = line
            yield line, pick(cells)
    if notes and are_notes(last, notes, width):
        note_skipped(grid, notes)
    else:
        yield from ((row.line, pick([row[c] for c in range(width)])) for row in notes)


def _row(line: int, columns: Sequence[int], cells: tuple[str, ...], times: int = 1) -> Row:
    placed = [""] * (max(columns) + 1)
    for column, cell in zip(columns, cells, strict=False):
        placed[column] = _clean(cell)
    return Row(line, placed, len(placed), times)


def tallied(grid: Grid, rows: list[Row], columns: Sequence[int]) -> list[Row]:
    """All the rows that start with these, those that agree in some columns as one."""
    if grid.stream is None:
        return rows
    seen: dict[tuple[str, ...], list[int]] = {}
    for line, cells in _picked(grid, grid.stream, rows[0], columns):
        if (found := seen.get(cells)) is not None:
            found[1] += 1
        elif len(seen) < 3 * limits.MOST_IN_TABLE:
            seen[cells] = [line, 1]
        else:
            raise grid.source.error(
                f"it is too large: the chosen columns hold over {len(seen):,} different rows, "
                f"and a table at most {limits.MOST_IN_TABLE:,} cells"
            )
    return [_row(line, columns, cells, times) for cells, (line, times) in seen.items()]


def listed(
    grid: Grid, rows: list[Row], columns: Sequence[int]
) -> tuple[list[int], list[list[str]]]:
    """The lines of all the rows that start with these, and their cells in each of some columns."""
    if grid.stream is None:
        return [row.line for row in rows], [[row[column] for row in rows] for column in columns]
    lines: list[int] = []
    cells: list[list[str]] = [[] for _ in columns]
    for line, own in _picked(grid, grid.stream, rows[0], columns):
        lines.append(line)
        for held, cell in zip(cells, own, strict=False):
            held.append(_clean(cell))
        if len(lines) * len(columns) > 2 * limits.MOST_IN_FILE:
            message = f"the limit is {2 * limits.MOST_IN_FILE:,} cells in the chosen columns"
            raise grid.source.error(f"it is too large: {message}")
    return lines, cells
