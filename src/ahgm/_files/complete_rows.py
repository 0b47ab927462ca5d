"""The rows of a layout that go into its table."""

from ahgm._files.grid import Grid, Row
from ahgm._files.numerals import MISSING, rough
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import Layout
from ahgm._files.selection import tallied
from ahgm._files.vocabulary import is_total


def complete_rows(grid: Grid, layout: Layout, reading: ReadingOptions) -> list[Row]:
    """Those that have all their levels, and are no totals over a factor that is left out."""
    rows = tallied(grid, layout.body.rows, [*layout.factors, *layout.values, *layout.summed])
    if layout.summed and reading.totals != "keep":
        parts = _without_margins(rows, layout)
        if len(parts) < len(rows):
            grid.source.note(f"Dropped {len(rows) - len(parts)} rows of totals.")
        rows = parts
    lacking = {""} if layout.is_wide or layout.body.is_crosstab else MISSING
    unlabelled_sums = rows[-1] if rows and layout.is_wide and len(layout.factors) == 1 else None
    kept, dropped = [], []
    for row in rows:
        column = next((c for c in layout.factors if row[c].lower() in lacking), None)
        if column is None or row is unlabelled_sums:
            kept.append(row)
        else:
            dropped.append((row, column))
    if dropped and reading.empty != "drop":
        advice = ", or use --empty drop" * _may_be_dropped(layout, dropped)
        raise grid.error(f"the level is missing; fill it in{advice}", *dropped[0])
    if dropped:
        times = sum(row.times for row, _ in dropped)
        grid.source.note(f"Dropped {times:,} of the rows, which lack a level.")
    if not kept:
        raise grid.source.error("no row has all its levels")
    return kept


def _without_margins(rows: list[Row], layout: Layout) -> list[Row]:
    def size(some: list[Row]) -> float:
        return sum((rough(row[c]) or 0) * row.times for row in some for c in layout.values)

    rows = [row for row in rows if not any(is_total(row[column]) for column in layout.summed)]
    for column in layout.summed:  # the margin of pandas has a name that a level can have too
        parts = [row for row in rows if row[column] != "All"]
        rows = parts if 2 * size(parts) == size(rows) else rows
    return rows


def _may_be_dropped(layout: Layout, lacking: list[tuple[Row, int]]) -> bool:
    """Not where a label seems to be written once for several rows."""
    if not layout.values or all(row[column] for row, column in lacking):
        return True
    rows, (first, *inner) = layout.body.rows, layout.factors
    outer = [row[first] for row in rows if row[first]]
    is_shared = bool(inner) and len(set(outer)) == len(outer) and lacking[0][1] == first
    return 3 * len(lacking) <= len(rows) + 1 and not is_shared
