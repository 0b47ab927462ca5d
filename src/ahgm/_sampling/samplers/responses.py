"""Draws of the responses of a logistic or Poisson regression, free or given strata's totals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import variates
from ahgm._poisson.binomials import ConditionalBinomials, stage_ends
from ahgm._sampling import costs

FREE = -1  # the stratum of a row that is drawn by itself
_SHORT_STRATUM = 8  # rows; a longer one is drawn in stages, since one stage would accept too few


class Responses(NamedTuple):
    """The law of the responses of some rows; each array has an entry for each row.

    `predictors` are the log odds, or without `trials` the log means. The rows of a stratum keep
    their `observed` total, which for binomials is neither 0 nor all the trials.
    """

    observed: np.ndarray
    predictors: np.ndarray
    trials: np.ndarray | None
    strata: np.ndarray

    def select(self, rows: np.ndarray) -> "Responses":
        """Return the law of some rows, which hold whole strata."""
        trials = None if self.trials is None else self.trials[rows]
        return Responses(self.observed[rows], self.predictors[rows], trials, self.strata[rows])

    def independent_sets(self) -> list[list[int]]:
        """Return the rows of each stratum, and each free row by itself."""
        rows_of: dict[int, list[int]] = defaultdict(list)
        for row, stratum in enumerate(self.strata.tolist()):
            key = -1 - row if stratum == FREE else stratum  # no stratum has a negative number
            rows_of[key].append(row)
        return list(rows_of.values())

    @property
    def seconds_per_draw(self) -> float:
        """Return the estimated time to draw all the rows once."""
        is_free = self.strata == FREE
        is_binary = is_free & (self.trials == 1)
        seconds = np.where(is_free, costs.RESPONSE, costs.STRATUM_RESPONSE)
        return float(np.where(is_binary, costs.BINARY_RESPONSE, seconds).sum())

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return responses of shape (size, rows)."""
        counts = np.empty((size, len(self.observed)), np.int64)
        is_free = self.strata == FREE
        counts[:, is_free] = self.select(np.flatnonzero(is_free))._draw_freely(size, rng)
        by_length_and_total = defaultdict(list)  # such strata are drawn together
        for rows in self.independent_sets():
            if not is_free[rows[0]]:
                by_length_and_total[len(rows), int(self.observed[rows].sum())].append(rows)
        for (_, total), strata in deadline.checked(by_length_and_total.items()):
            counts[:, strata] = self._draw_given_total(np.array(strata), total, size, rng)
        return counts

    def _draw_freely(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent Poisson or binomial responses, of shape (size, rows)."""
        shape = size, len(self.observed)
        if self.trials is None:
            means = np.exp(self.predictors).tolist()
            columns = [variates.poisson(mean, size, rng) for mean in deadline.checked(means)]
            return np.array(columns, np.int64).reshape(shape[::-1]).T
        # The rarer outcome is drawn, since a chance near 1 has lost the digits of its complement.
        rare_chances = np.exp(-np.logaddexp(0, np.abs(self.predictors)))
        rare = (rng.random(shape) < rare_chances).astype(np.int64)  # right for a single trial
        several = np.flatnonzero(self.trials > 1)
        trials = np.tile(self.trials[several], (size, 1))
        rare[:, several] = variates.binomial(trials, rare_chances[several], rng)
        return np.asarray(np.where(self.predictors > 0, self.trials - rare, rare))

    def _draw_given_total(
        self, rows: np.ndarray, total: int, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return draws (size, strata, length) of the strata whose `rows` are (strata, length)."""
        predictors, length = self.predictors[rows], rows.shape[1]
        if self.trials is None or total == 1:  # then the counts are multinomial
            logs = predictors + (0 if self.trials is None else np.log(self.trials[rows]))
            shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
            return rng.multinomial(total, shares, (size, len(rows)))
        trials = self.trials[rows]
        if length > _SHORT_STRATUM:
            pairs = zip(trials, predictors, strict=True)
            return np.stack([_draw_in_stages(*pair, total, size, rng) for pair in pairs], axis=1)
        copies = np.tile(trials, (size, 1)), np.tile(predictors, (size, 1))
        return ConditionalBinomials.from_logits(*copies).draw(total, rng).reshape(size, *rows.shape)


def _draw_in_stages(
    trials: np.ndarray, logits: np.ndarray, total: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws (size, rows) of the binomial responses of one stratum, given their total."""
    variances = trials * ConditionalBinomials.from_logits(trials, logits).trial_variances
    rising = np.argsort(variances, kind="stable")
    binomials = ConditionalBinomials.from_logits(np.tile(trials[rising], (size, 1)), logits[rising])
    return binomials.draw_in_stages(total, stage_ends(variances[rising]), rng)[:, rising.argsort()]
