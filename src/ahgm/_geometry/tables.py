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
    """The row and column sums of a two-way table are fixed, and some cells may be fixed at 0.

    Column k of A is the cell `cells[k]` = (row, column). A cell not listed is a structural zero.
    """

    row_sums: Vector
    column_sums: Vector
    cells: tuple[Cell, ...]

    @classmethod
    def full(cls, row_sums: Vector, column_sums: Vector) -> "TableMargins":
        """Return the margins with every cell allowed, row by row."""
        cells = tuple((i, j) for i in range(len(row_sums)) for j in range(len(column_sums)))
        return cls(row_sums, column_sums, cells)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_sums), len(self.column_sums)

    @property
    def margins(self) -> Vector:
        """Return β: the row sums and then the column sums."""
        return self.row_sums + self.column_sums

    @property
    def has_consistent_margins(self) -> bool:
        return min(self.margins) >= 0 and sum(self.row_sums) == sum(self.column_sums)

    def matrix(self) -> Matrix:
        """Return A: the indicators of the table's rows, and then of its columns."""
        height, width = self.shape
        rows = [[0] * len(self.cells) for _ in range(height + width)]
        for index, (i, j) in enumerate(self.cells):
            rows[i][index] = rows[height + j][index] = 1
        return tuple(map(tuple, rows))

    def grid(self, x: Weights) -> list[list[mpq]]:
        """Return the weights in the table's shape, with 0 at the structural zeros."""
        weights = [[mpq(0)] * len(self.column_sums) for _ in self.row_sums]
        for (i, j), weight in zip(self.cells, x, strict=True):
            weights[i][j] = weight
        return weights

    def moves_and_bounds(self) -> tuple[Matrix, list[list[tuple[Vector, int]]]]:
        """Return the basic moves of a full table, and their `fibre.loop_bounds` in closed form.

        Rows and columns are taken in order of their sums, so the longest loops are innermost. A
        move adds 1 to one cell, and the last row and column make up for it.
        """
        rows = sorted(range(self.shape[0]), key=self.row_sums.__getitem__)
        columns = sorted(range(self.shape[1]), key=self.column_sums.__getitem__)
        last_row, last_column = rows[-1], columns[-1]

        def indicator(in_rows: list[int], in_columns: list[int]) -> Vector:
            return tuple(int(i in in_rows and j in in_columns) for i, j in self.cells)

        moves, bounds = [], []
        for rows_done, i in enumerate(rows[:-1], start=1):
            for columns_done, j in enumerate(columns[:-1], start=1):
                signs = {
                    (i, j): 1,
                    (i, last_column): -1,
                    (last_row, j): -1,
                    (last_row, last_column): 1,
                }
                moves.append(tuple(signs.get(cell, 0) for cell in self.cells))
                later_rows, later_columns = rows[rows_done:], columns[columns_done:]
                # The sums of these four rectangles of cells must stay ≥ 0.
                bounds.append(
                    [
                        (indicator([i], [j]), 1),
                        (indicator(later_rows, later_columns), 1),
                        (indicator([i], later_columns), -1),
                        (indicator(later_rows, [j]), -1),
                    ]
                )
        return tuple(moves), bounds

    @property
    def is_full(self) -> bool:
        """Return whether the table has no structural zero."""
        return len(self.cells) == self.shape[0] * self.shape[1]

    def has_rank_one(self, x: Weights) -> bool:
        """Return whether the table is full and every odds ratio of the non-zero weights x is 1."""
        weights = self.grid(x)
        return self.is_full and all(
            weights[i][j] * weights[0][0] == weights[i][0] * weights[0][j] for i, j in self.cells
        )


def indicator_sets(matrix: Matrix) -> list[frozenset[int]]:
    """Return the distinct proper sets of cells whose indicator, times a number, is a row of A."""
    supports = (
        frozenset(compress(range(len(row)), row))
        for row in matrix
        if len(set(row)) == 2 and 0 in row
    )
    return list(dict.fromkeys(supports))


def recognise(matrix: Matrix, point: Sequence[mpq]) -> TableMargins | None:
    """Return the two-way table whose margins say the same as Au = A·point, or None.

    The table's rows and columns must be among the rows of A, but for one of each.
    """
    partitions = _two_disjoint_families(indicator_sets(matrix))
    if partitions is None:
        return None
    all_cells = frozenset(range(len(point)))
    for partition in partitions:
        if implied := all_cells.difference(*partition):  # a row or column that A leaves out
            partition.append(implied)
    row_of, column_of = (
        {cell: index for index, cells in enumerate(partition) for cell in cells}
        for partition in partitions
    )
    row_sums, column_sums = (
        [sum(point[cell] for cell in cells) for cells in partition] for partition in partitions
    )
    table = TableMargins(
        tuple(map(int, row_sums)),
        tuple(map(int, column_sums)),
        tuple((row_of[cell], column_of[cell]) for cell in range(len(point))),
    )
    ranks = {fmpz_mat(rows).rank() for rows in (matrix, table.matrix(), matrix + table.matrix())}
    has_same_row_space = len(ranks) == 1
    has_integer_margins = table.margins == (*row_sums, *column_sums)
    return table if has_same_row_space and has_integer_margins else None


def _two_disjoint_families(sets: list[frozenset[int]]) -> list[list[frozenset[int]]] | None:
    """Split sets into two families of disjoint sets, or return None if that is impossible.

    This is a two-colouring of the graph of their overlaps, by breadth-first search.
    """
    colours: dict[frozenset[int], int] = {}
    for first in sets:
        if first in colours:
            continue
        colours[first] = 0
        queue = [first]
        for current in queue:
            for other in sets:
                if other is current or current.isdisjoint(other):
                    continue
                if other not in colours:
                    colours[other] = 1 - colours[current]
                    queue.append(other)
                elif colours[other] == colours[current]:
                    return None
    return [[cells for cells in sets if colours[cells] == colour] for colour in (0, 1)]
