"""Monomials in terms of a basis where c and x hold symbols: by elimination or by reconstruction."""

from collections.abc import Sequence

from flint import fmpz_mpoly

from ahgm._algebra.macaulay_matrix import Point, Reduction
from ahgm._algebra.rational_function import RationalFunction, over_one_denominator, quotient
from ahgm._algebra.reconstruction import LinearSystem, Solution
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector


class Reconstruction:
    """The rows of a reduction as a square system for its pivots."""

    def __init__(self, reduction: Reduction, point: Point) -> None:
        self._normal_form, self._rank = reduction.matrix.normal_form, len(reduction.basis)
        rows = [reduction.matrix.row(label, point) for label in reduction.labels]
        known = [*reduction.pivots, *map(self._normal_form, reduction.basis)]
        # Where A is not normal or not homogeneous, columns of a high degree may be neither.
        self._others = sorted(set().union(*rows).difference(known))
        self._places = {column: place for place, column in enumerate(known + self._others)}
        numerators = (over_one_denominator(list(row.values()))[0] for row in rows)
        self._system = LinearSystem(
            [
                dict(zip(map(self._places.__getitem__, row), own, strict=True))
                for row, own in zip(rows, numerators, strict=True)
            ],
            self._rank + len(self._others),
        )

    def cost_of_a_prime(self) -> Cost:
        """The estimate for each prime."""
        return self._system.cost_of_a_prime()

    @cached_property
    def _solution(self) -> Solution:
        return self._system.solve()

    def _numerators(self, target: Vector) -> list[fmpz_mpoly]:
        numerators, denominator = self._solution
        place, size = self._places[self._normal_form(target)], self._system.size
        if place >= size:
            return [denominator * int(place == size + k) for k in range(self._rank)]
        assert not any(numerators[place][self._rank :])
        return numerators[place][: self._rank]

    def coordinates(self, targets: Sequence[Vector]) -> list[list[RationalFunction]]:
        """A row for each monomial."""
        below = self._solution.denominator
        return [[quotient(above, below) for above in self._numerators(t)] for t in targets]

    def over_one_denominator(self, targets: Sequence[Vector]) -> Solution:
        """The same rows, over a denominator that is zero only where S is no basis."""
        rows, below = list(map(self._numerators, targets)), self._solution.denominator
        if not self._others:
            return Solution(rows, below)
        # Their poles are no poles of the targets. One more solve cancels them, over Q(i) too.
        entries = [below, *(-entry for row in rows for entry in row)]
        (flat,), below = LinearSystem([dict(enumerate(entries))], len(entries) - 1).solve()
        return Solution([flat[k : k + self._rank] for k in range(0, len(flat), self._rank)], below)
