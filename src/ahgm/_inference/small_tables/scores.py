"""The statistics of small tables as sums of 64-bit scores of cells, which tie when they do.

The probability and G² order tables by Π u! and by Π u^u. Two such products are equal only if they
have the same prime factors. So log u is taken as the sum of rounded logarithms of its primes, and
equal products get equal sums, however their factors are arranged.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ahgm._inference.small_tables.stack import Stack

# For each sign, a tail is sign × statistic ≥ threshold. The thresholds have the shape (2, tables):
# the first takes in the ties, and the second leaves them out.
Thresholds = dict[int, np.ndarray]

_PEARSON_BITS = 57  # Σ u² / (row sum × column sum) is at most the number of rows, below 2^5


class WholeStatistic(NamedTuple):
    """A statistic Σ `score`(count, the row's label, the column's label) for a stack of tables.

    The labels have the shapes (rows, tables) and (columns, tables), and are whole numbers ≥ 0.
    Two statistics tie if they are within `tolerance`.
    """

    score: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    row_labels: np.ndarray
    column_labels: np.ndarray
    tolerance: np.ndarray

    def select(self, tables: np.ndarray) -> "WholeStatistic":
        """Return the statistic of the tables at some positions."""
        labels = self.row_labels.take(tables, axis=1), self.column_labels.take(tables, axis=1)
        return WholeStatistic(self.score, *labels, self.tolerance.take(tables))

    def of(self, stack: Stack) -> np.ndarray:
        """Return the statistic of each table."""
        scores = self.score(stack.cells, self.row_labels[:, None], self.column_labels)
        return np.asarray(scores.sum(axis=(0, 1)))

    def around(self, floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """Return the thresholds of a tail whose start, rounded down and up, is given."""
        return np.array([ceiling - self.tolerance, floor + self.tolerance + 1])


def named_scores(name: str, stack: Stack) -> WholeStatistic:
    """Return "probability", "G2" or "X2" for a stack of tables."""
    _, rows, columns, totals = stack
    if name == "X2":  # each cell's score is rounded down
        cells = np.full(len(totals), len(rows) * len(columns))
        return WholeStatistic(_pearson, np.maximum(rows, 1), np.maximum(columns, 1), cells)
    logs = _logs_from_primes(1 << int(totals.max()).bit_length())
    scores = logs.cumsum() if name == "probability" else np.arange(len(logs)) * logs
    return WholeStatistic(partial(_looked_up, scores), 0 * rows, 0 * columns, 0 * totals)


def product_score(counts: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the terms of the trend statistic, whose labels are the scores of rows and columns."""
    return np.asarray(counts * rows * columns)


def _looked_up(scores: np.ndarray, counts: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return np.asarray(scores.take(counts))


def _pearson(counts: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return 2^_PEARSON_BITS u² / (row sum × column sum), in two parts that do not overflow."""
    squares, divisors = counts * counts, rows * columns
    quotients, remainders = np.divmod(2**_PEARSON_BITS, divisors)
    return np.asarray(squares * quotients + squares * remainders // divisors)


@cache
def _logs_from_primes(length: int) -> np.ndarray:
    """Return 0, log 1, log 2, … in the smallest unit at which Σ u log u fits in 62 bits."""
    unit = length * math.log(length + 1) / 2**62
    return _sums_over_prime_factors(np.rint(np.log(np.maximum(np.arange(length), 1)) / unit))


@cache
def factorial_fingerprints(length: int) -> np.ndarray:
    """Return a number for each of 0!, 1!, …, whose sums modulo 2^64 tell products of them apart.

    Each prime has a random number, so unequal products agree with a chance of about 2^−64.
    """
    random = np.random.default_rng(0).integers(-(2**63), 2**63, length)
    return _sums_over_prime_factors(random).cumsum()


def _sums_over_prime_factors(values: np.ndarray) -> np.ndarray:
    """Return for each index the sum of `values` at its prime factors, with their multiplicities."""
    length = len(values)
    sums, is_composite = np.zeros(length, np.int64), np.zeros(length, bool)
    for prime in range(2, length):
        if not is_composite[prime]:
            is_composite[prime::prime] = True
            power = prime
            while power < length:
                sums[power::power] += int(values[prime])
                power *= prime
    return sums
