"""Splits a text file into cells, at whichever delimiter it uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile

from ahgm._files.grid import MOST_CELLS, Grid, Row, cleaned, trimmed
from ahgm._files.numerals import is_number
from ahgm._files.source import Source

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SAMPLE = 200  # lines that decide the delimiter
_RULE = re.compile(r"(?=.*[-=_]{3})[-=+|:_ ]*|```\w*")
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_GROUPING_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3})")


def read_text(source: Source, delimiter_name: str | None) -> Grid:
    """Split a text file. Rules such as ---, and comments before the table, are left out."""
    text = source.text()
    if sum(map(text.count, "\n\t;|, ")) > MOST_CELLS:
        raise source.error(
            f"it is too large: the limit is about {MOST_CELLS:,} cells; count it up first"
        )
    lines = ["" if len(line) < 500 and _RULE.fullmatch(line) else line for line in text.split("\n")]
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
            words = _WORDS.findall(_GROUPING_SPACE.sub("_", line))
            cells = [cleaned(bare or quoted.replace('""', '"')) for quoted, bare in words]
            if (row := trimmed(number, cells)).cells:
                yield row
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


def _typical_numbers(rows: list[Row]) -> int:
    """How many numbers a typical row ends in."""
    tails = Counter(len(list(takewhile(is_number, reversed(row.cells)))) for row in rows)
    return max(tails, key=lambda tail: (tail > 0 and tails[tail] > 1, tails[tail], tail), default=0)


def _counted(rows: list[Row]) -> list[Row]:
    return [row for row in rows if is_number(row.cells[-1])]


def _detected(source: Source, lines: list[str]) -> str:
    if sum(line.count('"') for line in lines) % 2:  # an open quote would swallow the later lines
        lines = [line.replace('"', "") for line in lines]
    spaced = list(_rows(lines, " "))
    for delimiter in "\t;|,":
        rows = list(_rows(lines, delimiter))
        split, numbers = sum(len(row.cells) > 1 for row in rows), _typical_numbers(rows)
        too_rare = split < min(2, len(lines)) or (2 * split < len(lines) and numbers < 2)
        if too_rare or (numbers == 0 and _typical_numbers(spaced) > 1):
            continue
        if delimiter != "," or not _commas_may_be_in_numbers(spaced, split):
            return delimiter
        has_header = not is_number(spaced[0].cells[-1])
        in_doubt = numbers > 1 or _typical_numbers(spaced) == 1
        if in_doubt and not has_header:
            raise source.error("its cells could be split at commas or at spaces; use --delimiter")
    return " "


def _commas_may_be_in_numbers(spaced: list[Row], lines_with_commas: int) -> bool:
    data = _counted(spaced)
    if not data or len(data) < lines_with_commas - 1 or any(len(row.cells) < 2 for row in data):
        return False
    if not all(is_number(cell) for row in data for cell in row.cells if "," in cell):
        return _typical_numbers(spaced) > 1 and all(row.cells[0][:1] == "[" for row in data)  # R
    above = spaced[: spaced.index(data[0])][-1:]
    return _typical_numbers(spaced) > 1 or not any("," in c for row in above for c in row.cells)


def _with_spaced_labels(rows: list[Row], lines: list[str]) -> list[Row]:
    """Aligned text may have single spaces inside its labels; then wider gaps split it."""
    if not any('"' in line for line in lines):
        parts = ((row.line, re.split(r"\s{2,}|\t", lines[row.line - 1].strip())) for row in rows)
        wide = [Row(line, list(map(cleaned, cells))) for line, cells in parts]
        data = _counted(wide)
        widths = {len(row.cells) for row in data}
        unsplit = any(re.fullmatch(r"[\d.,]+( [\d.,]+)+", c) for row in data for c in row.cells)
        if (
            len(widths) == 1
            and min(widths) > 2
            and len(data) == len(_counted(rows))
            and not unsplit
        ):
            return wide
    ragged = len({len(row.cells) for row in _counted(rows)}) > 1
    return list(map(_joined_label, rows)) if ragged else rows


def _joined_label(row: Row) -> Row:
    words = next((k for k, cell in enumerate(row.cells) if is_number(cell)), 0)
    return Row(row.line, [" ".join(row.cells[:words]), *row.cells[words:]]) if words > 1 else row
