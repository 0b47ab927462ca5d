"""Named columns of a data file, which has a row for each observation."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.cells import decimal_mark, usual_spellings
from ahgm._files.forms.recognition import read_grid
from ahgm._files.grid import Broken, Grid, Row
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_json
from ahgm._files.readings.header import bodies
from ahgm._files.readings.tidying import with_all_labels
from ahgm._files.selection import listed
from ahgm._files.source import SourceFile
from ahgm._files.vocabulary import is_range, is_total


@dataclass(frozen=True)
class DataFile:
    """Columns of equal length, each all exact numbers (int or mpq) or all text."""

    columns: dict[str, list[Any]]
    lines: list[int]
    reading: str  # one line on how the file was read


def read_columns(
    source: SourceFile, reading: ReadingOptions, names: Sequence[str], as_text: Collection[str] = ()
) -> DataFile:
    """The columns with these names. Those in `as_text` stay text even if they hold numbers."""
    if is_json(source):
        raise source.error("this is JSON; save the data as CSV, with a header")
    grid = read_grid(source, reading, some_columns=True)
    is_named = not all(name.isdecimal() for name in names)
    if reading.header is None and is_named:
        reading = replace(reading, header=True)
    found, unclear = bodies(grid, reading)
    if unclear:
        raise InputError(f"{unclear}; use --header or --no-header")
    body = found[0] if grid.stream or not found[0].labels else with_all_labels(found[0])
    places = [body.named(grid, name, "the model") for name in names]
    if grid.is_words:
        for row in (row for row in body.rows if len(row.cells) != len(body.rows[0].cells)):
            raise grid.error(
                "this row has not as many cells as the first; write NA for none", row, 0
            )
    if len(body.rows) > 1 and is_total(body.rows[-1][body.columns[0]]):
        raise grid.error("this row holds totals; delete it", body.rows[-1], body.columns[0])
    lines, cells = _complete(grid, reading, places, *listed(grid, body.rows, places))
    columns = [_Column(grid, place, lines, own) for place, own in zip(places, cells, strict=True)]
    numeric = [
        own
        for own, name in zip(columns, names, strict=True)
        if name not in as_text and own.is_numeric()
    ]

    def error(message: str, text: str) -> InputError:
        return next(own for own in numeric if text in own.distinct).error(message, text)

    mark = decimal_mark(grid, reading, [t for own in numeric for t in own.distinct], False, error)
    values = [own.numbers(mark) if own in numeric else own.levels(reading) for own in columns]
    how = f"{grid.form} with {'a' if body.names else 'no'} header; {len(lines):,} rows"
    return DataFile(dict(zip(names, values, strict=True)), lines, how)


def _complete(
    grid: Grid, reading: ReadingOptions, places: list[int], lines: list[int], cells: list[list[str]]
) -> tuple[list[int], list[list[str]]]:
    """The rows that lack no value."""
    kept = [True] * len(lines)
    for place, own in zip(places, cells, strict=True):
        lacking = set(filter(numerals.is_missing, set(own)))
        for at in (at for at, cell in enumerate(own) if cell in lacking) if lacking else ():
            if reading.empty != "drop":
                message = "the value is missing; fill it in, or use --empty drop"
                raise grid.error(message, Row(lines[at], []), place)
            kept[at] = False
    if not any(kept):
        raise grid.source.error("no row has all its values")
    if not all(kept):
        grid.source.note(f"Dropped {kept.count(False):,} of the rows, which lack a value.")
    return list(compress(lines, kept)), [list(compress(own, kept)) for own in cells]


class _Column:
    def __init__(self, grid: Grid, place: int, lines: list[int], cells: list[str]) -> None:
        self._grid, self._place, self._lines, self._cells = grid, place, lines, cells
        self.distinct = Counter(cells)
        for cell in (cell for cell in self.distinct if isinstance(cell, Broken)):
            raise self.error(f"the cell holds {cell}", cell)

    def error(self, message: str, text: str) -> InputError:
        row = Row(self._lines[self._cells.index(text)], [])
        return self._grid.error(message, row, self._place)

    def is_numeric(self) -> bool:
        """Whether it holds numbers. Words among them are slips, unless all recur as levels do."""
        words = [cell for cell in self.distinct if not numerals.is_number(cell)]
        if not words or len(words) == len(self.distinct):
            return not words
        are_classes = all(map(is_range, words)) and len(self.distinct) <= 12
        is_rare = 2 * sum(map(self.distinct.__getitem__, words)) <= len(self._cells)
        return is_rare and not (are_classes and min(self.distinct.values()) > 1)

    def numbers(self, mark: str) -> list[Any]:
        exact = {}
        for cell in self.distinct:
            if (number := numerals.plain(cell, mark)) is None:
                advice = f" with a decimal {mark}; see --decimal" * numerals.is_number(cell)
                message = f"{inputs.shown(cell)} is not a number{advice or ', as others here are'}"
                raise self.error(message, cell)
            try:
                value = inputs.rational(number, "the value")
            except InputError as error:
                raise self.error(str(error), cell) from None
            exact[cell] = int(value) if value.denominator == 1 else value
        return [exact[cell] for cell in self._cells]

    def levels(self, reading: ReadingOptions) -> list[str]:
        usual = usual_spellings(self.distinct, reading, self.error)
        return [str(usual[cell]) for cell in self._cells]
