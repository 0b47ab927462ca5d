"""Where a conditional likelihood has its maximum at infinity.

With log x = Dθ, the estimate is finite exactly when the observed D'u is inside the convex hull of
D'v over the fibre. Otherwise it lies on a face. The likelihood then tends to that of the face, on
which the directions of the face are estimated as usual. Any other contrast k·θ tends to +∞ or −∞
if every normal of the face agrees on its sign, and is undetermined if not.
"""

import math
from collections.abc import Sequence
from typing import Protocol

from flint import fmpz_mat

from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import fibre, lattice
from ahgm._geometry.blocks import Part
from ahgm._geometry.simplex import Simplex

_NEIGHBOURHOODS = (
    1,
    4,
    None,
)  # caps on the counts that a move may take; short moves are tried first


class Face(Protocol):
    """The least face that holds the observed statistic."""

    cells: list[int]  # that are positive somewhere on it
    rows: Matrix  # that, with A, cut it out of those cells
    tangent: Matrix  # a basis of its directions
    is_proper: bool

    def limit(self, contrast: Vector) -> float:
        """0 for a contrast that has a finite estimate; else ±inf, or NaN."""


def orthogonal(rows: Sequence[Vector], width: int) -> Matrix:
    """A basis of the vectors that are orthogonal to some rows."""
    columns, nullity = fmpz_mat(list(rows) or [(0,) * width]).nullspace()
    return tuple(map(_primitive, lattice.rows_of(columns.transpose())[:nullity]))


def _primitive(vector: Sequence[int]) -> Vector:
    common = math.gcd(*vector) or 1
    return tuple(entry // common for entry in vector)


def _limit(rises: bool, falls: bool) -> float:
    return math.nan if rises and falls else math.inf if rises else -math.inf if falls else 0.0


class ZeroCells:
    """The face for two-way tables with a weight for each cell: that of the zero counts."""

    rows: Matrix = ()

    def __init__(self, matrix: Matrix, counts: Vector, parts: list[Part]) -> None:
        self.cells = [cell for cell, count in enumerate(counts) if count]
        self._possible = {cell for part in parts for cells in part.cells for cell in cells}
        self._zeros = [cell for cell, count in enumerate(counts) if not count]
        units = [tuple(int(i == cell) for i in range(len(counts))) for cell in self._zeros]
        self.tangent = orthogonal([*matrix, *units], len(counts))
        self.is_proper = len(self.cells) < len(self._possible)

    def limit(self, contrast: Vector) -> float:
        """0 for a contrast that has a finite estimate; else ±inf, or NaN."""
        touched = [cell for cell in self._zeros if contrast[cell]]
        if not self._possible.issuperset(touched):
            return math.nan
        return _limit(*(any(sign * contrast[cell] < 0 for cell in touched) for sign in (1, -1)))


class IntegerHull:
    """The face for any A and D, by linear programs over points that integer programs supply."""

    def __init__(self, matrix: Matrix, counts: Vector, design: Matrix) -> None:
        """`design` holds the columns of D as rows."""
        self._matrix, self._counts, self._design = lattice.lattice_of(matrix).matrix, counts, design
        moves = lattice.kernel(self._matrix)
        moves = moves and lattice.shortened(moves, [1 + max(counts) // (u + 1) for u in counts])
        fitting = (
            m
            for move in moves
            for m in (move, tuple(-e for e in move))
            if min(lattice.moved(counts, m)) >= 0
        )
        self._seen = {_primitive(lattice.apply(design, move)) for move in fitting}
        self._normals = list(orthogonal([lattice.apply(design, m) for m in moves], len(design)))
        found = []
        while normal := self._next_normal():
            self._normals.append(normal)
            found.append(lattice.apply(lattice.transposed(design), normal))
        self.is_proper = any(self._better(tuple(-gain for gain in row)) for row in found)
        cut = (*self._matrix, *found)
        self.cells = Simplex(cut, lattice.apply(cut, counts)).support()
        needed = lattice.independent_rows(lattice.select(cut, self.cells)) if self.cells else []
        self.rows: Matrix = tuple(cut[j] for j in needed if j >= len(self._matrix))

    def limit(self, contrast: Vector) -> float:
        """0 for a contrast that has a finite estimate; else ±inf, or NaN."""
        if not any(lattice.dot(normal, contrast) for normal in self._normals):
            return 0.0
        return _limit(*(bool(self._normal([sign * k for k in contrast])) for sign in (1, -1)))

    def _next_normal(self) -> Vector | None:
        self.tangent = orthogonal(self._normals, len(self._design))
        both_ways = [step for step in self._seen if tuple(-entry for entry in step) in self._seen]
        if both_ways and fmpz_mat(both_ways).rank() == len(self.tangent):
            return None
        tried = (self._normal([sign * k for k in row]) for row in self.tangent for sign in (1, -1))
        return next(filter(None, tried), None)

    def _normal(self, contrast: Sequence[int]) -> Vector | None:
        """A w with w·contrast > 0 that no point of the fibre beats, if there is one."""
        width = len(contrast)
        while True:
            # Over w = w⁺ − w⁻ with |w| ≤ 1, and a slack for each step that has been seen.
            rows = [(*step, *(-entry for entry in step)) for step in sorted(self._seen)]
            rows.append((1,) * (2 * width))
            slacks = range(len(rows))
            program = Simplex(
                tuple((*row, *(int(i == j) for j in slacks)) for i, row in enumerate(rows)),
                [0] * (len(rows) - 1) + [1],
            )
            if not program.maximize([*contrast, *(-k for k in contrast), *(0 for _ in slacks)]):
                return None
            vertex, _ = lattice.cleared(program.vertex())
            normal = _primitive([vertex[j] - vertex[width + j] for j in range(width)])
            move = self._better(lattice.apply(lattice.transposed(self._design), normal))
            if move is None:
                return normal
            self._seen.add(_primitive(lattice.apply(self._design, move)))

    def _better(self, gains: Vector) -> Vector | None:
        """A move from the observed counts that gains something, if there is one."""
        with_gain = lattice.Lattice((*((*row, 0) for row in self._matrix), (*gains, -1)))
        for cap in _NEIGHBOURHOODS:
            near = tuple(min(count, cap or count) for count in self._counts)
            beta = lattice.apply(self._matrix, near)
            program = Simplex(self._matrix, beta)
            if program.maximize(gains) < (wanted := lattice.dot(gains, near) + 1):
                continue
            point: Vector | None = tuple(map(int, program.vertex()))
            if point != tuple(program.vertex()):
                target = with_gain.coordinates((*beta, wanted))
                point = target and fibre.find_point(with_gain.matrix, target)
            if point:
                return lattice.moved(point[: len(near)], near, -1)
        return None
