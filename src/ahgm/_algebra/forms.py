"""The two forms of the system as `Relations`, and the choice of the smaller one.

`relations` defines column, row, level, shell and shift, and `macaulay_matrix` the matrix F'_T.

The lattice form has a column for each lattice point of the cone. Since ∂^u Z(β) = Z(β − Au), a
monomial modulo the toric ideal is the point γ = Au, and its product with the Euler operator j is

    Σ_i a_ji x_i Z(β − γ − a_i) = (β_j − γ_j) Z(β − γ).

For normal A these are the rows of the Macaulay-type matrix F'_T. For other A the extra points,
those outside N A, remove the rank jumps: the rank is the volume at every β.

The moment form is far smaller when A has a small kernel. Solving Au = β leaves n − d free counts
t. A column is a monomial g(t) and stands for the moment M[g] = Σ g(u) x^u / u!. With [U]_b the
falling factorial of the counts U, each Markov move b⁺ − b⁻ gives the rows

    M[g(U − b⁺) [U]_{b⁺}] / x^{b⁺} = M[g(U − b⁻) [U]_{b⁻}] / x^{b⁻},

since either side is M[g] at β − Ab⁺. It needs `Polytope.sums_fill_dilates`, a form of normality.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from operator import add
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz
from gmpy2 import mpq

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.relations import Column, Level, Line, Row, Shift, Term, to_flint
from ahgm._algebra.toric import monomials_of_degree, variables_of
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._geometry import lattice
from ahgm._geometry.normaliz import Cone
from ahgm._geometry.polytope import Polytope, polytope_of

_DENSE_ROW_PENALTY = 1.5  # moment rows are dense, so that form must be this much smaller


def eliminate(matrix: Matrix, x: Weights) -> Elimination:
    """Return the elimination of the smaller form, for a matrix whose columns generate Z^d."""
    polytope = polytope_of(matrix)
    form = MomentForm if all(x) and widest_level(polytope).in_moments else LatticeForm
    return Elimination(form(polytope, x), polytope)


cached_elimination = lru_cache(maxsize=32)(eliminate)


class ShellWidth(NamedTuple):
    """The number of columns in a shell, and whether they are those of the moment form."""

    columns: int
    in_moments: bool


def widest_level(polytope: Polytope, shell: int | None = None) -> ShellWidth:
    """Return a shell's number of columns in the smaller form; by default, the last one needed."""
    last_shell = len(polytope.h_star_vector)
    columns_are_distinct = len(polytope.lifted) > len(polytope.columns)
    in_moments = (
        columns_are_distinct
        and 0
        < _count_moments(polytope, last_shell) * _DENSE_ROW_PENALTY
        < _count_points(polytope, last_shell)
        and polytope.sums_fill_dilates
    )
    count = _count_moments if in_moments else _count_points
    return ShellWidth(count(polytope, shell or last_shell), in_moments)


def _count_points(polytope: Polytope, shell: int) -> int:
    return polytope.count_within(shell) - polytope.count_within(shell - 1)


def _count_moments(polytope: Polytope, degree: int) -> int:
    free_counts = len(polytope.columns) - len(polytope.origin)
    return math.comb(free_counts + degree - 1, degree)


