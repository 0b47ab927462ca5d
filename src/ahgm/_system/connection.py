"""The system at rational weights x, through the elimination that exact evaluation uses.

That elimination has a basis Y of its own, valid at every β. A monomial ∂^u has the row that takes
Y(β) to Z(β − Au), and monomials span the connection at β where their rows have full rank. They are
then a basis of the system. If A is not normal, a basis of the system may also fail to span it.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from flint import fmpq, fmpq_mat
from gmpy2 import mpq

from ahgm._algebra import costs, polynomials, toric
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.elimination import independent_rows_and_columns
from ahgm._algebra.forms import cached_elimination
from ahgm._algebra.macaulay_matrix import SystemPoint
from ahgm._algebra.rational_function import RationalFunction, generators
from ahgm._algebra.relations import Line, from_flint, to_flint
from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._exact.general.macaulay_recurrence import elimination_cost
from ahgm._geometry import lattice
from ahgm._geometry.polytope import polytope_of

T = TypeVar("T")
_MatrixInK = list[fmpq_mat]  # its coefficients, by powers of k


def lattice_coordinate_map(matrix: Matrix) -> tuple[list[int], fmpq_mat]:
    """Return independent rows J of A, and the matrix that takes β_J to lattice coordinates."""
    rows = lattice.independent_rows(matrix)
    columns = lattice.independent_columns(matrix)
    square = fmpq_mat(lattice.select_columns(tuple(matrix[j] for j in rows), columns))
    in_lattice = fmpq_mat(lattice.select_columns(lattice.lattice_of(matrix).matrix, columns))
    return rows, in_lattice * square.inv()


def in_lattice(matrix: Matrix, beta: Sequence[mpq]) -> tuple[fmpq, ...]:
    """Return a rational β in the coordinates of the lattice of A."""
    rows, to_lattice = lattice_coordinate_map(matrix)
    return tuple((to_lattice * fmpq_mat([[to_flint(mpq(beta[j]))] for j in rows])).entries())


class Connection:
    """The rows of monomials at fixed x. They exist only if x is `regular`."""

    def __init__(self, matrix: Matrix, x: Weights) -> None:
        self._matrix = matrix
        self._lattice_matrix = lattice.lattice_of(matrix).matrix
        self._elimination = cached_elimination(self._lattice_matrix, x)
        self.regular = self._elimination.regular

    def rows(self, monomials: Sequence[Vector], beta: Sequence[mpq]) -> fmpq_mat:
        """Return the rows of monomials at one β, in shape (monomials, rank)."""
        shifts = list(map(toric.variables_of, monomials))
        return self._elimination.shift_matrix(shifts, Line.at(in_lattice(self._matrix, beta)))[0]

    def is_spanned_by(self, monomials: Sequence[Vector], beta: Sequence[mpq]) -> bool:
        return bool(self.rows(monomials, beta).rank() == len(self._elimination.basis))

    def standard_monomials(self, beta: Sequence[mpq]) -> list[Vector] | None:
        """Return the least monomials that span the connection at β, or None if none do."""

        def independent(monomials: Sequence[Vector]) -> list[int]:
            return independent_rows_and_columns(self.rows(monomials, beta))[0]

        return least_monomials(len(self._matrix[0]), len(self._elimination.basis), independent)

    def rows_on_line(
        self, basis: Sequence[Vector], step: Vector, beta: Sequence[mpq]
    ) -> tuple[_MatrixInK, _MatrixInK]:
        """Return the rows of ∂^step S and those of S, at β + k·A step."""
        shifts = list(map(toric.variables_of, basis))
        direction = lattice.apply(self._lattice_matrix, step)
        line = Line(in_lattice(self._matrix, beta), direction)
        # The rows of S one step down are carried back up to the line, a column of A at a time.
        base = lattice.moved(line.base, direction, -1)
        lowered = self._elimination.shift_matrix(shifts, Line(base, direction))
        for cell in toric.variables_of(step):
            base = lattice.moved(base, [row[cell] for row in self._lattice_matrix])
            factor = self._elimination.lowering_matrix(cell, Line(base, direction))
            lowered = _multiply(lowered, factor)
        return lowered, self._elimination.shift_matrix(shifts, line)


def least_monomials(
    variables: int, rank: int, independent: Callable[[Sequence[Vector]], list[int]]
) -> list[Vector] | None:
    """Return the least `rank` monomials that are independent, or None if there are fewer.

    `independent` returns the indexes of the first independent ones among some monomials.
    """
    standard: list[Vector] = []
    next_degree = [(0,) * variables]
    while len(standard) < rank:
        deadline.check()
        candidates = standard + next_degree
        if not (new := [candidates[index] for index in independent(candidates)[len(standard) :]]):
            return None
        standard += new
        # Each divisor of a standard monomial is standard.
        eligible = (m for m in set(toric.border(new)) if _has_all_divisors_in(m, new))
        next_degree = sorted(eligible, key=toric.order_key)
    return sorted(standard, key=toric.listing_key)


def _has_all_divisors_in(monomial: Vector, degree_below: Sequence[Vector]) -> bool:
    divisors = (toric.times_variable(monomial, i, -1) for i, power in enumerate(monomial) if power)
    return all(divisor in degree_below for divisor in divisors)


def _multiply(left: _MatrixInK, right: _MatrixInK) -> _MatrixInK:
    result = [left[0] * right[0] * 0] * (len(left) + len(right) - 1)
    for i, left_coefficient in enumerate(left):
        for j, right_coefficient in enumerate(right):
            deadline.check()
            result[i + j] = result[i + j] + left_coefficient * right_coefficient
    return result


def run_at_point(function: Callable[..., T], matrix: Matrix, point: SystemPoint, *rest: Any) -> T:
    """Return function(matrix, point, *rest), from a child if long numbers could make it slow."""
    bits = max(n.bit_length() for v in chain(*point) for n in (v.numerator, v.denominator))
    short_seconds = elimination_cost(polytope_of(lattice.lattice_of(matrix).matrix)).seconds
    seconds = costs.long_elimination_seconds(short_seconds, bits)
    return polynomials.run_in_time(seconds, function, matrix, point, *rest)


def is_regular(matrix: Matrix, point: SystemPoint) -> bool:
    """Return whether x is off the singular locus."""
    return Connection(matrix, point.x).regular


def is_spanned(matrix: Matrix, point: SystemPoint, basis: Sequence[Vector]) -> bool:
    """Return whether x is regular, and the monomials span the connection at the point."""
    connection = Connection(matrix, point.x)
    return connection.regular and connection.is_spanned_by(basis, point.c)


def coordinates(
    matrix: Matrix, point: SystemPoint, basis: Sequence[Vector], targets: Sequence[Vector]
) -> list[list[mpq]]:
    """Return each target monomial in terms of a basis that spans the connection at the point."""
    connection = Connection(matrix, point.x)
    return _to_lists(connection.rows(targets, point.c) * connection.rows(basis, point.c).inv())


def recurrence(
    matrix: Matrix, start: SystemPoint, basis: Sequence[Vector], step: Vector
) -> list[list[RationalFunction]]:
    """Return R(k), for a basis that spans the connection at most points of c + k·A step."""
    lowered_rows, basis_rows = Connection(matrix, start.x).rows_on_line(basis, step, start.c)
    return right_divide(_to_functions_of_k(lowered_rows), _to_functions_of_k(basis_rows))


def _to_functions_of_k(matrix: _MatrixInK) -> list[list[RationalFunction]]:
    (k,) = generators(["k"])
    total: Any = sum(np.array(_to_lists(m), object) * k**power for power, m in enumerate(matrix))
    return list(map(list, total))


def _to_lists(matrix: fmpq_mat) -> list[list[mpq]]:
    return [list(map(from_flint, row)) for row in matrix.tolist()]
