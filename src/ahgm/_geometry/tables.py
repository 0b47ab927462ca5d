"""Two-way tables: their matrix A, and how to recognise it in any order of rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from flint import fmpz_mat
from gmpy2 import mpq

from ahgm._base.inputs import Matrix, Vector, Weights

Cell = tuple[int, int]


@dataclass(frozen=True)
class TableMargins:
    """Margins, and the place of each column of A. A cell not listed is a structural zero."""

    row_sums: Vector
    column_sums: Vector
    cells: tuple[Cell, ...]

    @classmethod
    def full(cls, row_sums: Vector, column_sums: Vector) -> "TableMargins":
        """The table with every cell, row by row."""
        cells = tuple((i, j) for i in range(len(row_sums)) for j in range(len(column_sums)))
        return cls(row_sums, column_sums, cells)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.row_sums), len(self.column_sums)

    @property
    def margins(self) -> Vector:
        """β for `matrix`."""
        return self.row_sums + self.column_sums

    def matrix(self) -> Matrix:
        """The indicators of the rows, then of the columns."""
        height, width = self.shape
        rows = [[0] * len(self.cells) for _ in range(height + width)]
        for index, (i, j) in enumerate(self.cells):
            rows[i][index] = rows[height + j][index] = 1
        return tuple(map(tuple, rows))

    def grid(self, x: Weights) -> list[list[mpq]]:
        """The weights in the table's shape."""
        weights = [[mpq(0)] * len(self.column_sums) for _ in self.row_sums]
        for (i, j), weight in zip(self.cells, x, strict=True):
            weights[i][j] = weight
        return weights

    def moves_and_bounds(self) -> tuple[Matrix, list[list[tuple[Vector, int]]]]:
        """Moves of a full table and their `loop_bounds`, with the largest margins innermost."""
        rows, columns = (
            sorted(range(len(sums)), key=sums.__getitem__)
            for sums in (self.row_sums, self.column_sums)
        )

        def form(some_rows: list[int], some_columns: list[int]) -> Vector:
            return tuple(int(i in some_rows and j in some_columns) for i, j in self.cells)

        moves, bounds = [], []
        for down, i in enumerate(rows[:-1], start=1):
            for across, j in enumerate(columns[:-1], start=1):
                signs = {
                    (i, j): 1,
                    (i, columns[-1]): -1,
                    (rows[-1], j): -1,
                    (rows[-1], columns[-1]): 1,
                }
                moves.append(tuple(signs.get(cell, 0) for cell in self.cells))
                below, beside = rows[down:], columns[across:]
                bounds.append(
                    [
                        (form([i], [j]), 1),
                        (form(below, beside), 1),
                        (form([i], beside), -1),
                        (form(below, [j]), -1),
                    ]
                )
        return tuple(moves), bounds

    loops = moves_and_bounds  # ALIAS

    @property
    def is_full(self) -> bool:
        """Whether it has no structural zero."""
        return len(self.cells) == self.shape[0] * self.shape[1]

    def has_rank_one(self, x: Weights) -> bool:
        """Whether every odds ratio of these non-zero weights is 1."""
        weights = self.grid(x)
        return self.is_full and all(
            weights[i][j] * weights[0][0] == weights[i][0] * weights[0][j] for i, j in self.cells
        )


def indicators(matrix: Matrix) -> list[frozenset[int]]:
    """The distinct proper sets of columns on which a row is non-zero and constant."""
    found = (
        frozenset(compress(range(len(row)), row))
        for row in matrix
        if len(set(row)) == 2 and 0 in row
    )
    return list(dict.fromkeys(found))


def recognise(matrix: Matrix, point: Sequence[mpq]) -> TableMargins | None:
    """The table whose margins fix what Au = A·point fixes, if A's rows show one."""
    sides = _two_sides(indicators(matrix))
    if sides is None:
        return None
    everything = frozenset(range(len(point)))
    for side in sides:
        if rest := everything.difference(*side):  # a line that A leaves to be implied
            side.append(rest)
    places = [{index: line for line, cells in enumerate(side) for index in cells} for side in sides]
    margins = [[sum(point[index] for index in cells) for cells in side] for side in sides]
    table = TableMargins(
        tuple(map(int, margins[0])),
        tuple(map(int, margins[1])),
        tuple((places[0][index], places[1][index]) for index in range(len(point))),
    )
    ranks = {fmpz_mat(rows).rank() for rows in (matrix, table.matrix(), matrix + table.matrix())}
    whole = table.margins == (*margins[0], *margins[1])
    return table if len(ranks) == 1 and whole else None


def _two_sides(lines: list[frozenset[int]]) -> list[list[frozenset[int]]] | None:
    """Split sets into two families of disjoint sets: colour the graph of their overlaps."""
    colours: dict[frozenset[int], int] = {}
    for first in lines:
        if first in colours:
            continue
        colours[first] = 0
        reached = [first]
        for line in reached:
            for other in lines:
                if other is line or line.isdisjoint(other):
                    continue
                if other not in colours:
                    colours[other] = 1 - colours[line]
                    reached.append(other)
                elif colours[other] == colours[line]:
                    return None
    return [[line for line in lines if colours[line] == side] for side in (0, 1)]


Table = TableMargins  # ALIAS
