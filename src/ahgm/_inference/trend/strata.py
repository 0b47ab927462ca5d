"""The null law of the trend statistic T = Σ score × count, and its values that count as extreme.

Each stratum is a two-way table under independence, given its margins. Scores are whole numbers, so
a table is compared with the observed one exactly, by T alone.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.caching import cached_property


@dataclass(frozen=True, eq=False)
class TrendStratum:
    """The margins and cell scores that some strata share, with their observed tables.

    Rows and columns are in the order of their scores, and none is empty.
    """

    row_sums: np.ndarray
    column_sums: np.ndarray
    scores: np.ndarray
    tables: np.ndarray  # (copies, rows, columns)

    @classmethod
    def distinct(cls, tables: np.ndarray, scores: np.ndarray) -> list["TrendStratum"]:
        """Return the distinct margins among non-empty tables of shape (strata, rows, columns)."""
        all_row_sums = map(tuple, tables.sum(axis=2).tolist())
        all_column_sums = map(tuple, tables.sum(axis=1).tolist())
        members = defaultdict(list)
        for index, margins in enumerate(zip(all_row_sums, all_column_sums, strict=True)):
            members[margins].append(index)
        strata = []
        for margins, indices in members.items():
            deadline.check()
            rows, columns = map(np.array, margins)
            kept = np.ix_(rows > 0, columns > 0)
            observed = tables[indices][:, rows > 0][:, :, columns > 0]
            strata.append(cls(rows[rows > 0], columns[columns > 0], scores[kept], observed))
        return strata

    @property
    def copies(self) -> int:
        return len(self.tables)

    @property
    def total(self) -> int:
        return int(self.row_sums.sum())  # of one copy

    @cached_property
    def mean(self) -> mpq:
        """Return the exact mean of T over all the copies."""
        deadline.check()
        rows, columns = self.row_sums.astype(object), self.column_sums.astype(object)
        return mpq(self.copies * (rows @ self.scores.astype(object) @ columns), self.total)

    @property
    def interaction(self) -> np.ndarray:
        """Return the scores less their row and column effects, which the margins fix."""
        row_shares, column_shares = self.row_sums / self.total, self.column_sums / self.total
        # Whole numbers are subtracted first, so that little cancels in floats.
        centred = self.scores - self.scores[self.row_sums.argmax()]
        centred = centred - centred[:, self.column_sums.argmax(), None]
        centred = centred - row_shares @ centred
        return np.asarray(centred - (centred @ column_shares)[:, None])

    @cached_property
    def variance(self) -> float:
        """Return the variance of T: copies × Σ row sum × column sum × interaction² / (n − 1)."""
        deadline.check()
        squares = self.row_sums @ self.interaction**2 @ self.column_sums
        return float(self.copies * squares / max(self.total - 1, 1))

    def largest(self, sign: int) -> int:
        """Return the largest sign × T over all the copies, by the north-west corner rule.

        The observations are lined up by row and by column, and matched in that order. Each run
        between the ends of rows or columns then falls in one cell.
        """
        deadline.check()
        row_ends, column_ends = self.row_sums.cumsum(), self.column_sums[::sign].cumsum()
        run_ends = np.union1d(row_ends, column_ends)
        rows, columns = np.searchsorted(row_ends, run_ends), np.searchsorted(column_ends, run_ends)
        scores = self.scores[:, ::sign][rows, columns]
        return sign * self.copies * int(scores @ np.diff(run_ends, prepend=0))


@dataclass(frozen=True, order=True)
class TrendTail:
    """The tables with sign × T ≥ `least`.

    Those among them with sign × T < `beyond` tie with the observed one.
    """

    sign: int
    least: int
    beyond: int

    def transformed(self, sign: int, shift: int) -> "TrendTail":
        """Return the same tables as a tail of the statistic sign × T + shift."""
        side = self.sign * sign
        return TrendTail(side, self.least + side * shift, self.beyond + side * shift)

    def compare(self, values: np.ndarray) -> np.ndarray:
        """Return 1 for each T that is beyond the ties, 0 for a tie, and −1 outside the tail."""
        signed = self.sign * values
        return np.where(signed < self.least, -1, signed >= self.beyond)


def extreme_tails(
    strata: Sequence[TrendStratum], observed: int, tolerance: int, alternative: str
) -> tuple[list[TrendTail], bool]:
    """Return disjoint, non-empty tails of the extreme tables, and whether they hold every table.

    Values of T within `tolerance` of each other tie.
    """
    mean = sum(stratum.mean for stratum in strata)
    largest = {sign: sum(stratum.largest(sign) for stratum in strata) for sign in (1, -1)}
    if alternative == "two-sided":
        thresholds = {sign: sign * mean + abs(observed - mean) for sign in (1, -1)}
    else:
        sign = 1 if alternative == "greater" else -1
        thresholds = {sign: sign * observed}
    least = {sign: int(math.ceil(threshold - tolerance)) for sign, threshold in thresholds.items()}
    tails_meet = len(least) == 2 and least[-1] <= 1 - least[1]
    if tails_meet:  # the lower one gives up what they share
        least[-1] = 1 - least[1]
    tails = [
        TrendTail(sign, least[sign], int(math.floor(threshold + tolerance)) + 1)
        for sign, threshold in thresholds.items()
        if least[sign] <= largest[sign]
    ]
    return tails, tails_meet or any(tail.least <= -largest[-tail.sign] for tail in tails)
