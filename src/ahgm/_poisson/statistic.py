"""The statistics that say how extreme a table is, and their comparison with the observed table.

Each is a sum of one score for each cell, from its count u and its fitted count m:

    "probability"   −log Poisson(u; m), which on a fibre is −log P(table) plus a constant
    "G2"            2 (u log(u/m) − u + m), the likelihood ratio statistic
    "X2"            (u − m)² / m, Pearson's statistic

Floats compare two tables unless their statistics are close. Then each score is taken from a 192-bit
value in two parts, a multiple of 2^−20 and a small remainder; that decides ties to 19 decimals.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import precise
from ahgm._poisson import log_pmf

_LARGEST_LOOKUP = 2**17  # counts past this are scored directly, since a table would leave the cache
_GRID = 2**20  # the whole part of a precise score is a multiple of 1 / _GRID
_TIE = 1e-19  # precise statistics that differ by less are equal
_CLOSE = 1e-8  # relative; far above the rounding of a sum of float scores
_LOOKUP_ROUNDING = 1e-13  # relative to the terms that cancel in a looked-up score
_LEAST_MEAN = 1e-250  # below it, only the logarithm of a mean is used

_PRECISE_SCORES: dict[str, Callable[[int, mpfr], mpfr]] = {
    "probability": lambda u, mean: log_pmf.log_factorial(u) - u * gmpy2.log(mean) + mean,
    "G2": lambda u, mean: 2 * (u * gmpy2.log(max(u, 1) / mean) - u + mean),
    "X2": lambda u, mean: (u - mean) ** 2 / mean,
}


class FittedCounts(NamedTuple):
    """The fitted counts of some cells, with their logarithms in case they underflow."""

    values: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, fitted: Sequence[mpfr]) -> "FittedCounts":
        """Round fitted counts from multiple precision."""
        return cls(np.array(fitted, float), np.array(list(map(gmpy2.log, fitted)), float))

    def select(self, index: Any) -> "FittedCounts":
        """Index both arrays; `np.s_[:, None]` makes columns of them."""
        return FittedCounts(self.values[index], self.logs[index])

    def scores(self, name: str, counts: np.ndarray) -> np.ndarray:
        """Return each count's term of the named statistic. Counts broadcast against the means."""
        if name == "probability":
            return log_pmf.neg_log_pmf(counts, self.values, self.logs)
        if name == "G2":
            return np.asarray(2 * log_pmf.deviance(counts, self.values, self.logs))
        if self.values.min(initial=1) < _LEAST_MEAN:
            raise AccuracyError("X² is beyond the range of floats at these weights; use G2")
        return np.asarray((counts - self.values) ** 2 / self.values)

    def looked_up_scores(self, name: str, counts: np.ndarray, largest: int) -> np.ndarray:
        """Return `scores` without taking a logarithm, for whole counts from 0 to `largest`.

        It is several times quicker, but terms of about u log m cancel in it, and their rounding
        remains. A count outside that range gets a meaningless score.
        """
        if name == "X2":
            return self.scores(name, counts)
        at_mean_one = _scores_at_mean_one(name, largest).take(counts.astype(np.intp), mode="clip")
        return np.asarray(at_mean_one + _log_factor(name) * (self.values - 1 - counts * self.logs))


def _log_factor(name: str) -> int:
    """Return the factor of −u log m in the score of "probability" or "G2"."""
    return 2 if name == "G2" else 1


def _scores_at_mean_one(name: str, largest: int) -> np.ndarray:
    """Return the scores of 0, 1, … up to at least `largest`, for a fitted count of 1."""
    return _first_scores_at_mean_one(name, 1 << int(largest).bit_length())


@lru_cache(maxsize=8)
def _first_scores_at_mean_one(name: str, length: int) -> np.ndarray:
    return FittedCounts(np.ones(1), np.zeros(1)).scores(name, np.arange(length))


def score_remainders(name: str, mean: mpfr, counts: list[int], rounded: list[float]) -> list[float]:
    """Return what the `rounded` scores of some rising counts of one cell lack of the true ones."""
    remainders, previous, score = [], -2, mpfr(0)
    with precise():
        for count, approximation in zip(counts, rounded, strict=True):
            if name == "probability" and count == previous + 1:  # far quicker than log Γ
                score += gmpy2.log(count / mean)
            else:
                score = _PRECISE_SCORES[name](count, mean)
            remainders.append(float(score - approximation))
            previous = count
    return remainders


