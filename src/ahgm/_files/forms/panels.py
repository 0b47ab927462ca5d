"""Joining a table that was printed in panels: one for each stratum, or for each few columns."""

import re
from dataclasses import replace
from typing import NamedTuple

from ahgm._files.grid import Grid, Row, clean_text, trimmed_row

Stratum = tuple[tuple[str, str], ...]  # the name and the level of each factor that is held fixed


class Panel(NamedTuple):
    stratum: Stratum
    grid: Grid


def parse_stratum(text: str, separator: str) -> Stratum:
    """Return the stratum of a caption such as "Sex = Male, Age = Adult". Names may be absent."""
    parts = re.split(rf"{separator}(?=[^=,]* = )" if " = " in text else separator, text[:2000])
    pairs = (part.split("=", 1) if "=" in part else ("", part) for part in parts)
    return tuple((clean_text(name), clean_text(level)) for name, level in pairs)


def _transpose(rows: list[Row]) -> list[tuple[str, ...]]:
    width = max(len(row.cells) for row in rows)
    return [tuple(row[column] for row in rows) for column in range(width)]


def join_side_by_side(grids: list[Grid]) -> Grid | None:
    """Return panels with the same rows as one grid, or None unless they share the row labels."""
    first = grids[0]
    columns = _transpose(first.rows)
    for grid in grids[1:]:
        # pandas leaves out the upper header rows whose labels run on from the panel before.
        n_absent = max(len(first.rows) - len(grid.rows), 0) if grid.n_label_columns else 0
        absent = [Row(row.line, row.cells[: grid.n_label_columns]) for row in first.rows[:n_absent]]
        added = _transpose(absent + grid.rows)
        pairs = enumerate(zip(columns, added, strict=False))
        n_shared = next((k for k, (left, right) in pairs if left != right), len(added))
        has_same_header = [cells[0] for cells in added] == [cells[0] for cells in columns]
        if not 0 < n_shared < len(added) or (has_same_header and not first.n_label_columns):
            return None
        if added[-1] == columns[-1] and added[-1][0] == "Total":  # Stata repeats it
            columns.pop()
        columns += added[n_shared:]
    rows = [trimmed_row(row.line, cells) for row, *cells in zip(first.rows, *columns, strict=True)]
    return replace(first, rows=rows, skipped=sum((grid.skipped for grid in grids), ()))


def stack_strata(panels: list[Panel]) -> Grid:
    """Return the panels of strata as one grid, with a label column for each factor they fix."""
    first = panels[0].grid
    factors = [name for name, _ in panels[0].stratum]
    if not factors:
        return first
    all_labels: dict[str, None] = {}
    for stratum, grid in panels:
        header = grid.rows[0]
        if len(stratum) != len(factors) or len(set(header.cells[1:])) < len(header.cells) - 1:
            raise grid.error("this stratum does not match the first one", header.line)
        all_labels |= dict.fromkeys(header.cells[1:])
    labels = sorted(all_labels, key=lambda label: label == "Total")
    rows = [Row(first.rows[0].line, [*factors, first.rows[0][0], *labels])]
    for stratum, grid in panels:
        columns = {label: column for column, label in enumerate(grid.rows[0].cells) if column}
        for row in grid.rows[1:]:  # Stata leaves out the columns that are empty in a stratum
            counts = (row[columns[label]] if label in columns else "0" for label in labels)
            rows.append(trimmed_row(row.line, [*(level for _, level in stratum), row[0], *counts]))
    skipped = sum((panel.grid.skipped for panel in panels), ())
    return replace(
        first, rows=rows, has_header=True, n_label_columns=len(factors) + 1, skipped=skipped
    )
