"""Puts the rows of a layout into an array, checking each label and number."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.grid import Grid, Row
from ahgm._files.layout import Layout
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.totals import is_total, without_totals

_MOST_CELLS, _MOST_AXES = 100_000, 12


@dataclass(frozen=True)
class TableFile:
    """The entries, and for each axis its name, its levels and whether the file names those."""

    entries: np.ndarray
    factors: list[str]
    levels: list[list[str]]
    labelled: list[bool]
    reading: str = ""  # one line on how the file was read

    def counts(self) -> Counts:
        """The entries as counts."""
        return Counts(self.entries.shape, tuple(self.entries.ravel()), Labels(tuple(self.levels)))


def numbered(length: int) -> list[str]:
    """Labels for an axis that has none."""
    return [str(place + 1) for place in range(length)]


def require_small(source: Source, shape: tuple[int, ...]) -> None:
    """Refuse a table that is past the limits."""
    if math.prod(shape) > _MOST_CELLS or len(shape) > _MOST_AXES:
        raise source.error(
            f"a table of shape {inputs.shown(shape)} is too large: the limit is {_MOST_CELLS:,} "
            f"cells and {_MOST_AXES} axes; --factors chooses the columns of a long file"
        )


class Builder:
    """The table of one file."""

    def __init__(self, grid: Grid, layout: Layout, reading: Reading) -> None:
        self._grid, self._source, self._layout, self._reading = grid, grid.source, layout, reading
        self._rows = self._complete_rows()

    def _error(self, message: str, row: Row, column: int) -> InputError:
        return self._source.error(message, self._grid.place(row, column))

    def _complete_rows(self) -> list[Row]:
        layout = self._layout
        lacks = (lambda text: not text) if layout.is_wide else numerals.is_missing
        kept = []
        for row in layout.rows:
            column = next((column for column in layout.factors if lacks(row[column])), None)
            if column is None or (
                layout.is_wide and len(layout.factors) == 1 and row is layout.rows[-1]
            ):
                kept.append(row)
            elif self._reading.empty != "drop" and not self._is_grand_total(row):
                raise self._error(
                    "the level is missing; fill it in, or use --empty drop", row, column
                )
        if dropped := len(layout.rows) - len(kept):
            self._source.note(f"Dropped {dropped} of the rows, which hold a total or lack a level.")
        if not kept:
            raise self._source.error("no row has all its levels")
        return kept

    def _is_grand_total(self, row: Row) -> bool:
        """A last row "Total,,n" under several factors, which must add up."""
        layout = self._layout
        if row is not layout.rows[-1] or not is_total(row[layout.factors[0]]) or not layout.values:
            return False
        decimal = self._decimal(layout.rows)
        for column in layout.values:
            *counts, stated = (self._value(own, column, decimal) for own in layout.rows)
            if stated not in (None, actual := sum(filter(None, counts))):
                raise self._error(
                    f"the total is {stated}, but the counts add up to {actual}", row, column
                )
        return True

    def table(self) -> TableFile:
        """Read it."""
        layout, rows = self._layout, self._rows
        spelt = list(map(self._spelt, layout.factors)) or [numbered(len(rows))]
        keys = list(zip(*spelt, strict=True))
        levels = [self._levels(own) for own in zip(*keys, strict=True)]
        factors = [layout.names.get(column, "") for column in layout.factors] or [""]
        labelled = [bool(layout.factors)] * len(levels)
        places = [{level: place for place, level in enumerate(own)} for own in levels]
        if layout.is_wide:
            levels, factors, labelled = (
                [*levels, self._column_labels()],
                [*factors, ""],
                [*labelled, bool(layout.names)],
            )
        shape = tuple(map(len, levels))
        require_small(self._source, shape)
        entries = np.full(shape, None, object)
        blanks = self._fill(entries, [tuple(map(dict.__getitem__, places, key)) for key in keys])
        if not self._reading.is_weights:
            entries, kept = without_totals(self._source, entries, levels, self._reading.totals)
            blanks = {
                at: cell
                for at, cell in blanks.items()
                if all(own[k] in left for own, left, k in zip(levels, kept, at, strict=True))
            }
            levels = kept
        self._settle_gaps(entries, list(blanks.values()))
        return TableFile(entries, factors, levels, labelled)

    def _spelt(self, column: int) -> list[str]:
        """The levels in a column. Those of a long file that nearly agree may be slips."""
        cells = [row[column] for row in self._rows]
        if self._layout.is_wide or self._reading.spellings == "keep":
            return cells
        firsts: dict[str, str] = {}
        usual = {}
        for level in dict.fromkeys(cells):
            key = unicodedata.normalize("NFKC", level).casefold().rstrip(".").removesuffix(".0")
            usual[level] = firsts.setdefault(key, level)
            if usual[level] != level and self._reading.spellings is None:
                message = f"{inputs.shown(level)} may be the level {inputs.shown(usual[level])}"
                advice = "use --spellings merge or --spellings keep"
                raise self._error(f"{message}; {advice}", self._rows[cells.index(level)], column)
        return [usual[cell] for cell in cells]

    def _levels(self, cells: tuple[str, ...]) -> list[str]:
        levels = list(map(str, dict.fromkeys(cells)))
        if self._layout.is_wide:
            return levels
        if all(level.isdecimal() and len(level) < 20 for level in levels):
            levels.sort(key=int)
        return levels

    def _column_labels(self) -> list[str]:
        layout = self._layout
        if not layout.names:
            return numbered(len(layout.values))
        labels = [str(layout.names[column]) for column in layout.values]
        for label in (label for label, times in Counter(labels).items() if times > 1):
            raise self._source.error(
                f"the column label {inputs.shown(label)} appears twice; rename one, "
                "or use --no-header if the first row holds counts"
            )
        return labels

    def _fill(
        self, entries: np.ndarray, indices: list[tuple[int, ...]]
    ) -> dict[tuple[int, ...], tuple[Row, int]]:
        """Add up the rows, and return where a value was blank."""
        layout, blanks = self._layout, {}
        if not layout.values:
            for index, times in Counter(indices).items():
                entries[index] = times
            return {}
        decimal, seen = self._decimal(self._rows), set()
        for row, index in zip(self._rows, indices, strict=True):
            if index in seen and (layout.is_wide or self._reading.is_weights):
                advice = "rename it, or use --layout observations or --count COLUMN"
                raise self._error(
                    f"this row's label appears twice; {advice}", row, layout.factors[0]
                )
            if index in seen:
                self._source.note("Rows with the same levels are added up.")
            seen.add(index)
            for place, column in enumerate(layout.values):
                at = (*index, place) if layout.is_wide else index
                if (value := self._value(row, column, decimal)) is None:
                    blanks[at] = row, column
                else:
                    entries[at] = (entries[at] or 0) + value
        return blanks

    def _decimal(self, rows: list[Row]) -> str:
        cells = {
            row[column]: (row, column)
            for row in reversed(rows)
            for column in reversed(self._layout.values)
        }
        whole = not self._reading.is_weights
        mark = self._reading.decimal or numerals.decimal_mark(cells, self._grid.delimiter, whole)
        if doubtful := next(filter(numerals.two_readings, reversed(cells)), None):
            if mark is None:
                message = f"{inputs.shown(doubtful)} could have decimals or thousands"
                raise self._error(
                    f"{message}; use --decimal point or --decimal comma", *cells[doubtful]
                )
            if not self._reading.decimal:
                self._source.note(
                    f"Read {doubtful} as {numerals.plain(doubtful, mark)}; --decimal changes that."
                )
        return mark or "point"

    def _value(self, row: Row, column: int, decimal: str) -> Any:
        if numerals.is_missing(text := row[column]):
            return None
        if (number := numerals.plain(text, decimal)) is None:
            advice = f" with a decimal {decimal}; see --decimal" * numerals.is_number(text)
            if not advice and row is self._layout.rows[0]:
                advice = "; if this row is the header, use --skip"
            raise self._error(f"{inputs.shown(text)} is not a number{advice}", row, column)
        if len(number) < 19 and number.isdigit():
            return int(number)
        try:
            if self._reading.is_weights:
                return inputs.rational(number, "the weight")
            return inputs.count(number, "the count")
        except InputError as error:
            raise self._error(str(error), row, column) from None

    def _settle_gaps(self, entries: np.ndarray, blanks: list[tuple[Row, int]]) -> None:
        if blanks and self._reading.empty != "zero":
            row, column = blanks[0]
            what = f"is missing ({inputs.shown(row[column])})" if row[column] else "is empty"
            advice = "" if self._reading.is_weights else ", or use --empty zero"
            raise self._error(f"the cell {what}; fill it in{advice}", row, column)
        gaps = np.equal(entries, None)  # type: ignore[call-overload]
        if gaps.any() and self._reading.is_weights:
            raise self._source.error("some combinations of levels have no weight")
        if gaps.any() and self._layout.values:
            self._source.note(f"Cells with no count ({gaps.sum()} of them) are read as 0.")
        entries[gaps] = 0
