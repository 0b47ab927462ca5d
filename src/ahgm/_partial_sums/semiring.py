"""Arithmetic on probabilities: plain floats, or their logarithms where those could underflow.

A mass is a probability in the representation of its semiring. Nothing is ever subtracted, so a sum
keeps its relative accuracy however small it is.
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base.logarithms import log_sum_exp

_SHORT_GROUP = 32  # entries; up to here, five passes of doubling beat a call for each group


@dataclass(frozen=True)
class Semiring:
    """The sum and the product of masses, and their neutral elements."""

    add: np.ufunc
    multiply: np.ufunc
    zero: float
    one: float

    @property
    def is_logarithmic(self) -> bool:
        """Return whether masses are held as logarithms."""
        return self.one == 0

    def from_logs(self, logs: np.ndarray) -> np.ndarray:
        """Return the masses of the probabilities that have these logarithms."""
        return logs if self.is_logarithmic else np.asarray(np.exp(logs))

    def log_dot(self, left: np.ndarray, right: np.ndarray) -> float:
        """Return the logarithm of the sum of the products of two arrays of masses."""
        terms = self.multiply(left, right)
        if self.is_logarithmic:
            return log_sum_exp(terms)
        total = float(terms.sum())
        return math.log(total) if total else -math.inf

    def group_sums(self, groups: np.ndarray, masses: np.ndarray, group_count: int) -> np.ndarray:
        """Return the total mass of each group; masses[i] belongs to groups[i]."""
        sums = np.full(group_count, self.zero)
        self.add.at(sums, groups, masses)
        return sums

    def tail_sums(self, masses: np.ndarray, groups: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the mass from each entry to the end of its group.

        The groups lie in order, and group k stops before the index ends[k].
        """
        tails, lengths = masses.copy(), ends.copy()
        lengths[1:] -= ends[:-1]
        # Doubling passes over all entries, so it pays only if it saves many calls.
        doubling_pays = np.count_nonzero(lengths <= _SHORT_GROUP) > 24 + len(masses) / 200
        short = _SHORT_GROUP if doubling_pays else 1
        lag, longest = 1, min(short, int(lengths.max()))
        while lag < longest:
            later = np.where(groups[lag:] == groups[:-lag], tails[lag:], self.zero)
            self.add(tails[:-lag], later, out=tails[:-lag])
            lag *= 2
        is_long, accumulate = lengths > short, self.add.accumulate
        reversed_masses, reversed_tails = masses[::-1], tails[::-1]
        starts = len(masses) - ends[is_long]
        for start, stop in zip(starts.tolist(), (starts + lengths[is_long]).tolist(), strict=True):
            accumulate(reversed_masses[start:stop], out=reversed_tails[start:stop])
        return tails


PLAIN = Semiring(np.add, np.multiply, 0.0, 1.0)
LOGARITHMS = Semiring(np.logaddexp, np.add, -math.inf, 0.0)
