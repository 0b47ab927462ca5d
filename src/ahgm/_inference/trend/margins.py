"""The null law of a stratum, which its margins fix."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.caching import cached_property


@dataclass(frozen=True, eq=False)
class Margins:
    """Those of `copies` strata without their empty lines, and the scores of the cells.

    The lines are in the order of their scores.
    """

    rows: np.ndarray
    columns: np.ndarray
    scores: np.ndarray
    copies: int

    @classmethod
    def of(cls, tables: np.ndarray, scores: np.ndarray) -> list["Margins"]:
        """The distinct margins of some tables that are not empty."""
        sums = (map(tuple, tables.sum(axis=axis).tolist()) for axis in (2, 1))
        found = []
        for pair, copies in Counter(zip(*sums, strict=True)).items():
            deadline.check()
            rows, columns = map(np.array, pair)
            own = scores[np.ix_(rows > 0, columns > 0)]
            found.append(cls(rows[rows > 0], columns[columns > 0], own, copies))
        return found

    @property
    def total(self) -> int:
        """The count of one stratum."""
        return int(self.rows.sum())

    @cached_property
    def mean(self) -> mpq:
        """That of the statistic of all the copies."""
        deadline.check()
        scaled = self.rows.astype(object) @ self.scores.astype(object) @ self.columns.astype(object)
        return mpq(self.copies * scaled, self.total)

    @property
    def interaction(self) -> np.ndarray:
        """The scores, less what the rows and the columns explain."""
        rows, columns = self.rows / self.total, self.columns / self.total
        centred = self.scores - self.scores[self.rows.argmax()]
        centred = centred - centred[:, self.columns.argmax(), None]
        centred = centred - rows @ centred
        return np.asarray(centred - (centred @ columns)[:, None])

    @cached_property
    def variance(self) -> float:
        """That of the statistic of all the copies."""
        deadline.check()
        squares = self.rows @ self.interaction**2 @ self.columns
        return float(self.copies * squares / max(self.total - 1, 1))

    def largest(self, sign: int) -> int:
        """The most that sign × the statistic can be: high rows meet high columns."""
        deadline.check()
        ends = self.rows.cumsum(), self.columns[::sign].cumsum()
        cuts = np.union1d(*ends)
        cells = self.scores[:, ::sign][
            np.searchsorted(ends[0], cuts), np.searchsorted(ends[1], cuts)
        ]
        return sign * self.copies * int(cells @ np.diff(cuts, prepend=0))

    @property
    def log_z(self) -> float:
        """log Σ 1/u! over the tables of one stratum."""
        lines = np.r_[self.rows, self.columns].tolist()
        return math.lgamma(self.total + 1) - math.fsum(math.lgamma(n + 1) for n in lines)
