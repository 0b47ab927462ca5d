"""Tidying a body that was laid out for the eye, so that each row has counts and all its labels.

With several label columns, the *outer* ones are those to the left, whose levels change slowest.
A *figure* is a cell such as "12", "60%" or "12 (60%)".
"""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise, takewhile

from ahgm._base import vocabulary
from ahgm._files.grid import MergedCell, Row
from ahgm._files.limits import MAX_AXES
from ahgm._files.numerals import has_ambiguous_mark, is_figure, is_percentage
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import Body

_SAMPLE_ROWS = 200
_SUBTOTAL = re.compile(r"(.+) (Total|Ergebnis)")
_PERCENTAGE_BASES = ("row", "col", "column", "cell")


def tidy(body: Body, options: ReadingOptions) -> Body:
    """Return the body with one fully labelled row for each combination of levels."""
    if len(body.columns) < 2:
        return body
    if not options.is_weights:
        body = _select_count_rows(body) or _drop_derived_rows(body)
        body = _complete_total_labels(body, drop_rows=options.totals == "keep")
    return fill_outer_labels(_sections_as_labels(body))


def _with_cells(row: Row, changes: dict[int, str]) -> Row:
    width = max(len(row.cells), max(changes, default=-1) + 1)
    return replace(row, cells=[changes.get(column, row[column]) for column in range(width)])


def _select_count_rows(body: Body) -> Body | None:
    """Return the rows of counts if a column says what each row holds ("Count", "% within")."""
    for position, column in enumerate(body.columns[1:-1][:MAX_AXES], start=1):
        tags = {row[column] for row in body.rows[:_SAMPLE_ROWS]} - {""}
        if body.names.get(column) == "_TYPE_" and tags:  # SAS marks a margin by a digit 0
            return _rows_tagged(body, column, {max(tags)}, "Skipped the rows of margins.")
        count_tags = set(filter(vocabulary.is_usual_count, tags))
        others = tags - count_tags
        are_derived = all(
            vocabulary.is_statistic(t) or t.lower() in _PERCENTAGE_BASES for t in others
        )
        is_constant_factor = not others and bool(body.names.get(column))
        if len(count_tags) == 1 and are_derived and not is_constant_factor:
            note = f"Skipped the rows {', '.join(sorted(others))}."
            selected = _rows_tagged(body, column, {*count_tags, ""}, note)
            return replace(selected, n_label_columns=position)
    return None


def _rows_tagged(body: Body, column: int, tags: set[str], note: str) -> Body:
    """Return the rows with one of these tags in a column, without that column."""
    rows = [row for row in body.rows if row[column] in tags]
    columns = [other for other in body.columns if other != column]
    notes = (note,) if len(rows) < len(body.rows) else ()
    return replace(body, rows=rows, columns=columns, notes=notes)


def _is_decimal_or_percentage(cell: str) -> bool:
    has_decimals = bool(re.search(r"[.,]\d", cell)) and not re.search(r"[1-9]\d*,\d{3}", cell)
    return is_percentage(cell) or (is_figure(cell) and has_decimals)


def _drop_derived_rows(body: Body) -> Body:
    """Return the body without rows of percentages or expected counts under its rows of counts."""
    top, *rows = body.rows
    first = body.columns[0]
    figures = list(filter(is_figure, top.cells[first + 1 :]))
    unambiguous = [cell for cell in figures if not has_ambiguous_mark(cell)]
    if not figures or any(map(_is_decimal_or_percentage, unambiguous)):
        return body  # its first row holds no counts
    labels = {row[first] for row in rows}
    derived_labels = set(filter(vocabulary.is_percentage_or_cumulative, labels))

    def is_derived(row: Row) -> bool:
        if row[first] in derived_labels:
            return all(map(is_figure, filter(None, row.cells[first + 1 :])))
        is_unlabelled = not row[first] or isinstance(row[first], MergedCell)
        cells = (cell for cell in row.cells if cell and not isinstance(cell, MergedCell))
        return is_unlabelled and all(map(_is_decimal_or_percentage, cells))

    kept = [row for row in rows if not is_derived(row)]
    note = f"Skipped {len(rows) - len(kept)} rows of percentages or other statistics."
    return replace(body, rows=[top, *kept], notes=(note,) if len(kept) < len(rows) else ())


