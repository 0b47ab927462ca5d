"""The steps of `System` that have an estimate. The bounds from above are not fitted."""

from functools import partial

from algebra import EPSILON, GRID, PRIMES, RANK_10
from jobs import CUBE

import ahgm
from ahgm._algebra import costs, modular, toric
from ahgm._algebra.reconstruction import Reconstruction
from ahgm._system.slices import read_slice

MODULE = "ahgm._algebra.costs"


def _macaulay_probe(degree):
    call = partial(ahgm.System(CUBE).macaulay_matrix, degree)
    rows, columns = call().shape
    return f"F'_{degree}", lambda: costs.macaulay_matrix(rows, rows * columns).seconds, call


def _reconstruction_probes(matrix, x):
    """Yield a probe for the choice of rows, and one for their solution modulo one prime."""
    system = ahgm.System(matrix)._system
    where = read_slice(system.matrix, EPSILON[: len(matrix)], x)
    targets = toric.border(system.basis)
    sample = where.sample().modulo_prime()
    choose = partial(system.macaulay.lowest_subsystem, targets, sample, system.basis)
    rows = len(choose().labels)
    yield f"rows at rank {system.rank}", lambda: costs.echelon(rows, system.rank).seconds, choose
    linear = Reconstruction(choose(), where.point).system
    yield (
        f"a prime at rank {system.rank}",
        lambda: linear.cost_per_prime().seconds,
        lambda: linear.solve_modulo(next(modular.primes())),
    )


def _recurrence_probe(steps):
    call = partial(ahgm.System(RANK_10).recurrence, [1, 2, 3, 4], [steps] * 4, PRIMES[:10])
    return f"R(k) of {steps} steps", lambda: costs.recurrence(steps, 10).seconds, call


def probes():
    yield from map(_macaulay_probe, (2, 3, 4))
    yield from map(_recurrence_probe, (10, 16))
    for matrix in (CUBE, RANK_10, GRID):
        yield from _reconstruction_probes(matrix, [*PRIMES[: len(matrix[0]) - 1], "z"])
