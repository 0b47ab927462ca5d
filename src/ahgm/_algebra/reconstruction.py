"""A linear system over Q(t_1, …, t_k), solved by evaluation and interpolation modulo primes.

The solution of M X + B = 0 is N / D, with a matrix N of polynomials and a polynomial D. Modulo a
prime and along a line in one variable, X is a power series, and the Padé approximant of a random
combination of its entries has the denominator D. That gives the degrees, and D on a grid from its
value at one corner. N = D X is then interpolated across the lines.

Here a line varies one t_i and fixes the others, and the nodes of an axis are its grid values.
The residues are lifted to integers once enough primes agree, and nothing is returned before
M N + D B = 0 holds exactly.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import count, islice, tee
from operator import add, mul, sub
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpz_mat, fmpz_mpoly, nmod, nmod_mat, nmod_poly

from ahgm._algebra import costs, modular, polynomials
from ahgm._algebra.macaulay_matrix import Subsystem, SystemPoint
from ahgm._algebra.modular import Prime
from ahgm._algebra.rational_function import RationalFunction, clear_denominators, quotient
from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector

T = TypeVar("T")
_GridPoint = tuple[nmod, ...]
_Coefficient = tuple[nmod_mat, nmod]  # of one monomial, in N and in D

IMAGINARY_UNIT = "√-1"  # the name of a last variable that stands for it
_MOST_UNLUCKY_PRIMES = 5  # each is so unlikely that more show the system to be singular


class RationalMatrix(NamedTuple):
    """A matrix of rational functions over a common denominator."""

    numerators: list[list[fmpz_mpoly]]
    denominator: fmpz_mpoly


class Reconstruction:
    """A subsystem of F'_T with symbols in c and x, as a square system for its pivots."""

    def __init__(self, subsystem: Subsystem, point: SystemPoint) -> None:
        self._normal_form = subsystem.matrix.normal_form
        self._rank = len(subsystem.basis)
        rows = [subsystem.matrix.row(label, point) for label in subsystem.labels]
        columns = [*subsystem.pivots, *map(self._normal_form, subsystem.basis)]
        # Unless A is normal and homogeneous, a column may be neither a pivot nor in the basis.
        self._extra_columns = sorted(set().union(*rows).difference(columns))
        self._index_of = {column: j for j, column in enumerate(columns + self._extra_columns)}
        integral_rows = []
        for row in rows:
            numerators, _ = clear_denominators(list(row.values()))
            indices = (self._index_of[column] for column in row)
            integral_rows.append(dict(zip(indices, numerators, strict=True)))
        self.system = PolynomialSystem(integral_rows, self._rank + len(self._extra_columns))

    @cached_property
    def _solution(self) -> RationalMatrix:
        return self.system.solve()

    def _numerators(self, target: Vector) -> list[fmpz_mpoly]:
        """Return the coordinates of a monomial, times the denominator of the solution."""
        numerators, denominator = self._solution
        index = self._index_of[self._normal_form(target)]
        if (index_in_basis := index - self.system.unknowns) >= 0:
            return [denominator * int(k == index_in_basis) for k in range(self._rank)]
        assert not any(numerators[index][self._rank :])
        return numerators[index][: self._rank]

    def coordinates(self, targets: Sequence[Vector]) -> list[list[RationalFunction]]:
        """Return each target in terms of the basis."""
        denominator = self._solution.denominator
        return [[quotient(entry, denominator) for entry in self._numerators(t)] for t in targets]

    def coordinate_matrix(self, targets: Sequence[Vector]) -> RationalMatrix:
        """Return the coordinates over a denominator that is zero only where the basis fails."""
        rows = list(map(self._numerators, targets))
        denominator = self._solution.denominator
        if not self._extra_columns:
            return RationalMatrix(rows, denominator)
        # The extra columns add false poles. Solving D X = N cancels them, over Q(i) too.
        equation = [denominator, *(-entry for row in rows for entry in row)]
        single_row = PolynomialSystem([dict(enumerate(equation))], len(equation) - 1)
        (flat,), denominator = single_row.solve()
        return RationalMatrix(_split_into_rows(flat, self._rank), denominator)


