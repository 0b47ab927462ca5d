"""Pfaffian matrices P_i, with ∂_i S = P_i S for the basis S, and their products, on a slice.

Each row of P_i is a target monomial ∂_i s in terms of S. There are four ways to such coordinates:

- the `Connection`, where c and x are numbers;
- normal forms by the Gröbner basis, where all of x is symbolic;
- sparse elimination in the Macaulay-type matrix F'_T, over the field of the symbols;
- reconstruction of that elimination's result from its values modulo primes.

Neither the Gröbner basis nor sparse elimination has a reliable estimate of its cost. So they are
not compared as plans, but tried for a share of the time that reconstruction would take.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from flint import fmpz_mpoly

from ahgm._algebra import costs, polynomials, toric, weyl
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, Subsystem, SystemPoint
from ahgm._algebra.rational_function import (
    generators,
    is_constant,
    least_common_denominator,
    substitute,
)
from ahgm._algebra.reconstruction import Reconstruction
from ahgm._algebra.singular_limit import limit_subsystem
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
from ahgm._system.basis import (
    ProvedBasis,
    basis_by_border,
    border_pays,
    prove_basis,
    require_basis_at,
    standard_basis,
)
from ahgm._system.slices import Slice

T = TypeVar("T")
Rows = list[list[Any]]  # of rationals or rational functions

_FIRST_TRY_SECONDS = 0.1  # for sparse elimination, before reconstruction is even estimated
_FEW_SYMBOLS = 2  # with more, the dense grid of reconstruction is mostly wasted
_QUICK_PRIME_SECONDS = 1.0  # a reconstruction with quicker primes needs no rival
_TYPICAL_PRIMES = 4  # a reconstruction counts as affordable if this many fit the budget


class PfaffianSystem:
    """The system of a matrix, with its basis, F'_T and Gröbner basis once they are computed."""

    def __init__(self, matrix: Matrix, given_basis: list[Vector] | None, budget: Budget) -> None:
        self.matrix = matrix
        self.given_basis = given_basis
        self.budget = budget

    def __reduce__(self) -> tuple[Any, ...]:
        return PfaffianSystem, (self.matrix, self.given_basis, self.budget)

    @cached_property
    def polytope(self) -> Polytope:
        """Return conv(0, A) in the coordinates of the lattice of A."""
        return polytope_of(lattice.lattice_of(self.matrix).matrix)

    @cached_property
    def rank(self) -> int:
        require(least_cost(least_rank(self.polytope.matrix)), self.budget, "The volume")
        return self.polytope.volume

    @cached_property
    def is_normal(self) -> bool:
        require(costs.normality(self.rank), self.budget, "The Hilbert basis")
        return bool(Cone(cone=self.polytope.columns).get("IsIntegrallyClosed"))

    @cached_property
    def _proved_basis(self) -> ProvedBasis:
        require(least_cost(self.rank), self.budget, "The basis")
        if self.given_basis is None and border_pays(self.polytope):
            return basis_by_border(self.matrix, self.polytope)
        self.require_elimination("The basis")
        if self.given_basis is None:
            return standard_basis(self.matrix)
        return prove_basis(self.matrix, self.rank, self.given_basis)

    def require_elimination(self, what: str = "The elimination") -> None:
        """Raise unless the elimination over the rationals is within the budget."""
        require(least_cost(self.rank), self.budget, what)
        require(elimination_cost(self.polytope), self.budget, what)

    @property
    def basis(self) -> list[Vector]:
        return self._proved_basis.monomials

    @cached_property
    def macaulay(self) -> MacaulayMatrix:
        return MacaulayMatrix(self.matrix, self.budget)

    @cached_property
    def groebner(self) -> weyl.GroebnerBasis:
        require(least_cost(self.rank), self.budget, "The Gröbner basis")
        return weyl.GroebnerBasis(self.matrix, self.rank)

    def least_degree(self) -> int:
        """Return the least T at which F'_T determines every Pfaffian matrix."""
        self.require_elimination()
        basis, witness = self._proved_basis
        return self.macaulay.subsystem(toric.border(basis), witness.modulo_prime(), basis).degree

    def require_basis_at(self, point: SystemPoint) -> bool:
        """Raise unless S is a basis there. Return whether it also spans the `Connection`."""
        return self._run_with_basis(require_basis_at, point, self.budget)

    def require_generic_basis(self, c: Sequence[Any]) -> None:
        """Raise unless S is a basis at this β for most x."""
        self.require_basis_at(SystemPoint(tuple(c), self._proved_basis.witness.x))

    def _spans_connection(self, point: SystemPoint) -> bool:
        return self._run_with_basis(connection.is_spanned, point)

    def _run_with_basis(self, function: Callable[..., T], point: SystemPoint, *rest: Any) -> T:
        """Return function(A, point, S, *rest), within the deadline."""
        self.require_elimination()
        return connection.run_at_point(function, self.matrix, point, self.basis, *rest)

    def pfaffian(self, cell: int, where: Slice, method: str) -> Rows:
        """Return P_i. A slice with symbols in x may lie in the singular locus, if not in a pole."""
        sample = where.sample()
        x_is_fixed = all(map(is_constant, where.point.x))
        if x_is_fixed or connection.run_at_point(connection.is_regular, self.matrix, sample):
            return self.pfaffians([cell], where, method)[0]
        self.require_generic_basis(sample.c)
        targets = [toric.times_variable(s, cell) for s in self.basis]
        try:
            subsystem, limits = limit_subsystem(
                self.macaulay, targets, sample, self.basis, self._spans_connection
            )
        except ZeroDivisionError:
            raise InputError(
                "x is singular for all values of its symbols: it lies on the principal "
                f"A-determinant, and the Pfaffian matrix of column {cell} has a pole there. "
                "Change one of its numbers, as by making equal weights differ."
            ) from None
        if len(where.symbols) > _FEW_SYMBOLS:
            return self._solve_subsystem(subsystem, limits, where, "macaulay")
        return Reconstruction(subsystem, where.point).coordinates(limits)

    def pfaffians(self, cells: Sequence[int], where: Slice, method: str = "auto") -> list[Rows]:
        """Return P_i for each i in `cells`, on a slice that is not inside the singular locus."""
        spans_connection = self.require_basis_at(where.sample())
        targets = [toric.times_variable(s, cell) for cell in cells for s in self.basis]
        if spans_connection and not where.symbols and method != "groebner":
            rows = self._run_with_basis(connection.coordinates, where.point, targets)
        else:
            rows = self._coordinates(targets, where, method)
        return [rows[start : start + self.rank] for start in range(0, len(rows), self.rank)]

    def singular_polynomial(self, where: Slice) -> fmpz_mpoly:
        """Return the least common denominator of all P_i, without content."""
        pfaffians = self.pfaffians(range(len(self.matrix[0])), where)
        if not where.symbols:
            return polynomials.ring_of(()).constant(1)
        entries = (entry for rows in pfaffians for row in rows for entry in row)
        return least_common_denominator(entries).primitive()[1]

    def _coordinates(self, targets: list[Vector], where: Slice, method: str) -> Rows:
        """Return each target monomial in terms of S, on a slice where that is a basis."""
        symbols_in_x = set(where.point.x).intersection(generators(where.symbols))
        x_is_free = len(symbols_in_x) == len(where.point.x)
        if method == "groebner" or (method == "auto" and x_is_free):
            return self._by_normal_forms(targets, where)
        subsystem = self.macaulay.subsystem(targets, where.sample().modulo_prime(), self.basis)
        return self._solve_subsystem(subsystem, targets, where, method)

    def _solve_subsystem(
        self, subsystem: Subsystem, targets: list[Vector], where: Slice, method: str
    ) -> Rows:
        """Return the targets' coordinates by whichever way ends in its share of the time."""

        def eliminate() -> Rows:
            return subsystem.coordinates(targets, where.point)

        # With numbers for x the pivots are numbers, and no gcd is needed.
        if all(map(is_constant, where.point.x)):
            return eliminate()
        # Elimination is sparse, and so may finish before reconstruction has found its degrees.
        floor = costs.reconstruction_floor(len(subsystem.labels))
        first_try = _FIRST_TRY_SECONDS * (1 + 10 * floor.seconds)
        if not fits(floor, self.budget):
            first_try = math.inf
        with suppress(deadline.GaveUp), deadline.attempt(first_try):
            return eliminate()

        reconstruction = Reconstruction(subsystem, where.point)
        prime = reconstruction.system.cost_per_prime()
        is_affordable = fits(Cost(_TYPICAL_PRIMES * prime.seconds, prime.bytes), self.budget)
        has_few_symbols = len(where.symbols) <= _FEW_SYMBOLS
        if is_affordable and has_few_symbols and prime.seconds < _QUICK_PRIME_SECONDS:
            return reconstruction.coordinates(targets)
        rival_seconds = min(prime.seconds, self.budget.seconds) / 2
        if method == "auto" and not has_few_symbols:
            with suppress(deadline.GaveUp, BudgetError), deadline.attempt(rival_seconds):
                return self._by_normal_forms(targets, where)
        if not is_affordable:
            return eliminate()
        with suppress(deadline.GaveUp, BudgetError), deadline.attempt(rival_seconds):
            return eliminate()
        return reconstruction.coordinates(targets)

    def _by_normal_forms(self, targets: list[Vector], where: Slice) -> Rows:
        """Return the targets' coordinates over Q(c, x), restricted to the slice."""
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
        """Return R with ∂^step S = R S at β + k·A step, and a check on k if it needs one.

        The first symbol of the slice is k.
        """
        require(costs.recurrence(sum(step), self.rank), self.budget, "The recurrence")
        line = start.moved(lattice.apply(self.matrix, step), generators(start.symbols)[0])
        spans_connection = self.require_basis_at(line.sample())
        if spans_connection and len(line.symbols) == 1:
            return self._run_with_basis(connection.recurrence, start.at([0]), step), None
        # R is a product of Pfaffian matrices, if S is a basis on each line that the steps pass.
        cells = toric.variables_of(step)
        lines = [line]
        for cell in cells[:-1]:
            lines.append(lines[-1].moved([row[cell] for row in self.matrix], -1))
        if cells and all(self._spans_connection(passed.sample()) for passed in lines):
            factors = [
                np.array(self.pfaffians([cell], passed)[0], object)
                for cell, passed in zip(cells, lines, strict=True)
            ]
            return reduce(np.dot, factors[::-1]).tolist(), None
        rows = self._coordinates([lattice.moved(s, step) for s in self.basis], line, "macaulay")
        return rows, None if spans_connection else RankGuard(self, line)


@dataclass(frozen=True)
class RankGuard:
    """A check on k: on a line through the holes of A, the rank can jump where R has no pole."""

    system: PfaffianSystem
    line: Slice

    def __call__(self, *values: Any) -> None:
        self.system.require_basis_at(self.line.at(values))
