"""The cells of one sheet of an xlsx file. A formula gives its stored value and is never run."""

import io
import warnings
import zipfile
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import AhgmError
from ahgm._files.grid import MOST_CELLS, Grid, Row, cleaned, trimmed
from ahgm._files.numerals import Stored
from ahgm._files.source import Source

_LARGEST_UNPACKED = 24 * 2**20


def read_workbook(source: Source, sheet: str | None) -> Grid:
    """The named sheet, or the only one that holds more than notes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(source, sheet)
    except AhgmError:
        raise
    except Exception:  # a damaged archive fails in any of many ways inside openpyxl
        raise source.error(
            "this is not a readable xlsx workbook; save it as .xlsx or CSV"
        ) from None
    tables = {
        name: rows for name, rows in sheets.items() if any(len(row.cells) > 1 for row in rows)
    }
    if len(tables) > 1:
        raise source.error(f"it has the sheets {', '.join(tables)}; choose one with --sheet")
    if not tables:
        raise source.error("it holds no table")
    ((name, rows),) = tables.items()
    if len(sheets) > 1:
        source.note(f"Read the sheet {inputs.shown(name)}.")
    return Grid(source, rows, "")


def _sheets(source: Source, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    members = zipfile.ZipFile(io.BytesIO(source.data)).infolist()
    if sum(member.file_size for member in members) > _LARGEST_UNPACKED:
        raise source.error(f"it is too large: the limit is {_LARGEST_UNPACKED >> 20} MB unpacked")
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
    chosen = [sheet for sheet in book.worksheets if wanted in (None, sheet.title)]
    if not chosen:
        names = ", ".join(map(cleaned, book.sheetnames))
        raise source.error(f"it has no sheet {inputs.shown(wanted)}, only {names}")
    found: dict[str, list[Row]] = {}
    cells = 0
    for sheet in chosen:
        sheet.reset_dimensions()  # the stored ones are often wrong
        rows = found[cleaned(sheet.title)] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if (cells := cells + len(values) + 1) > MOST_CELLS:
                raise source.error(f"it is too large: the limit is {MOST_CELLS:,} cells")
            if (row := trimmed(line, list(map(_text, values)))).cells:
                rows.append(row)
    return found


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else cleaned(str(value).removesuffix(" 00:00:00"))
