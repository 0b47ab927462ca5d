"""A linear system over Q(t_1, …, t_k), solved from its values modulo primes and then verified.

The solution of M X + B = 0 is N / D with polynomials N and D. Their residues are lifted to integers
once enough primes agree, and nothing is returned before M N + D B = 0 holds exactly.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpz_mat, fmpz_mpoly

from ahgm._algebra import costs, modular, polynomials
from ahgm._algebra.modular import Prime
from ahgm._algebra.modular_image import Axis, Image
from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector

T = TypeVar("T")

IMAGINARY_UNIT = "√-1"  # the name of a last variable that stands for it
_MOST_UNLUCKY_PRIMES = 5


class Solution(NamedTuple):
    """X = numerators / denominator."""

    numerators: list[list[fmpz_mpoly]]
    denominator: fmpz_mpoly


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
    def _axes(self) -> list[Axis]:
        def probed(prime: Prime) -> list[Axis]:
            image = Image(self.coefficients, self.variables, prime)
            lines = ((k, *image.along(image.corner, k)[:2]) for k in range(self.variables))
            return [Axis(k, above.degree(), below.degree()) for k, above, below in lines]

        # A series is far cheaper than interpolation, so it serves the longest axis, the last.
        return sorted(next(_where_lucky(probed))[1], key=lambda axis: axis.nodes)

    def cost_of_a_prime(self) -> Cost:
        """The estimate for one prime. How many are needed shows only at the end."""
        *others, last = self._axes
        lines, nodes = math.prod(axis.nodes for axis in others), sum(a.nodes for a in self._axes)
        return costs.modular_solves(lines, last.nodes + last.below, self.size, self.sides, nodes)

    def solve(self) -> Solution:
        """The verified solution."""
        residues, wanted = modular.ScaledResidues(self.gaussian), 1
        for prime, vector in _where_lucky(
            lambda p: Image(self.coefficients, self.variables, p).interpolated(self._axes)
        ):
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
