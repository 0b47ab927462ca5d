"""The solution X = N / D of a linear system with symbols, modulo one prime.

Along a line in one variable, X is a power series, and a random combination of its entries has the
denominator D. That gives the degrees, and D on a grid from its value at one corner. N = D X is
then interpolated across the lines.
"""

import math
import random
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import count, islice, tee
from operator import add, mul, sub
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpz_mat, nmod, nmod_mat, nmod_poly

from ahgm._algebra import modular
from ahgm._algebra.modular import Prime
from ahgm._base import deadline
from ahgm._base.inputs import Vector

T = TypeVar("T")
_Point = tuple[nmod, ...]


class Axis(NamedTuple):
    """A variable, and the degrees of N and D in it."""

    variable: int
    above: int
    below: int

    @property
    def nodes(self) -> int:
        """How many coefficients they have."""
        return max(self.above, self.below) + 1


class Image:
    """The system, given by its integer matrices for each monomial, modulo a prime."""

    def __init__(
        self, coefficients: dict[Vector, tuple[fmpz_mat, fmpz_mat]], variables: int, prime: Prime
    ) -> None:
        self._modulus, self._unit = prime
        _, right = next(iter(coefficients.values()))
        self._size, self._sides = right.nrows(), right.ncols()
        chance = random.Random(prime.modulus)
        self.corner = tuple(self._residue(chance) for _ in range(variables))
        self._left, self._right = (
            nmod_mat(*shape, [self._residue(chance) for _ in range(max(shape))], prime.modulus)
            for shape in ((1, self._size), (self._sides, 1))
        )
        self._terms = [
            (powers, nmod_mat(square, prime.modulus), nmod_mat(sides, prime.modulus))
            for powers, (square, sides) in coefficients.items()
        ]

    def _residue(self, chance: random.Random) -> nmod:
        return nmod(chance.randrange(self._modulus), self._modulus)

    def _series(self, point: _Point, variable: int) -> Iterator[nmod_mat]:
        """The terms of X in powers of the distance of one variable from the point."""
        values = (*point, nmod(self._unit, self._modulus))
        top = max(powers[variable] for powers, _, _ in self._terms)
        squares, sides = ([matrix * 0] * (top + 1) for matrix in self._terms[0][1:])
        for powers, left, right in self._terms:
            whole, own = math.prod(map(pow, values, powers)), powers[variable]
            for k in range(own + 1):
                deadline.require_memory(16 * top * self._size**2)
                factor = whole * math.comb(own, k) / values[variable] ** k
                squares[k], sides[k] = squares[k] + left * factor, sides[k] + right * factor
        inverse, feedback, zero = squares[0].inv(), [], sides[0] * 0
        found: list[nmod_mat] = []
        for k in count():
            deadline.require_memory(8 * k * self._size * self._sides)
            feedback += [inverse * squares[k]] if 0 < k <= top else []
            term = inverse * sides[k] if k <= top else zero
            found.append(reduce(sub, map(mul, feedback, reversed(found)), term))
            yield found[-1]

    def along(
        self, point: _Point, variable: int, expected: int = 0
    ) -> tuple[nmod_poly, nmod_poly, Iterator[nmod_mat]]:
        """The numerator and denominator of the combination, and the terms of X."""
        probed, terms = tee(self._series(point, variable))
        combination = ((self._left * term * self._right)[0, 0] for term in probed)
        return *modular.pade(combination, expected), terms

    def interpolated(self, axes: Sequence[Axis]) -> np.ndarray:
        """For each monomial in turn, its coefficients in N and then in D."""
        inverses = [
            modular.interpolation_matrix(
                [self.corner[axis.variable] + k for k in range(axis.nodes)]
            )
            for axis in axes[:-1]
        ]

        def coefficients(depth: int, point: _Point, scale: nmod) -> list[tuple[nmod_mat, nmod]]:
            """Those in the remaining variables, given D at the point."""
            axis, is_last = axes[depth], depth == len(axes) - 1
            below = nmod_poly([scale], self._modulus)
            if axis.below or is_last:
                _, below, terms = self.along(point, axis.variable, axis.above + axis.below)
                below *= scale / below[0]
            if is_last:
                return _times_denominator(
                    list(islice(terms, axis.nodes)), below, point[axis.variable]
                )
            values = [
                coefficients(depth + 1, _moved(point, axis.variable, k), below(k))
                for k in range(axis.nodes)
            ]
            return [
                (
                    _combined(weights, [m for m, _ in pairs]),
                    _combined(weights, [d for _, d in pairs]),
                )
                for weights in inverses[depth]
                for pairs in zip(*values, strict=True)
            ]

        parts = []
        for matrix, last in coefficients(0, self.corner, nmod(1, self._modulus)):
            deadline.check()
            parts.append(np.array([*map(int, matrix.entries()), int(last)], np.uint64))
        return np.concatenate(parts)


def _times_denominator(
    terms: list[nmod_mat], below: nmod_poly, start: nmod
) -> list[tuple[nmod_mat, nmod]]:
    """The coefficients of N and D, from the series of X and D about a start."""
    back, shifted = nmod_poly([-start, 1], start.modulus()), []
    for k in range(len(terms)):
        deadline.check()
        shifted.append(below.left_shift(k).truncate(len(terms)).compose(back))
    return [
        (_combined([own[k] for own in shifted], terms), shifted[0][k]) for k in range(len(terms))
    ]


def _moved(point: _Point, variable: int, distance: int) -> _Point:
    return (*point[:variable], point[variable] + distance, *point[variable + 1 :])


def _combined(weights: Sequence[nmod], values: Sequence[T]) -> T:
    deadline.check()
    total: T = reduce(add, map(mul, values, weights))
    return total
