"""Exact means, by each method that can be the fastest."""

from functools import partial
from itertools import islice

import gmpy2
import numpy as np

import ahgm
from ahgm._algebra.forms import cached_elimination
from ahgm._base.budget import UNLIMITED
from ahgm._base.jobs import Job
from ahgm._exact.general.modular_recurrence import cheapest_route
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Problem

MODULE = "ahgm._exact.costs"


def _primes():
    prime = 1
    while True:
        yield int(prime := gmpy2.next_prime(prime))


def _grid(*sides):
    return np.vstack([np.ones(np.prod(sides), int), np.indices(sides).reshape(len(sides), -1)])


def _scattered(height, width, top):
    """Return a homogeneous A whose columns are distinct random points with entries up to `top`."""
    points = _grid(*[top + 1] * (height - 1))
    return points[:, np.random.default_rng(1).choice(points.shape[1], width, replace=False)]


def _solution(matrix, count, method, weights=None):
    """Return a function that makes the solution of a problem with about `count` a cell."""
    width = matrix.shape[1]
    counts = np.random.default_rng(0).integers(count - count // 8, count + count // 8 + 1, width)
    x = list(islice(_primes(), width)) if weights is None else weights
    return partial(
        Solution, Problem.checked(matrix, matrix @ counts, x), method, Job(budget=UNLIMITED)
    )


def _probe(name, matrix, count, method, weights=None):
    solution = _solution(matrix, count, method, weights)

    def run():
        cached_elimination.cache_clear()
        solution().mean()

    return f"{name}, {count} a cell, {method}", lambda: solution().cost(1).seconds, run


def _modular_probe(name, matrix, count):
    """Return a probe of the rough cost, since that of a finished plan is measured."""
    solution = _solution(matrix, count, "modular")

    def estimate():
        return sum(cheapest_route(part.block).cost.seconds for part in solution().parts)

    return f"{name}, {count} a cell, modular", estimate, lambda: solution().mean()


def probes():
    def strata(*shape):
        return ahgm.model(shape, "no-three-way")

    cube = _grid(2, 2, 2)
    yield _probe("cube", cube, 8, "enumerate")
    yield _probe("2×2×2", strata(2, 2, 2), 2000, "enumerate")
    yield _probe("3×4", ahgm.model((3, 4)), 3, "enumerate")
    yield _probe("cube", cube, 40, "series")
    yield _probe("2×20", ahgm.model((2, 20)), 100, "series")
    yield _probe("3×5", ahgm.model((3, 5)), 15, "series")
    yield _probe("2×2×30", strata(30, 2, 2), 12, "auto")
    yield _probe("2×2×6", strata(6, 2, 2), 150, "auto")
    yield _probe("2×3×6", strata(6, 2, 3), 10, "auto")
    yield _probe("2×3×3", strata(2, 3, 3), 25, "auto")
    yield _probe("2×40", ahgm.model((2, 40)), 50, "hgm")
    yield _probe("3×3", ahgm.model((3, 3)), 5000, "hgm")
    yield _probe("5×5", ahgm.model((5, 5)), 50, "hgm")
    yield _probe("7×6", ahgm.model((7, 6)), 3, "hgm")
    yield _probe("6×6, no diagonal", ahgm.model((6, 6)), 4, "hgm", 1 - np.eye(6).ravel())
    yield _probe("cube", cube, 5000, "macaulay")
    yield _probe("cube, unit weights", cube, 5000, "macaulay", [1] * 8)
    yield _probe("4×4 grid", _grid(4, 4), 100, "macaulay")
    yield _probe("5×5 grid", _grid(5, 5), 5, "macaulay")
    yield _probe("2×2×4", strata(4, 2, 2), 60, "macaulay")
    yield _probe("4-cube", _grid(2, 2, 2, 2), 10, "macaulay")
    yield _probe("scattered 4×8", _scattered(4, 8, 2), 45, "macaulay")
    yield _probe("scattered 4×10", _scattered(4, 10, 2), 36, "macaulay")
    yield _probe("scattered 3×7", _scattered(3, 7, 5), 50, "macaulay")
    yield _modular_probe("4×4 grid", _grid(4, 4), 200)
    yield _modular_probe("3×3×3 grid", _grid(3, 3, 3), 13)
    yield _modular_probe("scattered 3×8", _scattered(3, 8, 12), 20)
    yield _modular_probe("scattered 4×10", _scattered(4, 10, 3), 36)
    yield _modular_probe("scattered 5×11", _scattered(5, 11, 2), 30)
    yield _modular_probe("scattered 6×10", _scattered(6, 10, 1), 36)
    yield _modular_probe("scattered 7×13", _scattered(7, 13, 1), 10)
