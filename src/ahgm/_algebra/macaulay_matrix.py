"""The Macaulay-type matrix F'_T, with a column for each standard monomial of the toric ideal.

A monomial in ∂ is standard if no leading monomial of the toric Gröbner basis divides it.
The rows are the Euler operators times the monomials of degree up to T, reduced by the toric basis:

    ∂^t (E_j − c_j) = Σ_i a_ji x_i ∂^{t + e_i} + ((At)_j − c_j) ∂^t.

Eliminating with the columns of a basis S last writes other monomials, the targets, in terms of S.
That never differentiates, so c and x may be numbers, symbols or any mixture of the two.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from ahgm._algebra import costs, modular, toric
from ahgm._algebra.echelon import Echelon
from ahgm._base import deadline
from ahgm._base.budget import Budget, require
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice

RowLabel = tuple[Vector, int]  # the monomial t and the Euler operator j of a row

_MOST_ROWS_UNPRUNED = 100  # these are solved in less time than SciPy takes to load


class SystemPoint(NamedTuple):
    """Values of the parameters c and the variables x, in one field."""

    c: tuple[Any, ...]
    x: tuple[Any, ...]

    def map(self, function: Callable[[Any], Any]) -> "SystemPoint":
        return SystemPoint(tuple(map(function, self.c)), tuple(map(function, self.x)))

    def modulo_prime(self) -> "SystemPoint":
        """Return a rational point modulo a prime that leaves its non-zero entries non-zero."""
        integers = [int(n) for v in chain(*self) if v for n in (v.numerator, v.denominator)]
        modulus = next(p for p, _ in modular.primes() if all(n % p for n in integers))
        return self.map(lambda value: modular.residue(value, modulus))


class MacaulayMatrix:
    """The rows of F'_T for every T."""

    def __init__(self, matrix: Matrix, budget: Budget) -> None:
        self._matrix = matrix
        self._budget = budget
        self.euler_operators = lattice.independent_rows(matrix)
        self.binomials = toric.toric_basis(matrix)
        self.normal_form = lru_cache(maxsize=None)(partial(toric.normal_form, basis=self.binomials))

    def row(self, label: RowLabel, point: SystemPoint) -> dict[Vector, Any]:
        deadline.check()
        monomial, j = label
        entries = {self.normal_form(monomial): lattice.dot(self._matrix[j], monomial) - point.c[j]}
        for index, (a, weight) in enumerate(zip(self._matrix[j], point.x, strict=True)):
            if a:
                column = self.normal_form(toric.times_variable(monomial, index))
                entries[column] = entries.get(column, 0) + a * weight
        return entries

    def columns_by_degree(self) -> Iterator[list[Vector]]:
        return toric.standard_monomials((lead for lead, _ in self.binomials), len(self._matrix[0]))

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        """Return an echelon form in which the columns of a basis come last."""
        in_basis = set(map(self.normal_form, basis))
        return Echelon(lru_cache(maxsize=None)(lambda m: (m not in in_basis, toric.order_key(m))))

    def echelons(
        self, point: SystemPoint, basis: Sequence[Vector]
    ) -> Iterator[tuple[Echelon[Vector], list[RowLabel]]]:
        """Yield, for T = 0, 1, …, the echelon form of F'_T and its independent rows."""
        echelon = self.empty_echelon(basis)
        independent: list[RowLabel] = []
        multipliers = self.columns_by_degree()
        while True:
            labels = [(t, j) for t in next(multipliers, ()) for j in self.euler_operators]
            cost = costs.echelon(len(independent) + len(labels), len(basis))
            require(cost, self._budget, "The elimination")
            independent += [label for label in labels if echelon.add(self.row(label, point))]
            yield echelon, independent

    def lowest_subsystem(
        self,
        targets: Sequence[Vector],
        point: SystemPoint,
        basis: Sequence[Vector],
        max_degree: int | None = None,
    ) -> "Subsystem | None":
        """Return the rows of the least T at which the targets reduce to the basis, if any does."""
        for degree, (echelon, labels) in enumerate(self.echelons(point, basis)):
            if self._all_reduce_to(echelon, targets, basis):
                return Subsystem(self, degree, tuple(labels), tuple(echelon.pivots), tuple(basis))
            if degree == max_degree:
                break
        return None

    def subsystem(
        self, targets: Sequence[Vector], point: SystemPoint, basis: Sequence[Vector]
    ) -> "Subsystem":
        """Return the rows that the targets need, at a point where `basis` is known to be one."""
        subsystem = self.lowest_subsystem(targets, point, basis)
        assert subsystem is not None
        if len(subsystem.labels) <= _MOST_ROWS_UNPRUNED:
            return subsystem
        return subsystem.pruned(targets, point)

    def basis_at(self, point: SystemPoint, preferred: Sequence[Vector]) -> list[Vector]:
        """Return `preferred` if it is a basis at a regular point, or else a basis of its size."""
        one = (0,) * len(point.x)
        for degree, (echelon, _) in enumerate(self.echelons(point, preferred)):
            lowest = chain.from_iterable(islice(self.columns_by_degree(), degree + 2))
            columns = dict.fromkeys(chain(map(self.normal_form, preferred), lowest))
            basis = list(islice((m for m in columns if m not in echelon.pivots), len(preferred)))
            if self._all_reduce_to(echelon, [one, *toric.border(basis)], basis):
                return list(preferred) if basis == list(columns)[: len(basis)] else basis
        raise AssertionError("the degrees have no end")

    def _all_reduce_to(
        self, echelon: Echelon[Vector], targets: Sequence[Vector], basis: Sequence[Vector]
    ) -> bool:
        allowed = set(map(self.normal_form, basis))
        return all(allowed.issuperset(echelon.reduce({self.normal_form(t): 1})) for t in targets)


