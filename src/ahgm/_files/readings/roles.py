"""The roles that the columns of a table can have, and the layouts that are made from them.

A column holds labels, counts or row numbers, or is *derived* from the counts, as percentages are.
A *long* layout has a row for each cell, and a *wide* one is a cross-tabulation.
"""

import operator
import re
from collections.abc import Sequence

from ahgm._base import vocabulary
from ahgm._base.errors import InputError
from ahgm._files.grid import Grid, Row
from ahgm._files.limits import MAX_AXES
from ahgm._files.numerals import is_figure
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.columns import (
    FEW_LEVELS,
    BodyColumn,
    all_repeat,
    find_percentage_base,
    group_sums,
    identify_rows,
    is_running_sum,
    row_sums,
    rows_per_cell,
)
from ahgm._files.readings.evidence import is_numbering
from ahgm._files.readings.layout import (
    MAX_NAMES_IN_LIST,
    Body,
    SkippedColumn,
    Suggestion,
    TableLayout,
)

_NO_COUNTS = "it holds percentages or rates, and a test needs the counts themselves"
_MAX_SUGGESTED_FACTORS = 4  # of more, the user is asked to choose two


class ColumnRoles:
    """The columns of a body, classified by their cells and names.

    `usable` lists the columns that are not derived, and `numeric` those of them that hold numbers.
    `row_numbers` is the first usable column if it only identifies the rows, and else None.
    """

    def __init__(self, grid: Grid, body: Body, options: ReadingOptions) -> None:
        self.grid, self.body, self.options = grid, body, options
        self._rows, self.has_total_label = _rows_without_totals(body)
        quoted = grid.quoted_columns if body.names else ()
        self._columns = [
            BodyColumn(body, index, [row[index] for row in self._rows], index in quoted)
            for index in body.columns
        ]
        # The first of several columns may hold labels, whatever it looks like.
        later = self._columns[max(body.n_label_columns, len(self._columns) > 1) :]
        self._derived = [
            column
            for column in later
            if not options.is_weights
            and (column.is_marked_derived or is_running_sum(column, later))
        ]
        self.usable = [column for column in self._columns if column not in self._derived]
        if not self.usable:
            raise self.error(_NO_COUNTS, self._derived[0])
        self.numeric = [c for c in self.usable[body.n_label_columns :] if not c.is_text]
        self.row_numbers = self._find_row_numbers()

    def _find_row_numbers(self) -> BodyColumn | None:
        first, *others = self.usable
        if len(others) < 2 or first.repeats or len(first.cells) < 2:
            return None
        is_named = bool(self.body.names) and vocabulary.is_row_number(first.name)
        is_long = len(others) > 2 and self.options.count is not None
        is_numbered = is_numbering(first.cells) and (others[0].is_text or is_long)
        return first if is_named or is_numbered else None

    def error(self, message: str, column: BodyColumn, cell: str | None = None) -> InputError:
        row = self._rows[0 if cell is None else column.cells.index(cell)]
        return self.grid.error(message, row.line, column.index)

    def columns_at(self, indices: Sequence[int]) -> list[BodyColumn]:
        by_index = {column.index: column for column in self._columns}
        return [by_index[index] for index in indices]

    def columns_named(self, names: str, option: str) -> list[BodyColumn]:
        """Return the columns that an option names, separated by commas."""
        is_one_name = names.strip().lower() in map(str.lower, self.body.names.values())
        parts = [names] if is_one_name else names.split(",")
        indices = [self.body.find_column(self.grid, name, option) for name in parts]
        if len(set(indices)) < len(indices) or not set(indices) <= set(self.body.columns):
            raise self.grid.source.error(f"name different columns of the table with {option}")
        return self.columns_at(indices)

    def columns_besides(self, excluded: Sequence[BodyColumn | None]) -> list[BodyColumn]:
        """Return the usable columns without these, and without the row numbers."""
        left_out = {*excluded, self.row_numbers}
        return [column for column in self.usable if column not in left_out]

    @property
    def possible_counts(self) -> list[BodyColumn]:
        return [column for column in self.numeric if column is not self.row_numbers]

    def refuse_only_percentages(self) -> None:
        """Raise if the only numbers of the table are derived ones."""
        if self._derived and not self.possible_counts:
            raise self.error(_NO_COUNTS, self._derived[0])

    def is_named_count(self, column: BodyColumn) -> bool:
        """Return whether only counts have this column's name; pandas calls group sizes "0"."""
        other_names = (other.name for other in self._columns if other is not column)
        is_group_size = column.name == "0" and not any(map(is_figure, other_names))
        return vocabulary.is_count(column.name) or (is_group_size and column is self._columns[-1])

    def find_count_column(self) -> BodyColumn | None:
        """Return the counts of a long table, if a name shows them and the other columns agree."""
        if self.body.is_crosstab and len(self.numeric) > 1:
            return None
        last_first = self.possible_counts[::-1]
        ranked = sorted(last_first, key=self.is_named_count, reverse=True)
        return next(filter(self._fits_as_count, ranked), None)

    def _fits_as_count(self, count: BodyColumn) -> bool:
        """Return whether a column is named as counts. A vaguer name needs more regular factors."""
        is_certain = self.is_named_count(count)
        is_possible = vocabulary.is_weight(count.name) or vocabulary.may_be_count(count.name)
        if not (is_certain or is_possible):
            return False
        is_usual = is_certain or vocabulary.is_usual_count(count.name)
        factors, extras = self._factors_and_extras(count)
        margins = list(group_sums(count, factors)) if extras else []
        for extra in extras:
            # It could be the trials of these counts, or else the real counts.
            is_rival = (
                vocabulary.is_denominator(extra.name) if is_certain else not extra.has_non_counts
            )
            if is_rival and extra.numbers not in margins:
                return False
        if len(factors) < 2 or (extras and not is_usual):
            return False
        are_crossed, are_unique = all_repeat(factors), identify_rows(factors)
        if all(factor.is_text for factor in factors):
            return is_usual or self.options.is_weights or (are_crossed and are_unique)
        if is_certain or not are_crossed:
            return are_crossed
        # The name may be that of totals, of trials, or of "no" beside "y".
        *outer, last = factors
        is_total = row_sums([factor for factor in factors if not factor.is_text]) == count.numbers
        may_be_events = last.name == "y" or all(map(operator.le, last.numbers, count.numbers))
        is_last_outcome = not last.is_text and identify_rows(outer) and may_be_events
        is_dense = rows_per_cell(factors) >= 0.25
        return are_unique and is_dense and not is_total and not is_last_outcome

    def _factors_and_extras(
        self, count: BodyColumn | None
    ) -> tuple[list[BodyColumn], list[BodyColumn]]:
        """Return a long table's factors, and the extras: other numeric columns after its counts."""
        others = self.columns_besides([count])
        if len(others) > 2:
            others = [c for c in others if c.repeats or not vocabulary.is_subject(c.name)]
        if count is None:
            return others, []
        has_row_names = len(others) > 2 and not others[0].repeats and all_repeat(others[1:3])
        if has_row_names and (self.is_named_count(count) or others[1].is_text):
            others = others[1:]
        factors = [column for column in others if column.is_text or column.index < count.index]
        if len(factors) > 1 and identify_rows(factors) and all_repeat(factors):
            return factors, [column for column in others if column not in factors]
        return others, []

    def long_layout(
        self, count: BodyColumn | None, chosen_factors: list[BodyColumn] | None = None
    ) -> TableLayout:
        """Return the layout with a row for each cell, or without a count for each observation."""
        factors = chosen_factors or self._factors_and_extras(count)[0]
        varying = [factor for factor in factors if len(factor.levels) > 1]
        if len(varying) > 1 and not chosen_factors:
            factors = varying
        if len(factors) < 2 or count in factors:
            raise self.grid.source.error("a long table needs two or more different factor columns")
        return self._layout(factors, [count] if count else [], bool(chosen_factors))

    def wide_layout(
        self,
        labels: list[BodyColumn],
        values: list[BodyColumn] | None = None,
        is_chosen: bool = False,
    ) -> TableLayout:
        """Return the layout with these row labels, and by default counts in the other columns.

        Unless the user has chosen the labels, those beside one that identifies the rows are taken
        for remarks, and a constant one is skipped.
        """
        factors = labels
        if not is_chosen:
            has_one_count = len(self.columns_besides(labels)) == 1
            is_long = has_one_count and not any(map(_may_be_counts, labels[1:]))
            identifiers = [c for c in labels if not c.repeats and "" not in c.levels]
            if identifiers and not is_long and len(labels) != self.body.n_label_columns:
                factors = identifiers[:1]
            factors = [c for c in factors if len(c.levels) > 1 or not c.name] or factors
        if values is None:
            values = self._value_columns(labels, factors) if factors else self.usable
        self.refuse_only_percentages()
        if not values:
            raise self.grid.source.error("it has labels but no counts")
        are_only_trials = len(values) == 1 and vocabulary.is_denominator(values[0].name)
        if self._derived and are_only_trials and len(factors) < 2 and not is_chosen:
            raise self.error(_NO_COUNTS, self._derived[0])
        return self._layout(factors, values, is_chosen)

    def _value_columns(
        self, labels: list[BodyColumn], factors: list[BodyColumn]
    ) -> list[BodyColumn]:
        """Return the columns of counts, without those left of the factors if any lie right."""
        start = factors[0].index
        remarks = [c for c in labels if c.index < start or not _may_be_counts(c)]
        values = self.columns_besides([*factors, *remarks])
        if any(column.index > factors[-1].index for column in values):
            return [column for column in values if column.index > start]
        return values

    def _layout(
        self, factors: list[BodyColumn], values: list[BodyColumn], is_chosen: bool
    ) -> TableLayout:
        used = {*factors, *values, self.row_numbers}
        unused = [column for column in self._columns if column not in used]
        other_factors = [column for column in unused if column.is_categorical]
        is_margin = (  # the user has chosen some of the factors of a larger table
            is_chosen
            and bool(values)
            and len(other_factors) < MAX_AXES
            and identify_rows(factors + other_factors)
        )
        return TableLayout(
            self.body,
            _indices(factors),
            _indices(values),
            is_wide=len(values) > 1 or len(factors) < 2,
            skipped=() if is_chosen else tuple(map(self._as_skipped, unused)),
            collapsed=tuple(_indices(other_factors)) if is_margin else (),
            percentage_base=find_percentage_base(unused, values),
        )

    def _as_skipped(self, column: BodyColumn) -> SkippedColumn:
        if column in self._derived:
            content = "percentages or other statistics"
        elif len(column.levels) == 1:
            content = "one value only"
        elif column.is_text and column.may_identify_subjects:
            content = "ids or remarks"
        else:
            content = "remarks" if column.is_text else "neither levels nor counts"
        return SkippedColumn(column.index, content)

    def suggest(self, layout: TableLayout) -> Suggestion:
        """Return a layout as a suggestion, with the shortest options that ask for it."""
        if layout.factors + layout.values != _indices(self.usable) or not layout.values:
            return layout.suggest()
        if not layout.is_wide:
            return layout.suggest(self.body.option("--count", layout.values))
        return layout.suggest({0: "--no-row-labels", 1: "--row-labels"}.get(len(layout.factors)))

    def subjects_with_ids(self) -> TableLayout | None:
        """Return the observations, if besides ids there are just some factors whose rows recur."""
        factors = [column for column in self.usable if not column.may_identify_subjects]
        has_ids = len(factors) < len(self.usable)
        if not has_ids or len(factors) < 2 or identify_rows(factors):
            return None
        if not all(
            c.is_categorical and (c.is_text or len(c.levels) <= FEW_LEVELS) for c in factors
        ):
            return None
        return self._layout(factors, [], is_chosen=False)

    def suggest_observations(self) -> Suggestion:
        """Return the suggestion to read each row as a subject, with the factors it could have."""
        columns = self._factors_and_extras(None)[0]
        varying = [c for c in columns if len(c.levels) > 1 and c.repeats]
        factors = [c for c in varying if c.is_categorical and not c.may_identify_subjects]
        if len(factors) == len(columns) and 1 < len(factors) <= _MAX_SUGGESTED_FACTORS:
            return self.long_layout(None).suggest("--layout observations")
        if len(factors) == 2:
            return self.suggest(self.long_layout(None, factors))
        indices = _indices(factors if len(factors) > 1 else columns)[:MAX_NAMES_IN_LIST]
        listing = ", ".join(map(self.body.option_name, indices))
        description = f"a row for each observation, with factors A and B from {listing}"
        return Suggestion(description, "--layout observations --factors A,B")


def _rows_without_totals(body: Body) -> tuple[list[Row], bool]:
    """Return the rows with no label of totals, and whether the first column has such a label."""
    leading = body.columns[:-1][:6]
    labels = {row[column] for row in body.rows for column in leading}
    totals = set(filter(vocabulary.may_be_total, labels)) - {"n", "N"}  # which may mean "no"
    if not totals:
        return body.rows, False
    rows = [row for row in body.rows if totals.isdisjoint(row.cells[: leading[-1] + 1])]
    return rows or body.rows, any(row[body.columns[0]] in totals for row in body.rows)


def _indices(columns: Sequence[BodyColumn]) -> list[int]:
    return [column.index for column in columns]


def _may_be_counts(column: BodyColumn) -> bool:
    """Return whether a column of text may be counts that are misspelt or suppressed, as "<5"."""
    return bool(column.figures) or all(re.match(r"[<>≤≥~]? ?\d", word) for word in column.words)
