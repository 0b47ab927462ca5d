"""The Macaulay-type matrix F'_T, with a column for each standard monomial of the toric ideal.

Its rows are the Euler operators times the monomials of degree up to T, reduced by the toric basis:

    ∂^t (E_j − c_j) = Σ_i a_ji x_i ∂^{t + e_i} + ((At)_j − c_j) ∂^t.

Eliminating never differentiates, so c and x may be numbers, symbols or any mixture of the two.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol

import numpy as np
from flint import nmod

from ahgm._algebra import costs, modular, toric
from ahgm._algebra.echelon import Echelon
from ahgm._base import deadline
from ahgm._base.budget import Budget, require
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice

Label = tuple[Vector, int]  # the monomial t and the Euler operator j of a row

_FEW_ROWS = 100  # solved in less time than SciPy takes to load


class Point(NamedTuple):
    """Values of c and x in one field."""

    c: tuple[Any, ...]
    x: tuple[Any, ...]


def residues(point: Point) -> Point:
    """A rational point modulo a prime, for choosing rows and degrees quickly."""
    sides = [int(side) for v in chain(*point) if v for side in (v.numerator, v.denominator)]
    modulus = next(p for p, _ in modular.primes() if all(side % p for side in sides))
    return Point(
        *(tuple(nmod(int(v.numerator), modulus) / int(v.denominator) for v in own) for own in point)
    )


class MacaulayMatrix:
    """The rows of F'_T for every T."""

    def __init__(self, matrix: Matrix, budget: Budget) -> None:
        self._matrix, self._budget = matrix, budget
        self.operators = lattice.independent_rows(matrix)
        self.binomials = toric.toric_basis(matrix)
        self.normal_form = lru_cache(maxsize=None)(partial(toric.normal_form, basis=self.binomials))

    def row(self, label: Label, point: Point) -> dict[Vector, Any]:
        """The entries of a row, by column."""
        deadline.check()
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
        echelon = self.empty_echelon(basis)
        needed: list[Label] = []
        layers = self._layers()
        while True:
            labels = [(monomial, j) for monomial in next(layers, ()) for j in self.operators]
            require(
                costs.echelon(len(needed) + len(labels), len(basis)),
                self._budget,
                "The elimination",
            )
            needed += [label for label in labels if echelon.add(self.row(label, point))]
            yield echelon, needed

    def least_degree(
        self,
        targets: Sequence[Vector],
        point: Point,
        basis: Sequence[Vector],
        limit: int | None = None,
    ) -> "Reduction | None":
        """The rows of the least T, up to a limit, at which monomials reduce to the basis."""
        for degree, (echelon, needed) in enumerate(self.echelons(point, basis)):
            if self._reduce_to(echelon, targets, basis):
                return Reduction(self, degree, tuple(needed), tuple(echelon.tails), tuple(basis))
            if degree == limit:
                break
        return None

    def reduction(
        self, targets: Sequence[Vector], point: Point, basis: Sequence[Vector]
    ) -> "Reduction":
        """The same without a limit, at a point where the basis is known to be one."""
        found = self.least_degree(targets, point, basis)
        assert found is not None
        return found.pruned(targets, point) if len(found.labels) > _FEW_ROWS else found

    def basis_at(self, point: Point, preferred: Sequence[Vector]) -> list[Vector]:
        """A basis at a regular point where the rank is that of `preferred`; that one, if it is."""
        for degree, (echelon, _) in enumerate(self.echelons(point, preferred)):
            least = chain.from_iterable(islice(self._layers(), degree + 2))
            columns = dict.fromkeys(chain(map(self.normal_form, preferred), least))
            basis = list(islice((m for m in columns if m not in echelon.tails), len(preferred)))
            if self._reduce_to(echelon, [(0,) * len(point.x), *border(basis)], basis):
                return list(preferred) if basis == list(columns)[: len(basis)] else basis
        raise AssertionError("the degrees have no end")

    def _reduce_to(
        self, echelon: Echelon[Vector], targets: Sequence[Vector], basis: Sequence[Vector]
    ) -> bool:
        allowed = set(map(self.normal_form, basis))
        return all(allowed.issuperset(echelon.reduced({self.normal_form(t): 1})) for t in targets)

    def _layers(self) -> Iterator[list[Vector]]:
        return toric.staircase((lead for lead, _ in self.binomials), len(self._matrix[0]))

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        """An echelon form in which the columns of a basis come last."""
        last = set(map(self.normal_form, basis))
        return Echelon(lru_cache(maxsize=None)(lambda m: (m not in last, toric.order_key(m))))


def border(basis: Sequence[Vector]) -> list[Vector]:
    """Every ∂_i s."""
    return [toric.times_variable(s, index) for s in basis for index in range(len(s))]


class RowSource(Protocol):
    """What a reduction needs of a `MacaulayMatrix`."""

    @property
    def normal_form(self) -> Callable[[Vector], Vector]:
        """The column of a monomial."""

    def row(self, label: Label, point: Point) -> dict[Vector, Any]:
        """The entries of a row, by column."""

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        """An echelon form in which the columns of a basis come last."""


class Reduction(NamedTuple):
    """Independent rows of F'_T and their pivots, as chosen at one point modulo a prime.

    They stay independent with symbols in place of that point's numbers.
    """

    matrix: RowSource
    degree: int
    labels: tuple[Label, ...]
    pivots: tuple[Vector, ...]
    basis: tuple[Vector, ...]

    def pruned(self, targets: Sequence[Vector], point: Point) -> "Reduction":
        """Only the blocks of its triangular form that some monomials depend on."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        places = {pivot: place for place, pivot in enumerate(self.pivots)}
        rows = [
            [places[column] for column in self.matrix.row(label, point) if column in places]
            for label in self.labels
        ]
        pairs = np.array([(k, place) for k, row in enumerate(rows) for place in row], np.int32)
        row_of = maximum_bipartite_matching(csr_array((np.ones(len(pairs)), tuple(pairs.T))))
        reached: set[int] = set()
        new = {places[t] for t in map(self.matrix.normal_form, targets) if t in places} or {0}
        while new:
            reached |= new
            new = {place for own in new for place in rows[row_of[own]]} - reached
        return self._replace(
            labels=tuple(self.labels[k] for k in sorted(row_of[place] for place in reached)),
            pivots=tuple(self.pivots[place] for place in sorted(reached)),
        )

    def eliminated(self, targets: Sequence[Vector], point: Point) -> list[list[Any]]:
        """Monomials in terms of the basis, by elimination in the field of the point."""
        rows, zero = self.matrix, point.x[0] * 0
        echelon = rows.empty_echelon(self.basis)
        for label in self.labels:
            echelon.add(rows.row(label, point))
        rests = [echelon.reduced({rows.normal_form(target): zero + 1}) for target in targets]
        columns = list(map(rows.normal_form, self.basis))
        assert all(set(columns).issuperset(rest) for rest in rests)
        return [[rest.get(column, zero) for column in columns] for rest in rests]
