"""The statistic as a 60-bit integer, in which sums are exact and ties are seen.

A score is a coarse part, a multiple of 2^−24 that floats add exactly, and a remainder from multiple
precision. The coarse parts decide which arcs matter, and only those get their remainders.
"""

import math
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr

from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.masses import Masses
from ahgm._poisson.statistic import Means, precise_scores

_GRID = 2.0**24
_SCORES_A_CHUNK = 4096
LARGEST_ROOM = 2.0**36  # past it, the coarse parts are finer than the integers
BEYOND = 2**61 - 1  # stands for any value that is surely extreme


def coarse(values: np.ndarray) -> np.ndarray:
    """The nearest multiples of 2^−24."""
    return np.asarray(np.rint(values * _GRID) / _GRID)


@dataclass(frozen=True)
class Frame:
    """What all pieces of a fibre share.

    Values are counted from a lower bound of the statistic. The observed one is within `margin` of
    `excess`, and its probability is at least exp(`log_observed`).
    """

    excess: float
    log_observed: float
    cells: int
    alone: bool  # whether there is only one piece

    @property
    def margin(self) -> float:
        """More than coarse parts can differ from the scores of two tables."""
        return 1e-5 + 4 * self.cells / _GRID + 1e-12 * self.excess

    @property
    def room(self) -> float:
        """A table whose coarse value is larger is more extreme than the observed one."""
        return self.excess + self.margin

    @property
    def scale(self) -> float:
        """The integer of the value 1."""
        return 2.0 ** (60 - math.frexp(self.room + self.margin)[1])

    @property
    def tolerance(self) -> int:
        """More than the integers of two tables that tie can differ."""
        return 2 * self.cells

    @property
    def masses(self) -> Masses:
        """The arithmetic of probabilities."""
        return Masses.down_to(self.log_observed)

    def integers(self, values: np.ndarray) -> np.ndarray:
        """Coarse parts or remainders in fixed point."""
        return np.asarray(np.rint(values * self.scale).astype(np.int64))


class Score:
    """The score of a cell with a given mean, for the counts from `low` to `high`."""

    def __init__(self, statistic: str, mean: mpfr, low: int, high: int, effort: Effort) -> None:
        effort.spend(4 * costs.TABULATED * (high - low), 16 * (high - low))
        self._statistic, self._mean, self._low, self._effort = statistic, mean, low, effort
        self.coarse = coarse(Means.of([mean]).scores(statistic, np.arange(low, high + 1)))
        self._remainders = np.full(len(self.coarse), np.nan)

    def remainders(self, places: np.ndarray) -> np.ndarray:
        """What the coarse parts lack, at the counts `low + places`."""
        found = self._remainders[places]
        if not math.isnan(found.sum()):
            return np.asarray(found)
        missing = np.bincount(places[np.isnan(found)]).nonzero()[0]
        self._effort.check_speculative_work(costs.PRECISE_SCORE * len(missing))
        for start in range(0, len(missing), _SCORES_A_CHUNK):
            some = missing[start : start + _SCORES_A_CHUNK]
            self._effort.spend(costs.PRECISE_SCORE * len(some))
            counts, parts = (some + self._low).tolist(), self.coarse[some].tolist()
            self._remainders[some] = precise_scores(self._statistic, self._mean, counts, parts)
        return np.asarray(self._remainders[places])
