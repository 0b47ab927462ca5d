"""Columns of counts that belong together: events with their trials, or the four cells of a study.

Neither is assumed here. They are offered with their options, in a question or a note.
"""

import operator
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, starmap

from ahgm._base import vocabulary
from ahgm._files.readings import evidence
from ahgm._files.readings.columns import (
    BodyColumn,
    group_sums,
    identify_rows,
    names_of,
    rows_per_cell,
)
from ahgm._files.readings.layout import AmbiguityError, Suggestion, TableLayout
from ahgm._files.readings.roles import ColumnRoles

CountRows = list[list[BodyColumn]]  # the columns of a file, arranged as the cells of a small table

_TEXTBOOK_CELLS = re.compile(r"a(i?) b\1 c\1 d\1")
_MAX_COUNTS_OF_A_STUDY = 8  # its four cells, and covariates or totals
_MAX_FACTORS = 3  # beside more columns, two that bound each other are likelier measurements
_MAX_DENSITY_OF_FALSE_FACTOR = 0.5  # rows per cell; counts taken for levels leave most cells empty
_MIN_ROWS_FOR_TWO_TRIALS = 5  # in fewer, two columns may well exceed their neighbours by chance


def parse_count_rows(roles: ColumnRoles, text: str) -> CountRows:
    """Return the columns of --count: one row for "a,b", and two for "a,b/c,d"."""
    names = {name.lower() for name in roles.body.names.values()}
    parts = [part.strip().lower() for part in (text, *text.split(","))]
    is_slash_in_name = any("/" in part and part in names for part in parts)
    groups = [text] if is_slash_in_name else text.split("/")
    rows = [roles.columns_named(group, "--count") for group in groups]
    columns = [column for row in rows for column in row]
    if len(set(columns)) < len(columns) or len(set(map(len, rows))) > 1:
        raise roles.grid.source.error("name rows of different columns, as in --count a,b/c,d")
    return rows


def with_count_rows(layout: TableLayout, rows: CountRows) -> TableLayout:
    """Return the layout whose values form two axes: a,b/c,d has rows "a, b" and columns "a/c"."""
    names = [[layout.body.option_name(column.index) for column in row] for row in rows]
    row_labels = [", ".join(row) for row in names]
    column_labels = ["/".join(column) for column in zip(*names, strict=True)]
    levels: dict[int, tuple[str, ...]] = {
        column.index: (row_label, column_label)
        for row, row_label in zip(rows, row_labels, strict=True)
        for column, column_label in zip(row, column_labels, strict=True)
    }
    return replace(layout, body=replace(layout.body, levels=levels, level_names=()))


def grouped_readings(roles: ColumnRoles) -> Iterator[Suggestion]:
    """Yield the reading as a 2×2 table in each row, or else that as events and trials."""
    counts = [column for column in roles.possible_counts if _may_be_counts(column)]
    rows = _find_four_cells(counts)
    if rows is None and len(counts) == 4:
        rows = [counts[:2], counts[2:]]
    if rows:
        yield from _four_cell_readings(roles, rows)
        return
    for trials, events in _trials_and_events(counts):
        factors = _factors_beside(roles, trials, events)
        if len(factors) == 1 or (identify_rows(factors) and len(factors) <= _MAX_FACTORS):
            yield _suggest_trials(roles, factors, trials, events)
            return


def doubt_grouping(roles: ColumnRoles, layout: TableLayout) -> TableLayout:
    """Return the layout, with a doubt if it parts columns of counts that may belong together."""
    if len(layout.values) < 2:
        doubt = _doubt_trials_as_levels(roles, layout)
    else:
        doubt = _doubt_four_cells(roles, layout)
    return replace(layout, doubts=(*layout.doubts, doubt)) if doubt else layout


def _doubt_four_cells(roles: ColumnRoles, layout: TableLayout) -> str | None:
    """Return a doubt if the columns may be a study's four cells; raise if labels recur too."""
    is_tabulated = layout.body.levels or any(layout.body.level_names)
    if is_tabulated or not (rows := _find_four_cells(roles.columns_at(layout.values))):
        return None
    suggestions = _four_cell_readings(roles, rows)
    labels = roles.columns_at(layout.factors)
    if labels and not identify_rows(labels) and not roles.options.factors:
        raise AmbiguityError(roles.error("the row labels recur", labels[0]), suggestions)
    advice = "; ".join(suggestion.advice for suggestion in suggestions)
    return f"The columns of counts are read as levels of one factor; {advice}."


def _doubt_trials_as_levels(roles: ColumnRoles, layout: TableLayout) -> str | None:
    """Return a doubt if a list takes events or trials for a factor, or skips them.

    A true factor crosses with the others, so that they alone do not tell the rows apart. Where
    cells are absent, its levels are at least codes, such as 1, 2, 3.
    """
    if roles.options.factors or len(layout.factors) < 2:
        return None
    density = rows_per_cell(roles.columns_at(layout.factors))
    counts = [column for column in roles.possible_counts if _may_be_counts(column)]
    for trials, events in _trials_and_events(counts):
        if layout.values and layout.values[0] not in (trials.index, events.index):
            continue
        factors = _factors_beside(roles, trials, events)
        are_codes = evidence.are_codes([f"{number:g}" for number in sorted(set(events.numbers))])
        is_sparse = density <= _MAX_DENSITY_OF_FALSE_FACTOR or (density < 1 and not are_codes)
        is_margin = trials.numbers in group_sums(events, factors)
        if factors and not is_margin and (is_sparse or identify_rows(factors)):
            suggestion = _suggest_trials(roles, factors, trials, events)
            return f"Each row is read as one cell of the table; {suggestion.advice}."
    return None


