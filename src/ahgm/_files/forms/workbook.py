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
from ahgm._files.grid import Broken, Date, Grid, Merged, Raw, Row, cleaned, trimmed
from ahgm._files.numerals import Stored, is_number
from ahgm._files.source import LARGEST_FILE, SourceFile

_LARGEST_UNPACKED, _LARGEST_STREAMED = 24 * 2**20, 256 * 2**20
_SAMPLE = 2000  # rows of a sheet that is streamed
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_STORED_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)<v>(?!0<)")
_OTHER_ARCHIVES = {"content.xml": "an OpenDocument file", "word/document.xml": "a Word document"}
_UNCALCULATED = Broken("a formula with no stored value; open and save the workbook to calculate it")


@contextmanager
def _guarded(source: SourceFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except AhgmError:
        raise
    except Exception:  # a damaged archive fails in any of many ways inside openpyxl
        raise source.error(
            "this is not a readable xlsx workbook; save it as .xlsx or CSV"
        ) from None


def read_workbook(source: SourceFile, wanted: str | None, skip: int, some_columns: bool) -> Grid:
    """The named sheet, or the only one that holds more than notes."""
    with _guarded(source):
        book = _Book(source, _LARGEST_STREAMED if some_columns else _LARGEST_UNPACKED)
        names = [sheet.title for sheet in book.values.worksheets]
        if wanted is not None and wanted not in names:
            known = ", ".join(map(cleaned, names))
            raise source.error(f"it has no sheet {inputs.shown(wanted)}, only {known}")
        sheets = [_Sheet(book, name) for name in ([wanted] if wanted else names)]
        tables = [sheet for sheet in sheets if any(len(cells) > 1 for _, cells in sheet.rows())]
        if len(tables) > 1:
            known = ", ".join(cleaned(sheet.name) for sheet in tables)
            raise source.error(f"it has the sheets {known}; choose one with --sheet")
        if not tables:
            raise source.error("it holds no table")
        if len(sheets) > 1:
            source.note(f"Read the sheet {inputs.shown(cleaned(tables[0].name))}.")
        return tables[0].grid(skip, some_columns)


class _Book:
    def __init__(self, source: SourceFile, limit: int) -> None:
        self.source = source
        if source.rest is not None:
            raise source.error(f"it is too large: the limit is {LARGEST_FILE >> 20} MB")
        self.archive = zipfile.ZipFile(io.BytesIO(source.data))
        for member, kind in _OTHER_ARCHIVES.items():
            if member in self.archive.namelist():
                raise source.error(f"this is {kind}; save the table as .xlsx or CSV")
        if sum(member.file_size for member in self.archive.infolist()) > limit:
            message = f"it is too large: the limit is {limit >> 20} MB unpacked; save it as CSV"
            raise source.error(message)
        self.values = self._loaded(data_only=True)

    def _loaded(self, data_only: bool) -> Any:
        import openpyxl

        stored = io.BytesIO(self.source.data)
        return openpyxl.load_workbook(stored, read_only=True, data_only=data_only)

    @cached_property
    def formulas(self) -> Any:
        return self._loaded(data_only=False)


class _Sheet:
    def __init__(self, book: _Book, name: str) -> None:
        self._book, self._source, self.name = book, book.source, name
        # Read-only openpyxl tells neither the merged cells nor whether there are formulas.
        xml = book.archive.read(book.values[name]._worksheet_path)
        self._merges = _MERGE.findall(xml)
        self._has_formulas = bool(_FORMULA.search(xml))
        self._height, self._size = xml.count(b"<row "), xml.count(b"<c ")
        # XlsxWriter stores 0 for every formula, and asks for them to be calculated.
        self._zeros_are_stand_ins = (
            self._has_formulas
            and b'fullCalcOnLoad="1"' in book.archive.read("xl/workbook.xml")
            and not _STORED_RESULT.search(xml)
        )

    def _iterated(self, book: Any, values_only: bool) -> Any:
        book[self.name].reset_dimensions()  # the stored ones are often wrong
        return book[self.name].iter_rows(values_only=values_only)

    def rows(self, first: int = 1) -> Iterator[Raw]:
        stored = self._iterated(self._book.values, values_only=False)
        written = self._iterated(self._book.formulas, False) if self._has_formulas else repeat(())
        places = 0
        for line, (cells, sources) in enumerate(zip(stored, written, strict=False), start=1):
            places += len(cells) + 1
            limits.require_readable(self._source, places - self._size, 1, 0)  # empty ones
            texts = list(map(_text, cells))
            for at, (cell, own) in enumerate(zip(cells, sources, strict=False)):
                is_blank = cell.value is None and cell.data_type != "str"
                if own.data_type == "f" and (is_blank or self._zeros_are_stand_ins):
                    texts[at] = _UNCALCULATED
            if line >= first and (row := trimmed(line, texts)).cells:
                yield line, row.cells

    def _streamed(self, first: int) -> Iterator[Raw]:
        with _guarded(self._source):
            yield from self.rows(first)

    def grid(self, skip: int, some_columns: bool) -> Grid:
        is_streamed = some_columns and self._height > 2 * _SAMPLE and len(self._merges) < 10
        if not is_streamed:
            width = self._size // max(self._height, 1)
            limits.require_readable(self._source, self._height, width, width)
        found = dict(islice(self.rows(skip + 1), _SAMPLE if is_streamed else None))
        self._spread_merged(found)
        width = max(map(len, found.values()), default=0)
        rows = [Row(line, found[line], width) for line in sorted(found)]
        return Grid(self._source, rows, "xlsx", stream=self._streamed if is_streamed else None)

    def _spread_merged(self, rows: dict[int, list[str]]) -> None:
        """Repeat a merged cell downwards, and a number to the right too, lest it pass for a gap."""
        from openpyxl.utils import range_boundaries

        last, spread = max(rows, default=0), 0
        for reference in self._merges:
            left, top, right, bottom = range_boundaries(reference.decode())
            if not (text := Row(top, rows.get(top, []))[left - 1]):
                continue
            right = right if is_number(text) else left
            lines = [line for line in range(top, min(bottom, last) + 1) if line in rows]
            spread += (min(bottom, last) - top + 1) * right
            limits.require_readable(self._source, spread, 1, 0)
            for line in lines:
                rows[line] += [""] * (right - len(rows[line]))
                for column in range(left - 1 + (line == top), right):
                    rows[line][column] = Merged(text)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in cell.number_format:
            return f"{100 * value:.10g}%"
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Date(str(value).removesuffix(" 00:00:00"))
    text = "" if value is None else cleaned(str(value))
    return Broken(f"the error {text}") if cell.data_type == "e" and text != "#N/A" else text
