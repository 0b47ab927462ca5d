"""The same system in moments, which is far smaller when A has a small kernel.

Solving Au = β leaves n − d free counts t. A column is a monomial g(t) and stands for
M[g] = Σ g(u) x^u / u!. With [U]_b the falling factorial, each Markov move b⁺ − b⁻ gives the rows

    M[g(U − b⁺) [U]_{b⁺}] / x^{b⁺} = M[g(U − b⁻) [U]_{b⁻}] / x^{b⁻},

since either side is M[g] at β − Ab⁺. It needs `Polytope.sums_fill_dilates`, a form of normality.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import Any

from flint import fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz
from gmpy2 import mpq

from ahgm._algebra.relations import Column, Level, Line, Row, Shift, Term, to_flint
from ahgm._base.inputs import Vector, Weights
from ahgm._base.loops import checked
from ahgm._geometry import lattice
from ahgm._geometry.normaliz import Cone
from ahgm._geometry.polytope import Polytope


def exponents(variables: int, degree: int) -> list[Vector]:
    """The monomials of one degree, in lexicographic order."""
    return [
        tuple(map(chosen.count, range(variables)))
        for chosen in combinations_with_replacement(range(variables), degree)
    ]


class _Counts:
    """The counts U as polynomials in the free counts and k. Nothing here depends on x."""

    def __init__(self, polytope: Polytope) -> None:
        matrix, width = polytope.matrix, len(polytope.columns)
        self.solved = lattice.independent_columns(matrix)
        self.free = [cell for cell in range(width) if cell not in self.solved]
        self._inverse = fmpq_mat(lattice.select(matrix, self.solved)).inv()
        self._slopes = (self._inverse * fmpq_mat(lattice.select(matrix, self.free))).tolist()
        self._ring = fmpq_mpoly_ctx.get(("t", len(self.free) + 1), "lex")
        # Moves of the homogenized matrix: no chain of them passes through a higher degree.
        self.moves = [
            tuple(
                tuple(cell for cell in range(width) for _ in range(sign * move[cell]))
                for sign in (1, -1)
            )
            for move in Cone(monoid=polytope.lifted).rows("MarkovBasis")
        ]
        self.lowered = lru_cache(maxsize=4096)(self._lowered)
        self._along = lru_cache(maxsize=8)(self._counts_along)

    def _counts_along(self, line: Line) -> dict[int, fmpq_mpoly]:
        *free, k = self._ring.gens()
        counts = dict(zip(self.free, free, strict=True))
        ends = (self._inverse * fmpq_mat(lattice.transposed(line))).tolist()
        for cell, (base, step), slopes in zip(self.solved, ends, self._slopes, strict=True):
            counts[cell] = base + step * k - lattice.dot(slopes, free)
        return counts

    def _lowered(self, column: Column, shift: Shift, line: Line) -> fmpq_mpoly:
        """g(U − v) [U]_v."""
        counts, taken = self._along(line), Counter(shift)
        factors = [counts[cell] - step for cell, times in taken.items() for step in range(times)]
        powers = [
            (counts[cell] - taken[cell]) ** power
            for cell, power in zip(self.free, column, strict=True)
            if power
        ]
        return math.prod(factors + powers, start=self._ring.constant(1))


@lru_cache(maxsize=16)
def _counts_of(polytope: Polytope) -> _Counts:
    return _Counts(polytope)


def _terms(polynomial: fmpq_mpoly) -> list[Term]:
    return [
        (monomial[:-1], int(monomial[-1]), factor)
        for monomial, factor in zip(polynomial.monoms(), polynomial.coeffs(), strict=True)
    ]


class MomentForm:
    """Columns are exponents of the free counts."""

    def __init__(self, polytope: Polytope, x: Weights) -> None:
        self._counts = _counts_of(polytope)
        self._matrix = polytope.matrix
        self._origin = Line.at(polytope.origin)
        self._x = x
        self._odds = [
            self._weight(plus) / self._weight(minus) for plus, minus in self._counts.moves
        ]

    def _weight(self, shift: Shift) -> Any:
        return to_flint(math.prod((self._x[cell] for cell in shift), start=mpq(1)))

    def levels(self, shell: int) -> list[Level]:
        variables = len(self._counts.free)
        degrees = [max(map(len, move)) for move in self._counts.moves]
        rows = [
            (monomial, index)
            for index, degree in enumerate(checked(degrees))
            if degree <= shell
            for monomial in exponents(variables, shell - degree)
        ]
        return [Level(mpq(shell), exponents(variables, shell), rows)]

    def leading(self, row: Row) -> Iterable[tuple[Column, Any]]:
        return ((column, factor) for column, _, factor in self.terms(row, self._origin))

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        column, index = row
        plus, minus = (
            self._counts.lowered(column, side, line) for side in self._counts.moves[index]
        )
        return _terms(plus - self._odds[index] * minus)

    def lowered(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        return _terms(self._counts.lowered(column, shift, line) / self._weight(shift))

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        return sum(
            factor * z_below(tuple(sum(row[cell] for cell in shift) for row in self._matrix))
            for shift, factor in self.monomials(column)
        )

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        # Stirling numbers turn powers into falling factorials, and M[[t]_v] = x^v Z(β − Av).
        found = []
        for lower in product(*(range(min(power, 1), power + 1) for power in column)):
            shift: Shift = ()
            factor = mpq(1)
            for cell, power, part in zip(self._counts.free, column, lower, strict=True):
                shift += (cell,) * part
                factor *= int(fmpz.stirling_s2(power, part)) * self._x[cell] ** part
            found.append((shift, factor))
        return found
