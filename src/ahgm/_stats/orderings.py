"""The statistics that order the tables of a test. Each is a sum of one score for each cell.

Floats compare two tables unless they are close. Then their scores are summed in two parts, a
multiple of 2^−20 and a small remainder, from 192-bit values; that decides ties to 19 decimals.
"""

from collections.abc import Callable
from functools import cache, partial

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.precision import precise, to_floats
from ahgm._geometry.blocks import Part
from ahgm._numeric import poisson
from ahgm._numeric.fit import Fit

_LONGEST_TABLE = 2**17
_COARSE = 2**20
_TIE = 1e-19


def fitted_counts(parts: list[Part]) -> dict[int, mpfr]:
    """The maximum likelihood counts of the cells that can be positive, under unit weights."""
    fitted = {}
    for part in parts:
        block, table = part.block, part.block.table
        with precise():
            if block.freedom == 0:
                means = list(map(mpfr, block.point or ()))
            elif table and table.has_rank_one(block.x):
                margins = ((table.row_sums[i], table.column_sums[j]) for i, j in table.cells)
                means = [mpfr(row * column) / block.largest_total for row, column in margins]
            else:
                fit = Fit(block)
                fit.sharpen()
                means = fit.exact
            for mean, cells in zip(means, part.cells, strict=True):
                fitted.update(dict.fromkeys(cells, mean / len(cells)))
    return fitted


class Scores:
    """One score of every cell, looked up where the counts are small."""

    def __init__(
        self, function: Callable[[np.ndarray, float], np.ndarray], means: np.ndarray
    ) -> None:
        self._function, self._means = function, means
        self._tables = [np.zeros(0)] * len(means)

    def of_cell(self, cell: int, counts: np.ndarray) -> np.ndarray:
        """The scores of some counts of one cell."""
        if (largest := int(counts.max())) >= len(self._tables[cell]):
            if largest > _LONGEST_TABLE:
                return poisson.tabulated(self._function, counts, self._means[cell])
            self._tables[cell] = self._function(np.arange(2 * largest + 1), self._means[cell])
        return np.asarray(self._tables[cell][counts])

    def total(self, counts: np.ndarray) -> np.ndarray:
        """The statistic of each column of counts."""
        return np.asarray(sum(self.of_cell(cell, row) for cell, row in enumerate(counts)))


_FLOAT_SCORES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "probability": poisson.surprise,
    "G2": lambda counts, mean: 2 * poisson.deviance(counts, mean),
    "X2": lambda counts, mean: (counts - mean) ** 2 / mean,
}
_PRECISE_SCORES: dict[str, Callable[[int, mpfr], mpfr]] = {
    "probability": lambda u, mean: poisson.log_factorial(u) - u * gmpy2.log(mean) + mean,
    "G2": lambda u, mean: 2 * (u * gmpy2.log(max(u, 1) / mean) - u + mean),
    "X2": lambda u, mean: (u - mean) ** 2 / mean,
}


class Ordering:
    """Says which tables are at least as extreme as the observed one."""

    def __init__(self, statistic: str, fitted: list[mpfr], observed: list[int]) -> None:
        means = to_floats(fitted)
        self.observed = np.array(observed, np.int64)
        self.surprises = Scores(poisson.surprise, means)
        self.scores = (
            self.surprises
            if statistic == "probability"
            else Scores(_FLOAT_SCORES[statistic], means)
        )
        self.value = float(_FLOAT_SCORES[statistic](self.observed, means).sum())  # type: ignore[arg-type]
        self._close = 1e-8 * (1 + self.value)
        self._parts = cache(partial(_two_parts, statistic, fitted))

    def is_extreme(
        self, values: np.ndarray, tables: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """For statistics in floats; `tables` gives the counts at some places, as columns."""
        extreme = values >= self.value - self._close
        close = np.flatnonzero(extreme & (values <= self.value + self._close))
        if len(close):
            excess = np.zeros((2, len(close)))
            for cell, counts in enumerate(tables(close)):
                distinct, places = np.unique(counts, return_inverse=True)
                own = self._parts(cell, int(self.observed[cell]))
                excess += (np.array([self._parts(cell, u) for u in distinct.tolist()]) - own).T[
                    :, places
                ]
            extreme[close] = excess[0] + excess[1] >= -_TIE
        return extreme


def _two_parts(statistic: str, fitted: list[mpfr], cell: int, count: int) -> tuple[float, float]:
    with precise():
        score = _PRECISE_SCORES[statistic](count, fitted[cell])
        coarse = float(gmpy2.floor(score * _COARSE) / _COARSE)
        return coarse, float(score - coarse)
