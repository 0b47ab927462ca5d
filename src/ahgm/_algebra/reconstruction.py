"""A linear system over Q(t_1, …, t_k), solved from its values modulo primes and then verified.

The solution of M X + B = 0 is N / D with polynomials N and D. Along a line in one variable, a
random combination of its entries is a rational function with denominator D. That gives the
degrees, and D on a grid from its value at one corner. N = D X is then interpolated on the grid.
Nothing is returned before M N + D B = 0 holds exactly.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import count
from operator import add, mul
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpz_mat, fmpz_mpoly, nmod, nmod_mat, nmod_poly

from ahgm._algebra import costs, modular, polynomials
from ahgm._algebra.modular import Prime
from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector

T = TypeVar("T")
_Point = tuple[nmod, ...]

IMAGINARY_UNIT = "√-1"  # the name of a last variable that stands for it
_MOST_UNLUCKY_PRIMES = 5


class Solution(NamedTuple):
    """X = numerators / denominator."""

    numerators: list[list[fmpz_mpoly]]
    denominator: fmpz_mpoly


class _Axis(NamedTuple):
    """A variable, and the degrees of N and D in it."""

    variable: int
    above: int
    below: int

    @property
    def nodes(self) -> int:
        return max(self.above, self.below) + 1


class LinearSystem:
    """The rows of (M | B), by column. M is square, and its determinant is not the polynomial 0."""

    def __init__(self, rows: Sequence[dict[int, fmpz_mpoly]], sides: int) -> None:
        self._rows, self.size, self.sides = rows, len(rows), sides
        self._ring = next(iter(rows[0].values())).context()
        self.gaussian = IMAGINARY_UNIT in polynomials.names_of(self._ring)
        self.variables = self._ring.nvars() - self.gaussian

    @cached_property
    def coefficients(self) -> dict[Vector, tuple[fmpz_mat, fmpz_mat]]:
        """The integer matrices in M and −B, by monomial."""
        found: dict[Vector, tuple[fmpz_mat, fmpz_mat]] = defaultdict(
            lambda: (fmpz_mat(self.size, self.size), fmpz_mat(self.size, self.sides))
        )
        for index, row in enumerate(self._rows):
            for column, entry in row.items():
                for powers, factor in polynomials.terms(entry):
                    deadline.require_memory(24 * (len(found) + 1) * self.size**2)
                    square, sides = found[tuple(map(int, powers))]
                    if column < self.size:
                        square[index, column] = factor
                    else:
                        sides[index, column - self.size] = -factor
        return found

    @cached_property
    def _axes(self) -> list[_Axis]:
        def probed(prime: Prime) -> list[_Axis]:
            image = _Image(self, prime)
            lines = ((k, *image.along(image.corner, k)) for k in range(self.variables))
            return [_Axis(k, above.degree(), below.degree()) for k, above, below in lines]

        # Finding D takes a longer line at each node of the earlier axes.
        return sorted(next(_where_lucky(probed))[1], key=lambda axis: -axis.below)

    def cost_of_a_prime(self) -> Cost:
        """The estimate for one prime. How many are needed shows only at the end."""
        grid, longer = 1, 0
        for axis in self._axes:
            grid, longer = grid * axis.nodes, longer + grid * axis.below
        nodes = sum(axis.nodes for axis in self._axes)
        return costs.modular_solves(grid + longer, self.size, self.sides, nodes)

    def solve(self) -> Solution:
        """The verified solution."""
        residues, wanted = modular.ScaledResidues(self.gaussian), 1
        for prime, vector in _where_lucky(lambda p: _Image(self, p).interpolated(self._axes)):
            residues.add(prime, vector)
            if len(residues) >= wanted:
                guess = residues.guess()
                if guess is not None and self._holds(solution := self._assembled(guess)):
                    return solution
                wanted += 1 + wanted // 5
        raise AssertionError("the primes have no end")

    def _assembled(self, guess: dict[int, tuple[int, int]]) -> Solution:
        length = self.size * self.sides + 1
        order = np.argsort([axis.variable for axis in self._axes])
        grid = np.ndindex(*(axis.nodes for axis in self._axes))
        monomials = [tuple(powers[k] for k in order) for powers in grid]
        tails = ((0,), (1,)) if self.gaussian else ((),)
        terms: list[dict[Vector, int]] = [{} for _ in range(length)]
        for place, pair in guess.items():
            deadline.check()
            for tail, part in zip(tails, pair, strict=False):
                terms[place % length][monomials[place // length] + tail] = part
        entries = []
        for own in terms:
            deadline.check()
            entries.append(self._ring.from_dict(own))
        starts = range(0, length - 1, self.sides)
        return Solution([entries[start : start + self.sides] for start in starts], entries[-1])

    def _holds(self, solution: Solution) -> bool:
        zero = self._ring.constant(0)
        for row in self._rows:
            for side in range(self.sides):
                total = polynomials.product(row.get(self.size + side, zero), solution.denominator)
                for column, entry in row.items():
                    if column < self.size:
                        total += polynomials.product(entry, solution.numerators[column][side])
                if total % (self._ring.gens()[-1] ** 2 + 1) if self.gaussian else total:
                    return False
        return not solution.denominator.is_zero()


def _where_lucky(function: Callable[[Prime], T]) -> Iterator[tuple[Prime, T]]:
    """The values of a function at the primes for which it divides by no zero."""
    failures = 0
    for prime in modular.primes():
        try:
            value = function(prime)
        except ZeroDivisionError:
            if (failures := failures + 1) > _MOST_UNLUCKY_PRIMES:
                raise AhgmError("a linear system is singular; please report this input") from None
        else:
            yield prime, value


class _Image:
    """The system modulo one prime."""

    def __init__(self, system: LinearSystem, prime: Prime) -> None:
        self._system, self._modulus, self._unit = system, prime.modulus, prime.unit
        chance = random.Random(prime.modulus)
        self.corner = tuple(self._residue(chance) for _ in range(system.variables))
        self._left, self._right = (
            nmod_mat(*shape, [self._residue(chance) for _ in range(max(shape))], prime.modulus)
            for shape in ((1, system.size), (system.sides, 1))
        )
        self._terms = [
            (powers, nmod_mat(square, prime.modulus), nmod_mat(sides, prime.modulus))
            for powers, (square, sides) in system.coefficients.items()
        ]
        self._line: dict[_Point, nmod_mat] = {}

    def _residue(self, chance: random.Random) -> nmod:
        return nmod(chance.randrange(self._modulus), self._modulus)

    def _solved(self, point: _Point) -> nmod_mat:
        if point not in self._line:
            deadline.require_memory(8 * len(self._line) * self._system.size * self._system.sides)
            values = (*point, nmod(self._unit, self._modulus))
            square, sides = (matrix * 0 for matrix in self._terms[0][1:])
            for powers, left, right in self._terms:
                deadline.check()
                factor = math.prod(map(pow, values, powers))
                square, sides = square + left * factor, sides + right * factor
            self._line[point] = square.solve(sides)
        return self._line[point]

    def along(self, point: _Point, variable: int, expected: int = 0) -> tuple[nmod_poly, nmod_poly]:
        """The combination as a function of one variable."""

        def combination(node: nmod) -> nmod:
            return (self._left * self._solved(_moved(point, variable, node)) * self._right)[0, 0]

        nodes = (point[variable] + step for step in count())
        return modular.rational_interpolation(combination, nodes, expected)

    def interpolated(self, axes: Sequence[_Axis]) -> np.ndarray:
        """For each monomial in turn, its coefficients in N and then in D."""
        nodes = [[self.corner[axis.variable] + step for step in range(axis.nodes)] for axis in axes]
        inverses = list(map(modular.interpolation_matrix, nodes))

        def coefficients(depth: int, point: _Point, scale: nmod) -> list[tuple[nmod_mat, nmod]]:
            if depth == len(axes):
                return [(self._solved(point) * scale, scale)]
            variable, *degrees = axes[depth]
            below = nmod_poly([1], self._modulus)
            if axes[depth].below:
                below = self.along(point, variable, sum(degrees))[1]
            below *= scale / below(point[variable])
            values = [
                coefficients(depth + 1, _moved(point, variable, node), below(node))
                for node in nodes[depth]
            ]
            self._line.clear()
            return [
                _combined(weights, pairs)
                for weights in inverses[depth]
                for pairs in zip(*values, strict=True)
            ]

        parts = []
        for matrix, last in coefficients(0, self.corner, nmod(1, self._modulus)):
            deadline.check()
            parts.append(np.array([*map(int, matrix.entries()), int(last)], np.uint64))
        return np.concatenate(parts)


def _moved(point: _Point, variable: int, node: nmod) -> _Point:
    return (*point[:variable], node, *point[variable + 1 :])


def _combined(weights: list[nmod], pairs: Sequence[tuple[nmod_mat, nmod]]) -> tuple[nmod_mat, nmod]:
    deadline.check()
    matrices, scalars = zip(*pairs, strict=True)
    return reduce(add, map(mul, matrices, weights)), sum(map(mul, scalars, weights))
