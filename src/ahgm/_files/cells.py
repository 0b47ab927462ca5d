"""The exact numbers in the cells of a grid, and the spellings of its levels."""

import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.grid import Date, Grid, Merged
from ahgm._files.options import ReadingOptions

ErrorAt = Callable[[str, str], InputError]  # from a message, and the text of the cell


def decimal_mark(
    grid: Grid, reading: ReadingOptions, texts: list[str], whole: bool, error: ErrorAt
) -> str:
    """The decimal mark of some numbers: "point" or "comma"."""
    mark = reading.decimal or numerals.decimal_mark(texts, grid.delimiter, whole)
    if doubtful := next(filter(numerals.two_readings, texts), None):
        if mark is None:
            message = f"{inputs.shown(doubtful)} could have decimals or thousands"
            raise error(f"{message}; use --decimal point or --decimal comma", doubtful)
        number = numerals.plain(doubtful, mark)
        if not reading.decimal and (whole or number != doubtful):
            grid.source.note(f"Read {doubtful} as {number}; --decimal changes that.")
    return mark or "point"


def exact(text: str, decimal: str, whole: bool) -> Any:
    """A count, or else a weight. The error tells what the cell holds instead."""
    number = None if isinstance(text, Date | Merged) else numerals.plain(text, decimal)
    if number is None or (whole and "/" in number):
        raise InputError(_no_number(text, decimal))
    if len(number) < 19 and number.isdigit():
        return int(number)
    return inputs.count(number, "the count") if whole else inputs.rational(number, "the weight")


def _no_number(text: str, decimal: str) -> str:
    shown = inputs.shown(text)
    if isinstance(text, Date):
        return f"the cell holds the date {text}; give it the format of a number"
    if isinstance(text, Merged):
        return "the cell is merged with another; give each cell its own count"
    if numerals.is_percentage(text):
        return f"{shown} is a percentage, and a test needs the counts themselves"
    if not numerals.is_number(text):
        return f"{shown} is not a number"
    if "/" in text:
        return f"{shown} is no count; write the events and the trials in a column each"
    return f"{shown} is not a number with a decimal {decimal}; see --decimal"


def usual_spellings(
    levels: Iterable[str], reading: ReadingOptions, error: ErrorAt
) -> dict[str, str]:
    """The level that each one stands for. Those that nearly agree may be slips."""
    firsts: dict[str, str] = {}
    usual = {}
    for level in dict.fromkeys(levels):
        key = unicodedata.normalize("NFKC", level).casefold().rstrip(".").removesuffix(".0")
        usual[level] = level if reading.spellings == "keep" else firsts.setdefault(key, level)
        if usual[level] != level and reading.spellings is None:
            message = f"{inputs.shown(level)} may be the level {inputs.shown(usual[level])}"
            raise error(f"{message}; use --spellings merge or --spellings keep", level)
    return usual
