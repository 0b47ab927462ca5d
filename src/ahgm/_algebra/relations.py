"""The A-hypergeometric system as linear relations, in the shape that `elimination` needs.

A column is an unknown that stands for a linear combination of the values Z(β − γ), and a row is an
identity among columns. Columns are filtered by a rational level, and shell s holds the levels in
(s − 1, s]. The leading terms of a row, those at its highest level, depend on x alone. The lower
terms are polynomials in β, hence in k along a line β + k·direction.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from flint import fmpq
from gmpy2 import mpq

from ahgm._base.inputs import Vector

Column = Vector
Row = tuple[Vector, int]  # a column, and the index of the generating relation that it multiplies
Term = tuple[Column, int, Any]  # a column, a power of k and a rational coefficient
Shift = Vector  # the cells of v, with repeats, for Z(β − Av)


class Line(NamedTuple):
    """The points base + k·direction."""

    base: Vector
    direction: Vector

    @classmethod
    def at(cls, point: Vector) -> "Line":
        """Return the line that stays at one point."""
        return cls(point, (0,) * len(point))


class Level(NamedTuple):
    """The columns of a level, those preferred for the basis last, and the rows that lead there."""

    columns: list[Column]
    rows: list[Row]


class Relations(Protocol):
    """A form of the system. Its only column of level 0 stands for Z(β)."""

    def levels(self, shell: int) -> list[Level]:
        """Return the levels of a shell, from the lowest."""

    def leading_terms(self, row: Row) -> Iterable[tuple[Column, Any]]:
        """Return the leading terms of a row. Lower terms may be among them."""

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        """Return all the terms of a row along a line. Their sum is zero."""

    def shifted_terms(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        """Return the value of a column at β − Av, in terms of the columns at β."""

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        """Return the value of a column, given the function γ ↦ Z(β − γ)."""

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        """Return the pairs (v, coefficient) that write a column as Σ coefficient · Z(β − Av).

        They exist only where `Polytope.sums_fill_dilates` holds.
        """


def to_flint(value: mpq) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))


def from_flint(value: fmpq) -> mpq:
    return mpq(int(value.p), int(value.q))
