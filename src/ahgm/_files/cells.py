"""Conversion of the cells of a grid to exact numbers and to the levels of a factor."""

import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.grid import DateCell, ErrorCell, Grid, MergedCell
from ahgm._files.options import ReadingOptions

ErrorAtCell = Callable[[str, str], InputError]  # (message, text) -> error at a cell with that text


def choose_decimal_mark(
    grid: Grid, options: ReadingOptions, cells: list[str], are_counts: bool, error: ErrorAtCell
) -> str:
    """Return "point" or "comma", or raise if the mark matters and the cells leave it open."""
    mark = options.decimal or numerals.infer_decimal_mark(cells, grid.delimiter, are_counts)
    if ambiguous := next(filter(numerals.has_ambiguous_mark, cells), None):
        if mark is None:
            message = f"{inputs.shown(ambiguous)} could have decimals or thousands"
            raise error(f"{message}; use --decimal point or --decimal comma", ambiguous)
        number = numerals.normalize(ambiguous, mark)
        if not options.decimal and (are_counts or number != ambiguous):
            grid.source.doubt(f"Read {ambiguous} as {number}; to change that, use --decimal.")
    return mark or "point"


def parse_entry(cell: str, decimal: str, is_count: bool) -> Any:
    """Return a count as an int, or else a weight as an int or mpq."""
    number = None if isinstance(cell, DateCell | MergedCell) else numerals.normalize(cell, decimal)
    if number is None or (is_count and "/" in number):
        raise InputError(_why_no_number(cell, decimal))
    if len(number) < 19 and number.isdigit():  # the usual case needs no rational arithmetic
        return int(number)
    return inputs.count(number, "the count") if is_count else inputs.rational(number, "the weight")


def _why_no_number(cell: str, decimal: str) -> str:
    shown = inputs.shown(cell)
    if isinstance(cell, DateCell):
        return f"the cell holds the date {cell}; give it the format of a number"
    if isinstance(cell, MergedCell):
        return "the cell is merged with another; give each cell its own count"
    if numerals.is_percentage(cell):
        return f"{shown} is a percentage, and a test needs the counts themselves"
    if not numerals.is_number(cell):
        return f"{shown} is not a number"
    if "/" in cell:
        return f"{shown} is no count; write the events and the trials in a column each"
    return f"{shown} is not a number with a decimal {decimal}; see --decimal"


def refuse_error_cells(cells: Iterable[str], error: ErrorAtCell) -> None:
    """Raise at the first cell that a workbook has no value for."""
    for cell in cells:
        if isinstance(cell, ErrorCell):
            raise error(f"the cell holds {cell}", cell)


def merge_spellings(cells: list[str], options: ReadingOptions, error: ErrorAtCell) -> list[str]:
    """Return the cells with each level in its first spelling, so that "yes" joins "Yes".

    Such a pair may be a typing error or two levels, so it raises unless --spellings decides.
    """
    first_spellings: dict[str, str] = {}
    levels = {}
    for cell in dict.fromkeys(cells):
        key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".").removesuffix(".0")
        level = cell if options.spellings == "keep" else first_spellings.setdefault(key, cell)
        if level != cell and options.spellings is None:
            message = f"{inputs.shown(cell)} may be the level {inputs.shown(level)}"
            raise error(f"{message}; use --spellings merge or --spellings keep", cell)
        levels[cell] = str(level)
    return [levels[cell] for cell in cells]