def _complete_total_labels(body: Body, drop_rows: bool) -> Body:
    """Return the body with "Total" in the inner labels that its rows of totals leave empty.

    With `drop_rows` such rows are left out instead, for when totals will not be sought by label.
    """
    leading = body.columns[:-1][:MAX_AXES]

    @cache
    def holds_labels(column: int) -> bool:
        cells = [row[column] for row in body.rows if row[column]]
        outer_recur = len({row[leading[0]] for row in body.rows}) < len(body.rows)
        are_codes = outer_recur and 2 * len(set(cells)) <= len(cells) + 1
        is_declared = column in leading[: body.n_label_columns]
        return is_declared or are_codes or not all(map(is_figure, cells))

    def total_labels(row: Row) -> dict[int, str]:
        for position, (column, following) in enumerate(pairwise(leading), start=1):
            is_total = vocabulary.may_be_total(row[column])
            subtotal = _SUBTOTAL.fullmatch(row[column])
            if (is_total or subtotal) and not row[following]:
                empty = list(
                    takewhile(lambda c: not row[c] and holds_labels(c), leading[position:])
                )
                label = subtotal[1] if subtotal and not is_total else "Total"
                return {column: label} | dict.fromkeys(empty, "Total") if empty else {}
        return {}

    rows = []
    for row in body.rows:
        if "" not in row.cells or not (labels := total_labels(row)):
            rows.append(row)
        elif not drop_rows:
            rows.append(_with_cells(row, labels))
    return replace(body, rows=rows or body.rows)


def _sections_as_labels(body: Body) -> Body:
    """Return the body with section headings as labels: "Men" over "yes 3" gives "Men yes 3"."""
    first, rows = body.columns[0], body.rows
    labels = [row[first] for row in rows if len(row.cells) > first + 1]
    has_headings = len(rows[0].cells) == first + 1 and len(rows) - len(labels) > 1
    if not has_headings or not labels or 2 * len(set(labels)) > len(labels) + 1:
        return body
    labelled = []
    heading = ""
    for row in rows:
        if len(row.cells) == first + 1:
            heading = row[first]
        else:
            labelled.append(replace(row, cells=[*row.cells[:first], heading, *row.cells[first:]]))
    return body.with_more_labels(labelled, 1)


def fill_outer_labels(body: Body) -> Body:
    """Return the body with each outer label that is written once repeated in the rows below it."""
    rows, leading = body.rows, body.columns[:-2][:MAX_AXES]

    def has_merged_cells(column: int) -> bool:
        return any(isinstance(row[column], MergedCell) for row in rows[:_SAMPLE_ROWS])

    n_label_columns = max(body.n_label_columns, len(list(takewhile(has_merged_cells, leading))))
    body = replace(body, n_label_columns=n_label_columns)
    outer = list(takewhile(lambda column: not all(row[column] for row in rows), leading))
    if not outer or not all(rows[0][column] for column in outer):
        return body
    inner = body.columns[len(outer)]
    filled = rows[:1]
    for row in rows[1:]:
        blank = [column for column in outer if not row[column]]
        is_repeated = row[outer[0]] == filled[-1][outer[0]]
        if blank != outer[: len(blank)] or (is_repeated and not vocabulary.is_total(row[inner])):
            return body  # this file writes its labels out, so an empty one is missing
        filled.append(_with_cells(row, {column: filled[-1][column] for column in blank}))
    if len(outer) >= n_label_columns and not _is_nested(filled, outer, inner):
        return body
    return replace(body, rows=filled, n_label_columns=max(n_label_columns, len(outer) + 1))


def _is_nested(rows: list[Row], outer: list[int], inner: int) -> bool:
    """Return whether the inner labels recur under the outer ones. Numbers must recur in order."""
    by_outer: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        if not vocabulary.is_total(row[inner]):
            by_outer.setdefault(tuple(row[column] for column in outer), []).append(row[inner])
    groups = list(by_outer.values())
    labels = [label for group in groups for label in group]
    n_levels = len(set(labels))
    if any(len(set(group)) < len(group) for group in groups) or n_levels == len(labels):
        return False
    if not any(map(is_figure, labels)) or len(set(map(tuple, groups))) == 1:
        return True
    is_sorted = all(group == sorted(group) for group in groups)
    return is_sorted and len(labels) > max(4, len(groups) + 1, 2 * n_levels - 1)