class _GridAxis(NamedTuple):
    """A variable, and the degrees of N and D in it."""

    variable: int
    numerator_degree: int
    denominator_degree: int

    @property
    def nodes(self) -> int:
        return max(self.numerator_degree, self.denominator_degree) + 1


class PolynomialSystem:
    """The sparse rows of (M | B). M is square, and its determinant is not the polynomial 0."""

    def __init__(self, rows: Sequence[dict[int, fmpz_mpoly]], right_sides: int) -> None:
        self._rows = rows
        self.unknowns = len(rows)
        self.right_sides = right_sides
        self._ring = next(iter(rows[0].values())).context()
        self._gaussian = IMAGINARY_UNIT in polynomials.names_of(self._ring)
        self.variables = self._ring.nvars() - self._gaussian

    @cached_property
    def coefficients(self) -> dict[Vector, tuple[fmpz_mat, fmpz_mat]]:
        """Return the integer coefficient matrices of M and −B, by monomial."""
        n = self.unknowns
        matrices: dict[Vector, tuple[fmpz_mat, fmpz_mat]] = defaultdict(
            lambda: (fmpz_mat(n, n), fmpz_mat(n, self.right_sides))
        )
        for i, row in enumerate(self._rows):
            for j, entry in row.items():
                for exponents, coefficient in polynomials.terms(entry):
                    deadline.require_memory(24 * (len(matrices) + 1) * n**2)
                    left, right = matrices[tuple(map(int, exponents))]
                    if j < n:
                        left[i, j] = coefficient
                    else:
                        right[i, j - n] = -coefficient
        return matrices

    @cached_property
    def _axes(self) -> list[_GridAxis]:
        _, axes = next(_at_lucky_primes(lambda prime: _ModularImage(self, prime).find_degrees()))
        # A series is far cheaper than interpolation, so it serves the longest axis, the last.
        return sorted(axes, key=lambda axis: axis.nodes)

    def cost_per_prime(self) -> Cost:
        """Return the cost of one prime. How many are needed shows only at the end."""
        *interpolated, last = self._axes
        lines = math.prod(axis.nodes for axis in interpolated)
        series_terms = last.nodes + last.denominator_degree
        nodes = sum(axis.nodes for axis in self._axes)
        return costs.modular_solves(lines, series_terms, self.unknowns, self.right_sides, nodes)

    def solve_modulo(self, prime: Prime) -> np.ndarray:
        """Return, for each monomial of the grid in turn, its coefficients in N and then in D."""
        return _ModularImage(self, prime).interpolate(self._axes)

    def solve(self) -> RationalMatrix:
        """Return the verified solution X."""
        residues = modular.ProjectiveResidues(self._gaussian)
        primes_for_next_guess = 1
        for prime, vector in _at_lucky_primes(self.solve_modulo):
            residues.add(prime, vector)
            if len(residues) >= primes_for_next_guess:
                guess = residues.guess()
                if guess is not None and self._is_solved_by(solution := self._assemble(guess)):
                    return solution
                primes_for_next_guess += 1 + primes_for_next_guess // 5
        raise AssertionError("the primes have no end")

    def _assemble(self, guess: dict[int, tuple[int, int]]) -> RationalMatrix:
        """Return N and D from integer coefficients, indexed as `solve_modulo` lists them."""
        entry_count = self.unknowns * self.right_sides + 1
        axis_of_variable = np.argsort([axis.variable for axis in self._axes])
        grid = np.ndindex(*(axis.nodes for axis in self._axes))
        monomials = [tuple(exponents[k] for k in axis_of_variable) for exponents in grid]
        powers_of_i = ((0,), (1,)) if self._gaussian else ((),)
        terms_by_entry: list[dict[Vector, int]] = [{} for _ in range(entry_count)]
        for index, real_and_imaginary in guess.items():
            deadline.check()
            monomial, entry = divmod(index, entry_count)
            for power_of_i, part in zip(powers_of_i, real_and_imaginary, strict=False):
                terms_by_entry[entry][monomials[monomial] + power_of_i] = part
        entries = []
        for terms in terms_by_entry:
            deadline.check()
            entries.append(self._ring.from_dict(terms))
        return RationalMatrix(_split_into_rows(entries[:-1], self.right_sides), entries[-1])

    def _is_solved_by(self, solution: RationalMatrix) -> bool:
        numerators, denominator = solution
        zero = self._ring.constant(0)
        for row in self._rows:
            for side in range(self.right_sides):
                residual = polynomials.product(row.get(self.unknowns + side, zero), denominator)
                for j, entry in row.items():
                    if j < self.unknowns:
                        residual += polynomials.product(entry, numerators[j][side])
                if self._gaussian:
                    residual %= self._ring.gens()[-1] ** 2 + 1
                if residual:
                    return False
        return not denominator.is_zero()


