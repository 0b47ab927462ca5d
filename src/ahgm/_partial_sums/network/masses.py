"""Arithmetic on probabilities: plain floats, or logarithms where a p-value could underflow.

Nothing is ever subtracted, so a sum keeps its relative accuracy however small it is.
"""

import math
from dataclasses import dataclass

import numpy as np

_LEAST_PLAIN = -600  # log p; what underflows below such a p is e^-100 of it
_SHORT = 32


@dataclass(frozen=True)
class Masses:
    """The two operations and their neutral elements."""

    plus: np.ufunc
    times: np.ufunc
    zero: float
    one: float

    @classmethod
    def down_to(cls, log_pvalue: float) -> "Masses":
        """The quicker arithmetic that holds a p-value of at least this size."""
        if log_pvalue > _LEAST_PLAIN:
            return cls(np.add, np.multiply, 0.0, 1.0)
        return cls(np.logaddexp, np.add, -math.inf, 0.0)

    @property
    def logarithmic(self) -> bool:
        """Whether masses are held as logarithms."""
        return self.one == 0

    def from_logs(self, logs: np.ndarray) -> np.ndarray:
        """The masses that have these logarithms."""
        return logs if self.logarithmic else np.asarray(np.exp(logs))

    def log_dot(self, left: np.ndarray, right: np.ndarray) -> float:
        """The logarithm of a sum of products."""
        terms, scale = self.times(left, right), 0.0
        if self.logarithmic:
            if (scale := float(terms.max(initial=-math.inf))) == -math.inf:
                return scale
            terms = np.exp(terms - scale)
        total = float(terms.sum())
        return scale + math.log(total) if total else -math.inf

    def totals(self, groups: np.ndarray, masses: np.ndarray, size: int) -> np.ndarray:
        """The mass of each group."""
        sums = np.full(size, self.zero)
        self.plus.at(sums, groups, masses)
        return sums

    def tails(self, masses: np.ndarray, groups: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The sum from each entry to the end of its group. Sorted groups stop before `ends`."""
        tails, lengths = masses.copy(), ends.copy()
        lengths[1:] -= ends[:-1]
        # Many short groups are summed together by doubling, and the others one by one.
        short = _SHORT if np.count_nonzero(lengths <= _SHORT) > 24 + len(masses) / 200 else 1
        reach, longest = 1, min(short, int(lengths.max()))
        while reach < longest:
            beyond = np.where(groups[reach:] == groups[:-reach], tails[reach:], self.zero)
            self.plus(tails[:-reach], beyond, out=tails[:-reach])
            reach *= 2
        long, accumulate = lengths > short, self.plus.accumulate
        falling, sums, stops = masses[::-1], tails[::-1], len(masses) - ends[long]
        for start, stop in zip(stops.tolist(), (stops + lengths[long]).tolist(), strict=True):
            accumulate(falling[start:stop], out=sums[start:stop])
        return tails


def log_sum(logs: list[float]) -> float:
    """log Σ exp."""
    largest = max(logs, default=-math.inf)
    if largest == -math.inf:
        return largest
    return largest + math.log(math.fsum(math.exp(log - largest) for log in logs))
