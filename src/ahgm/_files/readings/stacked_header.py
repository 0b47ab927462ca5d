"""Headers of several rows, as pandas, ftable, SPSS and pivot tables write them."""

import re
from dataclasses import replace

from ahgm._files.grid import Grid, Merged, Row, used_columns
from ahgm._files.numerals import is_figure, is_missing
from ahgm._files.readings.layout import Body
from ahgm._files.trimming import note_skipped
from ahgm._files.vocabulary import is_total, may_be_total

_MOST_ROWS, _MOST_TITLES = 6, 10
_TUPLE = re.compile(r"\((.*, .*)\)")
_ITEM = re.compile(r"'([^']*)'|\"([^\"]*)\"|([^, ][^,]*)")


def _has_figure(row: Row) -> bool:
    return any(map(is_figure, row.cells))


def stacked(grid: Grid, rows: list[Row]) -> Body | None:
    """The body under a header of several rows, if there is one."""
    if grid.is_words:
        return None
    start, first = 0, used_columns(rows[-20:])[0]
    while start < min(_MOST_TITLES, len(rows) - 1) and not grid.has_header:
        row = rows[start]
        is_apart = rows[start + 1].line > row.line + 1 and not grid.is_typeset
        if len(row.cells) > first + 1 and (_has_figure(row) or not is_apart):
            break
        start += 1
    table = rows[start:]
    columns = used_columns(table)
    for depth in range(1, min(_MOST_ROWS, len(table) - 1)):
        heads, below = table[:depth], table[depth:]
        if _are_named_below(grid, heads, below, columns):
            body = _indexed(heads, below[0], below[1:], columns)
        elif depth > 1 and _are_stacked(heads, below[0], columns):
            body = _spanned(heads, below, columns)
        else:
            continue
        note_skipped(grid, rows[:start])
        return replace(body, captions=tuple(cell for row in rows[:start] for cell in row.cells))
    return None


def _is_upper(row: Row, columns: list[int]) -> bool:
    """Whether its labels each span some of these columns."""
    cells = [row[column] for column in columns]
    return any(cells) and (len(cells) == 1 or "" in cells or len(set(cells)) < len(cells))


def _are_named_below(grid: Grid, heads: list[Row], below: list[Row], columns: list[int]) -> bool:
    """Whether a row with only the names of the label columns follows the header's rows."""
    (*uppers, leaf), (names, first, *_) = heads, below[:2]
    values = [column for column in columns if column >= len(names.cells)]
    if not values or _has_figure(names) or not _has_figure(first):
        return False
    if names.filled < len(columns) - len(values) or not all(leaf[c] for c in values[:-1] or values):
        return False
    if not uppers:
        return grid.is_typeset
    are_single = all(len({row[column] for column in values} - {""}) == 1 for row in uppers)
    is_nested = grid.label_columns > 0 or are_single or _is_upper(leaf, values)
    return is_nested and all(_is_upper(row, values) for row in uppers)


