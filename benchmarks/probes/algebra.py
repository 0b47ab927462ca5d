"""The steps of `System` that have an estimate. The bounds from above are not fitted."""

from functools import partial

from algebra import EPSILON, GRID, PRIMES, RANK_10
from jobs import CUBE

import ahgm
from ahgm._algebra import costs, modular
from ahgm._algebra.coordinates import Reconstruction
from ahgm._algebra.macaulay_matrix import border, residues
from ahgm._algebra.modular_image import Image
from ahgm._system.points import slice_of

MODULE = "ahgm._algebra.costs"


def _written_out(degree):
    call = partial(ahgm.System(CUBE).macaulay_matrix, degree)
    rows, columns = call().shape
    return f"F'_{degree}", lambda: costs.macaulay_matrix(rows, rows * columns).seconds, call


def _one_prime(matrix, x):
    system = ahgm.System(matrix)._pfaffians
    where = slice_of(system.matrix, EPSILON[: len(matrix)], x)
    choose = partial(
        system.rows.least_degree, border(system.basis), residues(where.sample()), system.basis
    )
    count = len(choose().labels)
    yield f"rows at rank {system.rank}", lambda: costs.echelon(count, system.rank).seconds, choose
    linear = Reconstruction(choose(), where.point)._system
    yield (
        f"a prime at rank {system.rank}",
        lambda: linear.cost_of_a_prime().seconds,
        lambda: Image(linear.coefficients, linear.variables, next(modular.primes())).interpolated(
            linear._axes
        ),
    )


def _recurrence(steps):
    call = partial(ahgm.System(RANK_10).recurrence, [1, 2, 3, 4], [steps] * 4, PRIMES[:10])
    return f"R(k) of {steps} steps", lambda: costs.recurrence(steps, 10).seconds, call


def probes():
    yield from map(_written_out, (2, 3, 4))
    yield from map(_recurrence, (10, 16))
    for matrix in (CUBE, RANK_10, GRID):
        yield from _one_prime(matrix, [*PRIMES[: len(matrix[0]) - 1], "z"])
