"""A problem (A, β, x), and the blocks that `reduction` makes of it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ahgm._base import inputs
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._geometry import lattice, tables
from ahgm._geometry.fibre import find_point, require_finite_fibres
from ahgm._geometry.rounding import guessed_point
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import TableMargins


@dataclass(frozen=True)
class Problem:
    """Z(β; x) for the matrix `rows` and β = `values`; `table` where they are known to be one.

    `known` is a point of the fibre, such as observed counts, which spares the search for one.
    """

    rows: Matrix
    values: Vector
    x: Weights
    table: TableMargins | None = None
    known: Vector | None = field(default=None, compare=False)

    @classmethod
    def checked(cls, matrix: Any, beta: Any, x: Any) -> "Problem":
        """The problem that a user's arguments describe. Weights default to ones."""
        rows = inputs.matrix(matrix)
        values = inputs.vector(beta, "beta", inputs.integer, len(rows), "rows")
        width = len(rows[0])
        given = [1] * width if x is None else x
        weights = inputs.vector(given, "x", inputs.rational, width, "columns")
        require_finite_fibres(rows)
        return cls(rows, values, weights)

    @classmethod
    def of_table(cls, table: TableMargins, x: Weights) -> "Problem":
        """The problem of a two-way table."""
        return cls(table.matrix(), table.margins, x, table)

    def lowered(self, counts: dict[int, int]) -> "Problem":
        """The problem for β − Av, where v has these counts in these cells."""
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
    """A reduced problem. `matrix` and `beta` are in coordinates where the columns generate Z^d."""

    @cached_property
    def matrix(self) -> Matrix:
        """A in lattice coordinates."""
        if self.table is not None:
            return self.rows[:-1]  # a connected table is unimodular, with one redundant row
        return lattice.lattice_of(self.rows).matrix

    @cached_property
    def beta(self) -> Vector:
        """β in lattice coordinates."""
        if self.table is not None:
            return self.values[:-1]
        coordinates = lattice.lattice_of(self.rows).coordinates(self.values)
        assert coordinates is not None
        return coordinates

    @property
    def kernel_dimension(self) -> int:
        """The dimension of the fibre."""
        return len(self.x) - len(self.matrix)

    @cached_property
    def degree_form(self) -> Vector | None:
        """The form that gives |u| from β, where A is homogeneous."""
        if self.table is not None:
            height, width = self.table.shape
            return (1,) * height + (0,) * (width - 1)
        return lattice.degree_form(self.matrix)

    @cached_property
    def largest_total(self) -> int:
        """A bound on |u| in the fibre."""
        if self.degree_form is not None:
            return int(lattice.dot(self.degree_form, self.beta))
        return int(math.floor(Simplex(self.matrix, self.beta).maximize([1] * len(self.x))))

    @cached_property
    def point(self) -> Vector | None:
        """Some point of the fibre, or None where β is a hole."""
        return (
            self.known
            or guessed_point(self.matrix, self.beta)
            or find_point(self.matrix, self.beta)
        )

    @property
    def is_hole(self) -> bool:
        """Whether the fibre is empty, though β is in the cone and the lattice."""
        return self.table is None and self.point is None

    @cached_property
    def multinomial_groups(self) -> list[tuple[Vector, int]]:
        """Many disjoint sets of cells with a fixed total each: these are multinomial."""
        totals = {}
        for row, value in zip(self.rows, self.values, strict=True):
            for cells in tables.indicators((row,)):
                totals[cells] = value // row[min(cells)]
        chosen: list[frozenset[int]] = []
        by_size = sorted(totals, key=len)
        for first in by_size[:1] if self.table else by_size[:32]:
            family = [first]
            taken = set(first)
            for cells in by_size:
                if taken.isdisjoint(cells):
                    family.append(cells)
                    taken |= cells
            chosen = max(chosen, family, key=len)
        found = [(tuple(sorted(cells)), totals[cells]) for cells in chosen]
        rest = tuple(sorted(set(range(len(self.x))).difference(*chosen)))
        if rest and self.degree_form is not None:
            found.append((rest, self.largest_total - sum(total for _, total in found)))
        return found

    @property  # ALIAS
    def freedom(self) -> int:
        return self.kernel_dimension

    @property  # ALIAS
    def groups(self) -> list[tuple[Vector, int]]:
        return self.multinomial_groups

    def with_weights(self, x: Weights) -> "Block":
        """The same fibre with other weights."""
        other = replace(self, x=x)
        for name, value in list(vars(self).items()):  # what is cached depends on the fibre alone
            vars(other).setdefault(name, value)
        return other

    def with_row(self, row: Vector, value: int) -> "Block":
        """A slice of the fibre, which keeps its groups."""
        other = Block((*self.rows, row), (*self.values, value), self.x)
        vars(other)["multinomial_groups"] = self.multinomial_groups
        return other

    @classmethod
    def of_table(cls, table: TableMargins, x: Weights) -> "Block":
        """The block of a connected table with positive margins."""
        return cls(table.matrix(), table.margins, x, table)


@dataclass(frozen=True)
class Part:
    """A block and, for each of its columns, the cells of the problem that were merged into it."""

    block: Block
    cells: tuple[Vector, ...]