class RowSource(Protocol):
    """The methods of `MacaulayMatrix` that a `Subsystem` needs."""

    @property
    def normal_form(self) -> Callable[[Vector], Vector]: ...

    def row(self, label: RowLabel, point: SystemPoint) -> dict[Vector, Any]: ...

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]: ...


class Subsystem(NamedTuple):
    """Independent rows of F'_T and their pivots, as chosen at one point modulo a prime.

    They stay independent with symbols in place of that point's numbers.
    """

    matrix: RowSource
    degree: int
    labels: tuple[RowLabel, ...]
    pivots: tuple[Vector, ...]
    basis: tuple[Vector, ...]

    def pruned(self, targets: Sequence[Vector], point: SystemPoint) -> "Subsystem":
        """Return only the rows and pivots that the targets depend on, directly or not.

        A perfect matching gives each pivot a row, and the pivot depends on the others in that row.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        index_of = {pivot: index for index, pivot in enumerate(self.pivots)}
        supports = [
            [index_of[column] for column in self.matrix.row(label, point) if column in index_of]
            for label in self.labels
        ]
        edges = np.array([(i, j) for i, support in enumerate(supports) for j in support], np.int32)
        row_of = maximum_bipartite_matching(csr_array((np.ones(len(edges)), tuple(edges.T))))
        needed: set[int] = set()
        columns = map(self.matrix.normal_form, targets)
        frontier = {index_of[column] for column in columns if column in index_of} or {0}
        while frontier:
            needed |= frontier
            frontier = {j for pivot in frontier for j in supports[row_of[pivot]]} - needed
        return self._replace(
            labels=tuple(self.labels[i] for i in sorted(row_of[j] for j in needed)),
            pivots=tuple(self.pivots[j] for j in sorted(needed)),
        )

    def coordinates(self, targets: Sequence[Vector], point: SystemPoint) -> list[list[Any]]:
        """Return each target in terms of the basis, by sparse elimination in the point's field."""
        matrix = self.matrix
        zero = point.x[0] * 0
        echelon = matrix.empty_echelon(self.basis)
        for label in self.labels:
            echelon.add(matrix.row(label, point))
        remainders = [echelon.reduce({matrix.normal_form(target): zero + 1}) for target in targets]
        columns = list(map(matrix.normal_form, self.basis))
        assert all(set(columns).issuperset(remainder) for remainder in remainders)
        return [[remainder.get(column, zero) for column in columns] for remainder in remainders]
