"""Recognition of the form of a file. The forms are tried from the most distinctive to the least."""

import re
from dataclasses import replace
from statistics import median_high

from ahgm._files import limits
from ahgm._files.forms import SAMPLE_LINES, console, delimited, latex, parquet, ruled, statistical
from ahgm._files.forms.json_frame import read_json_frame
from ahgm._files.forms.workbook import read_workbook
from ahgm._files.grid import Grid, TextLine
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_json
from ahgm._files.source import OLD_WORKBOOK, PARQUET, WORKBOOK, SourceFile

_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|div|style)\b", re.IGNORECASE)
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=(.)"?[ ;,]*')
_NUMBER = re.compile(r"(?<![\w.])\d[\d.]*\b")
_MIN_STREAM_SAMPLE = 10  # lines; fewer do not show the layout


def read_grid(source: SourceFile, options: ReadingOptions, may_stream: bool) -> Grid:
    """Return the grid of a file. A caller that needs only some columns lets a long one stream."""
    form = source.binary_form
    if form in (WORKBOOK, OLD_WORKBOOK):
        return read_workbook(source, options.sheet, options.skip, may_stream)
    if form == PARQUET:
        return parquet.read_parquet(source, may_stream)
    if form:
        return statistical.read_statistical(source, form, may_stream)
    if is_json(source):
        return read_json_frame(source, options.orient, may_stream)
    if may_stream and source.is_long and (grid := _streamed_grid(source, options)):
        return grid
    text = source.text("" if may_stream else limits.CHOOSE_COLUMNS)
    _require_small_text(source, text)
    return _text_grid(source, text, options, is_whole_file=True)


def _text_grid(source: SourceFile, text: str, options: ReadingOptions, is_whole_file: bool) -> Grid:
    """Return the grid of a text in the first form that fits it."""
    if _MARKUP.match(text):
        raise source.error("this is HTML or XML; save the table as CSV or xlsx")
    lines = list(map(TextLine._make, enumerate(text.split("\n"), start=1)))
    delimiter = delimited.DELIMITERS.get(options.delimiter or "")
    if declared := _EXCEL_DELIMITER_LINE.fullmatch(lines[0].text):
        lines[0] = TextLine(1, "")
        delimiter = delimiter or declared[1]
    lines = console.strip_session(source, lines[options.skip :])
    if not any(line.text.strip() for line in lines):
        raise source.error("it holds no table")
    if delimiter is None and latex.is_latex(lines):
        return latex.read_latex(source, lines)
    if delimiter in (None, "|", " ") and (grid := ruled.read_ruled(source, lines)):
        return grid
    if delimiter is None and not console.is_printout(lines):
        delimiter = delimited.detect_delimiter(source, lines)
    if delimiter and delimiter != " ":
        return delimited.read_delimited(source, lines, delimiter, is_whole_file)
    titles, lines = console.split_off_title(lines)
    grid = console.read_printout(source, lines)
    grid = grid or delimited.read_delimited(source, lines, " ", is_whole_file)
    return replace(grid, skipped=titles + grid.skipped)


def _streamed_grid(source: SourceFile, options: ReadingOptions) -> Grid | None:
    """Return the first rows with a stream of all rows, or None if the form needs the whole text."""
    start = next(source.pieces())
    if start.count("\n") < options.skip + _MIN_STREAM_SAMPLE:
        return None
    grid = _text_grid(source, start, options, is_whole_file=False)
    if not grid.delimiter or (grid.delimiter == " " and not delimited.are_words(grid, start)):
        return None
    whole_rows = grid.rows[:-1]  # the piece may end inside a quoted cell
    return replace(grid, rows=whole_rows, stream=delimited.row_stream(source, grid.delimiter))


def _require_small_text(source: SourceFile, text: str) -> None:
    """Raise if the size of the grid, as estimated from the first lines, is past the limits."""
    lines = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    width = median_high(max(map(line.count, "\t;|,&")) + 1 for line in lines)
    if width == 1:
        width = len(lines[len(lines) // 2].split())
    n_numbers = median_high(len(_NUMBER.findall(line[:20_000])) for line in lines)
    limits.require_small_grid(source, text.count("\n") + 1, width, min(width, n_numbers))
    limits.require_few_cells(source, sum(map(text.count, "\t;|,")))
