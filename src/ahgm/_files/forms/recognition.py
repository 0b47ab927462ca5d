"""Recognises the form of a file, and has it split into a grid."""

import re
from dataclasses import replace
from itertools import islice

from ahgm._files import limits
from ahgm._files.forms import console, delimited, latex, ruled
from ahgm._files.forms.workbook import read_workbook
from ahgm._files.grid import Grid, Line
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile

_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|div|style)\b", re.IGNORECASE)


def read_grid(source: SourceFile, reading: ReadingOptions, some_columns: bool) -> Grid:
    """The grid of a file. Where only some columns are wanted, a long one may be streamed."""
    if source.is_workbook:
        return read_workbook(source, reading.sheet, reading.skip, some_columns)
    if some_columns and source.is_long and (grid := _streamed(source, reading)):
        return grid
    text = source.text("" if some_columns else limits.CHOOSE_COLUMNS)
    _require_readable(source, text)
    return _of_text(source, text, reading, is_whole=True)


def _require_readable(source: SourceFile, text: str) -> None:
    lines = text.split("\n", 200)[:200]
    height = text.count("\n") + 1
    widths = sorted(max(*map(line.count, "\t;|,&"), 0) + 1 for line in lines)
    numbers = sorted(len(re.findall(r"(?<![\w.])\d[\d.]*\b", line[:20_000])) for line in lines)
    width, numeric = widths[len(lines) // 2], numbers[len(lines) // 2]
    width = width if width > 1 else len(lines[len(lines) // 2].split())
    limits.require_readable(source, height, width, min(width, numeric))
    if sum(map(text.count, "\t;|,")) > limits.MOST_IN_FILE:
        limits.require_readable(source, limits.MOST_IN_FILE + 1, 1, 0)


def _streamed(source: SourceFile, reading: ReadingOptions) -> Grid | None:
    start = "".join(islice(source.pieces(), 1))
    if start.count("\n") < reading.skip + 10:
        return None
    grid = _of_text(source, start, reading, is_whole=False)
    if not grid.delimiter or (grid.delimiter == " " and not delimited.splits_alike(grid, start)):
        return None
    return replace(grid, rows=grid.rows[:-1], stream=delimited.stream(source, grid.delimiter))


def _of_text(source: SourceFile, text: str, reading: ReadingOptions, is_whole: bool) -> Grid:
    if _MARKUP.match(text):
        raise source.error("this is HTML or XML; save the table as CSV or xlsx")
    lines: list[Line] = list(enumerate(text.split("\n"), start=1))
    delimiter = delimited.DELIMITERS.get(reading.delimiter or "")
    if declared := re.fullmatch(r'"?sep=(.)"?[ ;,]*', lines[0][1]):
        lines[0], delimiter = (1, ""), delimiter or declared[1]
    lines = console.output_of(source, lines[reading.skip :])
    if not any(line.strip() for _, line in lines):
        raise source.error("it holds no table")
    if delimiter is None and latex.is_latex(lines):
        return latex.read_latex(source, lines)
    if delimiter in (None, "|", " ") and (grid := ruled.read_ruled(source, lines)):
        return grid
    if delimiter is None and not console.is_printed(lines):
        delimiter = delimited.detected(source, lines)
    if delimiter and delimiter != " ":
        return delimited.read_delimited(source, lines, delimiter, is_whole)
    titles, lines = console.without_titles(lines)
    grid = console.read_printed(source, lines) or delimited.read_delimited(
        source, lines, " ", is_whole
    )
    return replace(grid, skipped=titles + grid.skipped)
