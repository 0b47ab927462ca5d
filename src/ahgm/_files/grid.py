"""The cells of a file as clean text, with their places."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from ahgm._files.numerals import is_number
from ahgm._files.source import Source

MOST_CELLS = 3_000_000
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069]"
)


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. A workbook has no delimiter."""

    source: Source
    rows: list[Row]
    delimiter: str

    def place(self, row: Row, column: int) -> str:
        """Where a cell is, counting from 1."""
        return f"{'line' if self.delimiter else 'row'} {row.line}, column {column + 1}"


@lru_cache(maxsize=1 << 14)
def cleaned(text: str) -> str:
    """A cell with plain spaces and digits, and without control or invisible characters."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = _INVISIBLE.sub("", text).strip()
    narrow = unicodedata.normalize("NFKC", text) if re.search("[０-９]", text) else text
    return narrow if is_number(narrow) else text


def trimmed(line: int, cells: list[str]) -> Row:
    """A row without trailing empty cells."""
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)
