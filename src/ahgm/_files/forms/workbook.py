"""The cells of one sheet of a workbook. A formula gives its stored value and is never run.

openpyxl reads xlsx, and calamine reads xls and ods. Only openpyxl tells the format of a cell and
what is wrong with it, so in xls and ods a percentage is a fraction and an error is an empty cell.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import islice, repeat
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import AhgmError, InputError
from ahgm._base.silence import ignoring_warnings
from ahgm._files import limits
from ahgm._files.forms.binary import read_guarded
from ahgm._files.grid import (
    ErrorCell,
    Grid,
    MergedCell,
    RawRow,
    Row,
    clean_text,
    stored_cell,
    trimmed_row,
)
from ahgm._files.numerals import StoredNumber, is_number
from ahgm._files.source import MAX_FILE_BYTES, OLD_WORKBOOK, SourceFile

_MAX_STREAMED_MERGES = 10  # more merged cells are labels in the body, which a stream would lose
_SAMPLE_ROWS = 2000  # the first rows of a streamed sheet, on which its layout is decided
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_STORED_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)<v>(?!0<)")
_UNCALCULATED = ErrorCell(
    "a formula with no stored value; open and save the workbook to calculate it"
)

CellsByLine = dict[int, list[str]]
Merge = tuple[int, int, int, int]  # left, top, right, bottom: inclusive, and from 1


@contextmanager
def _as_input_errors(source: SourceFile) -> Iterator[None]:
    try:
        with ignoring_warnings():
            yield
    except AhgmError:
        raise
    except Exception:  # a damaged archive fails in any of many ways inside openpyxl
        raise source.error(
            "this is not a readable xlsx workbook; save it as .xlsx or CSV"
        ) from None


def read_workbook(source: SourceFile, sheet_name: str | None, skip: int, may_stream: bool) -> Grid:
    """Return the grid of the named sheet, or of the only one with more than one column."""
    data = source.whole_data(MAX_FILE_BYTES)
    if source.binary_form == OLD_WORKBOOK:
        return _read_with_calamine(source, "xls", sheet_name, skip, may_stream)
    with _as_input_errors(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "word/document.xml" in archive.namelist():
            raise source.error("this is a Word document; save the table as .xlsx or CSV")
        limit = limits.MAX_STREAMED_BYTES if may_stream else limits.MAX_UNPACKED_BYTES
        if sum(member.file_size for member in archive.infolist()) > limit:
            message = f"it is too large: the limit is {limit >> 20} MB unpacked; save it as CSV"
            raise source.error(message)
        if "content.xml" in archive.namelist():
            return _read_with_calamine(source, "ods", sheet_name, skip, may_stream)
        book = _Workbook(source, archive)
        names = [sheet.title for sheet in book.values.worksheets]
        _require_sheet(source, sheet_name, names)
        sheets = {name: _Sheet(book, name) for name in ([sheet_name] if sheet_name else names)}
        rows_by_sheet = {name: sheet.rows() for name, sheet in sheets.items()}
        return sheets[_sheet_with_table(source, rows_by_sheet)].grid(skip, may_stream)


def _require_sheet(source: SourceFile, sheet_name: str | None, names: list[str]) -> None:
    if sheet_name is not None and sheet_name not in names:
        listing = ", ".join(map(clean_text, names))
        raise source.error(f"it has no sheet {inputs.shown(sheet_name)}, only {listing}")


def _sheet_with_table(source: SourceFile, sheets: Mapping[str, Iterable[RawRow]]) -> str:
    """Return the name of the only sheet with more than one column."""
    names = [name for name, rows in sheets.items() if any(len(cells) > 1 for _, cells in rows)]
    if len(names) > 1:
        listing = ", ".join(map(clean_text, names))
        raise source.error(f"it has the sheets {listing}; choose one with --sheet")
    if not names:
        raise source.error("it holds no table")
    if len(sheets) > 1:
        source.note(f"Read the sheet {inputs.shown(clean_text(names[0]))}.")
    return names[0]


def _sheet_rows(source: SourceFile, rows: CellsByLine, merges: Iterable[Merge]) -> list[Row]:
    """Return the rows with each merged cell repeated downwards.

    A number is repeated to the right too, lest the covered cell pass for a gap.
    """
    last_line = max(rows, default=0)
    n_covered = 0
    for left, top, right, bottom in merges:
        if not (text := Row(top, rows.get(top, []))[left - 1]):
            continue
        right = right if is_number(text) else left
        lines = [line for line in range(top, min(bottom, last_line) + 1) if line in rows]
        n_covered += (min(bottom, last_line) - top + 1) * right
        limits.require_few_cells(source, n_covered)
        for line in lines:
            rows[line] += [""] * (right - len(rows[line]))
            for column in range(left - 1 + (line == top), right):
                rows[line][column] = MergedCell(text)
    width = max(map(len, rows.values()), default=0)
    return [Row(line, rows[line], width) for line in sorted(rows)]


def _read_with_calamine(
    source: SourceFile, form: str, sheet_name: str | None, skip: int, may_stream: bool
) -> Grid:
    names, sheets = read_guarded(
        source, "python_calamine", _calamine_sheets, source.data, sheet_name
    )
    _require_sheet(source, sheet_name, names)
    rows_by_sheet = {name: cells.items() for name, (cells, _) in sheets.items()}
    cells_by_line, merges = sheets[_sheet_with_table(source, rows_by_sheet)]
    cells_by_line = {line: cells for line, cells in cells_by_line.items() if line > skip}
    rows = _sheet_rows(source, cells_by_line, merges)
    if rows and not may_stream:
        width = sum(row.n_filled for row in rows) // len(rows)
        limits.require_small_grid(source, len(rows), width, width)
    return Grid(source, rows, form, line_word="row")


def _calamine_sheets(
    data: bytes, sheet_name: str | None
) -> tuple[list[str], dict[str, tuple[CellsByLine, list[Merge]]]]:
    """Return the names of all sheets, and the cells and merges of the named one or of each."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    n_cells = 0
    for name in book.sheet_names:
        if sheet_name not in (None, name):
            continue
        sheet = book.get_sheet_by_name(name)
        n_cells += (sheet.total_height + 1) * (sheet.total_width + 1)
        if n_cells > limits.MAX_FILE_CELLS:
            raise InputError(f"it is too large: the limit is {limits.MAX_FILE_CELLS:,} cells")
        rows = (
            trimmed_row(line, list(map(stored_cell, values)))
            for line, values in enumerate(sheet.to_python(skip_empty_area=False), start=1)
        )
        merges = [
            (left + 1, top + 1, right + 1, bottom + 1)
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        ]
        sheets[name] = {row.line: row.cells for row in rows if row.cells}, merges
    return book.sheet_names, sheets