class LatticeForm:
    """The `Relations` whose columns are points γ, and stand for Z(β − γ)."""

    def __init__(self, polytope: Polytope, x: Weights) -> None:
        self._polytope = polytope
        summed_weights = dict.fromkeys(polytope.columns, 0)  # equal columns of A act as one
        for a, weight in zip(polytope.columns, x, strict=True):
            summed_weights[a] += to_flint(weight)
        self._euler_terms = [  # the pairs (a_i, a_ji x_i) of each operator j
            [(a, a[j] * weight) for a, weight in summed_weights.items() if a[j]]
            for j in range(len(polytope.origin))
        ]

    def levels(self, shell: int) -> list[Level]:
        shell_below = _points_by_level(self._polytope, shell - 1) if shell else {}
        operators = range(len(self._euler_terms))
        return [
            Level(points, list(product(shell_below.get(level - 1, ()), operators)))
            for level, points in _points_by_level(self._polytope, shell).items()
        ]

    def leading_terms(self, row: Row) -> list[tuple[Column, Any]]:
        point, j = row
        return [(tuple(map(add, point, a)), coefficient) for a, coefficient in self._euler_terms[j]]

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        point, j = row
        for column, coefficient in self.leading_terms(row):
            yield column, 0, coefficient
        yield point, 0, point[j] - line.base[j]
        yield point, 1, -line.direction[j]

    def shifted_terms(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        for cell in shift:
            column = lattice.moved(column, self._polytope.columns[cell])
        return [(column, 0, 1)]

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        return z_below(column)

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        """Write γ as Av, by subtracting each time the column of A that lowers its level most."""
        polytope = self._polytope
        cells = []
        while any(column):
            lowered = [lattice.moved(column, a, -1) for a in polytope.columns]
            allowed = (cell for cell, point in enumerate(lowered) if polytope.contains(point))
            cells.append(min(allowed, key=lambda cell: polytope.level(lowered[cell])))
            column = lowered[cells[-1]]
        return [(tuple(sorted(cells)), mpq(1))]


@lru_cache(maxsize=256)
def _points_by_level(polytope: Polytope, shell: int) -> dict[mpq, list[Vector]]:
    levels: dict[mpq, list[Vector]] = {}
    for point in checked(sorted(polytope.shell(shell))):
        levels.setdefault(polytope.level(point), []).append(point)
    return dict(sorted(levels.items()))


class MomentForm:
    """The `Relations` whose columns are exponents of the free counts, and stand for moments."""

    def __init__(self, polytope: Polytope, x: Weights) -> None:
        self._counts = _count_polynomials(polytope)
        self._matrix = polytope.matrix
        self._origin = Line.at(polytope.origin)
        self._x = x
        self._odds_ratios = [
            self._power_of_x(plus) / self._power_of_x(minus) for plus, minus in self._counts.moves
        ]

    def _power_of_x(self, shift: Shift) -> fmpq:
        return to_flint(math.prod((self._x[cell] for cell in shift), start=mpq(1)))

    def levels(self, shell: int) -> list[Level]:
        variables = len(self._counts.free_cells)
        move_degrees = [max(map(len, move)) for move in self._counts.moves]
        rows = [
            (monomial, move)
            for move, degree in enumerate(checked(move_degrees))
            if degree <= shell
            for monomial in monomials_of_degree(variables, shell - degree)
        ]
        return [Level(monomials_of_degree(variables, shell), rows)]

    def leading_terms(self, row: Row) -> Iterable[tuple[Column, Any]]:
        return ((column, coefficient) for column, _, coefficient in self.terms(row, self._origin))

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        column, move = row
        plus, minus = (self._counts.shifted(column, v, line) for v in self._counts.moves[move])
        return _terms_of(plus - self._odds_ratios[move] * minus)

    def shifted_terms(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        return _terms_of(self._counts.shifted(column, shift, line) / self._power_of_x(shift))

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        return sum(
            coefficient * z_below(tuple(sum(row[cell] for cell in shift) for row in self._matrix))
            for shift, coefficient in self.monomials(column)
        )

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        # Stirling numbers turn powers into falling factorials, and M[[t]_v] = x^v Z(β − Av).
        expansion = []
        for v in product(*(range(min(power, 1), power + 1) for power in column)):
            shift: Shift = ()
            coefficient = mpq(1)
            for cell, power, order in zip(self._counts.free_cells, column, v, strict=True):
                shift += (cell,) * order
                coefficient *= int(fmpz.stirling_s2(power, order)) * self._x[cell] ** order
            expansion.append((shift, coefficient))
        return expansion


class _CountPolynomials:
    """The counts U as polynomials in the free counts and k. Nothing here depends on x."""

    def __init__(self, polytope: Polytope) -> None:
        matrix = polytope.matrix
        self._basic_cells = lattice.independent_columns(matrix)
        self.free_cells = [cell for cell in range(len(matrix[0])) if cell not in self._basic_cells]
        self._inverse = fmpq_mat(lattice.select_columns(matrix, self._basic_cells)).inv()
        free_columns = fmpq_mat(lattice.select_columns(matrix, self.free_cells))
        # With B and F the basic and free columns of A, the basic counts are B⁻¹β − B⁻¹F t.
        self._slopes = (self._inverse * free_columns).tolist()
        self._ring = fmpq_mpoly_ctx.get(("t", len(self.free_cells) + 1), "lex")
        # Moves of the homogenized matrix: no chain of them passes through a higher degree.
        markov_basis = Cone(monoid=polytope.lifted).rows("MarkovBasis")
        moves = (move[: len(matrix[0])] for move in markov_basis)
        self.moves = [(variables_of(move), variables_of([-e for e in move])) for move in moves]
        self.shifted = lru_cache(maxsize=4096)(self._shifted)
        self._cached_counts_along = lru_cache(maxsize=8)(self._counts_along)

    def _counts_along(self, line: Line) -> dict[int, fmpq_mpoly]:
        """Return the count of each cell that solves AU = base + k·direction."""
        *free_counts, k = self._ring.gens()
        counts = dict(zip(self.free_cells, free_counts, strict=True))
        solved = (self._inverse * fmpq_mat(lattice.transposed(line))).tolist()
        for cell, (base, step), slopes in zip(self._basic_cells, solved, self._slopes, strict=True):
            counts[cell] = base + step * k - lattice.dot(slopes, free_counts)
        return counts

    def _shifted(self, column: Column, shift: Shift, line: Line) -> fmpq_mpoly:
        """Return g(U − v) [U]_v, for the monomial g of a column and the v of a shift."""
        counts = self._cached_counts_along(line)
        v = Counter(shift)
        falling = [counts[cell] - step for cell, order in v.items() for step in range(order)]
        powers = [
            (counts[cell] - v[cell]) ** power
            for cell, power in zip(self.free_cells, column, strict=True)
            if power
        ]
        return math.prod(falling + powers, start=self._ring.constant(1))


_count_polynomials = lru_cache(maxsize=16)(_CountPolynomials)


def _terms_of(polynomial: fmpq_mpoly) -> list[Term]:
    """Return the terms of a polynomial in the free counts and, last, k."""
    return [
        (exponents[:-1], int(exponents[-1]), coefficient)
        for exponents, coefficient in zip(polynomial.monoms(), polynomial.coeffs(), strict=True)
    ]
