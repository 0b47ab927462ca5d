"""The Macaulay-type matrix, with a column for each lattice point of the cone.

Since ∂^u Z(β) = Z(β − Au), a monomial modulo the toric ideal is the point γ = Au. Multiplying the
Euler operator j by it gives the row

    Σ_i a_ji x_i Z(β − γ − a_i) = (β_j − γ_j) Z(β − γ).

For normal A this is the paper's F'_T. For other A the extra points, those outside N A, remove the
rank jumps: the rank is the volume at every β.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from operator import add
from typing import Any

from gmpy2 import mpq

from ahgm._algebra.relations import Column, Level, Line, Row, Shift, Term, to_flint
from ahgm._base.inputs import Vector, Weights
from ahgm._base.loops import checked
from ahgm._geometry.lattice import moved
from ahgm._geometry.polytope import Polytope


def _euler_terms(polytope: Polytope, x: Weights) -> list[list[tuple[Vector, Any]]]:
    """For each Euler operator j, the pairs (a_i, a_ji x_i), with equal columns added."""
    merged = dict.fromkeys(polytope.columns, 0)
    for column, weight in zip(polytope.columns, x, strict=True):
        merged[column] += to_flint(weight)
    return [
        [(column, column[j] * weight) for column, weight in merged.items() if column[j]]
        for j in range(len(polytope.origin))
    ]


@lru_cache(maxsize=256)
def _by_level(polytope: Polytope, shell: int) -> dict[mpq, list[Vector]]:
    levels: dict[mpq, list[Vector]] = {}
    for point in checked(sorted(polytope.shell(shell))):
        levels.setdefault(polytope.level(point), []).append(point)
    return dict(sorted(levels.items()))


class LatticeForm:
    """Columns are points γ, and stand for Z(β − γ)."""

    def __init__(self, polytope: Polytope, x: Weights) -> None:
        self._polytope = polytope
        self._euler = _euler_terms(polytope, x)

    def levels(self, shell: int) -> list[Level]:
        below = _by_level(self._polytope, shell - 1) if shell else {}
        operators = range(len(self._euler))
        return [
            Level(height, points, list(product(below.get(height - 1, ()), operators)))
            for height, points in _by_level(self._polytope, shell).items()
        ]

    def leading(self, row: Row) -> list[tuple[Column, Any]]:
        point, j = row
        return [(tuple(map(add, point, column)), factor) for column, factor in self._euler[j]]

    def terms(self, row: Row, line: Line) -> Iterable[Term]:
        point, j = row
        for column, factor in self.leading(row):
            yield column, 0, factor
        yield point, 0, point[j] - line.base[j]
        yield point, 1, -line.direction[j]

    def lowered(self, column: Column, shift: Shift, line: Line) -> Iterable[Term]:
        for cell in shift:
            column = moved(column, self._polytope.columns[cell])
        return [(column, 0, 1)]

    def value(self, column: Column, z_below: Callable[[Vector], mpq]) -> mpq:
        return z_below(column)

    def monomials(self, column: Column) -> list[tuple[Shift, mpq]]:
        polytope, cells = self._polytope, []
        while any(column):
            lower = ((moved(column, a, -1), cell) for cell, a in enumerate(polytope.columns))
            inside = (pair for pair in lower if polytope.contains(pair[0]))
            column, cell = min(inside, key=lambda pair: polytope.level(pair[0]))
            cells.append(cell)
        return [(tuple(sorted(cells)), mpq(1))]
