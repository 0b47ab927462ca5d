"""Headers of several rows, as pandas, R's ftable, SPSS and pivot tables write them.

The last row of such a header, the *leaf* row, has a label for each column of counts. A label in an
*upper* row spans several columns: it is repeated, or written once with empty cells after it. A
*names row*, with just the names of the label columns, may follow the leaf row:

    sex   F        M            upper row
    vote  yes  no  yes  no      leaf row
    site                        names row
    N     12   5   4    9

A *figure* is a cell such as "12", "60%" or "12 (60%)".
"""

import re
from dataclasses import replace

from ahgm._base.vocabulary import is_total, may_be_total
from ahgm._files.grid import Grid, MergedCell, Row, used_columns
from ahgm._files.numerals import is_figure, is_missing
from ahgm._files.readings.layout import Body
from ahgm._files.readings.titles import note_skipped

_MAX_HEADER_ROWS = 5
_MAX_TITLES = 10
_TUPLE = re.compile(r"\((.*, .*)\)")
_TUPLE_ITEM = re.compile(r"'([^']*)'|\"([^\"]*)\"|([^, ][^,]*)")


def _has_figure(row: Row) -> bool:
    return any(map(is_figure, row.cells))


def stacked_body(grid: Grid, rows: list[Row]) -> Body | None:
    """Return the body under a header of several rows, or None if there is no such header."""
    if grid.is_split_into_words:
        return None
    first_column = used_columns(rows[-20:])[0]
    n_titles = 0
    while n_titles < min(_MAX_TITLES, len(rows) - 1) and not grid.has_header:
        row = rows[n_titles]
        stands_apart = rows[n_titles + 1].line > row.line + 1 and not grid.is_typeset
        if len(row.cells) > first_column + 1 and (_has_figure(row) or not stands_apart):
            break
        n_titles += 1
    titles, table = rows[:n_titles], rows[n_titles:]
    columns = used_columns(table)
    for n_header_rows in range(1, min(_MAX_HEADER_ROWS, len(table) - 2) + 1):
        header, below = table[:n_header_rows], table[n_header_rows:]
        if _has_names_row(grid, header, below, columns):
            body = _body_with_names_row(header, below[0], below[1:], columns)
        elif n_header_rows > 1 and _is_stacked(header, below[0], columns):
            body = _body_under_leaf_row(header, below, columns)
        else:
            continue
        note_skipped(grid, titles)
        return replace(body, titles=tuple(cell for row in titles for cell in row.cells))
    return None


def _spans(row: Row, columns: list[int]) -> bool:
    """Return whether a row has labels that span these columns, as an upper row has."""
    cells = [row[column] for column in columns]
    return any(cells) and (len(cells) == 1 or "" in cells or len(set(cells)) < len(cells))


def _has_names_row(grid: Grid, header: list[Row], below: list[Row], columns: list[int]) -> bool:
    """Return whether these rows are a header, with a names row and then counts below them."""
    *uppers, leaf = header
    names, first_row = below[:2]
    values = [column for column in columns if column >= len(names.cells)]
    if not values or _has_figure(names) or not _has_figure(first_row):
        return False
    need_leaf = values[:-1] or values  # a last column of totals may have its label higher up
    if names.n_filled < len(columns) - len(values) or not all(leaf[c] for c in need_leaf):
        return False
    if not uppers:
        return grid.is_typeset
    have_one_label = all(len({row[column] for column in values} - {""}) == 1 for row in uppers)
    is_nested = grid.n_label_columns > 0 or have_one_label or _spans(leaf, values)
    return is_nested and all(_spans(row, values) for row in uppers)


