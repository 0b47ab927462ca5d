"""Puts the rows of a layout into an array, checking each label and number."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._files import numerals, percentages, vocabulary
from ahgm._files.cells import decimal_mark, exact, usual_spellings
from ahgm._files.complete_rows import complete_rows
from ahgm._files.grid import Broken, Grid, Row
from ahgm._files.limits import require_small
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import Layout
from ahgm._files.totals import Totals, given

Index = tuple[int, ...]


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


class Builder:
    """The table of one file."""

    def __init__(self, grid: Grid, layout: Layout, reading: ReadingOptions) -> None:
        self._grid, self._source, self._layout, self._reading = grid, grid.source, layout, reading
        self._body = layout.body
        for note in _notes(layout, reading):
            self._source.note(note)
        self._rows = complete_rows(grid, layout, reading)
        self._gaps: dict[Index, tuple[Row, int]] = {}

    def table(self) -> TableFile:
        """Read it."""
        layout, body, reading = self._layout, self._body, self._reading
        axes = list(map(self._spelt, layout.factors)) or [numbered(len(self._rows))]
        factors = [str(body.names.get(column, "")) for column in layout.factors] or [""]
        labelled = [bool(layout.factors)] * len(axes)
        levels = list(map(self._levels, axes))
        row_places = _places(axes, levels)
        column_places: list[Index] = [()] * len(layout.values)
        if layout.is_wide:
            names, heads = self._column_axes()
            own = [list(dict.fromkeys(labels)) for labels in heads]
            column_places = _places(heads, own)
            levels, factors = levels + own, factors + names
            labelled += [bool(body.names)] * len(own)
        require_small(self._source, tuple(map(len, levels)))
        entries, shares = (np.full(tuple(map(len, levels)), None, object) for _ in range(2))
        self._fill(entries, shares, row_places, column_places)
        kept = [list(range(len(own))) for own in levels]
        if not reading.is_weights:
            entries, levels, kept = Totals(
                self._source, entries, levels, reading, layout.base
            ).removed()
        self._settle_gaps(entries, list(map(set, kept)))
        if layout.values and not reading.is_weights and reading.layout is None:
            if given(shares).any():
                percentages.require_fitting(self._source, entries, shares[np.ix_(*kept)])
            elif layout.is_wide or not self._is_named_count():
                captions = (*body.captions, *factors, *body.level_names)
                cells = (row[column] for row in self._rows[:2] for column in layout.values)
                kind = "wide" if layout.is_wide else "long"
                percentages.require_counts(self._source, entries, captions, cells, kind)
        return self._described(_without_name_columns(TableFile(entries, factors, levels, labelled)))

    def _is_named_count(self) -> bool:
        name = self._body.names.get(self._layout.values[0], "")
        return self._reading.count is not None or vocabulary.is_count(name) or name.lower() == "n"

    def _described(self, table: TableFile) -> TableFile:
        shape = "×".join(map(str, table.entries.shape))
        header = "a" if self._body.names else "no"
        how = f"{self._grid.form} with {header} header; a {shape} table with {self._layout}"
        return replace(table, reading=how)

    def _spelt(self, column: int) -> list[str]:
        cells = [row[column] for row in self._rows]

        def error(message: str, text: str) -> InputError:
            return self._grid.error(message, self._rows[cells.index(text)], column)

        for cell in (cell for cell in dict.fromkeys(cells) if isinstance(cell, Broken)):
            raise error(f"the cell holds {cell}", cell)
        layout = self._layout
        if layout.is_wide and math.prod(
            len({r[c] for r in self._rows}) for c in layout.factors
        ) <= len(cells):
            return cells  # a slip would leave gaps
        usual = usual_spellings(cells, self._reading, error)
        return [usual[cell] for cell in cells]

    def _levels(self, cells: list[str]) -> list[str]:
        levels = list(map(str, dict.fromkeys(cells)))
        if not self._layout.is_wide and all(own.isdecimal() and len(own) < 20 for own in levels):
            levels.sort(key=int)
        return levels

    def _column_axes(self) -> tuple[list[str], list[list[str]]]:
        """The name of each factor of the columns, and its level in each column."""
        body, values = self._body, self._layout.values
        if not body.names:
            return [""], [numbered(len(values))]
        heads = [body.levels.get(column) or (body.names[column],) for column in values]
        if len(set(map(len, heads))) > 1:
            heads = [(body.names[column],) for column in values]
        for head in (head for head, times in Counter(heads).items() if times > 1):
            advice = ", or use --no-header if the first row holds counts" * numerals.is_number(
                head[0]
            )
            label = inputs.shown(" ".join(head))
            raise self._source.error(
                f"the column label {label} appears twice; rename one{advice * (len(head) == 1)}"
            )
        rows = [list(map(str, own)) for own in zip(*heads, strict=True)]
        names = [*body.level_names, *[""] * len(rows)]
        varying = [k for k, own in enumerate(rows) if len(set(own) - {"Total"}) > 1]
        varying = varying or [len(rows) - 1]
        if (
            math.prod(len(set(rows[k]) - {"Total"}) for k in varying) > 3 * len(values)
            and len(varying) > 2
        ):
            raise self._source.error("the rows of the header do not cross as factors do")
        return [str(names[k]) for k in varying], [rows[k] for k in varying]

    def _fill(
        self, entries: np.ndarray, shares: np.ndarray, rows: list[Index], columns: list[Index]
    ) -> None:
        """Add up the rows, and keep where a value is blank."""
        layout, reading = self._layout, self._reading
        if not layout.values:
            sums: Counter[Index] = Counter()
            for row, index in zip(self._rows, rows, strict=True):
                sums[index] += row.times
            for index, times in sums.items():
                entries[index] = times
            return
        decimal, seen = self._decimal(), set()
        may_repeat = not reading.is_weights and (not layout.is_wide or bool(reading.factors))
        for row, index in zip(self._rows, rows, strict=True):
            if index in seen and not may_repeat:
                raise self._grid.error(
                    "this row's label appears twice; rename it", row, layout.factors[0]
                )
            if index in seen or row.times > 1:
                self._source.note("Rows with the same levels are added up.")
            seen.add(index)
            for place, column in zip(columns, layout.values, strict=True):
                at, text = index + place, row[column]
                if numerals.is_missing(text) or isinstance(text, Broken):
                    self._gaps[at] = row, column
                    continue
                if not reading.is_weights and (pair := numerals.count_and_share(text)):
                    text, share = pair
                    shares[at] = float(share.strip("< ").replace(",", ".").replace("·", "."))
                entries[at] = (entries[at] or 0) + self._value(
                    text, decimal, row, column
                ) * row.times

    def _decimal(self) -> str:
        cells: dict[str, tuple[Row, int]] = {}
        for row in self._rows:
            for column in self._layout.values:
                text = row[column]
                cells.setdefault((numerals.count_and_share(text) or [text])[0], (row, column))
        return decimal_mark(
            self._grid,
            self._reading,
            list(cells),
            not self._reading.is_weights,
            lambda message, text: self._grid.error(message, *cells[text]),
        )

    def _value(self, text: str, decimal: str, row: Row, column: int) -> Any:
        try:
            return exact(text, decimal, whole=not self._reading.is_weights)
        except InputError as error:
            raise self._grid.error(str(error), row, column) from None

    def _settle_gaps(self, entries: np.ndarray, kept: list[set[int]]) -> None:
        reading = self._reading
        blanks = [cell for at, cell in self._gaps.items() if all(map(set.__contains__, kept, at))]
        for row, column in (cell for cell in blanks if isinstance(cell[0][cell[1]], Broken)):
            raise self._grid.error(f"the cell holds {row[column]}", row, column)
        if blanks and reading.empty != "zero":
            row, column = blanks[0]
            what = f"is missing ({inputs.shown(row[column])})" if row[column] else "is empty"
            # A row that ends early may lack any of its cells, a label too.
            advice = ", or use --empty zero" * (row.width > column and not reading.is_weights)
            raise self._grid.error(f"the cell {what}; fill it in{advice}", row, column)
        gaps = ~given(entries)
        if gaps.any() and reading.is_weights:
            raise self._source.error("some combinations of levels have no weight")
        if gaps.any() and self._layout.values:
            self._source.note(f"Cells with no count ({gaps.sum()} of them) are read as 0.")
        entries[gaps] = 0


def _places(axes: list[list[str]], levels: list[list[str]]) -> list[Index]:
    lookups = [{level: place for place, level in enumerate(own)} for own in levels]
    return list(
        zip(*(map(at.__getitem__, own) for at, own in zip(lookups, axes, strict=True)), strict=True)
    )


def _notes(layout: Layout, reading: ReadingOptions) -> Iterator[str]:
    body = layout.body
    yield from body.notes
    for column, held in layout.skipped:
        yield f"Skipped {body.listed([column])}, which holds {held}."
    if layout.is_wide and layout.factors and not body.names and reading.header is None:
        yield "The first row is read as counts; if it holds labels, use --header."
    if body.names and not layout.factors and reading.row_labels is None:
        yield "The first column is read as counts; if it holds labels, use --row-labels."


def _without_name_columns(table: TableFile) -> TableFile:
    """SPSS writes the name of a factor in a column of its own, before that of its levels."""
    factors, levels, labelled = table.factors[:], table.levels[:], table.labelled[:]
    for axis in reversed(range(len(levels) - 1)):
        if len(levels) > 2 and len(levels[axis]) == 1 and not factors[axis] + factors[axis + 1]:
            factors[axis + 1] = levels[axis][0]
            del factors[axis], levels[axis], labelled[axis]
    return TableFile(table.entries.reshape(tuple(map(len, levels))), factors, levels, labelled)