def _split_into_rows(entries: list[T], width: int) -> list[list[T]]:
    return [entries[start : start + width] for start in range(0, len(entries), width)]


def _at_lucky_primes(function: Callable[[Prime], T]) -> Iterator[tuple[Prime, T]]:
    """Yield the primes at which a function divides by no zero, each with its value."""
    failures = 0
    for prime in modular.primes():
        try:
            value = function(prime)
        except ZeroDivisionError:
            if (failures := failures + 1) > _MOST_UNLUCKY_PRIMES:
                raise AhgmError("a linear system is singular; please report this input") from None
        else:
            yield prime, value


class _ModularImage:
    """A polynomial system modulo one prime, on a grid of unit steps from a random corner."""

    def __init__(self, system: PolynomialSystem, prime: Prime) -> None:
        self._system = system
        self._modulus = p = prime.modulus
        self._imaginary_unit = nmod(prime.imaginary_unit, p)
        rng = random.Random(p)

        def random_residues(length: int) -> list[nmod]:
            return [nmod(rng.randrange(p), p) for _ in range(length)]

        self._corner = tuple(random_residues(system.variables))
        self._row_weights = nmod_mat(1, system.unknowns, random_residues(system.unknowns), p)
        self._side_weights = nmod_mat(system.right_sides, 1, random_residues(system.right_sides), p)
        self._terms = [
            (exponents, nmod_mat(left, p), nmod_mat(right, p))
            for exponents, (left, right) in system.coefficients.items()
        ]

    def _series(self, point: _GridPoint, variable: int) -> Iterator[nmod_mat]:
        """Yield the Taylor coefficients of X in one variable, about a point."""
        unknowns = self._system.unknowns
        values = (*point, self._imaginary_unit)
        degree = max(exponents[variable] for exponents, _, _ in self._terms)
        # lefts[k] is the Taylor coefficient M_k of M, and rights[k] is R_k, that of −B.
        lefts, rights = ([matrix * 0] * (degree + 1) for matrix in self._terms[0][1:])
        for exponents, left, right in self._terms:
            monomial_value = math.prod(map(pow, values, exponents))
            for k in range(exponents[variable] + 1):
                deadline.require_memory(16 * degree * unknowns**2)
                factor = monomial_value * math.comb(exponents[variable], k) / values[variable] ** k
                lefts[k] = lefts[k] + left * factor
                rights[k] = rights[k] + right * factor
        # X_k = M_0⁻¹ (R_k − M_1 X_{k−1} − M_2 X_{k−2} − …).
        inverse = lefts[0].inv()
        zero = rights[0] * 0
        recurrence: list[nmod_mat] = []
        series: list[nmod_mat] = []
        for k in count():
            deadline.require_memory(8 * k * unknowns * self._system.right_sides)
            if 0 < k <= degree:
                recurrence.append(inverse * lefts[k])
            forcing = inverse * rights[k] if k <= degree else zero
            series.append(reduce(sub, map(mul, recurrence, reversed(series)), forcing))
            yield series[-1]

    def _solve_on_line(
        self, point: _GridPoint, variable: int, expected_degree_sum: int = 0
    ) -> tuple[nmod_poly, nmod_poly, Iterator[nmod_mat]]:
        """Return the numerator and denominator of the random combination, and the series of X."""
        probed, series = tee(self._series(point, variable))
        combination = ((self._row_weights * term * self._side_weights)[0, 0] for term in probed)
        return *modular.pade(combination, expected_degree_sum), series

    def find_degrees(self) -> list[_GridAxis]:
        axes = []
        for variable in range(self._system.variables):
            numerator, denominator, _ = self._solve_on_line(self._corner, variable)
            axes.append(_GridAxis(variable, numerator.degree(), denominator.degree()))
        return axes

    def interpolate(self, axes: Sequence[_GridAxis]) -> np.ndarray:
        """Return the coefficients as `solve_modulo` lists them, scaled so that D(corner) = 1.

        A Padé approximant gives D on a line only up to a factor. D is already known at the line's
        first point, which fixes that factor.
        """
        grid = ([self._corner[axis.variable] + k for k in range(axis.nodes)] for axis in axes[:-1])
        interpolation_matrices = list(map(modular.interpolation_matrix, grid))

        def coefficients(
            axis_index: int, point: _GridPoint, d_at_point: nmod
        ) -> list[_Coefficient]:
            """Return the coefficients in the variables from this axis on, the others fixed."""
            axis = axes[axis_index]
            variable = axis.variable
            is_last = axis_index == len(axes) - 1
            d_on_line = nmod_poly([d_at_point], self._modulus)
            if axis.denominator_degree or is_last:
                degree_sum = axis.numerator_degree + axis.denominator_degree
                _, d_on_line, series = self._solve_on_line(point, variable, degree_sum)
                d_on_line *= d_at_point / d_on_line[0]
            if is_last:
                terms = list(islice(series, axis.nodes))
                return _coefficients_on_line(terms, d_on_line, point[variable])
            at_nodes = []
            for k in range(axis.nodes):
                node = (*point[:variable], point[variable] + k, *point[variable + 1 :])
                at_nodes.append(coefficients(axis_index + 1, node, d_on_line(k)))
            return [
                (
                    _linear_combination(weights, [n for n, _ in values]),
                    _linear_combination(weights, [d for _, d in values]),
                )
                for weights in interpolation_matrices[axis_index]
                for values in zip(*at_nodes, strict=True)
            ]

        chunks = []
        for n, d in coefficients(0, self._corner, nmod(1, self._modulus)):
            deadline.check()
            chunks.append(np.array([*map(int, n.entries()), int(d)], np.uint64))
        return np.concatenate(chunks)


def _coefficients_on_line(
    series: list[nmod_mat], denominator: nmod_poly, centre: nmod
) -> list[_Coefficient]:
    """Return the coefficients of N = D X and of D in t, from X and D in powers of t − centre."""
    offset = nmod_poly([-centre, 1], centre.modulus())
    multiples = []  # of D, by each power of the offset, cut off at the degree of N
    for k in range(len(series)):
        deadline.check()
        multiples.append(denominator.left_shift(k).truncate(len(series)).compose(offset))
    return [
        (_linear_combination([multiple[k] for multiple in multiples], series), multiples[0][k])
        for k in range(len(series))
    ]


def _linear_combination(weights: Sequence[nmod], values: Sequence[T]) -> T:
    deadline.check()
    total: T = reduce(add, map(mul, values, weights))
    return total
