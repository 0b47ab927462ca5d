"""The values at the end of a route, modulo a batch of primes.

Y(β) is the vector of the values Z(β − b) at the basis points b. With the lowering matrices P,
Y(start) = P(β_1) ⋯ P(β_N) Y(β). So nothing is inverted on the way: the matrices are multiplied, and
one system is solved at the end. On a line, the product of s successive matrices is a polynomial of
degree only s − 1 + deg P in their position. Such a product is a *giant step* of *stride* s, and is
held by its values at the *nodes* 0, …, its degree. Giant steps are built by doubling the stride,
which takes L steps in O(√L) products of matrices.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._algebra.border.grids import evaluate, evaluation_matrix
from ahgm._algebra.border.normal_forms import Schedule, solved_tables
from ahgm._algebra.modular import residue
from ahgm._algebra.residue_arrays import PRIME_BITS, IntegerArray, Moduli
from ahgm._base import blas

_STEPS_AT_ONCE = 8  # matrices that one product evaluates; more only leave the cache


class TimedResidues(NamedTuple):
    """The residues for each prime at which no division failed, and the processor time taken."""

    residues: dict[int, np.ndarray]
    seconds: float


@dataclass(frozen=True)
class ModularPath:
    """All that a worker needs: Y(start) = scale · `start`, and the steps on each line."""

    schedule: Schedule
    lengths: Sequence[int]
    start: IntegerArray
    scale: mpq

    @property
    def bytes_per_prime(self) -> float:
        """Return about the memory that each prime of a batch takes."""
        giant_nodes = self.schedule.degree + math.sqrt(max(self.lengths))
        return 8.0 * max(self.schedule.peak_entries, 4 * giant_nodes * self.schedule.rank**2)

    def residues(self, primes: Sequence[int]) -> TimedResidues:
        """Return the values of the schedule's moments at β, modulo each prime."""
        started, moduli = time.thread_time(), Moduli(primes)
        with blas.one_thread():
            values = self._unscaled_values(moduli).astype(np.int64)
        residues = {
            prime: row * int(residue(self.scale, prime)) % prime
            for prime, row in zip(primes, values, strict=True)
            if prime not in moduli.unlucky and self.scale.denominator % prime
        }
        return TimedResidues(residues, time.thread_time() - started)

    def _unscaled_values(self, moduli: Moduli) -> np.ndarray:
        """Return the moments without the factor `scale`, in the shape (primes, moments)."""
        schedule, rank = self.schedule, self.schedule.rank
        shared = solved_tables(moduli, schedule.shared)
        # A random first factor keeps the leading minors of the product from being zero.
        random_entries = np.random.default_rng(0).integers(2 ** (PRIME_BITS - 1), size=(rank, rank))
        product = moduli.of(IntegerArray(random_entries))
        start = moduli.product(product, moduli.of(self.start)[..., None])
        lines = zip(schedule.lowering_matrices(moduli, shared), self.lengths, strict=True)
        for lowering, length in lines:
            for factor in _factors(moduli, lowering, length):
                product = moduli.product(product, factor)
        at_beta = moduli.product(moduli.inverse(product), start)
        return moduli.product(schedule.moment_matrices(moduli, shared), at_beta)[..., 0]


def _factors(moduli: Moduli, lowering: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """Yield a few matrices whose product is P(0) ⋯ P(length − 1).

    `lowering` holds P(0), …, P(deg P), in the shape (primes, deg P + 1, rank, rank).
    """
    giant, stride, count = lowering, 1, length  # `count` giant steps are still to be multiplied
    leftovers = []  # the last giant step of each odd count, which has none to pair with
    while _doubling_pays(nodes := giant.shape[1], stride, count):
        if count % 2:
            leftovers.append(_values_at(moduli, giant, count - 1, count)[:, 0])
        later = _values_at(moduli, giant, nodes, 2 * (nodes + stride))
        # A doubled step has `stride` more nodes, and at the node k it is giant(2k) giant(2k + 1).
        halves = np.concatenate([giant, later], axis=1)
        giant = moduli.product(halves[:, 0::2], halves[:, 1::2])
        stride, count = 2 * stride, count // 2
    yield from giant[:, :count].swapaxes(0, 1)
    for first in range(nodes, count, _STEPS_AT_ONCE):
        last = min(first + _STEPS_AT_ONCE, count)
        yield from _values_at(moduli, giant, first, last).swapaxes(0, 1)
    yield from reversed(leftovers)


def _doubling_pays(nodes: int, stride: int, count: int) -> bool:
    """Return whether the values of a doubled giant step take fewer products than they save."""
    return nodes + stride < count // 2 - nodes // 2


def _values_at(moduli: Moduli, values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a matrix polynomial at start, …, stop − 1, given its values at 0, …, its degree."""
    return evaluate(moduli, moduli.of(_range_matrix(values.shape[1] - 1, start, stop)), values)


@lru_cache(maxsize=256)
def _range_matrix(degree: int, start: int, stop: int) -> IntegerArray:
    return evaluation_matrix(degree, np.array(range(start, stop), object)[:, None])
