"""Puts together a table that was printed in panels: one for each stratum, or for a few columns."""

import re
from dataclasses import replace

from ahgm._files.grid import Grid, Row, cleaned, trimmed

Strata = tuple[tuple[str, str], ...]  # the name and the level of each factor that is held fixed


def strata_in(text: str, separator: str) -> Strata:
    """Those of a text such as "Sex = Male, Age = Adult"."""
    parts = re.split(rf"{separator}(?=[^=,]* = )" if " = " in text else separator, text[:2000])
    pairs = (part.partition("=") if "=" in part else ("", "", part) for part in parts)
    return tuple((cleaned(name), cleaned(level)) for name, _, level in pairs)


def _columns(grid: Grid) -> list[tuple[str, ...]]:
    width = max(len(row.cells) for row in grid.rows)
    return [tuple(row[column] for row in grid.rows) for column in range(width)]


def side_by_side(grids: list[Grid]) -> Grid | None:
    """Panels with the same rows as one grid; None unless they share their first column."""
    columns = _columns(grids[0])
    for grid in grids[1:]:
        # pandas leaves out the upper labels that run on from the panel before.
        absent = grids[0].rows[
            : max(len(grids[0].rows) - len(grid.rows), 0) * bool(grid.label_columns)
        ]
        blank = [replace(row, cells=row.cells[: grid.label_columns]) for row in absent]
        own = _columns(replace(grid, rows=blank + grid.rows))
        shared = next(
            (k for k, (a, b) in enumerate(zip(columns, own, strict=False)) if a != b), len(own)
        )
        same_header = [cells[0] for cells in own] == [cells[0] for cells in columns]
        if not 0 < shared < len(own) or (same_header and not grids[0].label_columns):
            return None
        if own[-1] == columns[-1] and own[-1][0] == "Total":  # Stata repeats it
            columns.pop()
        columns += own[shared:]
    lines = (row.line for row in grids[0].rows)
    rows = [
        trimmed(n, list(cells)) for n, cells in zip(lines, zip(*columns, strict=True), strict=True)
    ]
    return replace(grids[0], rows=rows, skipped=sum((grid.skipped for grid in grids), ()))


def stacked(panels: list[tuple[Strata, Grid]]) -> Grid:
    """The grids of strata as one, with a label column for each factor that they fix."""
    strata, first = panels[0]
    if not strata:
        return first
    labels: dict[str, None] = {}
    for own, grid in panels:
        head = grid.rows[0]
        if len(own) != len(strata) or len(set(head.cells[1:])) < len(head.cells) - 1:
            raise grid.error("this stratum does not match the first one", head, 0)
        labels |= dict.fromkeys(head.cells[1:])
    order = sorted(labels, key="Total".__eq__)
    rows = [Row(first.rows[0].line, [*(name for name, _ in strata), first.rows[0][0], *order])]
    for own, grid in panels:
        places = {label: place for place, label in enumerate(grid.rows[0].cells) if place}
        for row in grid.rows[1:]:  # Stata leaves out the columns that are empty in a stratum
            counts = (row[places[label]] if label in places else "0" for label in order)
            rows.append(trimmed(row.line, [*(level for _, level in own), row[0], *counts]))
    skipped = sum((grid.skipped for _, grid in panels), ())
    return replace(
        first, rows=rows, has_header=True, label_columns=len(strata) + 1, skipped=skipped
    )
