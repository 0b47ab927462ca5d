"""The chosen columns of a long file, which is read row by row and never held whole.

The layout is decided on the first rows, which the grid holds. The functions here then read from
the first row of the body to the end of the file. A grid that is whole passes through them.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter

from ahgm._files.grid import Grid, Row, RowStream, clean_text, trimmed_row
from ahgm._files.limits import require_few_chosen_cells
from ahgm._files.readings.titles import MAX_FOOTNOTES, are_footnotes, note_skipped

_SPARE_ROWS = 200_000  # beyond the cells of a table: totals and other spellings may still drop out
_BATCH_ROWS = 500  # few enough that a batch is freed before the garbage collector visits it


def tally_rows(
    grid: Grid, body_rows: list[Row], columns: Sequence[int], max_cells: int
) -> list[Row]:
    """Return all rows of the body. Streamed rows that agree in the columns become one row."""
    if not grid.is_partial:
        _tell_doubts(grid, columns)
        return body_rows
    tallies: dict[tuple[str, ...], list[int]] = {}  # cells -> [first line, multiplicity]
    for line, cells in _chosen_cells(grid, body_rows[0].line, columns):
        if (tally := tallies.get(cells)) is not None:
            tally[1] += 1
        elif len(tallies) < max_cells + _SPARE_ROWS:
            tallies[cells] = [line, 1]
        else:
            raise grid.source.error(
                f"it is too large: the chosen columns hold over {len(tallies):,} different rows, "
                f"and a table at most {max_cells:,} cells"
            )
    rows = []
    for cells, (line, multiplicity) in tallies.items():
        placed = [""] * (max(columns) + 1)
        for column, cell in zip(columns, cells, strict=False):
            placed[column] = _clean(cell)
        rows.append(Row(line, placed, len(placed), multiplicity))
    return rows


def collect_columns(
    grid: Grid, body_rows: list[Row], columns: Sequence[int]
) -> tuple[list[int], list[list[str]]]:
    """Return the line number of each row of the body, and the list of cells of each column."""
    if not grid.is_partial:
        _tell_doubts(grid, columns)
        lines = [row.line for row in body_rows]
        return lines, [[row[column] for row in body_rows] for column in columns]
    lines = []
    cells_by_column: list[list[str]] = [[] for _ in columns]
    rows = _chosen_cells(grid, body_rows[0].line, columns)
    while batch := list(islice(rows, _BATCH_ROWS)):
        batch_lines, batch_cells = zip(*batch, strict=True)
        lines += batch_lines
        require_few_chosen_cells(grid.source, len(lines) * len(columns))
        for cells, more_cells in zip(cells_by_column, zip(*batch_cells, strict=True), strict=False):
            cells += map(_clean, more_cells)
    return lines, cells_by_column


def _tell_doubts(grid: Grid, columns: Sequence[int]) -> None:
    for doubt in filter(None, map(grid.column_doubts.get, columns)):
        grid.source.doubt(doubt)


def _clean(cell: str) -> str:
    return clean_text(cell) if type(cell) is str else cell  # the subclasses are clean


def _chosen_cells(
    grid: Grid, first_line: int, columns: Sequence[int]
) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Return the line number and the uncleaned chosen cells of each row of a partial grid."""
    if grid.stream:
        return _streamed_cells(grid, grid.stream, first_line, columns)
    assert grid.whole_columns
    rows = enumerate(zip(*grid.whole_columns(columns), strict=True), start=1)
    return islice(rows, max(first_line - 1, 0), None)


def _streamed_cells(
    grid: Grid, stream: RowStream, first_line: int, columns: Sequence[int]
) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield the line number and the uncleaned chosen cells of each row but the footnotes."""
    width = max(max(row.width, len(row.cells)) for row in grid.rows if row.line >= first_line)
    width = max(width, max(columns) + 1)
    pick = itemgetter(*columns, columns[0])  # the spare item makes even one column a tuple
    pending: list[Row] = []  # rows of one cell, which are footnotes if no data follows them

    def pending_as_data() -> Iterator[tuple[int, tuple[str, ...]]]:
        return ((row.line, pick([row[column] for column in range(width)])) for row in pending)

    last_line = first_line
    for line, cells in stream(first_line):
        if len(cells) != width or not (cells[-1] or any(cells[1:])):
            row = trimmed_row(line, list(map(_clean, cells)))
            if not row.cells:
                continue
            if row.n_filled == 1 and width > 1 and len(pending) < MAX_FOOTNOTES:
                pending.append(row)
                continue
            if len(row.cells) > width or (grid.delimiter == " " and len(row.cells) < width):
                raise grid.error(f"this row has {len(row.cells)} cells, and others {width}", line)
            cells += [""] * (width - len(cells))
        if pending:
            yield from pending_as_data()
            pending.clear()
        last_line = line
        yield line, pick(cells)
    if pending and are_footnotes(pending, last_line, width):
        note_skipped(grid, pending)
    else:
        yield from pending_as_data()
