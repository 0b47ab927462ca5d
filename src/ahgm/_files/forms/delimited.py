"""Text whose cells are split by a delimiter, or are its words."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile

from ahgm._files.grid import Grid, Line, Raw, Row, Stream, cleaned, trimmed
from ahgm._files.numerals import is_figure, is_number
from ahgm._files.source import SourceFile

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_FORMS = {",": "CSV", "\t": "tab-separated text", ";": "CSV with semicolons"}
_SAMPLE = 200  # lines that decide the delimiter
_RULE = re.compile(r"(?=.*[-=_]{3})[-=+|:_ ]*")
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_GROUPING_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3})")
_BAD_QUOTES = "a quotation mark is not closed, or a cell is too long"


def is_rule(line: str) -> bool:
    """Whether a line is drawn, as --- is."""
    return bool(_RULE.fullmatch(line[:5000]))


def read_delimited(
    source: SourceFile, numbered: list[Line], delimiter: str, is_whole: bool
) -> Grid:
    """Split lines at a delimiter. Rules such as --- are left out."""
    lines = [""] * numbered[-1][0]
    for number, line in numbered:
        lines[number - 1] = "" if is_rule(line) else line
    try:
        rows = list(_rows(lines, delimiter, strict=is_whole))
    except _BadQuotes as error:
        raise source.error(_BAD_QUOTES, f"line {error}") from None
    if delimiter == " ":
        rows = _with_spaced_labels(rows, lines)
    name = next((name for name, own in DELIMITERS.items() if own == delimiter), "")
    form = _FORMS.get(delimiter, f"text split at {name + 's' if name else delimiter}")
    marks = [_quote_marks(lines[row.line - 1], delimiter) for row in rows[:50]]
    if len(marks) < 2 or any(all(own) for own in marks[1:]):
        return Grid(source, rows, form, delimiter)
    # R and pandas can quote all text, and no number.
    quoted = frozenset(k for k, own in enumerate(zip(*marks[1:], strict=False)) if all(own))
    has_header = all(marks[0]) and 0 <= len(marks[1]) - len(marks[0]) <= 1 < len(marks[0])
    return Grid(source, rows, form, delimiter, has_header, quoted=quoted)


def _quote_marks(line: str, delimiter: str) -> list[bool]:
    """For each cell, whether it is in quotation marks that no mark inside a number calls for."""
    cells = re.findall(rf'"(?:[^"]|"")*"|[^"{re.escape(delimiter)}]+', line.strip()[:5000])
    return [
        cell[0] == '"' and not (delimiter in cell and is_number(cell[1:-1]))
        for cell in cells
        if cell.strip()
    ]


class _BadQuotes(Exception):
    pass


def _split(pieces: Iterable[str], delimiter: str, first: int, strict: bool) -> Iterator[Raw]:
    # Space after a closing quote is harmless, but the strict reader would refuse it.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)', re.MULTILINE)
    tidy = (padding.sub('"', piece) if '" ' in piece else piece for piece in pieces)
    lines = islice(chain.from_iterable(map(io.StringIO, tidy)), first - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = first
    try:
        for cells in reader:
            yield start, cells
            start = first + reader.line_num
    except csv.Error:
        if strict:
            raise _BadQuotes(start) from None


def _rows(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[Row]:
    split = (
        enumerate(map(_words, lines), start=1)
        if delimiter == " "
        else _split(["\n".join(lines)], delimiter, 1, strict)
    )
    for number, cells in split:
        if (row := trimmed(number, list(map(cleaned, cells)))).cells:
            yield row


def _words(line: str) -> list[str]:
    words = _WORDS.findall(_GROUPING_SPACE.sub("_", line))
    return [bare or quoted.replace('""', '"') for quoted, bare in words]


def stream(source: SourceFile, delimiter: str) -> Stream:
    """The rows of a file of any length."""

    def rows(first: int) -> Iterator[Raw]:
        try:
            yield from _split(source.pieces(), delimiter, first, strict=True)
        except _BadQuotes as error:
            raise source.error(_BAD_QUOTES, f"line {error}") from None

    return rows


def splits_alike(grid: Grid, text: str) -> bool:
    """Whether the last rows of a grid are just the words of their lines."""
    lines = text.split("\n")
    return all(row.cells == _words(lines[row.line - 1]) for row in grid.rows[-_SAMPLE:-1])


def _typical_numbers(rows: list[Row]) -> int:
    """How many numbers a typical row ends in."""
    tails = Counter(len(list(takewhile(is_figure, reversed(row.cells)))) for row in rows)
    return max(tails, key=lambda tail: (tail > 0 and tails[tail] > 1, tails[tail], tail), default=0)


def _counted(rows: list[Row]) -> list[Row]:
    return [row for row in rows if is_number(row.cells[-1])]


def detected(source: SourceFile, numbered: list[Line]) -> str:
    """The delimiter that splits the first lines best."""
    texts = (line for _, line in numbered if line.strip() and not is_rule(line))
    lines = list(islice(texts, _SAMPLE))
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
