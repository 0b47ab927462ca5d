"""What the elimination needs from a form of the A-hypergeometric system.

A column is a symbol that stands for a linear combination of the values Z(β − γ), and a row is an
identity among symbols. Columns have levels. The terms of a row at its own level depend on x
alone; those below it are polynomials in β, hence in k along a line β + k·direction.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from flint import fmpq
from gmpy2 import mpq

from ahgm._base.inputs import Vector

Column = Vector
Row = tuple[Vector, int]
Term = tuple[Column, int, Any]  # a column, a power of k and a rational coefficient
Shift = Vector  # the cells of v, with repeats, for Z(β − Av)


class Line(NamedTuple):
    """The points base + k·direction."""

    base: Vector
    direction: Vector

    @classmethod
    def at(cls, point: Vector) -> "Line":
        """The line that stays at one point."""
        return cls(point, (0,) * len(point))


class Level(NamedTuple):
    """The columns of a level, those preferred for the basis last, and the rows that end there."""

    height: mpq
    columns: list[Column]
    rows: list[Row]


class Relations(Protocol):
    """A form of the system. Its only column of level 0 stands for Z(β)."""

    def levels(self, shell: int) -> list[Level]:
        """The levels whose height, rounded up, is `shell`, from the lowest."""

    def leading(self, row: Row) -> Iterable[tuple[Column, Any]]:
        """The terms of a row at its own level; terms below may be among them."""

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        """All the terms of a row. Their sum is zero."""

    def lowered(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        """The symbol at β − Av, in symbols at β."""

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        """The value of a symbol, given γ ↦ Z(β − γ)."""

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        """A symbol as Σ factor · Z(β − Av), by v. It needs `Polytope.sums_fill_dilates`."""


def to_flint(value: mpq) -> fmpq:
    """A rational in FLINT's type."""
    return fmpq(int(value.numerator), int(value.denominator))


def from_flint(value: fmpq) -> mpq:
    """A rational in gmpy2's type."""
    return mpq(int(value.p), int(value.q))