def _are_stacked(heads: list[Row], first: Row, columns: list[int]) -> bool:
    """Whether upper rows span the labels of a last one, which stands over the first counts."""
    (*uppers, leaf), (corner, *inner) = heads, columns
    if not _has_figure(first) or leaf.filled < 2 or all(is_missing(leaf[c]) for c in inner):
        return False
    if len(inner) < 2 or not all(_is_upper(row, inner) for row in uppers):
        return False
    if not _has_figure(leaf):
        return True
    if any(map(_has_figure, uppers)):
        return False
    # Numbers are levels if they recur, or lack the total or the label that a row of counts has.
    levels = [leaf[column] for column in inner if is_figure(leaf[column])]
    period = len(set(levels))
    are_whole = all(level.isdecimal() for level in levels)
    if (
        are_whole
        and 1 < period < len(levels)
        and levels == levels[:period] * (len(levels) // period)
    ):
        return uppers[-1].filled < len(columns) - 1 or len(set(uppers[-1].cells)) < len(inner)
    lacks_total = is_total(uppers[-1][inner[-1]]) and not is_figure(leaf[inner[-1]])
    lacks_label = bool(first[corner]) and (not leaf[corner] or isinstance(leaf[corner], Merged))
    is_spanned = sum(not uppers[-1][column] for column in inner if leaf[column]) > 0
    return is_spanned and (lacks_total or (lacks_label and period == len(levels)))


def _levels(heads: list[Row], columns: list[int]) -> dict[int, tuple[str, ...]]:
    """The labels over each column. One in an upper row runs on to the right."""
    found, spanning = {}, [""] * len(heads)
    leaves = [heads[-1][column] for column in columns]
    for column in columns:
        own = [row[column] for row in heads]
        first = next(filter(None, own), "")
        is_alone = set(own) <= {"", first} and leaves.count(first) <= 1
        if is_alone and (is_total(first) or (may_be_total(first) and not own[-1])):
            found[column] = ("Total",) * len(own)
            continue
        spanning = [cell or above for cell, above in zip(own, spanning, strict=True)]
        found[column] = (*spanning[:-1], own[-1] or "Total" * any(map(may_be_total, own)) or first)
    return found


def _name(levels: tuple[str, ...]) -> str:
    return " ".join(dict.fromkeys(filter(None, levels)))


def _indexed(heads: list[Row], names: Row, rows: list[Row], columns: list[int]) -> Body:
    labels = [column for column in columns if column < len(names.cells)]
    levels = _levels(heads, columns[len(labels) :])
    factors = tuple(_name(tuple(row[column] for column in labels)) for row in heads)
    return Body(
        rows,
        columns,
        {column: names[column] for column in labels} | {c: _name(own) for c, own in levels.items()},
        levels,
        factors,
        len(labels),
        is_crosstab=len(levels) > 1 and any(factors),
    )


def _spanned(heads: list[Row], rows: list[Row], columns: list[int]) -> Body:
    leaf = heads[-1]
    start = next((c for c in columns if leaf[c] and not isinstance(leaf[c], Merged)), columns[1])
    labels = columns.index(start)
    spanned = next(c for c in columns[1:] if any(row[c] for row in heads[:-1]))
    if heads[0][columns[0]] == heads[0][spanned]:  # there are no row labels
        spanned = columns[0]
    levels = _levels(heads, [c for c in columns if c >= (start if labels else spanned)])
    names = {c: next((row[c] for row in reversed(heads) if row[c]), "") for c in columns}
    inner = [own for own in levels.values() if not is_total(own[0])]
    if len({own[-1] for own in inner}) < len(inner):
        names |= {column: _name(own) for column, own in levels.items()}
        return Body(rows, columns, names, levels, ("",) * len(heads), labels, is_crosstab=True)
    # The upper labels only group the columns, or name their factor.
    uppers = {own[-2] for own in inner} - {"", "Column Labels"}
    return Body(rows, columns, names, {}, (uppers.pop() if len(uppers) == 1 else "",), labels)


def _items(text: str) -> list[str]:
    found = _TUPLE.fullmatch(text[:1000])
    return ["".join(parts) for parts in _ITEM.findall(found[1])] if found else []


def without_tuples(body: Body) -> Body:
    """In Markdown, pandas writes several levels as one tuple."""
    first, *others = body.columns
    heads = [_items(body.names.get(column, "")) for column in others]
    if heads and heads[0] and len(set(map(len, heads))) == 1:
        rows = [Row(0, list(own)) for own in zip(*heads, strict=True)]
        levels = dict(zip(others, _levels(rows, list(range(len(others)))).values(), strict=True))
        names = body.names | {column: _name(own) for column, own in levels.items()}
        body = replace(body, names=names, levels=levels, level_names=(), labels=1, is_crosstab=True)
    if not _items(body.rows[0][first]) or body.names.get(first):
        return body
    keys = [_items(row[first]) for row in body.rows]
    if len(set(map(len, keys))) > 1 or len({key[0] for key in keys}) == len(keys):
        return body
    rows = [
        replace(row, cells=[*row.cells[:first], *key, *row.cells[first + 1 :]])
        for row, key in zip(body.rows, keys, strict=True)
    ]
    return body.with_more_labels(rows, len(keys[0]) - 1)
