"""The statistics that order the tables of a test. Each is a sum of one score for each cell.

Floats compare two tables unless they are close. Then their scores are summed in two parts, a
multiple of 2^−20 and a small remainder, from 192-bit values; that decides ties to 19 decimals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import precise
from ahgm._poisson import log_pmf

_LONGEST_TABLE = 2**17
_COARSE = 2**20
_TIE = 1e-19
_LEAST_MEAN = 1e-250  # below it, only the logarithm of a mean is used

_PRECISE_SCORES: dict[str, Callable[[int, mpfr], mpfr]] = {
    "probability": lambda u, mean: log_pmf.log_factorial(u) - u * gmpy2.log(mean) + mean,
    "G2": lambda u, mean: 2 * (u * gmpy2.log(max(u, 1) / mean) - u + mean),
    "X2": lambda u, mean: (u - mean) ** 2 / mean,
}


class Means(NamedTuple):
    """Fitted counts in floats, and their logarithms."""

    values: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, fitted: Sequence[mpfr]) -> "Means":
        """From multiple precision."""
        return cls(np.array(fitted, float), np.array(list(map(gmpy2.log, fitted)), float))

    def part(self, cells: slice | tuple[slice, None]) -> "Means":
        """Those of some cells, or as a column."""
        return Means(self.values[cells], self.logs[cells])

    def scores(self, statistic: str, counts: np.ndarray) -> np.ndarray:
        """The scores of counts, whose last axes match these."""
        if statistic == "probability":
            return log_pmf.surprise(counts, self.values, self.logs)
        if statistic == "G2":
            return np.asarray(2 * log_pmf.deviance(counts, self.values, self.logs))
        if self.values.min(initial=1) < _LEAST_MEAN:
            raise AccuracyError("X² is beyond the range of floats at these weights; use G2")
        return np.asarray((counts - self.values) ** 2 / self.values)


def precise_scores(statistic: str, mean: mpfr, counts: list[int], less: list[float]) -> list[float]:
    """The scores of some rising counts of a cell, less numbers that are close to them."""
    found, last, value = [], -2, mpfr(0)
    with precise():
        for u, own in zip(counts, less, strict=True):
            if statistic == "probability" and u == last + 1:  # far quicker than log Γ
                value += gmpy2.log(u / mean)
            else:
                value = _PRECISE_SCORES[statistic](u, mean)
            found.append(float(value - own))
            last = u
    return found


class Ordering:
    """Compares tables with the observed one.

    Cells of one kind have one fitted count, which `fitted` gives in multiple precision.
    """

    def __init__(
        self,
        statistic: str,
        observed: np.ndarray,
        means: Means,
        kinds: np.ndarray,
        fitted: Callable[[int], mpfr],
    ) -> None:
        self.statistic, self.observed, self.means = statistic, observed, means
        self._kinds, self._fitted = kinds, fitted
        self.value = float(means.scores(statistic, observed).sum())
        self._close = 1e-8 * (1 + self.value)
        self._tables: dict[tuple[str, int], np.ndarray] = {}
        self._parts: dict[tuple[int, int], tuple[int, float]] = {}

    def of_cell(self, statistic: str, cell: int, counts: np.ndarray) -> np.ndarray:
        """Any statistic's scores of some counts of one cell, looked up where they are small."""
        table = self._tables.get((statistic, cell), np.zeros(0))
        if (largest := int(counts.max())) >= len(table):
            mean = self.means.part(slice(cell, cell + 1))
            if largest > _LONGEST_TABLE:
                return log_pmf.tabulated(lambda own: mean.scores(statistic, own), counts)
            table = mean.scores(statistic, np.arange(2 * largest + 1))
            self._tables[statistic, cell] = table
        return np.asarray(table[counts])

    def compare(self, tables: np.ndarray) -> np.ndarray:
        """For tables as columns: 1 where one is more extreme, 0 for a tie, and otherwise −1."""
        largest, means, close = int(tables.max(initial=0)), self.means, self._close
        if self.statistic == "X2" or largest > min(_LONGEST_TABLE, tables.size):
            values = means.part(np.s_[:, None]).scores(self.statistic, tables).sum(axis=0)
        else:  # the score under a mean of 1, and a term that is linear in the count
            plain = Means(np.ones(1), np.zeros(1)).scores(self.statistic, np.arange(largest + 1))
            linear = (means.values - 1).sum() - np.einsum("i,ij->j", means.logs, tables)
            values = plain[tables].sum(axis=0) + linear * (1 + (self.statistic == "G2"))
            close += 1e-13 * float(np.abs(linear).max(initial=0) + means.values.sum())
        return self.signs(values, lambda places: tables[:, places], close)

    def signs(
        self, values: np.ndarray, tables: Callable[[np.ndarray], np.ndarray], close: float = 0.0
    ) -> np.ndarray:
        """The same from statistics in floats; `tables` gives the counts at some places."""
        gaps = values - self.value
        signs: np.ndarray = np.sign(gaps).astype(np.int8)
        if len(places := (np.abs(gaps) <= max(close, self._close)).nonzero()[0]):
            excess = self._excess(tables(places))
            signs[places] = np.sign(excess) * (np.abs(excess) > _TIE)
        return signs

    def _excess(self, tables: np.ndarray) -> np.ndarray:
        """The statistic of each column less the observed one."""
        counts = np.column_stack((self.observed, tables))
        moved = (counts != counts[:, :1]).any(axis=1)
        counts, kinds = counts[moved], self._kinds[moved, None]
        levels, ranks = _numbered(counts)
        pairs, places = _numbered(kinds * len(levels) + ranks)
        listed = zip(
            (pairs // len(levels)).tolist(), levels[pairs % len(levels)].tolist(), strict=True
        )
        parts = [self._two_parts(*pair) for pair in listed]
        wholes, rests = [whole for whole, _ in parts], np.array([rest for _, rest in parts])
        small = max(map(abs, wholes), default=0) * len(counts) < 2**62
        whole = np.array(wholes, np.int64 if small else object)[places].sum(axis=0)
        rest = rests[places]
        return np.asarray(
            (whole[1:] - whole[0]).astype(float) / _COARSE + (rest[:, 1:] - rest[:, :1]).sum(axis=0)
        )

    def _two_parts(self, kind: int, count: int) -> tuple[int, float]:
        if (kind, count) not in self._parts:
            deadline.check()
            with precise():
                score = _PRECISE_SCORES[self.statistic](count, self._fitted(kind)) * _COARSE
                whole = gmpy2.rint(score)
                self._parts[kind, count] = int(whole), float(score - whole) / _COARSE
        return self._parts[kind, count]


def _numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct whole numbers ≥ 0 in an array, and the place of each entry among them."""
    if values.max(initial=0) > values.size:
        levels, places = np.unique(values, return_inverse=True)
        return levels, places.reshape(values.shape)
    present = np.bincount(values.ravel()) > 0
    return present.nonzero()[0], (present.cumsum() - 1)[values]