def _find_four_cells(counts: Sequence[BodyColumn]) -> CountRows | None:
    """Return the first four neighbouring columns that look like the cells of a 2×2 table."""
    if len(counts) > _MAX_COUNTS_OF_A_STUDY:
        return None
    neighbours = (counts[start : start + 4] for start in range(len(counts) - 3))
    return next(filter(None, map(_four_cells, neighbours)), None)


def _may_be_counts(column: BodyColumn) -> bool:
    """Return whether a column holds whole numbers that are no years, ids or measurements."""
    are_labels = evidence.are_years(sorted(column.levels)) or (
        len(column.cells) > 2 and evidence.is_numbering(column.cells)
    )
    is_named_otherwise = vocabulary.excludes_counts(column.name)
    return not (column.words or column.has_non_counts or are_labels or is_named_otherwise)


def _bounds(trials: BodyColumn, events: BodyColumn) -> bool:
    """Return whether no row has more events than trials, and the names allow those roles."""
    is_possible = not vocabulary.is_alternative(trials.name, [events.name])
    return is_possible and all(map(operator.ge, trials.numbers, events.numbers))


def _four_cells(columns: Sequence[BodyColumn]) -> CountRows | None:
    """Return four columns as a 2×2 table if their names cross, or two are trials of the others."""
    first, *others = columns
    # Names that are numbers, Roman ones too, would cross by chance.
    are_named = all(name[:1].isalpha() and name.strip("IVX") for name in names_of(columns))
    if not are_named or sum(map(_is_named_level, columns)) > 1:
        return None
    for opposite in reversed(others):
        second, third = (column for column in others if column is not opposite)
        # The diagonals of crossed names hold the same letters: tpos + cneg, and tneg + cpos.
        diagonals = first.name + opposite.name, second.name + third.name
        if Counter(diagonals[0]) == Counter(diagonals[1]):
            return [[first, second], [third, opposite]]
    rows = [list(columns[:2]), list(columns[2:])]
    has_trials = all(starmap(_bounds, rows)) or all(_bounds(right, left) for left, right in rows)
    is_beyond_chance = len(first.cells) >= _MIN_ROWS_FOR_TWO_TRIALS
    is_textbook = _TEXTBOOK_CELLS.fullmatch(" ".join(names_of(columns)))
    return rows if is_textbook or (has_trials and is_beyond_chance) else None


def _is_named_level(column: BodyColumn) -> bool:
    """Return whether a name is a whole level, as "agree" is, which crosses with "strongly"."""
    return column.name.isalpha() and vocabulary.are_levels([column.name])


def _four_cell_readings(roles: ColumnRoles, rows: CountRows) -> list[Suggestion]:
    """Return the reading as a 2×2 table in each row, and that with trials if the counts allow."""
    body = roles.body
    cells = [column for row in rows for column in row]
    before = [c for c in roles.usable if c.index < cells[0].index or c.is_text]
    studies = [column for column in before if not column.repeats]
    study = min(studies, key=lambda column: not column.words, default=None)  # names before numbers
    labels = body.option("--factors", [study.index]) if study else "--no-row-labels"
    counts = "/".join(",".join(body.option_name(column.index) for column in row) for row in rows)
    columns = body.describe([column.index for column in cells])
    options = f"{labels} --count {shlex.quote(counts)}"
    readings = [Suggestion(f"the four cells of a study in {columns}", options)]
    for arms in (rows, [row[::-1] for row in rows]):
        if all(_bounds(trials, events) for events, trials in arms):
            label = shlex.quote("/".join(body.option_name(trials.index) for _, trials in arms))
            description = f"the events and trials of two arms in {columns}"
            return [*readings, Suggestion(description, f"{options} --out-of {label}")]
    return readings


def _trials_and_events(counts: Sequence[BodyColumn]) -> Iterator[tuple[BodyColumn, BodyColumn]]:
    """Yield the named neighbours of which one is never below the other, the last pair first."""
    for left, right in reversed(list(pairwise(counts))):
        trials, events = (right, left) if _bounds(right, left) else (left, right)
        if trials.name and _bounds(trials, events):
            yield trials, events


def _factors_beside(roles: ColumnRoles, trials: BodyColumn, events: BodyColumn) -> list[BodyColumn]:
    """Return the first other column that tells the rows apart, or else all the others."""
    others = roles.columns_besides([trials, events]) or list(filter(None, [roles.row_numbers]))
    return next(([column] for column in others if not column.repeats), others)


def _suggest_trials(
    roles: ColumnRoles, factors: list[BodyColumn], trials: BodyColumn, events: BodyColumn
) -> Suggestion:
    body = roles.body
    options = [
        body.option("--factors", [column.index for column in factors]),
        body.option("--count", [events.index]),
        f"--out-of {shlex.quote(trials.name)}",
    ]
    part, whole = body.describe([events.index]), body.describe([trials.index])
    return Suggestion(f"events in {part} among the trials in {whole}", " ".join(options))
