"""The exact numbers in the cells of a grid, and the spellings of its levels."""

import unicodedata
from collections.abc import Callable, Iterable

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.grid import Grid
from ahgm._files.reading import Reading

ErrorAt = Callable[[str, str], InputError]  # from a message, and the text of the cell


def decimal_mark(
    grid: Grid, reading: Reading, texts: list[str], whole: bool, error: ErrorAt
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


def usual_spellings(levels: Iterable[str], reading: Reading, error: ErrorAt) -> dict[str, str]:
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
