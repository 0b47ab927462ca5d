"""A fibre as lines: sets of cells that move together, each by ±1, with one free count j.

An equation with two cells left, such as successes + failures = trials, puts them on one line. So
a 2×2 stratum becomes a single line, and the equations that remain are the ones that need a state.
For the law of a statistic, cells that nothing tells apart can be merged beforehand.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Matrix
from ahgm._geometry.blocks import Problem
from ahgm._geometry.simplex import Simplex
from ahgm._poisson.log_pmf import LARGEST_COUNT

Row = dict[int, int]  # the entries that are not 0
Equation = tuple[Row, int]  # a row and its right-hand side
_Profile = tuple[tuple[mpq, int], ...]  # the weight and the score of each cell in a table's row
_MOST_PASSES = 12  # of narrowing the bounds, which can creep forever


class ContradictoryBounds(Exception):
    """The bounds on the counts leave no point."""


class Cells(NamedTuple):
    """The terms x^u / u! with rows · u = values, and a statistic scores · u where one is wanted."""

    rows: Sequence[Row]
    values: Sequence[int]
    x: Sequence[mpq]
    scores: Sequence[int] = ()


def sparse(matrix: Matrix) -> list[Row]:
    """Return the rows of a matrix without their zeros."""
    return [
        {cell: entry for cell, entry in enumerate(row) if entry} for row in deadline.checked(matrix)
    ]


def row_dot(row: Row, counts: Sequence[int]) -> int:
    """Return the inner product of a sparse row with a vector."""
    return sum(entry * counts[index] for index, entry in row.items())


def merge_equivalent_cells(
    problem: Problem, scores: Sequence[int], moving: Collection[int]
) -> tuple[Cells, int]:
    """Return fewer cells whose statistic, plus the returned constant, has the same law.

    Cells with the same column of A and the same score merge, and their weights add up. In a full
    table, whole rows or columns merge. Only the `moving` cells can be positive.
    """
    if (table := problem.table) and table.is_full and all(problem.x):
        cell_at = dict(zip(table.cells, zip(problem.x, scores, strict=True), strict=True))
        height, width = table.shape
        grid = [tuple(cell_at[i, j] for j in range(width)) for i in range(height)]
        row_sums, row_constant = _merge_profiles(grid, table.row_sums)
        transposed = list(zip(*row_sums, strict=True))
        column_sums, column_constant = _merge_profiles(transposed, table.column_sums)
        height, width = len(row_sums), len(column_sums)
        rows = [dict.fromkeys(range(i, height * width, height), 1) for i in range(height)]
        rows += [dict.fromkeys(range(j * height, (j + 1) * height), 1) for j in range(width)]
        x, merged_scores = zip(*(cell for column in column_sums for cell in column), strict=True)
        margins = [*row_sums.values(), *column_sums.values()]
        return Cells(rows, margins, x, merged_scores), row_constant + column_constant
    columns: dict[int, list[tuple[int, int]]] = {cell: [] for cell in sorted(moving)}
    for index, row in enumerate(sparse(problem.rows)):
        for cell in row.keys() & columns.keys():
            columns[cell].append((index, row[cell]))
    weights: dict[tuple[int, tuple[tuple[int, int], ...]], mpq] = {}
    for cell, column in columns.items():
        key = scores[cell], tuple(column)
        weights[key] = weights.get(key, 0) + problem.x[cell]
    rows = [{} for _ in problem.rows]
    for cell, (_, entries) in enumerate(weights):
        for index, entry in entries:
            rows[index][cell] = entry
    return Cells(rows, problem.values, list(weights.values()), [score for score, _ in weights]), 0


def _merge_profiles(
    profiles: Sequence[_Profile], totals: Sequence[int]
) -> tuple[dict[_Profile, int], int]:
    """Merge the rows of a table that differ only by a factor on weights and a shift of scores.

    Return the total of each standardized row, and what the shifts take from the statistic.
    """
    merged: dict[_Profile, int] = {}
    constant = 0
    for profile, total in zip(profiles, totals, strict=True):
        deadline.check()
        first_weight, first_score = profile[0]
        standard = tuple((weight / first_weight, score - first_score) for weight, score in profile)
        merged[standard] = merged.get(standard, 0) + total
        constant += first_score * total
    return merged, constant


class Lines:
    """The fibre as u = base + sign · j[line_of], for 0 ≤ j ≤ lengths with rows · j = targets.

    The statistic is score_base + score · j; `least` keeps only the points where it is that large.
    A cell that cannot move has the sign 0.
    """

    def __init__(self, cells: Cells, least: int | None = None) -> None:
        self.cells, self.least = cells, least
        score = {cell: entry for cell, entry in enumerate(cells.scores) if entry}
        linked = _LinkedCells(cells)
        equations = linked.reduce(list(zip(cells.rows, cells.values, strict=True)), score, least)
        links = [linked.find(cell) for cell in range(len(cells.x))]
        roots = dict.fromkeys(root for root, sign, _ in links if sign)
        line_of_root = {root: line for line, root in enumerate(roots)}
        self.lengths = [linked.high[root] - linked.low[root] for root in roots]
        bases = [offset + sign * linked.low[root] for root, sign, offset in links]
        if max(bases + self.lengths) > LARGEST_COUNT:
            raise AccuracyError("counts past 2^50 are too large for floats")
        self.line_of = np.array([line_of_root.get(root, 0) for root, _, _ in links])
        self.sign = np.array([sign for _, sign, _ in links])
        self.base = np.array(bases)

        def in_lines(row: Row, value: int) -> Equation:
            row, value = linked.in_roots(row, value)
            value -= row_dot(row, linked.low)
            return {line_of_root[root]: entry for root, entry in row.items()}, value

        target_of: dict[tuple[tuple[int, int], ...], int] = {}  # equal rows are kept once
        for equation in equations:
            row, value = _primitive(*in_lines(*equation))
            if row and target_of.setdefault(tuple(sorted(row.items())), value) != value:
                raise ContradictoryBounds
        self.rows, self.targets = list(map(dict, target_of)), list(target_of.values())
        self.score, minus_base = in_lines(score, 0)
        self.score_base = -minus_base

    def __len__(self) -> int:
        return len(self.lengths)

    def cell_counts(self, js: np.ndarray) -> np.ndarray:
        """Return the cells, of shape (..., cells), for counts j of shape (..., lines)."""
        if not len(self):
            return np.broadcast_to(self.base, js.shape[:-1] + self.base.shape).copy()
        return np.asarray(self.base + self.sign * js[..., self.line_of])


def _primitive(row: Row, value: int) -> Equation:
    """Divide an equation by the common divisor of its row, and make its first entry positive."""
    divisor = math.gcd(*row.values()) * (1 if row[min(row)] > 0 else -1) if row else 0
    if value % divisor if divisor else value:
        raise ContradictoryBounds
    if divisor in (0, 1):
        return row, value
    return {line: entry // divisor for line, entry in row.items()}, value // divisor


def _upper_bounds(cells: Cells) -> list[int]:
    """Bound each count by the rows of one sign, or else by a linear program for the total."""
    highs = [math.inf if weight else 0 for weight in cells.x]
    for row, value in zip(cells.rows, cells.values, strict=True):
        if row and (min(row.values()) > 0 or max(row.values()) < 0):
            for cell, entry in row.items():
                highs[cell] = min(highs[cell], value // entry)
    total = math.inf
    if math.inf in highs:
        matrix = tuple(tuple(row.get(cell, 0) for cell in range(len(highs))) for row in cells.rows)
        total = int(math.floor(Simplex(matrix, cells.values).maximize([1] * len(highs))))
    return [int(min(high, total)) for high in highs]


class _LinkedCells:
    """A union–find of the cells that move together, with bounds on the count of each root."""

    def __init__(self, cells: Cells) -> None:
        self.high = _upper_bounds(cells)
        self.low = [0] * len(self.high)
        self._links: dict[int, tuple[int, int, int]] = {}
        self._has_changed = False

    def find(self, cell: int) -> tuple[int, int, int]:
        """Return the root, sign and offset with u[cell] = offset + sign · u[root]."""
        root, sign, offset = cell, 1, 0
        while root in self._links:
            root, link_sign, link_offset = self._links[root]
            offset += sign * link_offset
            sign *= link_sign
        if root != cell:
            self._links[cell] = root, sign, offset
        if self.low[root] == self.high[root]:
            return root, 0, offset + sign * self.low[root]
        return root, sign, offset

    def in_roots(self, row: Row, value: int) -> Equation:
        """Rewrite an equation in the roots that can still move."""
        deadline.check()
        result: Row = {}
        for cell, entry in row.items():
            root, sign, offset = self.find(cell)
            value -= entry * offset
            if sign:
                result[root] = result.get(root, 0) + entry * sign
        return {root: entry for root, entry in result.items() if entry}, value

    def reduce(self, equations: list[Equation], score: Row, least: int | None) -> list[Equation]:
        """Link cells and narrow their bounds, and return the equations that remain."""
        for _ in range(_MOST_PASSES):
            self._has_changed, remaining = False, []
            for equation in sorted(equations, key=lambda equation: len(equation[0])):
                row, value = _primitive(*self.in_roots(*equation))
                if len(row) == 2 and set(map(abs, row.values())) == {1}:
                    self._link(row, value)
                elif row:
                    self._narrow(row, value)
                    self._narrow({root: -entry for root, entry in row.items()}, -value)
                    remaining.append((row, value))
            if least is not None:
                self._narrow(*self.in_roots(score, least))
            equations = remaining
            if not self._has_changed:
                break
        return equations

    def _link(self, row: Row, value: int) -> None:
        """Express the second root of an equation ±u ± v = value by the first."""
        (root, root_entry), (child, child_entry) = sorted(row.items())
        sign, offset = -root_entry * child_entry, value * child_entry
        self._links[child] = root, sign, offset
        low, high = sorted(sign * (end - offset) for end in (self.low[child], self.high[child]))
        self.low[root] = max(self.low[root], low)
        self.high[root] = min(self.high[root], high)
        self._has_changed = True
        if self.low[root] > self.high[root]:
            raise ContradictoryBounds

    def _narrow(self, row: Row, least: int) -> None:
        """Tighten the bounds by the inequality row · u ≥ least."""
        low, high = self.low, self.high
        largest = sum(entry * (high if entry > 0 else low)[root] for root, entry in row.items())
        if (slack := largest - least) < 0:
            raise ContradictoryBounds
        for root, entry in row.items():
            if (width := slack // abs(entry)) < high[root] - low[root]:
                self._has_changed = True
                if entry > 0:
                    low[root] = high[root] - width
                else:
                    high[root] = low[root] + width
