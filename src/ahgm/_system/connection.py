"""The system at given weights, through the elimination of the exact engine.

That elimination has a basis Y of its own, valid at every β. A monomial ∂^u is the row that takes
Y(β) to Z(β − Au), so monomials are a basis exactly where their rows are independent.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from flint import fmpq, fmpq_mat
from gmpy2 import mpq

from ahgm._algebra import costs, toric
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.elimination import independent_rows_and_columns
from ahgm._algebra.forms import cached_elimination
from ahgm._algebra.macaulay_matrix import Point
from ahgm._algebra.polynomials import bounded
from ahgm._algebra.rational_function import RationalFunction, generators
from ahgm._algebra.relations import Line, from_flint, to_flint
from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._exact.general.macaulay_recurrence import elimination_cost
from ahgm._geometry import lattice
from ahgm._geometry.polytope import polytope_of

T = TypeVar("T")
Polynomial = list[fmpq_mat]  # a matrix, by powers of k


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    result = [left[0] * right[0] * 0] * (len(left) + len(right) - 1)
    for i, one in enumerate(left):
        for j, other in enumerate(right):
            deadline.check()
            result[i + j] = result[i + j] + one * other
    return result


def cells_of(monomial: Vector) -> Vector:
    """The variables of a monomial, with repeats."""
    return tuple(cell for cell, power in enumerate(monomial) for _ in range(power))


class Connection:
    """Rows of monomials at fixed x. Check `regular` first."""

    def __init__(self, matrix: Matrix, x: Weights) -> None:
        self._matrix = matrix
        self._inner = lattice.lattice_of(matrix).matrix
        self._elimination = cached_elimination(self._inner, x)
        self.regular = self._elimination.regular

    def _inside(self, beta: Sequence[mpq]) -> tuple[fmpq, ...]:
        """A point of the span of A in the coordinates of its lattice."""
        rows = lattice.independent_rows(self._matrix)
        basis = lattice.independent_columns(self._matrix)
        square = fmpq_mat(lattice.select(tuple(self._matrix[j] for j in rows), basis))
        counts = square.solve(fmpq_mat([[to_flint(mpq(beta[j]))] for j in rows]))
        return tuple((fmpq_mat(lattice.select(self._inner, basis)) * counts).entries())

    def rows(self, monomials: Sequence[Vector], beta: Sequence[mpq]) -> fmpq_mat:
        """The rows of monomials at one β."""
        line = Line.at(self._inside(beta))
        return self._elimination.shift_matrix(list(map(cells_of, monomials)), line)[0]

    def spans(self, monomials: Sequence[Vector], beta: Sequence[mpq]) -> bool:
        """Whether monomials are a basis at β."""
        return bool(self.rows(monomials, beta).rank() == len(self._elimination.basis))

    def standard_monomials(self, beta: Sequence[mpq]) -> list[Vector] | None:
        """The least monomials that are a basis at β, or None where monomials span too little."""
        chosen: list[Vector] = []
        layer = [(0,) * len(self._matrix[0])]
        while len(chosen) < len(self._elimination.basis):
            deadline.check()
            candidates = chosen + layer
            independent, _ = independent_rows_and_columns(self.rows(candidates, beta))
            if not (new := [candidates[index] for index in independent[len(chosen) :]]):
                return None
            chosen += new
            multiples = {toric.times_variable(m, i) for m in new for i in range(len(m))}
            layer = sorted((m for m in multiples if _on_top_of(m, new)), key=toric.order_key)
        return sorted(chosen, key=toric.listing_key)

    def along(
        self, basis: Sequence[Vector], step: Vector, beta: Sequence[mpq]
    ) -> tuple[Polynomial, Polynomial]:
        """The rows of ∂^step S and of S at β + k·A step."""
        direction = lattice.apply(self._inner, step)
        line, shifts = Line(self._inside(beta), direction), list(map(cells_of, basis))
        base = lattice.moved(line.base, direction, -1)
        lowered = self._elimination.shift_matrix(shifts, Line(base, direction))
        for cell in cells_of(step):
            base = lattice.moved(base, [row[cell] for row in self._inner])
            lowered = _times(
                lowered, self._elimination.lowering_matrix(cell, Line(base, direction))
            )
        return lowered, self._elimination.shift_matrix(shifts, line)


def _on_top_of(monomial: Vector, layer: Sequence[Vector]) -> bool:
    return all(toric.times_variable(monomial, i, -1) in layer for i, e in enumerate(monomial) if e)


def in_time(function: Callable[..., T], matrix: Matrix, point: Point, *others: Any) -> T:
    """Exact linear algebra at a point, which for long numbers is one long call into FLINT."""
    bits = max(n.bit_length() for v in chain(*point) for n in (v.numerator, v.denominator))
    short = elimination_cost(polytope_of(lattice.lattice_of(matrix).matrix)).seconds
    return bounded(costs.with_long_numbers(short, bits), function, matrix, point, *others)


def is_regular(matrix: Matrix, point: Point, basis: Sequence[Vector]) -> bool:
    """Whether x is off the singular locus."""
    return Connection(matrix, point.x).regular


def serves(matrix: Matrix, point: Point, basis: Sequence[Vector]) -> bool:
    """Whether x is regular, and the monomials are a basis of this elimination at the point."""
    connection = Connection(matrix, point.x)
    return connection.regular and connection.spans(basis, point.c)


def coordinates(
    matrix: Matrix, point: Point, basis: Sequence[Vector], targets: Sequence[Vector]
) -> list[list[mpq]]:
    """Monomials in terms of a basis, at a point that is served."""
    connection = Connection(matrix, point.x)
    above, below = (connection.rows(monomials, point.c) for monomials in (targets, basis))
    return _rationals(above * below.inv())


def recurrence(
    matrix: Matrix, start: Point, basis: Sequence[Vector], step: Vector
) -> list[list[RationalFunction]]:
    """R(k) on a line that is served."""
    along = Connection(matrix, start.x).along(basis, step, start.c)
    return right_divide(*map(_in_powers_of_k, along))


def _in_powers_of_k(matrices: Polynomial) -> list[list[RationalFunction]]:
    (k,) = generators(["k"])
    total: Any = sum(np.array(_rationals(m), object) * k**power for power, m in enumerate(matrices))
    return list(map(list, total))


def _rationals(matrix: fmpq_mat) -> list[list[mpq]]:
    return [list(map(from_flint, row)) for row in matrix.tolist()]
