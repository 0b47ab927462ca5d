"""The cells of a text file, split at whichever delimiter it uses."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from ahgm._files.numerals import is_number
from ahgm._files.source import Source

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
MOST_CELLS = 3_000_000
_SAMPLE = 200  # lines that decide the delimiter
_RULE = re.compile(r"[-=+|:_ ]*[-=_]{3}[-=+|:_ ]*")
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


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
    if not text.isprintable():
        text = "".join(filter(str.isprintable, text)).strip()
    narrow = unicodedata.normalize("NFKC", text) if re.search("[０-９]", text) else text
    return narrow if is_number(narrow) else text


def trimmed(line: int, cells: list[str]) -> Row:
    """A row without trailing empty cells."""
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def read_text(source: Source, delimiter_name: str | None) -> Grid:
    """Split a text file. Rules such as ---, and comments before the table, are left out."""
    text = source.text()
    if sum(map(text.count, "\n\t;|, ")) > MOST_CELLS:
        raise source.error(
            f"it is too large: the limit is about {MOST_CELLS:,} cells; count it up first"
        )
    lines = ["" if _RULE.fullmatch(line[:500]) else line for line in text.split("\n")]
    delimiter = DELIMITERS.get(delimiter_name or "")
    if declared := re.fullmatch(r'"?sep=(.)"?[ ;,]*', lines[0]):
        lines[0], delimiter = "", delimiter or declared[1]
    lines = [
        "" if line.startswith(("# ", "##")) and not _ends_in_number(line) else line
        for line in lines
    ]
    delimiter = delimiter or _detected(source, list(islice(filter(str.strip, lines), _SAMPLE)))
    try:
        rows = list(_rows(lines, delimiter, strict=True))
    except _BadQuotes as error:
        raise source.error(
            "a quotation mark is not closed, or a cell is too long", f"line {error}"
        ) from None
    if delimiter == " ":
        rows = _with_spaced_labels(rows, lines)
    return Grid(source, rows, delimiter)


def _ends_in_number(line: str) -> bool:
    return bool(re.search(r"[\t;|,]\s*\d[\d.]*[\s;|,]*$", line[-50:]))


class _BadQuotes(Exception):
    pass


def _rows(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            glued = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3})", "_", line)
            if words := [
                cleaned(bare or quoted.replace('""', '"')) for quoted, bare in _WORDS.findall(glued)
            ]:
                yield Row(number, words)
        return
    # Space after a closing quote is harmless, but the strict reader would refuse it.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', "\n".join(lines), flags=re.MULTILINE)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    start = 1
    try:
        for cells in reader:
            if (row := trimmed(start, list(map(cleaned, cells)))).cells:
                yield row
            start = reader.line_num + 1
    except csv.Error:
        if strict:
            raise _BadQuotes(start) from None


def _numeric_columns(rows: list[Row]) -> int:
    """How many numbers a typical row ends in."""
    tails = (
        next(
            (k for k, cell in enumerate(reversed(row.cells)) if not is_number(cell)), len(row.cells)
        )
        for row in rows
    )
    return max(
        Counter(tails).items(),
        key=lambda pair: (pair[1] > 1 and pair[0] > 0, pair[1], pair[0]),
        default=(0, 0),
    )[0]


def _detected(source: Source, lines: list[str]) -> str:
    readings = {delimiter: list(_rows(lines, delimiter)) for delimiter in DELIMITERS.values()}
    numbers = {delimiter: _numeric_columns(rows) for delimiter, rows in readings.items()}
    for delimiter in "\t;|,":
        split = sum(len(row.cells) > 1 for row in readings[delimiter])
        if split < min(2, len(lines)) or (2 * split < len(lines) and numbers[delimiter] < 2):
            continue
        if numbers[" "] > 1 and numbers[delimiter] == 0:
            continue
        data = [row for row in readings[" "] if is_number(row.cells[-1])]
        if delimiter == "," and numbers[" "] > 1 and len(data) >= split - 1:
            if numbers[","] > 1 and any(
                re.search(r"\d \d", c) for r in readings[","] for c in r.cells[-numbers[","] :]
            ):
                raise source.error(
                    "its cells could be split at commas or at spaces; use --delimiter"
                )
            continue
        return delimiter
    return " "


def _with_spaced_labels(rows: list[Row], lines: list[str]) -> list[Row]:
    """Aligned text may have single spaces inside its labels; then wider gaps split it."""
    widths = {len(row.cells) for row in rows if is_number(row.cells[-1])}
    wide = [
        Row(row.line, list(map(cleaned, re.split(r"\s{2,}|\t", lines[row.line - 1].strip()))))
        for row in rows
    ]
    ends = [row for row in wide if is_number(row.cells[-1])]
    even = len({len(row.cells) for row in ends}) == 1 and len(ends[0].cells) > 2
    if (
        even
        and len(ends) == sum(is_number(row.cells[-1]) for row in rows)
        and not any('"' in line for line in lines)
    ):
        return (
            wide
            if not any(re.fullmatch(r"[\d., ]+ [\d.,]+", c) for row in ends for c in row.cells)
            else rows
        )
    return rows if len(widths) < 2 else list(map(_joined_label, rows))


def _joined_label(row: Row) -> Row:
    words = next((k for k, cell in enumerate(row.cells) if is_number(cell)), 0)
    return Row(row.line, [" ".join(row.cells[:words]), *row.cells[words:]]) if words > 1 else row
