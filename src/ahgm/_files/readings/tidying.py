"""Gives each row of a body all its labels, and takes out the rows that hold no counts."""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise, takewhile

from ahgm._files import vocabulary
from ahgm._files.grid import Merged, Row
from ahgm._files.limits import MOST_AXES
from ahgm._files.numerals import is_figure, is_percentage, two_readings
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import Body

_SUBTOTAL = re.compile(r"(.+) (Total|Ergebnis)")
_BASES = ("row", "col", "column", "cell")  # of percentages


def tidied(body: Body, reading: ReadingOptions) -> Body:
    """The body with a row for each combination of labels."""
    if len(body.columns) < 2:
        return body
    if not reading.is_weights:
        body = _named_counts(body) or _without_derived_rows(body)
        body = _with_whole_totals(body, drop=reading.totals == "keep")
    return with_all_labels(_with_sections(body))


def _with(row: Row, changes: dict[int, str]) -> Row:
    width = max(len(row.cells), max(changes, default=-1) + 1)
    return replace(row, cells=[changes.get(column, row[column]) for column in range(width)])


def _keeping(body: Body, column: int, kinds: set[str], note: str) -> Body:
    rows = [row for row in body.rows if row[column] in kinds]
    columns = [own for own in body.columns if own != column]
    return replace(body, rows=rows, columns=columns, notes=(note,) * (len(rows) < len(body.rows)))


def _named_counts(body: Body) -> Body | None:
    """The rows of counts, where a column tells what each row holds."""
    for at, column in enumerate(body.columns[1:-1][:MOST_AXES], start=1):
        kinds = {row[column] for row in body.rows[:200]} - {""}
        if body.names.get(column) == "_TYPE_" and kinds:  # SAS marks a margin by a digit 0
            return _keeping(body, column, {max(kinds)}, "Skipped the rows of margins.")
        counts = {own for own in kinds if vocabulary.is_count(own) or own.lower() == "n"}
        others = kinds - counts
        is_unnamed = bool(others) or not body.names.get(column)
        are_derived = all(vocabulary.is_statistic(own) or own.lower() in _BASES for own in others)
        if len(counts) == 1 and is_unnamed and are_derived:
            note = f"Skipped the rows {', '.join(sorted(others))}."
            return replace(_keeping(body, column, {*counts, ""}, note), labels=at)
    return None


def _has_decimals(text: str) -> bool:
    has_mark = bool(re.search(r"[.,]\d", text)) and not re.search(r"[1-9]\d*,\d{3}", text)
    return is_percentage(text) or (is_figure(text) and has_mark)


def _without_derived_rows(body: Body) -> Body:
    """Under each row of counts there may be rows of percentages or expected counts."""
    (top, *rows), first = body.rows, body.columns[0]
    figures = list(filter(is_figure, top.cells[first + 1 :]))
    if not figures or any(_has_decimals(cell) and not two_readings(cell) for cell in figures):
        return body
    shares = set(filter(vocabulary.is_share, {row[first] for row in rows}))

    def is_derived(row: Row) -> bool:
        cells = (cell for cell in row.cells if cell and not isinstance(cell, Merged))
        if row[first] in shares:
            return all(map(is_figure, filter(None, row.cells[first + 1 :])))
        return (not row[first] or isinstance(row[first], Merged)) and all(map(_has_decimals, cells))

    kept = [row for row in rows if not is_derived(row)]
    note = f"Skipped {len(rows) - len(kept)} rows of percentages or other statistics."
    return replace(body, rows=[top, *kept], notes=(note,) * (len(kept) < len(rows)))


def _with_whole_totals(body: Body, drop: bool) -> Body:
    """A row of totals often leaves its inner labels empty."""
    leading = body.columns[:-1][:MOST_AXES]

    @cache
    def holds_labels(column: int) -> bool:
        cells = [row[column] for row in body.rows if row[column]]
        outer = {row[leading[0]] for row in body.rows}
        recur = 2 * len(set(cells)) <= len(cells) + 1 and len(outer) < len(body.rows)
        return column in leading[: body.labels] or recur or not all(map(is_figure, cells))

    def changes(row: Row) -> dict[int, str]:
        for at, (column, following) in enumerate(pairwise(leading), start=1):
            is_whole, part = vocabulary.may_be_total(row[column]), _SUBTOTAL.fullmatch(row[column])
            if (is_whole or part) and not row[following]:
                empty = list(
                    takewhile(lambda own: not row[own] and holds_labels(own), leading[at:])
                )
                label = part[1] if part and not is_whole else "Total"
                return {column: label} | dict.fromkeys(empty, "Total") if empty else {}
        return {}

    found = ((row, changes(row) if "" in row.cells else {}) for row in body.rows)
    rows = [_with(row, own) if own else row for row, own in found if not (own and drop)]
    return replace(body, rows=rows or body.rows)


def _with_sections(body: Body) -> Body:
    """A label that stands alone heads the rows below it, which recur under the next such label."""
    first, rows = body.columns[0], body.rows
    labels = [row[first] for row in rows if len(row.cells) > first + 1]
    has_headings = len(rows[0].cells) == first + 1 and len(rows) - len(labels) > 1
    if not has_headings or not labels or 2 * len(set(labels)) > len(labels) + 1:
        return body
    kept, heading = [], ""
    for row in rows:
        if len(row.cells) == first + 1:
            heading = row[first]
        else:
            kept.append(replace(row, cells=[*row.cells[:first], heading, *row.cells[first:]]))
    return body.with_more_labels(kept, 1)


def with_all_labels(body: Body) -> Body:
    """An outer label is often written once, for all the rows that share it."""
    rows, leading = body.rows, body.columns[:-2][:MOST_AXES]
    merged = list(takewhile(lambda c: any(isinstance(r[c], Merged) for r in rows[:200]), leading))
    body = replace(body, labels=max(body.labels, len(merged)))
    outer = list(takewhile(lambda column: not all(row[column] for row in rows), leading))
    if not outer or not all(rows[0][column] for column in outer):
        return body
    inner, filled = body.columns[len(outer)], rows[:1]
    for row in rows[1:]:
        blank = [column for column in outer if not row[column]]
        is_written_out = row[outer[0]] == filled[-1][outer[0]]
        if blank != outer[: len(blank)] or (is_written_out and not vocabulary.is_total(row[inner])):
            return body  # an empty label is a missing one
        filled.append(_with(row, {column: filled[-1][column] for column in blank}))
    if len(outer) >= body.labels and not _is_nested(filled, outer, inner):
        return body
    return replace(body, rows=filled, labels=max(body.labels, len(outer) + 1))


def _is_nested(rows: list[Row], outer: list[int], inner: int) -> bool:
    """Whether the inner labels recur under the outer ones. Numbers must recur in order."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        if not vocabulary.is_total(row[inner]):
            groups.setdefault(tuple(row[column] for column in outer), []).append(row[inner])
    cells = [cell for own in groups.values() for cell in own]
    if any(len(set(own)) < len(own) for own in groups.values()) or len(set(cells)) == len(cells):
        return False
    if not any(map(is_figure, cells)) or len(set(map(tuple, groups.values()))) == 1:
        return True
    is_sorted = all(own == sorted(own) for own in groups.values())
    return is_sorted and len(cells) > max(4, len(groups) + 1) and 2 * len(set(cells)) <= len(cells)
