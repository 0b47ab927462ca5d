"""Named columns of a data file, which has a row for each observation."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ahgm._base import inputs
from ahgm._files import numerals
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.text_table import read_text
from ahgm._files.trimming import table_rows
from ahgm._files.workbook import read_workbook


@dataclass(frozen=True)
class DataFile:
    """Columns of equal length, each all exact numbers (int or mpq) or all text."""

    columns: dict[str, list[Any]]
    lines: list[int]
    reading: str


def read_columns(
    source: Source, reading: Reading, names: Sequence[str], as_text: Collection[str] = ()
) -> DataFile:
    """The columns with these names. Those in `as_text` stay text even if they hold numbers."""
    grid = (
        read_workbook(source, reading.sheet)
        if source.is_workbook
        else read_text(source, reading.delimiter)
    )
    (top, *rows), _ = table_rows(grid, reading.skip)
    columns: dict[str, list[Any]] = {}
    for name in names:
        if name not in top.cells:
            raise source.error(f"there is no column {inputs.shown(name)}")
        cells = [row[top.cells.index(name)] for row in rows]
        if name in as_text or not all(map(numerals.is_number, cells)):
            columns[name] = cells
        else:
            exact = (inputs.rational(numerals.plain(cell, "point"), name) for cell in cells)
            columns[name] = [int(value) if value.denominator == 1 else value for value in exact]
    return DataFile(columns, [row.line for row in rows], f"{len(rows)} rows")