class _Workbook:
    """An xlsx file."""

    def __init__(self, source: SourceFile, archive: zipfile.ZipFile) -> None:
        self.source, self.archive = source, archive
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
        from openpyxl.utils import range_boundaries

        is_long = self._height > 2 * _SAMPLE_ROWS
        is_streamed = may_stream and is_long and len(self._merges) < _MAX_STREAMED_MERGES
        if not is_streamed:
            width = self._n_cells // max(self._height, 1)
            limits.require_small_grid(self._source, self._height, width, width)
        cells_by_line = dict(islice(self.rows(skip + 1), _SAMPLE_ROWS if is_streamed else None))
        merges = (range_boundaries(reference.decode()) for reference in self._merges)
        rows = _sheet_rows(self._source, cells_by_line, merges)
        stream = self._stream if is_streamed else None
        return Grid(self._source, rows, "xlsx", line_word="row", stream=stream)


def _cell_text(cell: Any) -> str:
    """Return a cell of openpyxl as text, in the subclass of `str` that tells its type."""
    text = stored_cell(cell.value)
    if isinstance(text, StoredNumber) and "%" in cell.number_format:
        return f"{100 * cell.value:.10g}%"
    return ErrorCell(f"the error {text}") if cell.data_type == "e" and text != "#N/A" else text
