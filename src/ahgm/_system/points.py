"""β and x as a caller gives them: numbers, symbols or a mixture."""

import random
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

from flint import fmpz_mat
from gmpy2 import mpq

from ahgm._algebra import weyl
from ahgm._algebra.expressions import Entry
from ahgm._algebra.macaulay_matrix import Point
from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix
from ahgm._geometry import lattice
from ahgm._system.complex_numbers import real_number

_SPREAD = 2**32


class Slice(NamedTuple):
    """c and x as rational functions of some symbols; as rationals if there are none."""

    symbols: tuple[str, ...]
    point: Point

    def at(self, values: Sequence[Any]) -> Point:
        """The rational point at these values of the symbols."""
        if not self.symbols:
            return self.point
        return Point(*(tuple(entry(*values) for entry in own) for own in self.point))

    def sample(self) -> Point:
        """A random rational point of it, the same one every time."""
        return self.at(
            [random.Random(name).randrange(_SPREAD) + mpq(1, 7) for name in self.symbols]
        )

    def moved(self, direction: Sequence[int], times: Any) -> "Slice":
        """The slice with c + times · direction."""
        c, x = self.point
        return Slice(self.symbols, Point(lattice.moved(c, direction, times), x))


def slice_of(matrix: Matrix, beta: Any, x: Any, step_symbol: str | None = None) -> Slice:
    """The slice whose symbols are those of β and then of x, after that for a step if any.

    A vector that is left out is c1, c2, … or x1, x2, ….
    """
    height, width = len(matrix), len(matrix[0])
    standard = weyl.variable_names(height, width)
    vectors = {
        "beta": _entries(standard[:height] if beta is None else beta, "beta", height, "rows"),
        "x": _entries(standard[height:] if x is None else x, "x", width, "columns"),
    }
    names = tuple(dict.fromkeys(n for entry in chain(*vectors.values()) for n in entry.names()))
    if step_symbol in names:
        raise InputError(f"the symbol {step_symbol} counts the steps here; rename yours")
    names = (step_symbol, *names) if step_symbol else names
    c, weights = (
        tuple(entry.value(names, f"{name}[{place}]") for place, entry in enumerate(entries))
        for name, entries in vectors.items()
    )
    if beta is not None:
        _require_relations(matrix, c)
    if names:
        return Slice(names, Point(c, weights))
    return Slice((), Point(*(tuple(entry() for entry in own) for own in (c, weights))))


def numbers_of(matrix: Matrix, beta: Any) -> tuple[mpq, ...]:
    """A rational β."""
    values = inputs.vector(beta, "beta", real_number, len(matrix), "rows")
    _require_relations(matrix, values)
    return values


def _entries(value: Any, name: str, length: int, of: str) -> tuple[Entry, ...]:
    return inputs.vector(value, name, Entry.of, length, of)


def _require_relations(matrix: Matrix, c: Sequence[Any]) -> None:
    relations, count = fmpz_mat(matrix).transpose().nullspace()
    if any(lattice.dot(row, c) for row in lattice.rows_of(relations.transpose())[:count]):
        raise InputError("beta breaks a linear relation among the rows of A, so the system is 0")
