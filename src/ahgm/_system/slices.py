"""β and x as a caller gives them: numbers, symbols or a mixture.

A slice is the family of points (c, x) that they run through as their symbols vary.
"""

import random
from collections.abc import Sequence
from typing import Any, NamedTuple

from flint import fmpz_mat
from gmpy2 import mpq

from ahgm._algebra import weyl
from ahgm._algebra.expressions import Expression
from ahgm._algebra.macaulay_matrix import SystemPoint
from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix
from ahgm._geometry import lattice
from ahgm._system.complex_numbers import read_real

_SAMPLE_RANGE = 2**32  # so wide that a sample all but surely misses every hypersurface


class Slice(NamedTuple):
    """c and x as rational functions of some symbols; as rationals if there are none."""

    symbols: tuple[str, ...]
    point: SystemPoint

    def at(self, values: Sequence[Any]) -> SystemPoint:
        """Return the rational point at these values of the symbols."""
        return self.point.map(lambda entry: entry(*values)) if self.symbols else self.point

    def sample(self) -> SystemPoint:
        """Return a random rational point of the slice, the same one every time."""
        # The fraction keeps c off the integers, where the rank can jump.
        values = [random.Random(name).randrange(_SAMPLE_RANGE) + mpq(1, 7) for name in self.symbols]
        return self.at(values)

    def moved(self, direction: Sequence[int], times: Any) -> "Slice":
        """Return the slice with c + times · direction."""
        c, x = self.point
        return Slice(self.symbols, SystemPoint(lattice.moved(c, direction, times), x))


def read_slice(matrix: Matrix, beta: Any, x: Any, step_symbol: str | None = None) -> Slice:
    """Return the slice whose symbols are `step_symbol`, if given, then those of β, then of x.

    A vector that is left out is c1, c2, … or x1, x2, ….
    """
    height, width = len(matrix), len(matrix[0])
    default_names = weyl.variable_names(height, width)
    given_c = default_names[:height] if beta is None else beta
    given_x = default_names[height:] if x is None else x
    c = inputs.vector(given_c, "beta", Expression.read, height, "rows")
    weights = inputs.vector(given_x, "x", Expression.read, width, "columns")
    symbols = tuple(dict.fromkeys(name for entry in c + weights for name in entry.symbols()))
    if step_symbol in symbols:
        raise InputError(f"the symbol {step_symbol} counts the steps here; rename yours")
    if step_symbol:
        symbols = (step_symbol, *symbols)
    point = SystemPoint(
        tuple(entry.in_field(symbols, f"beta[{j}]") for j, entry in enumerate(c)),
        tuple(entry.in_field(symbols, f"x[{i}]") for i, entry in enumerate(weights)),
    )
    if beta is not None:
        _require_in_column_space(matrix, point.c)
    return Slice(symbols, point if symbols else point.map(lambda constant: constant()))


def read_rational_beta(matrix: Matrix, beta: Any) -> tuple[mpq, ...]:
    c = inputs.vector(beta, "beta", read_real, len(matrix), "rows")
    _require_in_column_space(matrix, c)
    return c


def _require_in_column_space(matrix: Matrix, c: Sequence[Any]) -> None:
    relations, count = fmpz_mat(matrix).transpose().nullspace()
    if any(lattice.dot(row, c) for row in lattice.rows_of(relations.transpose())[:count]):
        raise InputError("beta breaks a linear relation among the rows of A, so the system is 0")
