"""A model with one free count, and the weights of the tables on its fibres.

The fibre of the counts u is the line of tables u + k·move, for whole k. The table k has the weight
odds^k / Π (u + k·move)!, where the odds are x^move. The ratio of two neighbours' weights is a
quotient of a few counts, and it falls with k. So the weights rise to one mode, and then fall.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base.caching import cached_property
from ahgm._base.precision import log_abs

_MOST_FACTORS = 8  # of a ratio's numerator; with odds up to e^_LARGEST_LOG_ODDS, none overflows
_LARGEST_LOG_ODDS = 300.0
_FLOAT_SLOPE_DEVIATION = 1000  # a slope's rounding, times more steps than this, would show
_STEEPEST_EXACT_SLOPE = 0.5  # past it the quotient is not next to 1, and floats serve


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
        """This model with k counted in the other direction."""
        return FreeCountModel(tuple(-entry for entry in self.move), 1 / self.odds)

    @cached_property
    def may_overflow(self) -> bool:
        """Whether a ratio of weights needs logarithms, and is then cut off at e^±300 or beyond."""
        factors = max(sum(max(sign * entry, 0) for entry in self.move) for sign in (1, -1))
        return factors > _MOST_FACTORS or abs(self.log_odds) > _LARGEST_LOG_ODDS

    def last_step(self, counts: np.ndarray) -> np.ndarray:
        """Return the largest k that leaves no count negative."""
        limits = [
            cell if entry == -1 else cell // -entry
            for cell, entry in zip(counts, self.move, strict=True)
            if entry < 0
        ]
        return np.asarray(limits[0] if len(limits) == 1 else np.minimum.reduce(limits))

    def ratios(self, counts: np.ndarray, k: np.ndarray | float) -> np.ndarray:
        """Return weight(k + 1) / weight(k), which is 0 at the last step and meaningless past it.

        Both arguments are floats, and `k` broadcasts against the tables.
        """
        falling, rising = [], []
        for cell, entry in zip(counts, self.move, strict=True):
            if entry < 0:
                falling += [(cell, entry * k - offset) for offset in range(-entry)]
            else:
                rising += [(cell, entry * k + offset) for offset in range(1, entry + 1)]
        if self.may_overflow:
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = sum(np.log(np.maximum(cell + change, 0)) for cell, change in falling)
                logs -= sum(np.log(cell + change) for cell, change in rising)
            return np.asarray(np.exp(np.minimum(logs + self.log_odds, _LARGEST_LOG_ODDS)))
        ratios = _product_of_sums(falling)
        ratios /= _product_of_sums(rising)
        if self.odds != 1:
            ratios *= float(self.odds)
        return ratios

    def variances(self, centres: np.ndarray) -> np.ndarray:
        """Return about the variance of k, for a law whose mean counts are these positive ones."""
        return np.asarray(1 / (self.move_column**2 / centres).sum(axis=0))

    def log_slopes(self, centres: np.ndarray) -> np.ndarray:
        """Return log(odds / Π centres^move), about the slope of the log weight in k.

        The centres are multiples of ½. Where the law is wide the quotient is next to 1, and it is
        taken in whole numbers.
        """
        mantissas, exponents = np.frexp(centres)  # whole powers of 2 cancel without rounding
        slopes = self.log_odds - math.log(2) * (self.move_column * exponents).sum(axis=0)
        slopes -= (self.move_column * np.log(mantissas)).sum(axis=0)
        deviations = np.sqrt(self.variances(centres))
        is_wide = (deviations > _FLOAT_SLOPE_DEVIATION) & (abs(slopes) < _STEEPEST_EXACT_SLOPE)
        if len(wide := np.flatnonzero(is_wide)):
            doubled = (2 * centres[:, wide]).astype(np.int64).astype(object)
            odds = self.odds * mpq(2) ** sum(self.move)
            top, bottom = int(odds.numerator), int(odds.denominator)
            for cell, entry in zip(doubled, self.move, strict=True):
                top, bottom = top * cell ** max(-entry, 0), bottom * cell ** max(entry, 0)
            slopes[wide] = np.log1p(np.array((top - bottom) / bottom, float))
        return np.asarray(slopes)


FOURFOLD = FreeCountModel((1, -1, -1, 1), mpq(1))  # a 2×2 table under independence
SWAPPED_COLUMNS = [1, 0, 3, 2]  # the cells of a 2×2 table in the order that turns k into −k


def _product_of_sums(pairs: list[tuple[np.ndarray, Any]]) -> np.ndarray:
    product: np.ndarray = np.add(*pairs[0])
    for pair in pairs[1:]:
        product *= np.add(*pair)
    return product
