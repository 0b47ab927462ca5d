"""A fibre as lines: sets of cells that move together, each by ±1, with one count j.

An equation with two cells left, such as successes + failures = trials, puts them on one line. So
a 2×2 stratum becomes a single line, and the equations that remain are the ones that need a state.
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
_PASSES = 12  # bounds can creep forever


class NoPoint(Exception):
    """The bounds on the counts contradict each other."""


class Cells(NamedTuple):
    """The terms x^u / u! with rows · u = values, and a statistic scores · u where one is wanted."""

    rows: Sequence[Row]
    values: Sequence[int]
    x: Sequence[mpq]
    scores: Sequence[int] = ()


def sparse(matrix: Matrix) -> list[Row]:
    """The rows of a matrix without their zeros."""
    rows = []
    for row in matrix:
        deadline.check()
        rows.append({cell: entry for cell, entry in enumerate(row) if entry})
    return rows


class Lines:
    """u = base + sign · j[line_of], for 0 ≤ j ≤ lengths with rows · j = targets.

    The statistic is score_base + score · j; `least` keeps only the points where it is that large.
    A cell that cannot move has the sign 0.
    """

    def __init__(self, cells: Cells, least: int | None = None) -> None:
        self.cells, self.least = cells, least
        score = {cell: entry for cell, entry in enumerate(cells.scores) if entry}
        ties = _Ties(cells)
        equations = ties.reduce(list(zip(cells.rows, cells.values, strict=True)), score, least)
        places = [ties.place(cell) for cell in range(len(cells.x))]
        roots = dict.fromkeys(root for root, sign, _ in places if sign)
        number = {root: line for line, root in enumerate(roots)}
        self.lengths = [ties.high[root] - ties.low[root] for root in roots]
        bases = [offset + sign * ties.low[root] for root, sign, offset in places]
        if max(bases + self.lengths) > LARGEST_COUNT:
            raise AccuracyError("counts past 2^50 are too large for floats")
        self.line_of = np.array([number.get(root, 0) for root, _, _ in places])
        self.sign, self.base = np.array([sign for _, sign, _ in places]), np.array(bases)

        def renumbered(row: Row, value: int) -> tuple[Row, int]:
            row, value = ties.substituted(row, value)
            value -= sum(entry * ties.low[root] for root, entry in row.items())
            return {number[root]: entry for root, entry in row.items()}, value

        distinct: dict[tuple[tuple[int, int], ...], int] = {}
        for row, value in (_primitive(*renumbered(*equation)) for equation in equations):
            if row and distinct.setdefault(tuple(sorted(row.items())), value) != value:
                raise NoPoint
        self.rows, self.targets = list(map(dict, distinct)), list(distinct.values())
        self.score, rest = renumbered(score, 0)
        self.score_base = -rest

    def __len__(self) -> int:
        return len(self.lengths)

    def counts(self, js: np.ndarray) -> np.ndarray:
        """The cells for the counts of the lines, which are along the last axis."""
        if not len(self):
            return np.broadcast_to(self.base, js.shape[:-1] + self.base.shape).copy()
        return np.asarray(self.base + self.sign * js[..., self.line_of])


def _primitive(row: Row, value: int) -> tuple[Row, int]:
    common = math.gcd(*row.values()) * (1 if row[min(row)] > 0 else -1) if row else 0
    if value % common if common else value:
        raise NoPoint
    if common in (0, 1):
        return row, value
    return {line: entry // common for line, entry in row.items()}, value // common


def _ceilings(cells: Cells) -> list[int]:
    """A bound on each count, from the rows of one sign if they cover the cells."""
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


class _Ties:
    """A union–find of the cells, with bounds on the count of each root."""

    def __init__(self, cells: Cells) -> None:
        self.high = _ceilings(cells)
        self.low = [0] * len(self.high)
        self._links: dict[int, tuple[int, int, int]] = {}
        self._changed = False

    def place(self, cell: int) -> tuple[int, int, int]:
        """The root, sign and offset with u[cell] = offset + sign · u[root]."""
        root, sign, offset = cell, 1, 0
        while root in self._links:
            root, turn, shift = self._links[root]
            sign, offset = sign * turn, offset + sign * shift
        if root != cell:
            self._links[cell] = root, sign, offset
        if self.low[root] == self.high[root]:
            return root, 0, offset + sign * self.low[root]
        return root, sign, offset

    def substituted(self, row: Row, value: int) -> tuple[Row, int]:
        """An equation in the roots that can still move."""
        deadline.check()
        result: Row = {}
        for cell, entry in row.items():
            root, sign, offset = self.place(cell)
            value -= entry * offset
            if sign:
                result[root] = result.get(root, 0) + entry * sign
        return {root: entry for root, entry in result.items() if entry}, value

    def reduce(
        self, equations: list[tuple[Row, int]], score: Row, least: int | None
    ) -> list[tuple[Row, int]]:
        """Tie cells and narrow bounds; gives the equations that are left."""
        for _ in range(_PASSES):
            self._changed, left = False, []
            for equation in sorted(equations, key=lambda equation: len(equation[0])):
                row, value = _primitive(*self.substituted(*equation))
                if len(row) == 2 and set(map(abs, row.values())) == {1}:
                    self._tie(row, value)
                elif row:
                    self._narrow(row, value)
                    self._narrow({root: -entry for root, entry in row.items()}, -value)
                    left.append((row, value))
            if least is not None:
                self._narrow(*self.substituted(score, least))
            equations = left
            if not self._changed:
                break
        return equations

    def _tie(self, row: Row, value: int) -> None:
        (root, own), (other, entry) = sorted(row.items())
        sign, offset = -own * entry, value * entry
        self._links[other] = root, sign, offset
        ends = sorted(sign * (end - offset) for end in (self.low[other], self.high[other]))
        self.low[root], self.high[root] = (
            max(self.low[root], ends[0]),
            min(self.high[root], ends[1]),
        )
        self._changed = True
        if self.low[root] > self.high[root]:
            raise NoPoint

    def _narrow(self, row: Row, least: int) -> None:
        """Use row · u ≥ least."""
        low, high = self.low, self.high
        slack = sum(entry * (high if entry > 0 else low)[v] for v, entry in row.items()) - least
        if slack < 0:
            raise NoPoint
        for root, entry in row.items():
            if (room := slack // abs(entry)) < high[root] - low[root]:
                self._changed = True
                if entry > 0:
                    low[root] = high[root] - room
                else:
                    high[root] = low[root] + room


Line = tuple[tuple[mpq, int], ...]  # the weight and the score of each cell


def merge_equivalent_cells(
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
