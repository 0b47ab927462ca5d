"""The polytope conv(0, a_1, …, a_n) of a matrix whose columns generate Z^d.

Its normalized volume is the rank of the A-hypergeometric system. Its facets through 0 are those
of the cone of A. The others give the level of a point γ, the least t with γ in t times the
polytope: the degree for homogeneous A, a fraction otherwise. That multiple is the t-th *dilate*.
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
    """Each property of conv(0, a_1, …, a_n) is computed when it is first asked for.

    `lifted` holds the points (1, a) and (1, 0), which generate the cone over the polytope.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.columns = transposed(matrix)
        self.origin = (0,) * len(matrix)
        self.lifted = tuple((1, *point) for point in dict.fromkeys((*self.columns, self.origin)))
        self._cone = normaliz.Cone(cone=self.lifted, grading=((1, *self.origin),))
        self._dilates = {0: {self.origin}}  # the lattice points of t times the polytope, by t

    @cached_property
    def volume(self) -> int:
        # Normaliz's multiplicity is the normalized volume. A signed decomposition takes 100 MB.
        numerator, denominator = self._cone.get("Multiplicity", "NoSignedDec")
        return int(numerator // denominator)

    @cached_property
    def _hyperplanes(self) -> Matrix:
        """Return the facets of the polytope as (c, *f), for the inequalities c + f·γ ≥ 0."""
        if not normaliz.available():
            return double_description.facets(transposed(self.lifted))
        return self._cone.rows("SupportHyperplanes")

    @cached_property
    def facets(self) -> Matrix:
        """Return the primitive facet normals F of the cone of A, with F ≥ 0 on the cone."""
        return tuple(form[1:] for form in self._hyperplanes if form[0] == 0)

    @cached_property
    def grading(self) -> Vector:
        """Return a linear form that is positive on every column."""
        return tuple(map(sum, transposed(self.facets)))

    @cached_property
    def _outer_facets(self) -> list[tuple[int, Vector]]:
        """Return (−c, f) for each facet c + f·γ ≥ 0 that misses the origin."""
        return [(-form[0], form[1:]) for form in self._hyperplanes if form[0]]

    @cached_property
    def hilbert_basis(self) -> Matrix:
        """Return the Hilbert basis of the cone over the polytope, as vectors (height, *point)."""
        return self._cone.rows("HilbertBasis")

    @cached_property
    def sums_fill_dilates(self) -> bool:
        """Return whether each lattice point of level at most t is a sum of at most t columns."""
        return set(self.hilbert_basis) <= set(self.lifted)

    @cached_property
    def h_star_vector(self) -> Vector:
        """Return the h*-vector, which counts the system's basis elements by level, rounded up."""
        numerator, factors, _ = self._cone.get("HilbertSeries")
        assert all(factor == 1 for factor in factors)
        return tuple(numerator)

    def count_within(self, level: int) -> int:
        """Return the number of lattice points up to a whole level: the Ehrhart polynomial."""
        dimension = len(self.origin)
        return sum(
            count * math.comb(level - start + dimension, dimension)
            for start, count in enumerate(self.h_star_vector[: level + 1])
        )

    def contains(self, point: Vector) -> bool:
        """Return whether a point lies in the cone of A."""
        return all(dot(form, point) >= 0 for form in self.facets)

    def level(self, point: Vector) -> mpq:
        """Return the least t for which a point of the cone lies in t times the polytope."""
        return max(mpq(dot(form, point), height) for height, form in self._outer_facets)

    def shell(self, level: int) -> set[Vector]:
        """Return the lattice points of the cone whose level, rounded up, is `level`."""
        while (t := len(self._dilates)) <= level:
            points: set[Vector] = set()
            for height, *step in self.hilbert_basis:
                deadline.require_memory(len(points) * (100 + 8 * len(step)))
                if height <= t:
                    points.update(tuple(map(add, p, step)) for p in self._dilates[t - height])
            self._dilates.setdefault(t, points)  # another thread may have been first
        return self._dilates[level] - (self._dilates[level - 1] if level else set())


@lru_cache(maxsize=64)
def polytope_of(matrix: Matrix) -> Polytope:
    """Return the polytope of a matrix, from a cache that calls share."""
    return Polytope(matrix)
