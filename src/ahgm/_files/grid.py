"""The cells of a file as clean text, with their places, and what its form tells about them."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from ahgm._base.errors import InputError
from ahgm._files.numerals import is_number
from ahgm._files.source import SourceFile

_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069]"
)

Line = tuple[int, str]  # its number, and its text
Raw = tuple[int, list[str]]  # the number of a line, and its cells as they stand
Stream = Callable[[int], Iterator[Raw]]  # from a line onwards


class Broken(str):
    """A cell of a workbook that has no value; its text says what it is."""

    __slots__ = ()


class Date(str):
    """A date or time from a workbook."""

    __slots__ = ()

    @property
    def is_count(self) -> bool:
        """Whether it is so early that it must be a count in the format of a date."""
        return self < "1910"


class Merged(str):
    """A cell that a merged one covers, with the text of that."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of a line, without the empty ones at its end, which `width` includes."""

    line: int
    cells: list[str]
    width: int = 0
    times: int = 1  # how many equal rows it stands for

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """How many cells hold something."""
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. With a `stream`, they are only the first of a long file."""

    source: SourceFile
    rows: list[Row]
    form: str
    delimiter: str = ""
    has_header: bool = False  # the form marks the first row as one
    is_underlined: bool = False  # Markdown needs a rule under the first row, whatever that holds
    is_typeset: bool = False  # a header may have a second row that names the label columns
    label_columns: int = 0  # so many at least, by the form
    quoted: frozenset[int] = frozenset()  # the columns that quotation marks mark as text
    column_factor: str = ""
    skipped: tuple[Row, ...] = ()  # titles and notes that the form has left out
    stream: Stream | None = None

    @property
    def is_words(self) -> bool:
        """Whether nothing but spaces part its cells, so that an empty one leaves no trace."""
        return self.delimiter == " " and not self.is_typeset

    def line(self, number: int) -> str:
        """The name of a line."""
        return f"{'row' if self.source.is_workbook else 'line'} {number}"

    def error(self, message: str, row: Row, column: int) -> InputError:
        """An error that names a cell, counting from 1."""
        return self.source.error(message, f"{self.line(row.line)}, column {column + 1}")


@lru_cache(maxsize=1 << 14)
def cleaned(text: str) -> str:
    """A cell with plain spaces and digits, and without control or invisible characters."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = _INVISIBLE.sub("", text).strip()
    narrow = unicodedata.normalize("NFKC", text) if re.search("[０-９]", text) else text
    return narrow if is_number(narrow) else text


def used_columns(rows: list[Row]) -> list[int]:
    """Those in which some row has a cell."""
    return sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})


def trimmed(line: int, cells: list[str]) -> Row:
    """A row without trailing empty cells."""
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, width)
