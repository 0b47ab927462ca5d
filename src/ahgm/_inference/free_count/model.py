"""A model with one free count, and the weights of the tables on its fibres.

The fibre of the counts u is the line of tables u + k·move, for whole k. The table k has the weight
odds^k / Π (u + k·move)!, where the odds are x^move. The ratio of two neighbours' weights is a
quotient of a few counts, and it falls with k. So the weights rise to one mode, and then fall.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from ahgm._base.across_tables import first_true
from ahgm._base.caching import cached_property
from ahgm._base.precision import log_abs
from ahgm._poisson.log_pmf import LARGEST_TABULATED, neg_log_pmf, scaled_log_factorials

_MOST_FACTORS = 8  # of a ratio's numerator; with odds up to e^_LARGEST_LOG_ODDS, none overflows
_LARGEST_LOG_ODDS = 300.0
_FEW_TABLES = 2**14  # on all the fibres together; so many are quicker to list than to search
_FLOAT_SLOPE_DEVIATION = 1000  # a slope's rounding, times more steps than this, would show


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
        if len(wide := np.flatnonzero((deviations > _FLOAT_SLOPE_DEVIATION) & (abs(slopes) < 0.5))):
            doubled = (2 * centres[:, wide]).astype(np.int64).astype(object)
            odds = self.odds * mpq(2) ** sum(self.move)
            top, bottom = int(odds.numerator), int(odds.denominator)
            for cell, entry in zip(doubled, self.move, strict=True):
                top, bottom = top * cell ** max(-entry, 0), bottom * cell ** max(entry, 0)
            slopes[wide] = np.log1p(np.array((top - bottom) / bottom, float))
        return np.asarray(slopes)


FOURFOLD = FreeCountModel((1, -1, -1, 1), mpq(1))  # a 2×2 table under independence


class Fibres:
    """The fibres of some observed tables, on which k runs from `first` to `last`.

    Weights are multiples of that of the observed table, which has k = 0. Arguments k have the
    shape (tables,) or (probes, tables). Log weights are looked up in a list of the fibres if their
    tables `are_few`, or else in a table of log-factorials if that is long enough.
    """

    def __init__(self, model: FreeCountModel, counts: np.ndarray) -> None:
        self.model, self.counts = model, counts
        self.first, self.last = -model.backwards.last_step(counts), model.last_step(counts)
        self.longest = int((self.last - self.first).max())
        # No count on any of the fibres is larger than this.
        self._largest = int(counts.max()) + self.longest * max(map(abs, model.move))
        entries = (self.longest + 1) * counts.shape[1]
        self.are_few = entries <= _FEW_TABLES and not model.may_overflow
        self.is_looked_up = self.are_few or self._largest < LARGEST_TABULATED

    def are_small(self) -> np.ndarray:
        """Return which fibres, if they were apart from the rest, would be `is_looked_up`."""
        growth = (self.last - self.first) * max(map(abs, self.model.move))
        return np.asarray(np.maximum(self.counts.max(axis=0), growth) < LARGEST_TABULATED // 2)

    def moved(self, k: np.ndarray) -> np.ndarray:
        """Return the counts of the tables k, with the cells on the last axis but one."""
        return np.asarray(self.counts + self.model.move_column * k[..., None, :])

    @cached_property
    def modes(self) -> np.ndarray:
        """The likeliest k of each fibre; of two that rounding cannot tell apart, either."""
        floats, ratios = self.counts.astype(float), self.model.ratios
        if self.model == FOURFOLD:  # the equation ratio = 1 is linear in k
            a, b, c, d = floats
            steps = np.ceil((b * c - (a + 1) * (d + 1)) / (a + b + c + d + 2)).astype(np.int64)
            return np.asarray(np.minimum(np.maximum(steps, self.first), self.last))
        with np.errstate(divide="ignore", invalid="ignore"):  # a fibre of one table has no ratio
            return first_true(lambda k: ratios(floats, k.astype(float)) < 1, self.first, self.last)

    def log_weights(self, k: np.ndarray) -> np.ndarray:
        """Return log(weight(k) / weight(0))."""
        if self.are_few:
            return np.asarray(self.listed_log_weights[k - self.first, np.arange(len(self.first))])
        if not self.is_looked_up:
            return self._by_poisson_scores(k)
        log_factorials, unit, scaled = self._lookup
        for cell, entry in zip(self.counts, self.model.move, strict=True):
            moved = cell + k if entry == 1 else cell - k if entry == -1 else cell + entry * k
            scaled = scaled - log_factorials.take(moved)
        log_odds = self.model.log_odds
        return np.asarray(scaled * unit + k * log_odds if log_odds else scaled * unit)

    @cached_property
    def listed_log_weights(self) -> np.ndarray:
        """The log weights from the first k on, as (steps, tables); the last one repeats."""
        steps = np.arange(self.longest, dtype=float)[:, None]
        ratios = self.model.ratios(self.moved(self.first).astype(float), steps)
        logs = np.log(np.where(steps < self.last - self.first, ratios, 1))
        # Whole multiples of a unit add without rounding.
        unit = (np.abs(logs).sum() + 1) / 2**61
        scaled = np.zeros((self.longest + 1, len(self.first)), np.int64)
        np.rint(logs / unit).astype(np.int64).cumsum(axis=0, out=scaled[1:])
        return np.asarray((scaled - scaled[-self.first, np.arange(len(self.first))]) * unit)

    @cached_property
    def _lookup(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The scaled log-factorials, their unit, and their sum over each observed table."""
        log_factorials, unit = scaled_log_factorials(self._largest)
        return log_factorials, unit, log_factorials.take(self.counts).sum(axis=0)

    @cached_property
    def log_mode_weights(self) -> np.ndarray:
        """The log weight of the likeliest table."""
        return (
            self.log_weights(self.modes) if self.is_looked_up else self._by_poisson_scores.at_modes
        )

    @cached_property
    def _by_poisson_scores(self) -> "ScoreFalls":
        return ScoreFalls(self, neg_log_pmf)


class ScoreFalls:
    """The function of k that gives Σ score(u, fitted count) at k = 0, less the same at k.

    The score must depend on the fit through −u log(fit), so that other means only add a linear
    function of k. Means next to the mode are taken, at which large scores do not cancel.
    """

    def __init__(
        self, fibres: Fibres, score: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> None:
        self._counts, self._move, self._score = fibres.counts, fibres.model.move_column, score
        at_modes = fibres.moved(fibres.modes)
        self._means = at_modes + 0.5
        self._slopes = fibres.model.log_slopes(self._means)
        self._observed, least = score(np.array([self._counts, at_modes]), self._means).sum(axis=1)
        self.at_modes: np.ndarray = self._observed - least + fibres.modes * self._slopes

    def __call__(self, k: np.ndarray) -> np.ndarray:
        scores = self._score(self._counts + self._move * k[..., None, :], self._means)
        return np.asarray(self._observed - scores.sum(axis=-2) + k * self._slopes)


def _product_of_sums(pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    product: np.ndarray = np.add(*pairs[0])
    for pair in pairs[1:]:
        product *= np.add(*pair)
    return product
