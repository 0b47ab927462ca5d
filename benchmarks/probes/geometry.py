"""The reduction of a problem to its blocks."""

from functools import partial

import numpy as np
from gmpy2 import mpq

import ahgm
from ahgm._geometry.blocks import Problem
from ahgm._geometry.reduction import reduction_cost, split
from ahgm._geometry.tables import TableMargins

MODULE = "ahgm._geometry.costs"


def _probe(name, problem):
    return name, lambda: reduction_cost(problem).seconds, partial(split, problem)


def probes():
    for side in (60, 120):
        table = TableMargins.full((side,) * side, (side,) * side)
        yield _probe(f"{side}×{side} table", Problem.of_table(table, (mpq(1),) * side**2))
    for shape in ((5, 5, 5), (8, 8, 8), (100, 2, 2), (250, 2, 2), (30, 4, 4)):
        matrix = ahgm.model(shape, "no-three-way")
        counts = np.random.default_rng(0).poisson(5, matrix.shape[1])
        yield _probe(f"{shape}, no three-way", Problem.checked(matrix, matrix @ counts, None))
