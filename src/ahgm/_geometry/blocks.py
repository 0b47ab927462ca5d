"""A problem (A, β, x), and the blocks into which `reduction` splits it.

The fibre is the set of integer vectors u ≥ 0 with Au = β, and Z(β; x) = Σ x^u/u! over it. A cell is
a column of A. A β in the cone and the lattice of the columns whose fibre is empty is a hole.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ahgm._base import inputs
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._geometry import lattice, tables
from ahgm._geometry.fibre import find_point, require_finite_fibres
from ahgm._geometry.rounding import guessed_point
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import TableMargins

_MAX_GREEDY_STARTS = 32  # each costs a pass over the rows of A


@dataclass(frozen=True)
class Problem:
    """A problem is Z(β; x) with A = `rows` and β = `values`, as they were given.

    `table` is set where A is known to be the matrix of a two-way table. `known` is a point of the
    fibre, such as observed counts, which spares the search for one.
    """

    rows: Matrix
    values: Vector
    x: Weights
    table: TableMargins | None = None
    known: Vector | None = field(default=None, compare=False)

    @classmethod
    def checked(cls, matrix: Any, beta: Any, x: Any) -> "Problem":
        """Return the problem that a user's arguments describe. Weights default to ones."""
        rows = inputs.matrix(matrix)
        values = inputs.vector(beta, "beta", inputs.integer, len(rows), "rows")
        width = len(rows[0])
        given = [1] * width if x is None else x
        weights = inputs.vector(given, "x", inputs.rational, width, "columns")
        require_finite_fibres(rows)
        return cls(rows, values, weights)

    @classmethod
    def of_table(cls, table: TableMargins, x: Weights) -> Self:
        """Return the problem of a two-way table with cell weights x."""
        return cls(table.matrix(), table.margins, x, table)

    def lowered(self, counts: dict[int, int]) -> "Problem":
        """Return the problem for β − Av, where v[cell] = counts[cell] and is 0 elsewhere."""
        values = tuple(
            value - sum(row[cell] * count for cell, count in counts.items())
            for row, value in zip(self.rows, self.values, strict=True)
        )
        table = self.table
        if table is not None:
            height = table.shape[0]
            table = TableMargins(values[:height], values[height:], table.cells)
        return Problem(self.rows, values, self.x, table)


class Block(Problem):
    """A block is a problem that splits no further, with β inside the cone and no zero weight.

    `matrix` and `beta` are A and β in lattice coordinates, where the rows are independent and the
    columns generate Z^d. A block's `table` is connected and has positive margins.
    """

    @cached_property
    def matrix(self) -> Matrix:
        """Return A in lattice coordinates."""
        if self.table is not None:
            return self.rows[:-1]  # a connected table is unimodular, with one redundant row
        return lattice.lattice_of(self.rows).matrix

    @cached_property
    def beta(self) -> Vector:
        """Return β in lattice coordinates."""
        if self.table is not None:
            return self.values[:-1]
        coordinates = lattice.lattice_of(self.rows).coordinates(self.values)
        assert coordinates is not None
        return coordinates

    @property
    def kernel_dimension(self) -> int:
        """Return the dimension of the kernel of A: the degrees of freedom of the fibre."""
        return len(self.x) - len(self.matrix)

    @cached_property
    def degree_form(self) -> Vector | None:
        """Return the linear form f with f·β = Σ u on the fibre, or None if A is not homogeneous."""
        if self.table is not None:
            height, width = self.table.shape
            return (1,) * height + (0,) * (width - 1)
        return lattice.degree_form(self.matrix)

    @cached_property
    def largest_total(self) -> int:
        """Return an upper bound on Σ u over the fibre, which is exact for homogeneous A."""
        if self.degree_form is not None:
            return int(lattice.dot(self.degree_form, self.beta))
        return int(math.floor(Simplex(self.matrix, self.beta).maximize([1] * len(self.x))))

    @cached_property
    def point(self) -> Vector | None:
        """Return a point of the fibre, or None if β is a hole."""
        return (
            self.known
            or guessed_point(self.matrix, self.beta)
            or find_point(self.matrix, self.beta)
        )

    @property
    def is_hole(self) -> bool:
        """Return whether the fibre is empty, though β is in the cone and the lattice."""
        return self.table is None and self.point is None

    @cached_property
    def multinomial_groups(self) -> list[tuple[Vector, int]]:
        """Return (cells, total) for disjoint sets of cells whose total is fixed on the fibre.

        Given its total, each set of Poisson counts is multinomial. The sets are rows of A, chosen
        greedily to be many; for homogeneous A, the remaining cells form one more set.
        """
        totals = {}
        for row, value in zip(self.rows, self.values, strict=True):
            for cells in tables.indicator_sets((row,)):
                totals[cells] = value // row[min(cells)]
        largest_family: list[frozenset[int]] = []
        by_size = sorted(totals, key=len)
        for first in by_size[: 1 if self.table else _MAX_GREEDY_STARTS]:
            family = [first]
            covered = set(first)
            for cells in by_size:
                if covered.isdisjoint(cells):
                    family.append(cells)
                    covered |= cells
            largest_family = max(largest_family, family, key=len)
        groups = [(tuple(sorted(cells)), totals[cells]) for cells in largest_family]
        remaining = tuple(sorted(set(range(len(self.x))).difference(*largest_family)))
        if remaining and self.degree_form is not None:
            groups.append((remaining, self.largest_total - sum(total for _, total in groups)))
        return groups

    def with_weights(self, x: Weights) -> "Block":
        """Return the block with the same fibre and the weights x."""
        other = replace(self, x=x)
        for name, value in list(vars(self).items()):  # what is cached depends on the fibre alone
            vars(other).setdefault(name, value)
        return other

    def with_row(self, row: Vector, value: int) -> "Block":
        """Return the slice of the fibre on which row·u = value. It keeps the multinomial groups."""
        other = Block((*self.rows, row), (*self.values, value), self.x)
        vars(other)["multinomial_groups"] = self.multinomial_groups
        return other


@dataclass(frozen=True)
class Part:
    """A part ties a block to its problem: column k of the block merges the cells `cells[k]`."""

    block: Block
    cells: tuple[Vector, ...]
