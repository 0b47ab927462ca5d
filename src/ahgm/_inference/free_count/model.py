"""A model with one free count, and the weights of the tables on its fibres.

The fibre of the counts u is the line of tables u + k·move, for whole k. The table k has the weight
odds^k / Π (u + k·move)!, where the odds are x^move. The ratio of two neighbours' weights is a
quotient of a few counts, and it falls with k. So the weights rise to one mode, and then fall.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from gmpy2 import mpq

from ahgm._base.caching import cached_property
from ahgm._base.precision import log_abs, precise
from ahgm._poisson.log_pmf import log_factorial, neg_log_pmf

LARGEST_LOOKUP = 2**17  # a longer table of log-factorials would leave the cache, and lose digits
_MOST_FACTORS = 8  # of a ratio's numerator; with odds up to e^_LARGEST_LOG_ODDS, none overflows
_LARGEST_LOG_ODDS = 300.0
_FLOAT_SLOPE_DEVIATION = 1000  # a slope's rounding, times more steps than this, would show
_LONGEST_PRODUCT = 2000  # factors of a ratio of weights that is compared in whole numbers
_PRECISE_TIE = 1e-35  # just above the rounding of 192-bit log-factorials of counts near 2^50
_PROBES_PER_ROUND = 256  # NumPy takes about as long for so many entries as for one


@dataclass(frozen=True)
class FreeCountModel:
    """The `move` that keeps the sufficient statistics, and the `odds` x^move of the weights.

    No entry of the move is 0, and it has both signs.
    """

    move: tuple[int, ...]
    odds: mpq

    @cached_property
    def log_odds(self) -> float:
        """The logarithm of the odds."""
        return float(log_abs(self.odds))

    @cached_property
    def move_column(self) -> np.ndarray:
        """The move in the shape (cells, 1)."""
        return np.array(self.move)[:, None]

    @cached_property
    def backwards(self) -> "FreeCountModel":
        """The same model, with k counted in the other direction."""
        return FreeCountModel(tuple(-entry for entry in self.move), 1 / self.odds)

    def last_step(self, counts: np.ndarray) -> np.ndarray:
        """Return the largest k that leaves no count negative."""
        limits = [
            cell if entry == -1 else cell // -entry
            for cell, entry in zip(counts, self.move, strict=True)
            if entry < 0
        ]
        return np.asarray(limits[0] if len(limits) == 1 else np.minimum.reduce(limits))

    def ratios(self, counts: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return weight(k + 1) / weight(k), which is 0 at the last step and meaningless past it.

        Both arguments are floats, and `k` broadcasts against the tables.
        """
        falling, rising = [], []
        for cell, entry in zip(counts, self.move, strict=True):
            if entry < 0:
                falling += [(cell, entry * k - offset) for offset in range(-entry)]
            else:
                rising += [(cell, entry * k + offset) for offset in range(1, entry + 1)]
        if max(len(falling), len(rising)) > _MOST_FACTORS or abs(self.log_odds) > _LARGEST_LOG_ODDS:
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = sum(np.log(np.maximum(cell + change, 0)) for cell, change in falling)
                logs -= sum(np.log(cell + change) for cell, change in rising)
            return np.asarray(np.exp(np.minimum(logs + self.log_odds, _LARGEST_LOG_ODDS)))
        ratios = _product_of_sums(falling)
        ratios /= _product_of_sums(rising)
        if self.odds != 1:
            ratios *= float(self.odds)
        return ratios

    def modes(self, counts: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the likeliest k of each fibre; of two that rounding cannot tell apart, either."""
        floats = counts.astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):  # a fibre of one table has no ratio
            return first_true(lambda k: self.ratios(floats, k.astype(float)) < 1, first, last)

    def variances(self, centres: np.ndarray) -> np.ndarray:
        """Return about the variance of k, for a law whose mean counts are these positive ones."""
        return np.asarray(1 / (self.move_column**2 / centres).sum(axis=0))

    def log_slopes(self, centres: np.ndarray) -> np.ndarray:
        """Return log(odds / Π centres^move), about the slope of the log weight in k.

        The centres are counts plus ½. Where the law is wide the quotient is next to 1, and it is
        taken in whole numbers.
        """
        mantissas, exponents = np.frexp(centres)  # whole powers of 2 cancel without rounding
        slopes = self.log_odds - math.log(2) * (self.move_column * exponents).sum(axis=0)
        slopes -= (self.move_column * np.log(mantissas)).sum(axis=0)
        deviations = np.sqrt(self.variances(centres))
        if len(wide := np.flatnonzero((deviations > _FLOAT_SLOPE_DEVIATION) & (abs(slopes) < 0.5))):
            doubled = (2 * centres[:, wide]).astype(np.int64).astype(object)
            odds = self.odds * mpq(2) ** sum(self.move)
            top, bottom = int(odds.numerator), int(odds.denominator)
            for cell, entry in zip(doubled, self.move, strict=True):
                top, bottom = top * cell ** max(-entry, 0), bottom * cell ** max(entry, 0)
            slopes[wide] = np.log1p(((top - bottom) / bottom).astype(float))
        return np.asarray(slopes)

    def log_weights(
        self, counts: np.ndarray, modes: np.ndarray, largest: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function of k that gives log(weight(k) / weight(0)) for each table.

        No count on the fibres exceeds `largest`.
        """
        cells = list(zip(counts, self.move, strict=True))
        if largest < LARGEST_LOOKUP:
            log_factorials, unit = _scaled_log_factorials(1 << largest.bit_length())
            observed = log_factorials.take(counts).sum(axis=0)

            def by_lookup(k: np.ndarray) -> np.ndarray:
                scaled = observed
                for cell, entry in cells:
                    scaled = scaled - log_factorials.take(_moved(cell, entry, k))
                return np.asarray(
                    scaled * unit + k * self.log_odds if self.log_odds else scaled * unit
                )

            return by_lookup
        # Log-factorials would cancel. The logarithms of Poisson probabilities near their means do
        # not, and they differ from the log weights by a linear function.
        means = counts + self.move_column * modes + 0.5
        slopes = self.log_slopes(means)
        at_observed = neg_log_pmf(counts, means).sum(axis=0)

        def by_poisson(k: np.ndarray) -> np.ndarray:
            moved = np.stack([_moved(cell, entry, k) for cell, entry in cells], axis=-2)
            return np.asarray(at_observed - neg_log_pmf(moved, means).sum(axis=-2) + k * slopes)

        return by_poisson

    def compare_exactly(self, counts: list[int], k: int) -> int:
        """Return the sign of weight(k) − weight(0) for one table."""
        pairs = [(cell, cell + entry * k) for cell, entry in zip(counts, self.move, strict=True)]
        if abs(k) * sum(map(abs, self.move)) > _LONGEST_PRODUCT:
            with precise():
                log_ratio = sum(log_factorial(old) - log_factorial(new) for old, new in pairs)
                log_ratio += k * log_abs(self.odds)
            return int(log_ratio > _PRECISE_TIE) - int(log_ratio < -_PRECISE_TIE)
        weight = self.odds**k * math.prod(math.perm(u, u - v) for u, v in pairs if u > v)
        observed_weight = math.prod(math.perm(v, v - u) for u, v in pairs if v > u)
        return int(weight > observed_weight) - int(weight < observed_weight)


FOURFOLD = FreeCountModel((1, -1, -1, 1), mpq(1))  # a 2×2 table under independence


def first_true(
    holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return for each table the least k ≥ `low` from which on a condition holds, at most `high`.

    `holds` gets values of k from low − 1 to high − 1, in the shape (probes, tables). Many tables
    are bisected; for few, each round takes many probes.
    """
    longest = int((high - low).max(initial=0))
    parts = max(2, min(_PROBES_PER_ROUND // max(len(low), 1), longest + 1))
    stride = 1
    while stride * parts <= longest:
        stride *= parts
    last_false, last_probe = low - 1, high - 1
    multiples = np.arange(1, parts)[:, None]
    while stride:
        fails = ~holds(np.minimum(last_false + stride * multiples, last_probe))
        last_false += stride * (fails[0] if parts == 2 else fails.sum(axis=0))
        stride //= parts
    return np.asarray(np.minimum(last_false + 1, high))


def sorted_columns(values: np.ndarray) -> np.ndarray:
    """Return `np.sort(values, axis=0)`, by an insertion sort that is quicker for a few rows."""
    rows = list(values)
    for end in range(1, len(rows)):
        for index in range(end, 0, -1):
            pair = rows[index - 1], rows[index]
            rows[index - 1], rows[index] = np.minimum(*pair), np.maximum(*pair)
    return np.array(rows)


def _moved(cell: np.ndarray, entry: int, k: np.ndarray) -> np.ndarray:
    """Return cell + entry × k, without the product where the entry is ±1."""
    return np.asarray(cell + k if entry == 1 else cell - k if entry == -1 else cell + entry * k)


def _product_of_sums(pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    product: np.ndarray = np.add(*pairs[0])
    for pair in pairs[1:]:
        product *= np.add(*pair)
    return product


@cache
def _scaled_log_factorials(length: int) -> tuple[np.ndarray, float]:
    """Return log 0!, log 1!, … as 64-bit multiples of a unit, and that unit.

    Whole numbers add without rounding, so a difference has only the errors of its own factors.
    """
    unit = 2.0 ** (math.ceil(math.log2(math.lgamma(length + 1) + 1)) - 60)
    logs = np.log(np.maximum(np.arange(length), 1))
    return np.rint(logs / unit).astype(np.int64).cumsum(), unit
