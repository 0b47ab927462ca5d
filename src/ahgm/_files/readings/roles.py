"""The columns of a body by what they can be, and the layouts that are made of them."""

import re
from collections.abc import Sequence

from ahgm._base.errors import InputError
from ahgm._files import vocabulary
from ahgm._files.grid import Grid
from ahgm._files.limits import MOST_AXES
from ahgm._files.numerals import is_figure
from ahgm._files.options import ReadingOptions
from ahgm._files.readings import series
from ahgm._files.readings.columns import Column, are_unique, is_running_sum
from ahgm._files.readings.layout import Body, Candidate, Layout
from ahgm._files.readings.shares import base_of

_NO_COUNTS = "it holds percentages or rates, and a test needs the counts themselves"


def _indices(columns: Sequence[Column]) -> list[int]:
    return [column.index for column in columns]


def _may_be_counts(column: Column) -> bool:
    """Whether the text in a column may be counts that are misspelt or suppressed."""
    return bool(column.figures) or all(re.match(r"[<>≤≥~]? ?\d", word) for word in column.words)


class Roles:
    """Sets aside the columns that are computed from others, and finds any row numbers."""

    def __init__(self, grid: Grid, body: Body, reading: ReadingOptions) -> None:
        self.grid, self.body, self.reading = grid, body, reading
        leading = body.columns[:-1][:6]
        labels = {row[column] for row in body.rows for column in leading}
        totals = set(filter(vocabulary.may_be_total, labels)) - {"n", "N"}
        self.has_total_label = any(row[body.columns[0]] in totals for row in body.rows)
        plain = [
            r for r in body.rows if not totals or totals.isdisjoint(r.cells[: leading[-1] + 1])
        ]
        self._rows = plain or body.rows
        quoted = grid.quoted if body.names else ()
        self.columns = [
            Column(body, column, [row[column] for row in self._rows], column in quoted)
            for column in body.columns
        ]
        inner = self.columns[max(body.labels, len(self.columns) > 1) :]
        self._shares = [
            own
            for own in inner
            if not reading.is_weights and (own.is_share or is_running_sum(own, inner))
        ]
        self.useful = [own for own in self.columns if own not in self._shares]
        if not self.useful:
            raise self.error(_NO_COUNTS, self._shares[0])
        self.numeric = [own for own in self.useful[body.labels :] if not own.is_text]
        self.row_numbers = self._row_numbers()

    def _row_numbers(self) -> Column | None:
        first, *others = self.useful
        if len(others) < 2 or first.repeats or len(first.cells) < 2:
            return None
        is_named = bool(self.body.names) and vocabulary.is_row_number(first.name)
        is_long = len(others) > 2 and self.reading.count is not None
        is_numbered = series.is_numbering(first.cells) and (others[0].is_text or is_long)
        return first if is_named or is_numbered else None

    def error(self, message: str, column: Column, cell: str | None = None) -> InputError:
        """An error at a cell of a column, or at its first."""
        row = self._rows[0 if cell is None else column.cells.index(cell)]
        return self.grid.error(message, row, column.index)

    def among(self, indices: Sequence[int]) -> list[Column]:
        """The columns at some places of the grid."""
        found = {own.index: own for own in self.columns}
        return [found[index] for index in indices]

    def named(self, names: str, option: str) -> list[Column]:
        """The columns that an option names."""
        is_one = names.strip().lower() in map(str.lower, self.body.names.values())
        parts = [names] if is_one else names.split(",")
        found = [self.body.named(self.grid, name, option) for name in parts]
        if len(set(found)) < len(found) or not set(found) <= set(self.body.columns):
            raise self.grid.source.error(f"{option} must name different columns of the table")
        return self.among(found)

    def require_counts(self, sure: bool = False) -> None:
        """Refuse a table whose only numbers are percentages."""
        if self._shares and (sure or all(own is self.row_numbers for own in self.numeric)):
            raise self.error(_NO_COUNTS, self._shares[0])

    def is_count(self, column: Column) -> bool:
        """Whether its name is one that only counts have; pandas calls those of groups 0."""
        others = (own.name for own in self.columns if own is not column)
        is_of_pandas = column.name == "0" and not any(map(is_figure, others))
        return vocabulary.is_count(column.name) or (is_of_pandas and column is self.columns[-1])

    def factors_beside(self, count: Column | None) -> tuple[list[Column], list[Column]]:
        """The factors of a long table, and the numbers after its counts that are none."""
        others = [own for own in self.useful if own not in (count, self.row_numbers)]
        if len(others) > 2:
            others = [own for own in others if own.repeats or not vocabulary.is_subject(own.name)]
        if count is None:
            return others, []
        are_crossed = len(others) > 2 and all(own.repeats for own in others[1:3])
        if are_crossed and not others[0].repeats and (self.is_count(count) or others[1].is_text):
            others = others[1:]  # row names
        before = [own for own in others if own.is_text or own.index < count.index]
        if len(before) > 1 and are_unique(before) and all(own.repeats for own in before):
            return before, [own for own in others if own not in before]
        return others, []

    def _layout(self, factors: list[Column], values: list[Column], is_chosen: bool) -> Layout:
        used = {*factors, *values}
        unused = [own for own in self.columns if own not in used and own is not self.row_numbers]
        skipped = tuple((own.index, self._content(own)) for own in unused if not is_chosen)
        others = [own for own in unused if own.is_coded]
        is_table = is_chosen and len(others) < MOST_AXES and are_unique(factors + others)
        summed = tuple(own.index for own in others if is_table and values)
        is_wide = len(values) > 1 or len(factors) < 2
        base = base_of(unused, values)
        return Layout(
            self.body, _indices(factors), _indices(values), is_wide, skipped, summed, base
        )

    def _content(self, column: Column) -> str:
        if column in self._shares:
            return "percentages or other statistics"
        if len(column.levels) == 1:
            return "one value only"
        return "remarks" if column.is_text else "neither levels nor counts"

    def long(self, count: Column | None, chosen: list[Column] | None = None) -> Layout:
        """A row for each cell, or without counts for each observation."""
        factors = chosen or self.factors_beside(count)[0]
        varying = [own for own in factors if len(own.levels) > 1]
        factors = varying if len(varying) > 1 and not chosen else factors
        if len(factors) < 2 or count in factors:
            raise self.grid.source.error("a long table needs two or more different factor columns")
        return self._layout(factors, [count] if count else [], bool(chosen))

    def wide(
        self, labels: list[Column], values: list[Column] | None = None, is_chosen: bool = False
    ) -> Layout:
        """Labels, and counts in the other columns. Labels beside one that suffices are remarks."""
        factors = labels
        others = [own for own in self.useful if own not in labels and own is not self.row_numbers]
        is_long = len(others) == 1 and not any(map(_may_be_counts, labels[1:]))
        if not (is_chosen or is_long or len(labels) == self.body.labels):
            factors = [own for own in labels if not own.repeats and "" not in own.levels][
                :1
            ] or labels
        if not is_chosen:
            factors = [own for own in factors if len(own.levels) > 1 or not own.name] or factors
        if values is None:
            values = self._values(labels, factors) if factors else self.useful
        if not values:
            self.require_counts()
            raise self.grid.source.error("it has labels but no counts")
        is_base = len(values) == 1 and vocabulary.is_denominator(values[0].name)
        self.require_counts(sure=is_base and len(factors) < 2 and not is_chosen)
        return self._layout(factors, values, is_chosen)

    def _values(self, labels: list[Column], factors: list[Column]) -> list[Column]:
        start = factors[0].index
        remarks = [own for own in labels if own.index < start or not _may_be_counts(own)]
        left_out = {*factors, *remarks, self.row_numbers}
        values = [own for own in self.useful if own not in left_out]
        has_later = any(own.index > factors[-1].index for own in values)
        return [own for own in values if own.index > start or not has_later]

    def offer(self, layout: Layout) -> Candidate:
        """A layout, with the shortest options that ask for it."""
        if layout.factors + layout.values != _indices(self.useful) or not layout.values:
            return Candidate.of(layout, layout.named_options())
        if not layout.is_wide:
            return Candidate.of(layout, self.body.option("--count", layout.values))
        short = {0: "--no-row-labels", 1: "--row-labels"}.get(len(layout.factors))
        return Candidate.of(layout, short or layout.named_options())

    def as_subjects(self) -> Candidate:
        """The reading as a list of observations, with the factors that it could have."""
        others = self.factors_beside(None)[0]
        coded = [own for own in others if own.is_coded and own.repeats and len(own.levels) > 1]
        if len(coded) == len(others) and 1 < len(coded) < 5:
            return Candidate.of(self.long(None), "--layout observations")
        if len(coded) == 2:
            return self.offer(self.long(None, coded))
        choice = ", ".join(self.body.handle(c.index) for c in (coded if coded[1:] else others)[:40])
        what = f"a row for each observation, with factors A and B from {choice}"
        return Candidate(what, "--layout observations --factors A,B")
