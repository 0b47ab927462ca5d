"""The grid: the cells of a file as clean text, with their places and the hints of its form.

Columns are numbered from 0 and lines from 1. The cells of a binary file that text cannot describe
are subclasses of `str`, so that all other code can treat every cell as text.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from ahgm._base.errors import InputError
from ahgm._files.numerals import StoredNumber, is_number
from ahgm._files.source import SourceFile

_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069]"
)

RawRow = tuple[int, list[str]]  # a line number and uncleaned cells; a plain tuple, for speed
RowStream = Callable[[int], Iterator[RawRow]]  # yields the rows from a given line onwards
WholeColumns = Callable[[Sequence[int]], list[list[str]]]  # gives their cells below the header


class TextLine(NamedTuple):
    """A line of a text file."""

    number: int
    text: str


class ErrorCell(str):
    """A cell of a workbook that has no value. Its text describes the fault."""

    __slots__ = ()


class DateCell(str):
    """A date or time from a workbook, in ISO format."""

    __slots__ = ()

    @property
    def is_count(self) -> bool:
        """Return whether it is a count formatted as a date, which Excel puts soon after 1900."""
        return self < "1910"


class MergedCell(str):
    """A cell that a merged cell covers. It repeats the text of that cell."""

    __slots__ = ()


class DeclaredLevel(str):
    """A level that the file declares, as a value label or a category, with its place among them."""

    position: int

    @classmethod
    def at(cls, position: int, label: str) -> "DeclaredLevel":
        level = cls(label)
        level.position = position
        return level


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one line. Indexing past the last cell gives an empty one."""

    line: int
    cells: list[str]  # without the empty cells at the end
    width: int = 0  # the number of cells with those, or 0 where the form does not show it
    multiplicity: int = 1  # how many equal rows of a streamed file it stands for

    def __getitem__(self, column: int) -> str:
        try:
            return self.cells[column]
        except IndexError:
            return ""

    @property
    def n_filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    """The non-empty rows of a file. If it `is_partial`, they are only the first rows."""

    source: SourceFile
    rows: list[Row]
    form: str  # its name for the user, such as "CSV"
    delimiter: str = ""
    line_word: str = "line"  # what the user calls a line of this form
    has_header: bool = False  # the form marks the first row as a header
    is_underlined: bool = False  # a weaker hint: Markdown needs a rule under any first row
    is_typeset: bool = False  # a header may have a second row that names the label columns
    n_label_columns: int = 0  # the form shows that at least so many columns hold labels
    quoted_columns: frozenset[int] = frozenset()  # quotes or declared levels show these are text
    column_factor: str = ""  # the name of the factor whose levels label the columns
    skipped: tuple[Row, ...] = ()  # titles and footnotes that the form has left out
    column_doubts: dict[int, str] = field(default_factory=dict)  # to tell if the column is read
    stream: RowStream | None = None  # reads on in a long file that is stored by rows
    whole_columns: WholeColumns | None = None  # reads on in one that is stored by columns

    @property
    def is_partial(self) -> bool:
        return self.stream is not None or self.whole_columns is not None

    @property
    def is_split_into_words(self) -> bool:
        """Return whether only spaces separate the cells, so that an empty one leaves no trace."""
        return self.delimiter == " " and not self.is_typeset

    def line_name(self, line: int) -> str:
        return f"{self.line_word} {line}"

    def error(self, message: str, line: int, column: int = 0) -> InputError:
        return self.source.error(message, f"{self.line_name(line)}, column {column + 1}")


@lru_cache(maxsize=1 << 14)
def clean_text(text: str) -> str:
    """Return a cell with plain spaces and digits, and no control or invisible characters."""
    if text.isascii() and text.isalnum():  # the usual case, and quick
        return text
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = _INVISIBLE.sub("", text).strip()
    narrow = unicodedata.normalize("NFKC", text) if re.search("[０-９]", text) else text
    return narrow if is_number(narrow) else text


def stored_cell(value: Any) -> str:
    """Return a value from a binary file as text, in the subclass of `str` that tells its type."""
    if value is None or value != value:  # only NaN differs from itself
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return DateCell(str(value).removesuffix(" 00:00:00"))
    return clean_text(str(value))


def declared_order(cells: Iterable[str]) -> list[str] | None:
    """Return the distinct cells in the order that the file declares, or None if it has none."""
    distinct = set(cells)
    levels = [cell for cell in distinct if isinstance(cell, DeclaredLevel)]
    if not levels or len(levels) < len(distinct):
        return None
    return [str(level) for level in sorted(levels, key=lambda level: level.position)]


def used_columns(rows: list[Row]) -> list[int]:
    return sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})


def trimmed_row(line: int, cells: list[str]) -> Row:
    """Return the row of these cells. The empty ones at the end are removed from the list."""
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, width)


def unsplit_rows(lines: Iterable[TextLine]) -> tuple[Row, ...]:
    """Return titles or footnotes as rows of one cell each."""
    return tuple(Row(number, [clean_text(text)]) for number, text in lines)