class Statistic:
    """A named statistic, which compares tables with the observed one, ties included.

    `observed`, `fitted` and `classes` have an entry for each cell. Cells of one class have the
    same fitted count, which `precise_mean(class)` returns in multiple precision.
    """

    def __init__(
        self,
        name: str,
        observed: np.ndarray,
        fitted: FittedCounts,
        classes: np.ndarray,
        precise_mean: Callable[[int], mpfr],
    ) -> None:
        self.name, self.observed, self.fitted = name, observed, fitted
        self._classes, self._precise_mean = classes, precise_mean
        self.value = float(fitted.scores(name, observed).sum())  # for the observed table
        self._lookups: dict[tuple[str, int], np.ndarray] = {}
        self._precise_scores: dict[tuple[int, int], tuple[int, float]] = {}

    def cell_scores(self, name: str, cell: int, counts: np.ndarray) -> np.ndarray:
        """Return the scores of many counts of one cell, under this statistic or another."""
        lookup = self._lookups.get((name, cell), np.zeros(0))
        if (largest := int(counts.max())) >= len(lookup):
            fitted = self.fitted.select(slice(cell, cell + 1))
            if largest > _LARGEST_LOOKUP:
                return log_pmf.apply_by_lookup(lambda values: fitted.scores(name, values), counts)
            lookup = self._lookups[name, cell] = fitted.scores(name, np.arange(2 * largest + 1))
        return np.asarray(lookup[counts])

    def compare(self, tables: np.ndarray) -> np.ndarray:
        """Return 1 for each table that is more extreme than the observed one, 0 for a tie, or −1.

        `tables` has the shape (cells, tables).
        """
        largest, fitted, rounding = int(tables.max(initial=0)), self.fitted, 0.0
        if self.name == "X2" or largest > min(_LARGEST_LOOKUP, tables.size):
            values = fitted.select(np.s_[:, None]).scores(self.name, tables).sum(axis=0)
        else:  # as `looked_up_scores`, with the linear terms summed first
            linear = (fitted.values - 1).sum() - np.einsum("i,ij->j", fitted.logs, tables)
            values = _scores_at_mean_one(self.name, largest)[tables].sum(axis=0)
            values += _log_factor(self.name) * linear
            rounding = _LOOKUP_ROUNDING * float(np.abs(linear).max(initial=0) + fitted.values.sum())
        return self.compare_values(values, lambda indices: tables[:, indices], rounding)

    def compare_values(
        self,
        values: np.ndarray,
        tables_at: Callable[[np.ndarray], np.ndarray],
        rounding: float = 0.0,
    ) -> np.ndarray:
        """Return what `compare` does, for tables whose statistics are known within `rounding`.

        `tables_at(indices)` is asked for the counts of those that floats cannot tell from a tie.
        """
        differences = values - self.value
        signs: np.ndarray = np.sign(differences).astype(np.int8)
        close = np.flatnonzero(np.abs(differences) <= _CLOSE * (1 + self.value) + rounding)
        if len(close):
            differences = self._precise_differences(tables_at(close))
            signs[close] = np.sign(differences) * (np.abs(differences) > _TIE)
        return signs

    def _precise_differences(self, tables: np.ndarray) -> np.ndarray:
        """Return the statistic of each column of `tables` less the observed statistic."""
        counts = np.column_stack((self.observed, tables))
        changed = (counts != counts[:, :1]).any(axis=1)
        counts, classes = counts[changed], self._classes[changed, None]
        # Few pairs of a class and a count occur, and each is scored once.
        distinct_counts, count_index = _factorize(counts)
        pairs, pair_index = _factorize(classes * len(distinct_counts) + count_index)
        pair_classes = pairs // len(distinct_counts)
        pair_counts = distinct_counts[pairs % len(distinct_counts)]
        scores = list(map(self._precise_score, pair_classes.tolist(), pair_counts.tolist()))
        wholes = [whole for whole, _ in scores]
        fits_a_word = max(map(abs, wholes), default=0) * len(counts) < 2**62
        whole_sums = np.array(wholes, np.int64 if fits_a_word else object)[pair_index].sum(axis=0)
        remainders = np.array([remainder for _, remainder in scores])[pair_index]
        whole_differences = (whole_sums[1:] - whole_sums[0]).astype(float) / _GRID
        return np.asarray(whole_differences + (remainders[:, 1:] - remainders[:, :1]).sum(axis=0))

    def _precise_score(self, cell_class: int, count: int) -> tuple[int, float]:
        """Return a score as a whole number of 1 / _GRID, and a remainder."""
        key = cell_class, count
        if key not in self._precise_scores:
            deadline.check()
            with precise():
                scaled = _PRECISE_SCORES[self.name](count, self._precise_mean(cell_class)) * _GRID
                whole = gmpy2.rint(scaled)
                self._precise_scores[key] = int(whole), float(scaled - whole) / _GRID
        return self._precise_scores[key]


def _factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct whole numbers ≥ 0 of an array, and the index of each entry among them."""
    if values.max(initial=0) > values.size:
        distinct_values, indices = np.unique(values, return_inverse=True)
        return distinct_values, indices.reshape(values.shape)
    present = np.bincount(values.ravel()) > 0  # quicker than sorting
    return present.nonzero()[0], (present.cumsum() - 1)[values]
