"""The fibres of some observed tables with one free count, and the log weights along them."""

from collections.abc import Callable

import numpy as np

from ahgm._base.across_tables import first_true
from ahgm._base.caching import cached_property
from ahgm._inference.free_count.model import FOURFOLD, FreeCountModel
from ahgm._poisson.log_pmf import LARGEST_TABULATED, neg_log_pmf, scaled_log_factorials

_FEW_TABLES = 2**14  # on all the fibres together; so many are quicker to list than to search


class Fibres:
    """The fibres of some observed tables, on which k runs from `first` to `last`.

    Weights are multiples of that of the observed table, which has k = 0. Arguments k have the
    shape (tables,), or (values of k, tables) for several on each fibre.

    Log weights have three sources. If the fibres' tables `are_few`, all are listed. Otherwise they
    come from tabulated log-factorials, if the counts are small enough. In both cases a weight
    `is_looked_up`. Larger counts need `ScoreDrops`.
    """

    def __init__(self, model: FreeCountModel, counts: np.ndarray) -> None:
        self.model, self.counts = model, counts
        self.first, self.last = -model.backwards.last_step(counts), model.last_step(counts)
        self.longest = int((self.last - self.first).max())  # in steps of k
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
        log_factorials, unit, scaled = self._lookup  # Σ log u! in whole units, less Σ log moved!
        for cell, entry in zip(self.counts, self.model.move, strict=True):
            moved = cell + k if entry == 1 else cell - k if entry == -1 else cell + entry * k
            scaled = scaled - log_factorials.take(moved)
        log_odds = self.model.log_odds
        return np.asarray(scaled * unit + k * log_odds if log_odds else scaled * unit)

    @cached_property
    def listed_log_weights(self) -> np.ndarray:
        """The log weights from the first k on, in the shape (steps, tables).

        A fibre that is shorter than the longest repeats its last weight.
        """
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
        if self.is_looked_up:
            return self.log_weights(self.modes)
        return self._by_poisson_scores.at_modes

    @cached_property
    def _by_poisson_scores(self) -> "ScoreDrops":
        return ScoreDrops(self, neg_log_pmf)


class ScoreDrops:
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
        observed_and_modes = np.array([self._counts, at_modes])
        self._observed, mode_scores = score(observed_and_modes, self._means).sum(axis=1)
        self.at_modes: np.ndarray = self._observed - mode_scores + fibres.modes * self._slopes

    def __call__(self, k: np.ndarray) -> np.ndarray:
        scores = self._score(self._counts + self._move * k[..., None, :], self._means)
        return np.asarray(self._observed - scores.sum(axis=-2) + k * self._slopes)