def _is_stacked(header: list[Row], first_row: Row, columns: list[int]) -> bool:
    """Return whether these rows are upper rows and a leaf row, directly over the first counts."""
    *uppers, leaf = header
    corner, *inner = columns
    if not _has_figure(first_row) or leaf.n_filled < 2 or all(is_missing(leaf[c]) for c in inner):
        return False
    if len(inner) < 2 or not all(_spans(row, inner) for row in uppers):
        return False
    if not _has_figure(leaf):
        return True
    if any(map(_has_figure, uppers)):
        return False
    # Numbers are levels if they recur, or lack the total or the label that a row of counts has.
    upper = uppers[-1]
    codes = [leaf[column] for column in inner if is_figure(leaf[column])]
    n_levels = len(set(codes))
    is_periodic = 1 < n_levels < len(codes) and codes == codes[:n_levels] * (len(codes) // n_levels)
    if is_periodic and all(map(str.isdecimal, codes)):
        return upper.n_filled < len(inner) or len(set(upper.cells)) < len(inner)
    lacks_total = is_total(upper[inner[-1]]) and not is_figure(leaf[inner[-1]])
    is_leaf_unlabelled = not leaf[corner] or isinstance(leaf[corner], MergedCell)
    lacks_label = bool(first_row[corner]) and is_leaf_unlabelled
    is_spanned = any(leaf[column] and not upper[column] for column in inner)
    return is_spanned and (lacks_total or (lacks_label and n_levels == len(codes)))


def _column_levels(header: list[Row], columns: list[int]) -> dict[int, tuple[str, ...]]:
    """Return each column's labels from the top down, such as ("F", "no") in the example above."""
    levels = {}
    spanning = [""] * len(header)
    leaves = [header[-1][column] for column in columns]
    for column in columns:
        cells = [row[column] for row in header]
        topmost = next(filter(None, cells), "")
        stands_alone = set(cells) <= {"", topmost} and leaves.count(topmost) <= 1
        if stands_alone and (is_total(topmost) or (may_be_total(topmost) and not cells[-1])):
            levels[column] = ("Total",) * len(cells)
            continue
        spanning = [cell or from_left for cell, from_left in zip(cells, spanning, strict=True)]
        leaf = cells[-1] or ("Total" if any(map(may_be_total, cells)) else topmost)
        levels[column] = (*spanning[:-1], leaf)
    return levels


def _join_labels(labels: tuple[str, ...]) -> str:
    return " ".join(dict.fromkeys(filter(None, labels)))


def _column_names(levels: dict[int, tuple[str, ...]]) -> dict[int, str]:
    return {column: _join_labels(labels) for column, labels in levels.items()}


def _body_with_names_row(
    header: list[Row], names: Row, rows: list[Row], columns: list[int]
) -> Body:
    """Return the body where each row of the header names its factor over the label columns."""
    label_columns = [column for column in columns if column < len(names.cells)]
    levels = _column_levels(header, columns[len(label_columns) :])
    factors = tuple(_join_labels(tuple(row[c] for c in label_columns)) for row in header)
    return Body(
        rows,
        columns,
        names={column: names[column] for column in label_columns} | _column_names(levels),
        levels=levels,
        level_names=factors,
        n_label_columns=len(label_columns),
        is_crosstab=len(levels) > 1 and any(factors),
    )


def _body_under_leaf_row(header: list[Row], rows: list[Row], columns: list[int]) -> Body:
    """Return the body under a header without a names row. Leaves that recur make several axes."""
    *uppers, leaf = header
    with_leaf = (c for c in columns if leaf[c] and not isinstance(leaf[c], MergedCell))
    first_value = next(with_leaf, columns[1])
    n_label_columns = columns.index(first_value)
    if not n_label_columns:  # the leaf row may name label columns, so the upper rows must tell
        first_value = next(c for c in columns[1:] if any(row[c] for row in uppers))
        if uppers[0][columns[0]] == uppers[0][first_value]:  # there are no row labels
            first_value = columns[0]
    levels = _column_levels(header, [column for column in columns if column >= first_value])
    names = {c: next((row[c] for row in reversed(header) if row[c]), "") for c in columns}
    body = Body(rows, columns, names, n_label_columns=n_label_columns)
    inner = [labels for labels in levels.values() if not is_total(labels[0])]
    if len({labels[-1] for labels in inner}) < len(inner):
        return replace(body, names=names | _column_names(levels), levels=levels, is_crosstab=True)
    # The upper labels only group the columns, or name their factor.
    groups = {labels[-2] for labels in inner} - {"", "Column Labels"}
    return replace(body, level_names=(groups.pop() if len(groups) == 1 else "",))


def _tuple_items(cell: str) -> list[str]:
    match = _TUPLE.fullmatch(cell[:1000])
    return ["".join(groups) for groups in _TUPLE_ITEM.findall(match[1])] if match else []


def split_tuple_labels(body: Body) -> Body:
    """Return the body with labels such as "('F', 'yes')", from pandas, split into their levels."""
    first, *others = body.columns
    headings = [_tuple_items(body.names.get(column, "")) for column in others]
    if headings and headings[0] and len(set(map(len, headings))) == 1:
        header = [Row(0, list(labels)) for labels in zip(*headings, strict=True)]
        by_position = _column_levels(header, list(range(len(others))))
        levels = {others[position]: labels for position, labels in by_position.items()}
        names = body.names | _column_names(levels)
        body = replace(
            body, names=names, levels=levels, level_names=(), n_label_columns=1, is_crosstab=True
        )
    if not _tuple_items(body.rows[0][first]) or body.names.get(first):
        return body
    row_labels = [_tuple_items(row[first]) for row in body.rows]
    if len(set(map(len, row_labels))) > 1:
        return body
    if len({labels[0] for labels in row_labels}) == len(row_labels):  # as intervals "(0, 5)" are
        return body
    rows = [
        replace(row, cells=[*row.cells[:first], *labels, *row.cells[first + 1 :]])
        for row, labels in zip(body.rows, row_labels, strict=True)
    ]
    return body.with_more_labels(rows, len(row_labels[0]) - 1)
