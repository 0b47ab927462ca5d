"""Cells, or lines of a table, that neither the weights nor a statistic tell apart are one."""

from collections.abc import Collection, Sequence

from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._geometry.blocks import Problem
from ahgm._partial_sums.shifting.lines import Cells, Row, sparse

Line = tuple[tuple[mpq, int], ...]  # the weight and the score of each cell


def merged_cells(
    problem: Problem, scores: Sequence[int], moving: Collection[int]
) -> tuple[Cells, int]:
    """Fewer cells with the same law of the statistic, up to a constant; and that constant."""
    if (table := problem.table) and table.is_full and all(problem.x):
        places = dict(zip(table.cells, zip(problem.x, scores, strict=True), strict=True))
        height, width = table.shape
        grid = [tuple(places[i, j] for j in range(width)) for i in range(height)]
        rows, constant = _merged_lines(grid, table.row_sums)
        columns, other = _merged_lines(list(zip(*rows, strict=True)), table.column_sums)
        height, width = len(rows), len(columns)
        equations = [dict.fromkeys(range(i, height * width, height), 1) for i in range(height)]
        equations += [dict.fromkeys(range(j * height, (j + 1) * height), 1) for j in range(width)]
        x, own = zip(*(cell for column in columns for cell in column), strict=True)
        return Cells(equations, [*rows.values(), *columns.values()], x, own), constant + other
    entries: dict[int, list[tuple[int, int]]] = {cell: [] for cell in sorted(moving)}
    for index, row in enumerate(sparse(problem.rows)):
        for cell in row.keys() & entries.keys():
            entries[cell].append((index, row[cell]))
    weights: dict[tuple[int, tuple[tuple[int, int], ...]], mpq] = {}
    for cell, column in entries.items():
        key = scores[cell], tuple(column)
        weights[key] = weights.get(key, 0) + problem.x[cell]
    merged: list[Row] = [{} for _ in problem.rows]
    for cell, (_, pairs) in enumerate(weights):
        for index, entry in pairs:
            merged[index][cell] = entry
    return Cells(merged, problem.values, list(weights.values()), [s for s, _ in weights]), 0


def _merged_lines(lines: Sequence[Line], sums: Sequence[int]) -> tuple[dict[Line, int], int]:
    """Lines over their first weight and less their first score, with the sum of each kind."""
    kinds: dict[Line, int] = {}
    for line, total in zip(lines, sums, strict=True):
        deadline.check()
        kind = tuple((weight / line[0][0], score - line[0][1]) for weight, score in line)
        kinds[kind] = kinds.get(kind, 0) + total
    return kinds, sum(line[0][1] * total for line, total in zip(lines, sums, strict=True))
