"""The Macaulay-type matrix F'_T, with a column for each standard monomial of the toric ideal.

Its rows are the Euler operators times the monomials of degree up to T, reduced by the toric basis:

    ∂^t (E_j − c_j) = Σ_i a_ji x_i ∂^{t + e_i} + ((At)_j − c_j) ∂^t.

Eliminating never differentiates, so c and x may be numbers, symbols or any mixture of the two.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from flint import nmod
from gmpy2 import mpq

from ahgm._algebra import toric
from ahgm._algebra.echelon import Echelon
from ahgm._algebra.elimination import PRIME
from ahgm._base.budget import Budget, Cost, require
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice

Label = tuple[Vector, int]  # the monomial t and the Euler operator j of a row


class Point(NamedTuple):
    """Values of c and x in one field."""

    c: tuple[Any, ...]
    x: tuple[Any, ...]


def residues(point: Point) -> Point:
    """A rational point modulo a prime, for choosing rows and degrees quickly."""

    def residue(value: mpq) -> nmod:
        return nmod(int(value.numerator), PRIME) / int(value.denominator)

    return Point(tuple(map(residue, point.c)), tuple(map(residue, point.x)))


class MacaulayMatrix:
    """The rows of F'_T for every T."""

    def __init__(self, matrix: Matrix, budget: Budget) -> None:
        self._matrix, self._budget = matrix, budget
        self.operators = lattice.independent_rows(matrix)
        self.binomials = toric.toric_basis(matrix)
        self.normal_form = lru_cache(maxsize=None)(partial(toric.normal_form, basis=self.binomials))

    def row(self, label: Label, point: Point) -> dict[Vector, Any]:
        """The entries of a row, by column."""
        monomial, j = label
        entries = {self.normal_form(monomial): lattice.dot(self._matrix[j], monomial) - point.c[j]}
        for index, (a, weight) in enumerate(zip(self._matrix[j], point.x, strict=True)):
            if a:
                column = self.normal_form(toric.times_variable(monomial, index))
                entries[column] = entries.get(column, 0) + a * weight
        return entries

    def echelons(
        self, point: Point, basis: Sequence[Vector]
    ) -> Iterator[tuple[Echelon[Vector], list[Label]]]:
        """For T = 0, 1, …: the echelon form with the basis last, and the rows that it needs."""
        echelon = self._echelon(basis)
        needed: list[Label] = []
        layers = toric.staircase((lead for lead, _ in self.binomials), len(point.x))
        while True:
            labels = [(monomial, j) for monomial in next(layers, ()) for j in self.operators]
            rows = len(needed) + len(labels)
            require(
                Cost(2e-7 * rows**2 * len(basis), 20.0 * rows**2), self._budget, "The elimination"
            )
            needed += [label for label in labels if echelon.add(self.row(label, point))]
            yield echelon, needed

    def least_degree(
        self,
        targets: Sequence[Vector],
        point: Point,
        basis: Sequence[Vector],
        limit: int | None = None,
    ) -> tuple[int, list[Label]] | None:
        """The least T, up to a limit, at which monomials reduce to the basis, and the rows used."""
        allowed = set(map(self.normal_form, basis))
        for degree, (echelon, needed) in enumerate(self.echelons(point, basis)):
            rests = (echelon.reduced({self.normal_form(t): 1}) for t in targets)
            if all(allowed.issuperset(rest) for rest in rests):
                return degree, needed
            if degree == limit:
                break
        return None

    def coordinates(
        self, targets: Sequence[Vector], point: Point, sample: Point, basis: Sequence[Vector]
    ) -> list[list[Any]]:
        """Monomials in terms of a basis. `sample` is a rational point at which it is one too."""
        found = self.least_degree(targets, residues(sample), basis)
        assert found is not None
        echelon, zero = self._echelon(basis), point.x[0] * 0
        for label in found[1]:
            echelon.add(self.row(label, point))
        rests = [echelon.reduced({self.normal_form(target): zero + 1}) for target in targets]
        columns = list(map(self.normal_form, basis))
        assert all(set(columns).issuperset(rest) for rest in rests)
        return [[rest.get(column, zero) for column in columns] for rest in rests]

    def _echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        last = set(map(self.normal_form, basis))
        return Echelon(lru_cache(maxsize=None)(lambda m: (m not in last, toric.order_key(m))))
