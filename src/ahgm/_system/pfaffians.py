"""Pfaffian matrices and their products on a slice, by the cheapest of the ways to them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from flint import fmpz_mpoly

from ahgm._algebra import costs, limit, polynomials, toric, weyl
from ahgm._algebra.coordinates import Reconstruction
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, Point, Reduction, border, residues
from ahgm._algebra.rational_function import (
    RationalFunction,
    generators,
    numerator_and_denominator,
    substitute,
)
from ahgm._base import deadline
from ahgm._base.budget import Budget, Cost, fits, require
from ahgm._base.caching import cached_property
from ahgm._base.errors import BudgetError, InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._exact.general.macaulay_recurrence import elimination_cost, least_cost, least_rank
from ahgm._geometry import lattice
from ahgm._geometry.normaliz import Cone
from ahgm._geometry.polytope import Polytope, polytope_of
from ahgm._system import connection
from ahgm._system.basis import checked_basis, found_basis, require_basis_at
from ahgm._system.points import Slice

T = TypeVar("T")
Rows = list[list[Any]]

_FIRST_TRY_SECONDS = 0.1
_SHORT_PRIME_SECONDS = 1.0
_FEW_PRIMES = 4


class Pfaffians:
    """What a system has computed so far: its basis, the rows of F'_T and its Gröbner basis."""

    def __init__(self, matrix: Matrix, given: list[Vector] | None, budget: Budget) -> None:
        self.matrix, self.given, self.budget = matrix, given, budget

    def __reduce__(self) -> tuple[Any, ...]:
        return Pfaffians, (self.matrix, self.given, self.budget)

    @cached_property
    def polytope(self) -> Polytope:
        """That of A in the coordinates of its lattice."""
        return polytope_of(lattice.lattice_of(self.matrix).matrix)

    @cached_property
    def rank(self) -> int:
        """The volume."""
        require(least_cost(least_rank(self.polytope.matrix)), self.budget, "The volume")
        return self.polytope.volume

    @cached_property
    def normal(self) -> bool:
        """Whether A is."""
        require(costs.normality(self.rank), self.budget, "The Hilbert basis")
        return bool(Cone(cone=self.polytope.columns).get("IsIntegrallyClosed"))

    @cached_property
    def _basis_and_point(self) -> tuple[list[Vector], Point]:
        require(least_cost(self.rank), self.budget, "The basis")
        require(elimination_cost(self.polytope), self.budget, "The basis")
        if self.given is None:
            return found_basis(self.matrix)
        return checked_basis(self.matrix, self.rank, self.given)

    @property
    def basis(self) -> list[Vector]:
        """S."""
        return self._basis_and_point[0]

    @cached_property
    def rows(self) -> MacaulayMatrix:
        """F'_T."""
        return MacaulayMatrix(self.matrix, self.budget)

    @cached_property
    def groebner(self) -> weyl.GroebnerBasis:
        """The Gröbner basis, stopped early."""
        require(least_cost(self.rank), self.budget, "The Gröbner basis")
        return weyl.GroebnerBasis(self.matrix, self.rank)

    def least_degree(self) -> int:
        """The least T at which F'_T determines every Pfaffian matrix."""
        basis, point = self._basis_and_point
        return self.rows.reduction(border(basis), residues(point), basis).degree

    def require_basis_at(self, point: Point) -> bool:
        """Raise unless S is a basis there. True where the exact engine's elimination serves."""
        return self._at(point, require_basis_at, self.budget)

    def require_generic_basis(self, c: Sequence[Any]) -> None:
        """Raise unless S is a basis at this β for most x."""
        self.require_basis_at(Point(tuple(c), self._basis_and_point[1].x))

    def _at(self, point: Point, function: Callable[..., T], *others: Any) -> T:
        return connection.in_time(function, self.matrix, point, self.basis, *others)

    def pfaffian(self, cell: int, where: Slice, method: str) -> Rows:
        """P_i. A slice with symbols in x may lie in the singular locus, but not in a pole."""
        sample = where.sample()
        if not any(map(_varies, where.point.x)) or self._at(sample, connection.is_regular):
            return self.matrices([cell], where, method)[0]
        self.require_generic_basis(sample.c)
        targets = [toric.times_variable(s, cell) for s in self.basis]
        try:
            found = limit.at_the_locus(
                self.rows,
                targets,
                sample,
                self.basis,
                lambda point: self._at(point, connection.serves),
            )
        except ZeroDivisionError:
            raise InputError(
                "x is singular for all values of its symbols: it lies on the principal "
                f"A-determinant, and the Pfaffian matrix of column {cell} has a pole there. "
                "Change one of its numbers, as by making equal weights differ."
            ) from None
        reduction, columns = found
        if len(where.symbols) > 2:
            return self._solved(reduction, columns, where, "macaulay")
        return Reconstruction(reduction, where.point).coordinates(columns)

    def matrices(self, cells: Sequence[int], where: Slice, method: str = "auto") -> list[Rows]:
        """P_i for each of some columns."""
        served = self.require_basis_at(where.sample())
        targets = [toric.times_variable(s, cell) for cell in cells for s in self.basis]
        if served and not where.symbols and method != "groebner":
            rows = self._at(where.point, connection.coordinates, targets)
        else:
            rows = self.coordinates(targets, where, method)
        return [rows[start : start + self.rank] for start in range(0, len(rows), self.rank)]

    def common_denominator(self, where: Slice) -> fmpz_mpoly:
        """That of all P_i, without content."""
        matrices = self.matrices(range(len(self.matrix[0])), where)
        if not where.symbols:
            return polynomials.ring_of(()).constant(1)
        below = [
            numerator_and_denominator(entry)[1]
            for rows in matrices
            for row in rows
            for entry in row
        ]
        return polynomials.common_multiple(below).primitive()[1]

    def coordinates(self, targets: list[Vector], where: Slice, method: str = "auto") -> Rows:
        """Monomials in terms of S, on a slice where that is a basis."""
        free = set(where.point.x).intersection(generators(where.symbols))
        if method == "groebner" or (method == "auto" and len(free) == len(where.point.x)):
            return self._by_normal_forms(targets, where)
        reduction = self.rows.reduction(targets, residues(where.sample()), self.basis)
        return self._solved(reduction, targets, where, method)

    def _solved(
        self, reduction: Reduction, targets: list[Vector], where: Slice, method: str
    ) -> Rows:
        # With numbers for x the pivots are numbers, and no gcd is needed.
        if not any(map(_varies, where.point.x)):
            return reduction.eliminated(targets, where.point)
        # Elimination is sparse, and so may finish before the dense method has found its degrees.
        least = costs.least_reconstruction(len(reduction.labels))
        first_try = _FIRST_TRY_SECONDS * (1 + 10 * least.seconds)
        with (
            suppress(deadline.GaveUp),
            deadline.attempt(first_try if fits(least, self.budget) else math.inf),
        ):
            return reduction.eliminated(targets, where.point)
        return self._by_reconstruction(reduction, targets, where, method)

    def _by_reconstruction(
        self, reduction: Reduction, targets: list[Vector], where: Slice, method: str
    ) -> Rows:
        """Its grid is dense, so with many symbols a sparse method may still be far ahead."""
        modular = Reconstruction(reduction, where.point)
        one = modular.cost_of_a_prime()
        affordable = fits(Cost(_FEW_PRIMES * one.seconds, one.bytes), self.budget)
        if affordable and len(where.symbols) <= 2 and one.seconds < _SHORT_PRIME_SECONDS:
            return modular.coordinates(targets)
        patience = min(one.seconds, self.budget.seconds) / 2
        if method == "auto" and len(where.symbols) > 2:
            with suppress(deadline.GaveUp, BudgetError), deadline.attempt(patience):
                return self._by_normal_forms(targets, where)
        if not affordable:
            return reduction.eliminated(targets, where.point)
        with suppress(deadline.GaveUp, BudgetError), deadline.attempt(patience):
            return reduction.eliminated(targets, where.point)
        return modular.coordinates(targets)

    def _by_normal_forms(self, targets: list[Vector], where: Slice) -> Rows:
        rows = list(map(self.groebner.normal_form, targets))
        if self.basis != self.groebner.basis:
            rows = right_divide(rows, list(map(self.groebner.normal_form, self.basis)))
        values = where.point.c + where.point.x
        if not where.symbols:
            return [[entry(*values) for entry in row] for row in rows]
        if list(values) == generators(rows[0][0].variables):
            return [list(row) for row in rows]
        return [[substitute(entry, values) for entry in row] for row in rows]

    def recurrence(self, step: Vector, start: Slice) -> tuple[Rows, "RankGuard | None"]:
        """∂^step S in terms of S at β + k·A step, for a slice whose first symbol is k."""
        require(costs.recurrence(sum(step), self.rank), self.budget, "The recurrence")
        line = start.moved(lattice.apply(self.matrix, step), generators(start.symbols)[0])
        served = self.require_basis_at(line.sample())
        if served and len(line.symbols) == 1:
            return self._at(start.at([0]), connection.recurrence, step), None
        stages = [line]
        for cell in (cells := connection.cells_of(step))[:-1]:
            stages.append(stages[-1].moved([row[cell] for row in self.matrix], -1))
        if cells and all(self._at(s.sample(), connection.serves) for s in stages):
            factors = [self.matrices([cell], s)[0] for cell, s in zip(cells, stages, strict=True)]
            return reduce(np.dot, [np.array(rows, object) for rows in factors[::-1]]).tolist(), None
        targets = [lattice.moved(s, step) for s in self.basis]
        return self.coordinates(targets, line, "macaulay"), None if served else RankGuard(
            self, line
        )


@dataclass(frozen=True)
class RankGuard:
    """On a line through the holes of A, the rank can jump at a k that is no pole of R."""

    system: Pfaffians
    line: Slice

    def __call__(self, *values: Any) -> None:
        self.system.require_basis_at(self.line.at(values))


def _varies(entry: Any) -> bool:
    return isinstance(entry, RationalFunction) and not all(
        p.is_constant() for p in numerator_and_denominator(entry)
    )
