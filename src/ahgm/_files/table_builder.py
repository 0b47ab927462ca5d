"""Tabulation of the rows of a layout into an array, with a check of each label and number.

The *layout* says which columns of the file hold the levels of factors, and which hold *values*
(counts or weights). The table has an axis for each factor column. A *wide* layout, which is a
cross-tabulation, adds an axis for each factor of the header. Until the end, an entry for which
the file gives no number is None.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ahgm._base import inputs, vocabulary
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._files import numerals, percentages
from ahgm._files.cells import choose_decimal_mark, merge_spellings, parse_entry, refuse_error_cells
from ahgm._files.grid import DeclaredLevel, ErrorCell, Grid, Row, declared_order
from ahgm._files.limits import require_small_table
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import TableLayout
from ahgm._files.streaming import tally_rows
from ahgm._files.totals import TotalsRemover, is_given

Index = tuple[int, ...]
LEVEL_JOINER = "\t"  # joins the labels that name a table of a batch; no clean cell holds it


@dataclass(frozen=True)
class TableFile:
    """A table as it was read. The three lists have an item for each axis."""

    entries: np.ndarray  # of Python integers, or for weights of exact rationals too
    factors: list[str]  # "" where the file does not name the factor
    levels: list[list[str]]
    labelled: list[bool]  # whether the levels are the file's, and not just 1, 2, ...
    reading: str = ""  # one line on how the file was read

    def counts(self) -> Counts:
        return Counts(self.entries.shape, tuple(self.entries.ravel()), Labels(tuple(self.levels)))


class _FileAxis(NamedTuple):
    """A factor of the rows, or of the value columns, of a file."""

    name: str
    labels: list[str]  # its level in each of those rows or columns, such as F, F, M, M
    levels: list[str]  # the distinct labels: F, M
    is_labelled: bool = True  # False if the file has no labels, so that they are just 1, 2, ...


class _GridCell(NamedTuple):
    row: Row
    column: int


def numbered_levels(length: int) -> list[str]:
    return [str(level) for level in range(1, length + 1)]


class TableBuilder:
    def __init__(self, grid: Grid, layout: TableLayout, options: ReadingOptions) -> None:
        self._grid, self._layout, self._options = grid, layout, options
        self._source, self._body = grid.source, layout.body
        self._note_assumptions()
        self._rows = _complete_rows(grid, layout, options)
        self._blanks: dict[Index, _GridCell] = {}  # the value cells that hold no value

    def build(self) -> TableFile:
        layout, options = self._layout, self._options
        row_axes = self._row_axes()
        column_axes = self._column_axes() if layout.is_wide else []
        axes = row_axes + column_axes
        factors = [axis.name for axis in axes]
        levels = [axis.levels for axis in axes]
        shape = tuple(map(len, levels))
        require_small_table(self._source, shape, options.max_cells)
        entries = np.full(shape, None, object)
        percents = np.full(shape, None, object)  # those stated in cells such as "12 (60%)"
        if layout.values:
            column_indices = _indices(column_axes) or [()] * len(layout.values)
            self._add_values(entries, percents, _indices(row_axes), column_indices)
        else:
            self._count_observations(entries, _indices(row_axes))
        kept = [list(range(length)) for length in shape]
        if not options.is_weights:
            unnamed = [k for k in range(len(row_axes), len(axes)) if not factors[k]]
            if not layout.is_wide:
                unnamed = [k for k, name in enumerate(factors) if vocabulary.is_former_header(name)]
            remover = TotalsRemover(self._source, entries, levels, options, layout, unnamed)
            entries, levels, kept = remover.remove()
        self._fill_blanks(entries, kept)
        if layout.values and not options.is_weights and options.layout is None:
            self._check_percentages(entries, percents[np.ix_(*kept)], factors)
        labelled = [axis.is_labelled for axis in axes]
        table = _drop_name_axes(TableFile(entries, factors, levels, labelled))
        form = f"{self._grid.form} with {'a' if self._body.names else 'no'} header"
        size = "×".join(map(str, table.entries.shape))
        return replace(table, reading=f"{form}; a {size} table with {layout}")

    def _note_assumptions(self) -> None:
        layout, body, note = self._layout, self._body, self._source.note
        doubt = self._source.doubt
        for message in body.notes:
            note(message)
        for message in (*body.doubts, *layout.doubts):
            doubt(message)
        for column, content in layout.skipped:
            note(f"Skipped {body.describe([column])}, which holds {content}.")
        if layout.is_wide and layout.factors and not body.names and self._options.header is None:
            doubt("The first row is read as counts; if it holds labels, use --header.")
        if body.names and not layout.factors and self._options.row_labels is None:
            doubt("The first column is read as counts; if it holds labels, use --row-labels.")

    def _row_axes(self) -> list[_FileAxis]:
        """Return an axis for each factor column, or else one that numbers the rows."""
        if not self._layout.factors:
            return [_numbered_axis(len(self._rows))]
        axes = []
        if batch := self._layout.factors[: self._options.n_batch_factors]:
            labels = [LEVEL_JOINER.join([row[column] for column in batch]) for row in self._rows]
            name = ", ".join(map(self._body.option_name, batch))
            axes.append(_FileAxis(name, labels, list(dict.fromkeys(labels))))
        for column in self._layout.factors[len(batch) :]:
            labels = self._row_labels(column)
            levels = list(map(str, dict.fromkeys(labels)))
            are_codes = all(level.isdecimal() and len(level) < 20 for level in levels)
            is_declared = isinstance(self._rows[0][column], DeclaredLevel)
            if is_declared and (declared := declared_order(row[column] for row in self._rows)):
                levels.sort(key={level: k for k, level in enumerate(declared)}.__getitem__)
            elif are_codes and not self._layout.is_wide:  # a list has no order of its own
                levels.sort(key=int)
            axes.append(_FileAxis(str(self._body.names.get(column, "")), labels, levels))
        return axes

    def _row_labels(self, column: int) -> list[str]:
        """Return the level of each row in a factor column, with its spelling checked."""
        rows = self._rows
        labels = [row[column] for row in rows]

        def error(message: str, label: str) -> InputError:
            return self._grid.error(message, rows[labels.index(label)].line, column)

        refuse_error_cells(dict.fromkeys(labels), error)
        if self._layout.is_wide:
            n_levels = (len({row[factor] for row in rows}) for factor in self._layout.factors)
            if math.prod(n_levels) <= len(rows):  # a misspelt level would leave combinations out
                return labels
        return merge_spellings(labels, self._options, error)

    def _column_axes(self) -> list[_FileAxis]:
        """Return an axis for each row of the header whose labels vary over the value columns.

            sex   F    F   M    M      gives the axis "sex", with the levels F and M
            vote  yes  no  yes  no     gives the axis "vote", with the levels yes and no

        The second column has the heading ("F", "no") in `body.levels`, and the one-string name
        "F no" in `body.names`. Under a header of one row, a column has only its name.
        """
        body, columns = self._body, self._layout.values
        if not (body.names or body.levels):
            return [_numbered_axis(len(columns))]
        headings = [body.levels.get(column) or (body.names[column],) for column in columns]
        if len(set(map(len, headings))) > 1:  # only some have a label in each row
            headings = [(body.names[column],) for column in columns]
        for heading, times in Counter(headings).items():
            if times > 1:
                label = inputs.shown(" ".join(heading))
                message = f"the column label {label} appears twice; rename one"
                if len(heading) == 1 and numerals.is_number(heading[0]):
                    message += ", or use --no-header if the first row holds counts"
                raise self._source.error(message)
        header_rows = [list(map(str, labels)) for labels in zip(*headings, strict=True)]
        factors = [*body.level_names, *[""] * len(header_rows)]
        n_levels = [len(set(labels) - {"Total"}) for labels in header_rows]
        varying = [k for k, size in enumerate(n_levels) if size > 1] or [len(header_rows) - 1]
        # Three or more rows with columns for under a third of their combinations are no factors.
        is_mostly_empty = math.prod(n_levels[k] for k in varying) > 3 * len(columns)
        if is_mostly_empty and len(varying) > 2:
            raise self._source.error("the rows of the header do not cross as factors do")
        return [
            _FileAxis(str(factors[k]), header_rows[k], list(dict.fromkeys(header_rows[k])))
            for k in varying
        ]

    def _count_observations(self, entries: np.ndarray, row_indices: list[Index]) -> None:
        counts: Counter[Index] = Counter()
        for row, index in zip(self._rows, row_indices, strict=True):
            counts[index] += row.multiplicity
        for index, count in counts.items():
            entries[index] = count

    def _add_values(
        self,
        entries: np.ndarray,
        percents: np.ndarray,
        row_indices: list[Index],
        column_indices: list[Index],
    ) -> None:
        """Add each value cell to the entry at its row's index followed by its column's."""
        layout, are_counts = self._layout, not self._options.is_weights
        decimal = self._decimal_mark()
        may_repeat = are_counts and (not layout.is_wide or bool(self._options.factors))
        seen = set()
        for row, row_index in zip(self._rows, row_indices, strict=True):
            if row_index in seen and not may_repeat:
                message = "this row's label appears twice; rename it"
                raise self._grid.error(message, row.line, layout.factors[0])
            if row_index in seen or row.multiplicity > 1:
                self._source.note("Rows with the same levels are added up.")
            seen.add(row_index)
            for column_index, column in zip(column_indices, layout.values, strict=True):
                index, cell = row_index + column_index, row[column]
                if numerals.is_missing(cell) or isinstance(cell, ErrorCell):
                    self._blanks[index] = _GridCell(row, column)
                    continue
                if are_counts and (pair := numerals.count_and_percentage(cell)):
                    cell, percent = pair
                    percents[index] = float(percent.strip("< ").replace(",", ".").replace("·", "."))
                try:
                    value = parse_entry(cell, decimal, are_counts)
                except InputError as error:
                    raise self._grid.error(str(error), row.line, column) from None
                entries[index] = (entries[index] or 0) + value * row.multiplicity

    def _decimal_mark(self) -> str:
        places: dict[str, tuple[int, int]] = {}  # the line and column where each number first is
        for row in self._rows:
            for column in self._layout.values:
                places.setdefault(numerals.without_percentage(row[column]), (row.line, column))
        return choose_decimal_mark(
            self._grid,
            self._options,
            list(places),
            are_counts=not self._options.is_weights,
            error=lambda message, cell: self._grid.error(message, *places[cell]),
        )

    def _fill_blanks(self, entries: np.ndarray, kept: list[list[int]]) -> None:
        """Set the entries without a number to 0, or raise where that would be a guess.

        `kept` lists, for each axis, the levels that are no totals. A total may be blank.
        """
        options, kept_sets = self._options, list(map(set, kept))
        blanks = [
            cell
            for index, cell in self._blanks.items()
            if all(level in levels for level, levels in zip(index, kept_sets, strict=True))
        ]
        for row, column in blanks:
            if isinstance(row[column], ErrorCell):
                raise self._grid.error(f"the cell holds {row[column]}", row.line, column)
        if blanks and options.empty != "zero":
            row, column = blanks[0]
            fault = f"is missing ({inputs.shown(row[column])})" if row[column] else "is empty"
            # A row that ends early may lack any of its cells, a label too.
            advice = ", or use --empty zero" * (row.width > column and not options.is_weights)
            raise self._grid.error(f"the cell {fault}; fill it in{advice}", row.line, column)
        is_absent = ~is_given(entries)
        if is_absent.any() and options.is_weights:
            raise self._source.error("some combinations of levels have no weight")
        if is_absent.any() and self._layout.values:
            self._source.note(f"Cells with no count ({is_absent.sum()} of them) are read as 0.")
        entries[is_absent] = 0

    def _check_percentages(
        self, counts: np.ndarray, percents: np.ndarray, factors: list[str]
    ) -> None:
        """Check the percentages beside the counts, or else that the counts are no percentages."""
        layout, body = self._layout, self._body
        name = body.names.get(layout.values[0], "")
        is_named_count = self._options.count is not None or vocabulary.is_usual_count(name)
        if is_given(percents).any():
            percentages.require_matching(self._source, counts, percents)
        elif layout.is_wide or not is_named_count:
            titles = (*body.titles, *factors, *body.level_names)
            first_cells = (row[column] for row in self._rows[:2] for column in layout.values)
            layout_name = "wide" if layout.is_wide else "long"
            percentages.require_counts(self._source, counts, titles, first_cells, layout_name)


def _numbered_axis(length: int) -> _FileAxis:
    levels = numbered_levels(length)
    return _FileAxis("", levels, levels, is_labelled=False)


def _indices(axes: list[_FileAxis]) -> list[Index]:
    """Return the index along these axes of each row, or of each value column, of the file."""
    coordinates = []
    for axis in axes:
        positions = {level: position for position, level in enumerate(axis.levels)}
        coordinates.append(map(positions.__getitem__, axis.labels))
    return list(zip(*coordinates, strict=True))


def _drop_name_axes(table: TableFile) -> TableFile:
    """Return the table without the axes of one level that only name the next factor.

    SPSS writes the name of a factor in a column of its own, before the column of its levels.
    """
    factors, levels, labelled = table.factors[:], table.levels[:], table.labelled[:]
    for axis in reversed(range(len(levels) - 1)):
        if len(levels) > 2 and len(levels[axis]) == 1 and not factors[axis] + factors[axis + 1]:
            factors[axis + 1] = levels[axis][0]
            del factors[axis], levels[axis], labelled[axis]
    return TableFile(table.entries.reshape(tuple(map(len, levels))), factors, levels, labelled)


def _complete_rows(grid: Grid, layout: TableLayout, options: ReadingOptions) -> list[Row]:
    """Return the rows that have all their levels, and are no totals of a factor summed over."""
    columns = [*layout.factors, *layout.values, *layout.collapsed]
    rows = tally_rows(grid, layout.body.rows, columns, options.max_cells)
    if layout.collapsed and options.totals != "keep":
        height = len(rows)
        rows = _drop_collapsed_totals(rows, layout)
        if len(rows) < height:
            grid.source.note(f"Dropped {height - len(rows)} rows of totals.")
    # In a cross-tabulation, "NA" is a level that the user chose to tabulate.
    missing = {""} if layout.is_wide or layout.body.is_crosstab else numerals.MISSING
    possible_totals = rows[-1] if rows and layout.is_wide and len(layout.factors) == 1 else None
    have_gaps = [
        column
        for column in layout.factors
        if not missing.isdisjoint(map(str.lower, {row[column] for row in rows}))
    ]
    if rows and not have_gaps:
        return rows
    complete, missing_labels = [], []
    for row in rows:
        column = next((factor for factor in have_gaps if row[factor].lower() in missing), None)
        if column is None or row is possible_totals:  # a last row of totals may have no label
            complete.append(row)
        else:
            missing_labels.append(_GridCell(row, column))
    if missing_labels and options.empty != "drop":
        advice = ", or use --empty drop" * _may_drop(layout, missing_labels)
        message = f"the level is missing; fill it in{advice}"
        raise grid.error(message, missing_labels[0].row.line, missing_labels[0].column)
    if missing_labels:
        n_dropped = sum(cell.row.multiplicity for cell in missing_labels)
        grid.source.note(f"Dropped {n_dropped:,} of the rows, which lack a level.")
    if not complete:
        raise grid.source.error("no row has all its levels")
    return complete


def _drop_collapsed_totals(rows: list[Row], layout: TableLayout) -> list[Row]:
    """Return the rows without the totals of factors that are summed over, lest they count twice."""

    def total(summands: list[Row]) -> float:
        return sum(
            (numerals.approximate_value(row[column]) or 0) * row.multiplicity
            for row in summands
            for column in layout.values
        )

    for column in layout.collapsed:
        rows = [row for row in rows if not vocabulary.is_total(row[column])]
    for column in layout.collapsed:  # pandas calls its margin "All", but so may a level be called
        others = [row for row in rows if row[column] != "All"]
        if 2 * total(others) == total(rows):
            rows = others
    return rows


def _may_drop(layout: TableLayout, missing_labels: list[_GridCell]) -> bool:
    """Return whether empty labels seem missing, and not written once for several rows."""
    if not layout.values or all(row[column] for row, column in missing_labels):
        return True
    rows = layout.body.rows
    outer, *inner = layout.factors
    labels = [row[outer] for row in rows if row[outer]]
    is_written_once = (
        bool(inner) and len(set(labels)) == len(labels) and missing_labels[0].column == outer
    )
    are_few = 3 * len(missing_labels) <= len(rows) + 1
    return are_few and not is_written_once
