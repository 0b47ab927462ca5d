"""Extreme rays of a pointed cone in integers, by cutting with one hyperplane at a time.

A ray is held as its values on all the inequalities, and the positive ones as a bit mask.
Two rays span an edge when no third one is positive only where they are.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice

_PAIRS_A_CHUNK = 2_000_000


def nonnegative_solutions(equations: Matrix, width: int) -> Iterator[list[Vector]]:
    """The extreme rays of {λ ≥ 0}, and then as each equation in turn is added."""
    rays = [tuple(int(i == j) for j in range(width)) for i in range(width)]
    yield rays
    for done, equation in enumerate(equations):
        cells = [cell for cell, entry in enumerate(equation) if entry]
        values = [sum(ray[cell] * equation[cell] for cell in cells) for ray in rays]
        kept = [ray for ray, value in zip(rays, values, strict=True) if not value]
        rays = kept + _crossings(rays, values, range(width), done + 2)
        yield rays


def facets(matrix: Matrix) -> Matrix:
    """The primitive forms that bound the cone of the columns, for independent rows."""
    height, width = len(matrix), len(matrix[0])
    done = lattice.independent_columns(matrix)
    inverse = fmpz_mat(lattice.select_columns(matrix, done)).inv().numer_denom()[0]
    starts = zip(lattice.rows_of(inverse * fmpz_mat(matrix)), lattice.rows_of(inverse), strict=True)
    rays = [_primitive(values + form) for values, form in starts]  # the form rides along
    for column in sorted(set(range(width)).difference(done)):
        values = [ray[column] for ray in rays]
        kept = [ray for ray in rays if ray[column] >= 0]
        rays = kept + _crossings(rays, values, done, len(done) - height + 2)
        done.append(column)
    return tuple(sorted(ray[width:] for ray in rays))


def _crossings(
    rays: list[Vector], values: list[int], places: Sequence[int], widest: int
) -> list[Vector]:
    """Where the edges meet a hyperplane. An edge is positive in at most `widest` places."""
    above, below = ([k for k, value in enumerate(values) if sign * value > 0] for sign in (1, -1))
    if not above or not below:
        return []
    bits = np.zeros((len(rays), -(-len(places) // 64) * 64), bool)
    bits[:, : len(places)] = [[ray[place] > 0 for place in places] for ray in rays]
    masks = np.packbits(bits, axis=1).view(np.uint64)
    lower, found = masks[below], list[Vector]()
    chunk = max(1, _PAIRS_A_CHUNK // masks.size)
    for one in above:
        deadline.check()
        unions = lower | masks[one]
        near = np.flatnonzero(np.bitwise_count(unions).sum(axis=1) <= widest)
        for start in range(0, len(near), chunk):
            deadline.require_memory((len(rays) + len(found)) * 40 * len(rays[0]))
            some = near[start : start + chunk]
            inside = ~(masks & ~unions[some, None]).any(axis=2)
            for other in (below[k] for k in some[inside.sum(axis=1) == 2]):
                up, down = values[one], values[other]
                pairs = zip(rays[one], rays[other], strict=True)
                found.append(_primitive([up * b - down * a for a, b in pairs]))
    return found


def _primitive(vector: Sequence[int]) -> Vector:
    common = math.gcd(*vector)
    return tuple(entry // common for entry in vector)
