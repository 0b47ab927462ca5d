"""Text whose cells are separated by a delimiter. With a space for that, they are its words."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile

from ahgm._files.forms import SAMPLE_LINES
from ahgm._files.grid import Grid, RawRow, Row, RowStream, TextLine, clean_text, trimmed_row
from ahgm._files.numerals import is_figure, is_number
from ahgm._files.source import SourceFile

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_FORM_NAMES = {
    "\t": "tab-separated text",
    ";": "CSV with semicolons",
    "|": "text split at bars",
    ",": "CSV",
    " ": "text split at spaces",
}
_RULE = re.compile(r"(?=.*[-=_]{3})[-=+|:_ ]*")
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_GROUPING_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3})")
_SEVERAL_NUMBERS = re.compile(r"[\d.,]+( [\d.,]+)+")


def is_rule(line: str) -> bool:
    """Return whether a line is a horizontal rule, such as "-----"."""
    return bool(_RULE.fullmatch(line[:5000]))


def read_delimited(
    source: SourceFile, lines: list[TextLine], delimiter: str, is_whole_file: bool
) -> Grid:
    texts = [""] * lines[-1].number  # skipped lines stay as empty ones, to keep the numbering
    for number, text in lines:
        texts[number - 1] = "" if is_rule(text) else text
    rows = list(_clean_rows(source, texts, delimiter, strict=is_whole_file))
    if delimiter == " ":
        rows = _rejoin_labels(rows, texts)
    form = _FORM_NAMES.get(delimiter, f"text split at {delimiter}")
    # R and pandas can quote all text and no number, which shows the header and the labels.
    quoting = [_quoted_cells(texts[row.line - 1], delimiter) for row in rows[:50]]
    if len(quoting) < 2 or any(map(all, quoting[1:])):
        return Grid(source, rows, form, delimiter)
    top, *body = quoting
    quoted = frozenset(k for k, column in enumerate(zip(*body, strict=False)) if all(column))
    has_header = all(top) and len(top) > 1 and len(body[0]) - len(top) in (0, 1)
    return Grid(source, rows, form, delimiter, has_header=has_header, quoted_columns=quoted)


def _quoted_cells(line: str, delimiter: str) -> list[bool]:
    """Return for each cell whether it is quoted as text; "1,234" is quoted for its comma."""
    cells = re.findall(rf'"(?:[^"]|"")*"|[^"{re.escape(delimiter)}]+', line.strip()[:5000])
    return [
        cell[0] == '"' and not (delimiter in cell and is_number(cell[1:-1]))
        for cell in cells
        if cell.strip()
    ]


def row_stream(source: SourceFile, delimiter: str) -> RowStream:
    return lambda first_line: _csv_rows(source, source.pieces(), delimiter, first_line, strict=True)


def _csv_rows(
    source: SourceFile, pieces: Iterable[str], delimiter: str, first_line: int, strict: bool
) -> Iterator[RawRow]:
    """Yield the rows of pieces of text. Bad quoting raises if `strict`, and else ends the rows."""
    # Space after a closing quote is harmless, but the strict reader would refuse it.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)', re.MULTILINE)
    unpadded = (padding.sub('"', piece) if '" ' in piece else piece for piece in pieces)
    lines = islice(chain.from_iterable(map(io.StringIO, unpadded)), first_line - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        if strict:
            message = "a quotation mark is not closed, or a cell is too long"
            raise source.error(message, f"line {line}") from None


def _clean_rows(
    source: SourceFile, texts: list[str], delimiter: str, strict: bool = False
) -> Iterator[Row]:
    raw_rows = (
        enumerate(map(_split_words, texts), start=1)
        if delimiter == " "
        else _csv_rows(source, ["\n".join(texts)], delimiter, 1, strict)
    )
    for line, cells in raw_rows:
        if (row := trimmed_row(line, list(map(clean_text, cells)))).cells:
            yield row


def _split_words(line: str) -> list[str]:
    words = _WORDS.findall(_GROUPING_SPACE.sub("_", line))
    return [bare or quoted.replace('""', '"') for quoted, bare in words]


def are_words(grid: Grid, text: str) -> bool:
    """Return whether the cells of the last rows of a grid are just the words of their lines."""
    lines = text.split("\n")
    last_rows = grid.rows[-SAMPLE_LINES:-1]
    return all(row.cells == _split_words(lines[row.line - 1]) for row in last_rows)


def detect_delimiter(source: SourceFile, lines: list[TextLine]) -> str:
    """Return the first of tab, semicolon, bar and comma that splits the lines, or else a space."""
    filled = (text for _, text in lines if text.strip() and not is_rule(text))
    texts = list(islice(filled, SAMPLE_LINES))
    if sum(text.count('"') for text in texts) % 2:  # an open quote would swallow the later lines
        texts = [text.replace('"', "") for text in texts]
    word_rows = list(_clean_rows(source, texts, " "))
    n_figures_at_spaces = _trailing_figures(word_rows)
    for delimiter in "\t;|,":
        rows = list(_clean_rows(source, texts, delimiter))
        n_split = sum(len(row.cells) > 1 for row in rows)
        n_figures = _trailing_figures(rows)
        is_rare = n_split < min(2, len(texts)) or (2 * n_split < len(texts) and n_figures < 2)
        if is_rare or (n_figures == 0 and n_figures_at_spaces > 1):
            continue
        if delimiter != "," or not _commas_may_be_in_cells(word_rows, n_split):
            return delimiter
        has_header = not is_number(word_rows[0].cells[-1])
        if (n_figures > 1 or n_figures_at_spaces == 1) and not has_header:
            raise source.error("its cells could be split at commas or at spaces; use --delimiter")
    return " "


def _trailing_figures(rows: list[Row]) -> int:
    """Return how many numbers or percentages a row most often ends in: 2 for "drug 12 60%".

    A positive answer that two rows share wins even over a more frequent 0.
    """
    tally = Counter(len(list(takewhile(is_figure, reversed(row.cells)))) for row in rows)
    return max(tally, key=lambda n: (n > 0 and tally[n] > 1, tally[n], n), default=0)


def _data_rows(rows: list[Row]) -> list[Row]:
    return [row for row in rows if is_number(row.cells[-1])]


def _commas_may_be_in_cells(word_rows: list[Row], n_lines_with_commas: int) -> bool:
    """Return whether lines split at spaces make a table with commas as in 1,234 or R's [1,]."""
    data = _data_rows(word_rows)
    if not data or len(data) < n_lines_with_commas - 1 or any(len(row.cells) < 2 for row in data):
        return False
    has_several_counts = _trailing_figures(word_rows) > 1
    if not all(is_number(cell) for row in data for cell in row.cells if "," in cell):
        return has_several_counts and all(row.cells[0].startswith("[") for row in data)
    header = word_rows[: word_rows.index(data[0])][-1:]
    return has_several_counts or not any("," in cell for row in header for cell in row.cells)


