"""Extreme rays of a pointed cone, in integers, by Motzkin's double description method.

One constraint is imposed at a time, and each edge across its hyperplane gives a new ray. A ray is
held as its values on the inequalities, and its support is the set of those where it is positive.
Two rays span an edge exactly when the union of their supports contains that of no third ray.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice

_WORDS_PER_CHUNK = 2_000_000  # bounds the temporary arrays of the test for edges
_BYTES_PER_ENTRY = 40  # a Python integer in a tuple


def nonnegative_solutions(equations: Matrix, width: int) -> Iterator[list[Vector]]:
    """Yield the extreme rays of {λ ≥ 0}, and again after each equation e·λ = 0 is imposed."""
    rays = [tuple(int(i == j) for j in range(width)) for i in range(width)]
    yield rays
    for imposed, equation in enumerate(equations):
        cells = [cell for cell, entry in enumerate(equation) if entry]
        values = [sum(ray[cell] * equation[cell] for cell in cells) for ray in rays]
        kept = [ray for ray, value in zip(rays, values, strict=True) if not value]
        rays = kept + _edge_crossings(rays, values, range(width), max_support=imposed + 2)
        yield rays


def facets(matrix: Matrix) -> Matrix:
    """Return the primitive facet normals of the cone of the columns. The rows are independent.

    They are the extreme rays of the dual cone, which has one inequality for each column.
    """
    height, width = len(matrix), len(matrix[0])
    imposed = lattice.independent_columns(matrix)
    inverse = fmpz_mat(lattice.select_columns(matrix, imposed)).inv().numer_denom()[0]
    on_columns = lattice.rows_of(inverse * fmpz_mat(matrix))
    # A ray holds a normal's values on all the columns, and then the normal itself.
    rays = [
        _primitive(values + normal)
        for values, normal in zip(on_columns, lattice.rows_of(inverse), strict=True)
    ]
    for column in sorted(set(range(width)).difference(imposed)):
        values = [ray[column] for ray in rays]
        kept = [ray for ray in rays if ray[column] >= 0]
        rays = kept + _edge_crossings(rays, values, imposed, len(imposed) - height + 2)
        imposed.append(column)
    return tuple(sorted(ray[width:] for ray in rays))


def _edge_crossings(
    rays: list[Vector], values: list[int], inequalities: Sequence[int], max_support: int
) -> list[Vector]:
    """Return the rays in which the edges of a cone meet a hyperplane.

    `values` holds the hyperplane's form at each ray, and `inequalities` the entries of a ray that
    define the cone. By the rank, no edge is positive on more than `max_support` of them.
    """
    above = [k for k, value in enumerate(values) if value > 0]
    below = [k for k, value in enumerate(values) if value < 0]
    if not above or not below:
        return []
    is_positive = np.zeros((len(rays), 64 * math.ceil(len(inequalities) / 64)), bool)
    is_positive[:, : len(inequalities)] = [[ray[k] > 0 for k in inequalities] for ray in rays]
    supports = np.packbits(is_positive, axis=1).view(np.uint64)  # (rays, words)
    supports_below = supports[below]
    chunk_size = max(1, _WORDS_PER_CHUNK // supports.size)
    crossings: list[Vector] = []
    for upper in above:
        deadline.check()
        unions = supports_below | supports[upper]
        candidates = np.flatnonzero(np.bitwise_count(unions).sum(axis=1) <= max_support)
        for start in range(0, len(candidates), chunk_size):
            deadline.require_memory((len(rays) + len(crossings)) * _BYTES_PER_ENTRY * len(rays[0]))
            chunk = candidates[start : start + chunk_size]
            contained = ~(supports & ~unions[chunk, None]).any(axis=2)  # (chunk, rays)
            for lower in (below[k] for k in chunk[contained.sum(axis=1) == 2]):
                up, down = values[upper], values[lower]
                pairs = zip(rays[upper], rays[lower], strict=True)
                crossings.append(_primitive([up * b - down * a for a, b in pairs]))
    return crossings


def _primitive(vector: Sequence[int]) -> Vector:
    divisor = math.gcd(*vector)
    return tuple(entry // divisor for entry in vector)
