"""The grid of a file that stores named columns, as those of Stata, Parquet and pandas do.

The names are its row 0, so that the other rows have the numbers of their observations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ahgm._files import limits
from ahgm._files.forms.binary import read_guarded
from ahgm._files.grid import Grid, Row, clean_text, stored_cell
from ahgm._files.source import MAX_FILE_BYTES, SourceFile

MISSING = "NA"  # an empty cell could pass for a label that is written once for several rows
SAMPLE_CELLS = 100_000  # the start of a long file, on which its layout is decided


@dataclass(frozen=True)
class StoredColumn:
    name: str
    cells: list[str]
    is_factor: bool = False  # the file declares its levels
    doubt: str = ""  # for the user, if the column is read


@dataclass(frozen=True)
class StoredFrame:
    columns: list[StoredColumn]
    n_label_columns: int = 0  # in a cross-tabulation by pandas, the levels of its index
    column_factor: str = ""

    @property
    def height(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def n_cells(self) -> int:
        return self.height * len(self.columns)


# (bytes of the file, columns or None for all, limit) -> the first rows, to just past so many cells
FrameReader = Callable[[bytes, Sequence[int] | None, int], StoredFrame]


def frame_cell(value: Any) -> str:
    return stored_cell(value) or MISSING


def read_frame(source: SourceFile, library: str, reader: FrameReader, may_stream: bool) -> Grid:
    """Return the grid of a binary file. Of a long one, only the chosen columns are read whole."""
    data = source.whole_data(limits.MAX_STREAMED_BYTES if may_stream else MAX_FILE_BYTES)
    max_cells = SAMPLE_CELLS if may_stream else limits.MAX_FILE_CELLS
    frame = read_guarded(source, library, reader, data, None, max_cells)
    grid = frame_grid(source, frame, str(source.binary_form))
    if frame.n_cells <= max_cells:
        return grid

    def whole_columns(columns: Sequence[int]) -> list[list[str]]:
        distinct = sorted(set(columns))
        chosen = read_guarded(source, library, reader, data, distinct, limits.MAX_CHOSEN_CELLS)
        limits.require_few_chosen_cells(source, chosen.n_cells)
        for doubt in filter(None, (column.doubt for column in chosen.columns)):
            source.doubt(doubt)
        return [chosen.columns[distinct.index(column)].cells for column in columns]

    return replace(grid, whole_columns=whole_columns)


def frame_grid(source: SourceFile, frame: StoredFrame, form: str) -> Grid:
    columns, width = frame.columns, len(frame.columns)
    if not frame.height:
        raise source.error("it holds no rows")
    limits.require_small_grid(source, frame.height, width, width)
    rows = [Row(0, [clean_text(column.name) for column in columns], width)]
    for line, cells in enumerate(zip(*(column.cells for column in columns), strict=True), start=1):
        rows.append(Row(line, list(cells), width))
    return Grid(
        source,
        rows,
        form,
        has_header=True,
        line_word="row",
        n_label_columns=frame.n_label_columns,
        quoted_columns=frozenset(k for k, column in enumerate(columns) if column.is_factor),
        column_factor=clean_text(frame.column_factor),
        column_doubts={k: column.doubt for k, column in enumerate(columns) if column.doubt},
    )
