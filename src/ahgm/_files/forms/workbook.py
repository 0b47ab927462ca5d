"""The cells of one sheet of an xlsx file. A formula gives its stored value and is never run."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice, repeat
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import AhgmError
from ahgm._files import limits
from ahgm._files.grid import (
    DateCell,
    ErrorCell,
    Grid,
    MergedCell,
    RawRow,
    Row,
    clean_text,
    trimmed_row,
)
from ahgm._files.numerals import StoredNumber, is_number
from ahgm._files.source import MAX_FILE_BYTES, SourceFile

_MAX_UNPACKED_BYTES = 24 * 2**20
_MAX_STREAMED_BYTES = 256 * 2**20
_MAX_STREAMED_MERGES = 10  # more merged cells are labels in the body, which a stream would lose
_SAMPLE_ROWS = 2000  # the first rows of a streamed sheet, on which its layout is decided
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_STORED_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)<v>(?!0<)")
_OTHER_ARCHIVES = {"content.xml": "an OpenDocument file", "word/document.xml": "a Word document"}
_UNCALCULATED = ErrorCell(
    "a formula with no stored value; open and save the workbook to calculate it"
)


@contextmanager
def _as_input_errors(source: SourceFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except AhgmError:
        raise
    except Exception:  # a damaged archive fails in any of many ways inside openpyxl
        raise source.error(
            "this is not a readable xlsx workbook; save it as .xlsx or CSV"
        ) from None


def read_workbook(source: SourceFile, sheet_name: str | None, skip: int, may_stream: bool) -> Grid:
    """Return the grid of the named sheet, or of the only one with more than one column."""
    with _as_input_errors(source):
        book = _Workbook(source, _MAX_STREAMED_BYTES if may_stream else _MAX_UNPACKED_BYTES)
        names = [sheet.title for sheet in book.values.worksheets]
        if sheet_name is not None and sheet_name not in names:
            listing = ", ".join(map(clean_text, names))
            raise source.error(f"it has no sheet {inputs.shown(sheet_name)}, only {listing}")
        sheets = [_Sheet(book, name) for name in ([sheet_name] if sheet_name else names)]
        tables = [sheet for sheet in sheets if any(len(cells) > 1 for _, cells in sheet.rows())]
        if len(tables) > 1:
            listing = ", ".join(clean_text(sheet.name) for sheet in tables)
            raise source.error(f"it has the sheets {listing}; choose one with --sheet")
        if not tables:
            raise source.error("it holds no table")
        if len(sheets) > 1:
            source.note(f"Read the sheet {inputs.shown(clean_text(tables[0].name))}.")
        return tables[0].grid(skip, may_stream)


class _Workbook:
    def __init__(self, source: SourceFile, limit: int) -> None:
        self.source = source
        if source.rest is not None:
            raise source.error(f"it is too large: the limit is {MAX_FILE_BYTES >> 20} MB")
        self.archive = zipfile.ZipFile(io.BytesIO(source.data))
        for member, description in _OTHER_ARCHIVES.items():
            if member in self.archive.namelist():
                raise source.error(f"this is {description}; save the table as .xlsx or CSV")
        if sum(member.file_size for member in self.archive.infolist()) > limit:
            message = f"it is too large: the limit is {limit >> 20} MB unpacked; save it as CSV"
            raise source.error(message)
        self.values = self._load(data_only=True)

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        stored = io.BytesIO(self.source.data)
        return openpyxl.load_workbook(stored, read_only=True, data_only=data_only)

    @cached_property
    def formulas(self) -> Any:
        return self._load(data_only=False)


class _Sheet:
    def __init__(self, book: _Workbook, name: str) -> None:
        self._book, self._source, self.name = book, book.source, name
        # Read-only openpyxl tells neither the merged cells nor whether there are formulas.
        xml = book.archive.read(book.values[name]._worksheet_path)
        self._merges = _MERGE.findall(xml)
        self._has_formulas = bool(_FORMULA.search(xml))
        self._height, self._n_cells = xml.count(b"<row "), xml.count(b"<c ")
        # XlsxWriter stores 0 for every formula, and asks for them to be calculated.
        self._has_dummy_results = (
            self._has_formulas
            and b'fullCalcOnLoad="1"' in book.archive.read("xl/workbook.xml")
            and not _STORED_RESULT.search(xml)
        )

    def _openpyxl_rows(self, book: Any) -> Any:
        book[self.name].reset_dimensions()  # the stored ones are often wrong
        return book[self.name].iter_rows()

    def rows(self, first_line: int = 1) -> Iterator[RawRow]:
        """Yield the non-empty rows from a line onwards, as text."""
        values = self._openpyxl_rows(self._book.values)
        formulas = self._openpyxl_rows(self._book.formulas) if self._has_formulas else repeat(())
        n_visited = 0
        for line, (cells, formula_cells) in enumerate(zip(values, formulas, strict=False), start=1):
            # openpyxl makes up every empty cell before a distant one, so those are limited too.
            n_visited += len(cells) + 1
            limits.require_few_cells(self._source, n_visited - self._n_cells)
            texts = list(map(_cell_text, cells))
            for column, (cell, formula) in enumerate(zip(cells, formula_cells, strict=False)):
                is_blank = cell.value is None and cell.data_type != "str"
                if formula.data_type == "f" and (is_blank or self._has_dummy_results):
                    texts[column] = _UNCALCULATED
            if line >= first_line and (row := trimmed_row(line, texts)).cells:
                yield line, row.cells

    def _stream(self, first_line: int) -> Iterator[RawRow]:
        with _as_input_errors(self._source):
            yield from self.rows(first_line)

    def grid(self, skip: int, may_stream: bool) -> Grid:
        is_long = self._height > 2 * _SAMPLE_ROWS
        is_streamed = may_stream and is_long and len(self._merges) < _MAX_STREAMED_MERGES
        if not is_streamed:
            width = self._n_cells // max(self._height, 1)
            limits.require_small_grid(self._source, self._height, width, width)
        cells_by_line = dict(islice(self.rows(skip + 1), _SAMPLE_ROWS if is_streamed else None))
        self._spread_merged(cells_by_line)
        width = max(map(len, cells_by_line.values()), default=0)
        rows = [Row(line, cells_by_line[line], width) for line in sorted(cells_by_line)]
        return Grid(self._source, rows, "xlsx", stream=self._stream if is_streamed else None)

    def _spread_merged(self, rows: dict[int, list[str]]) -> None:
        """Repeat a merged cell downwards, and a number to the right too, lest it pass for a gap."""
        from openpyxl.utils import range_boundaries

        last_line = max(rows, default=0)
        n_covered = 0
        for reference in self._merges:
            left, top, right, bottom = range_boundaries(reference.decode())
            if not (text := Row(top, rows.get(top, []))[left - 1]):
                continue
            right = right if is_number(text) else left
            lines = [line for line in range(top, min(bottom, last_line) + 1) if line in rows]
            n_covered += (min(bottom, last_line) - top + 1) * right
            limits.require_few_cells(self._source, n_covered)
            for line in lines:
                rows[line] += [""] * (right - len(rows[line]))
                for column in range(left - 1 + (line == top), right):
                    rows[line][column] = MergedCell(text)


def _cell_text(cell: Any) -> str:
    """Return a cell of openpyxl as text, in the subclass of `str` that tells its type."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in cell.number_format:
            return f"{100 * value:.10g}%"
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return DateCell(str(value).removesuffix(" 00:00:00"))
    text = "" if value is None else clean_text(str(value))
    return ErrorCell(f"the error {text}") if cell.data_type == "e" and text != "#N/A" else text