def _rejoin_labels(word_rows: list[Row], texts: list[str]) -> list[Row]:
    """Return the rows with each label of several words in one cell.

    The lines are split at their wider gaps if that gives regular rows. Otherwise, if the rows are
    ragged, the words before the first number of a row are its label.
    """
    word_data = _data_rows(word_rows)
    if not any('"' in text for text in texts):
        gap_rows = []
        for row in word_rows:
            cells = re.split(r"\s{2,}|\t", texts[row.line - 1].strip())
            gap_rows.append(Row(row.line, list(map(clean_text, cells))))
        data = _data_rows(gap_rows)
        widths = {len(row.cells) for row in data}
        is_regular = len(widths) == 1 and min(widths) > 2 and len(data) == len(word_data)
        joins_numbers = any(_SEVERAL_NUMBERS.fullmatch(cell) for row in data for cell in row.cells)
        if is_regular and not joins_numbers:
            return gap_rows
    is_ragged = len({len(row.cells) for row in word_data}) > 1
    return list(map(_join_leading_words, word_rows)) if is_ragged else word_rows


def _join_leading_words(row: Row) -> Row:
    n_words = next((k for k, cell in enumerate(row.cells) if is_number(cell)), 0)
    if n_words < 2:
        return row
    return Row(row.line, [" ".join(row.cells[:n_words]), *row.cells[n_words:]])
