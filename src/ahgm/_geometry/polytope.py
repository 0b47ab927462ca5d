"""The polytope conv(0, a_1, …, a_n) of a matrix whose columns generate Z^d.

Its normalized volume is the rank of the A-hypergeometric system. Its facets through 0 are those
of the cone of A. The others give the level of a point γ, the least t with γ in t times the
polytope: the degree for homogeneous A, a fraction otherwise.
"""

import math
from functools import lru_cache
from operator import add

from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import double_description, normaliz
from ahgm._geometry.lattice import dot, transposed


class Polytope:
    """Each property is computed when it is first asked for."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.columns = transposed(matrix)
        self.origin = (0,) * len(matrix)
        self.lifted = tuple((1, *point) for point in dict.fromkeys((*self.columns, self.origin)))
        self._cone = normaliz.Cone(cone=self.lifted, grading=((1, *self.origin),))
        self._dilates = {0: {self.origin}}

    @cached_property
    def volume(self) -> int:
        """The normalized volume."""
        # A signed decomposition takes 100 MB to start.
        numerator, denominator = self._cone.get("Multiplicity", "NoSignedDec")
        return int(numerator // denominator)

    @cached_property
    def _hyperplanes(self) -> Matrix:
        if not normaliz.available():
            return double_description.facets(transposed(self.lifted))
        return self._cone.rows("SupportHyperplanes")

    @cached_property
    def facets(self) -> Matrix:
        """The primitive forms F with F ≥ 0 on the cone of A."""
        return tuple(form[1:] for form in self._hyperplanes if form[0] == 0)

    @cached_property
    def grading(self) -> Vector:
        """A form that is positive on every column."""
        return tuple(map(sum, transposed(self.facets)))

    @cached_property
    def _roof(self) -> list[tuple[int, Vector]]:
        return [(-form[0], form[1:]) for form in self._hyperplanes if form[0]]

    @cached_property
    def _generators(self) -> Matrix:
        return self._cone.rows("HilbertBasis")

    @cached_property
    def sums_fill_dilates(self) -> bool:
        """Whether each lattice point of level at most t is a sum of at most t columns."""
        return set(self._generators) <= set(self.lifted)

    @cached_property
    def h_star_vector(self) -> Vector:
        """How many basis elements have each level, rounded up: the h*-vector."""
        numerator, factors, _ = self._cone.get("HilbertSeries")
        assert all(factor == 1 for factor in factors)
        return tuple(numerator)

    @property  # ALIAS
    def basis_levels(self) -> Vector:
        return self.h_star_vector

    def count_within(self, level: int) -> int:
        """The number of lattice points up to a whole level."""
        dimension = len(self.origin)
        return sum(
            count * math.comb(level - start + dimension, dimension)
            for start, count in enumerate(self.h_star_vector[: level + 1])
        )

    def contains(self, point: Vector) -> bool:
        """Whether a point lies in the cone of A."""
        return all(dot(form, point) >= 0 for form in self.facets)

    def level(self, point: Vector) -> mpq:
        """The level of a point of the cone."""
        return max(mpq(dot(form, point), height) for height, form in self._roof)

    def shell(self, level: int) -> set[Vector]:
        """The lattice points of the cone whose level, rounded up, is `level`."""
        while (reached := len(self._dilates)) <= level:
            points: set[Vector] = set()
            for height, *step in self._generators:
                deadline.require_memory(len(points) * (100 + 8 * len(step)))
                if height <= reached:
                    points.update(tuple(map(add, p, step)) for p in self._dilates[reached - height])
            self._dilates.setdefault(reached, points)  # another thread may have been first
        return self._dilates[level] - (self._dilates[level - 1] if level else set())


@lru_cache(maxsize=64)
def polytope_of(matrix: Matrix) -> Polytope:
    """The polytope of a matrix, shared between calls."""
    return Polytope(matrix)
