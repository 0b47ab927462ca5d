"""The likelihood of many simple strata at once: multinomials, and 2×C or R×2 tables.

Such a table is independent binomials given their total. The probabilities are written as ratios
of Poisson probabilities, whose logarithms stay accurate for counts in the billions.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._inference.likelihood.terms import ReducibleTerm, TermAccuracy, TermValues
from ahgm._inference.separation.integers import quotient
from ahgm._poisson.binomials import centring_tilts, conditional_moments
from ahgm._poisson.log_pmf import neg_log_pmf


@dataclass(frozen=True, eq=False)
class _SimpleStrata(ReducibleTerm):
    """Strata that lie end to end. Each begins at one of `starts`, with its most variable count."""

    starts: np.ndarray

    @property
    def free_positions(self) -> np.ndarray:
        return np.delete(np.arange(self.cells.shape[1]), self.starts)

    def reduced_design(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        # A binomial's row is that of its successes minus that of its failures.
        rows = design[self.cells[0]] - design[self.cells[1:]].sum(axis=0)
        return quotient(rows - rows[self.starts[self._stratum_of]], scales)

    @cached_property
    def _stratum_of(self) -> np.ndarray:
        lengths = np.diff(np.r_[self.starts, self.cells.shape[1]])
        return np.repeat(np.arange(len(self.starts)), lengths)

    def _stratum_sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self.starts))

    def _centred_design(self, weights: np.ndarray) -> np.ndarray:
        """Return the design less its weighted mean within each stratum."""
        shares = weights / self._stratum_sums(weights)[self._stratum_of]
        centres = self._stratum_sums(shares[:, None] * self.design)
        return np.asarray(self.design - centres[self._stratum_of])


@dataclass(frozen=True, eq=False)
class MultinomialStrata(_SimpleStrata):
    """Poisson counts given their totals. `cells` and `counts` have one row."""

    offsets: np.ndarray

    def evaluate(self, theta: np.ndarray, accuracy: TermAccuracy) -> TermValues:
        counts = self.counts[0]
        totals = self._stratum_sums(counts)
        log_means = self.design @ theta + self.offsets
        log_means -= np.maximum.reduceat(log_means, self.starts)[self._stratum_of]
        log_means += np.log(totals / self._stratum_sums(np.exp(log_means)))[self._stratum_of]
        means = np.exp(log_means)
        log_joint = -neg_log_pmf(counts, means, log_means).sum()
        log_totals = -neg_log_pmf(totals, 1.0 * totals).sum()
        centred = self._centred_design(means)
        score, information = (counts - means) @ centred, (centred.T * means) @ centred
        return TermValues(float(log_joint - log_totals), score, information, means[None])


@dataclass(frozen=True, eq=False)
class BinomialStrata(_SimpleStrata):
    """Binomials given their totals. `cells` and `counts` have rows of successes and of failures."""

    def evaluate(self, theta: np.ndarray, accuracy: TermAccuracy) -> TermValues:
        successes, failures = self.counts
        trials, totals = successes + failures, self._stratum_sums(successes)
        logits = self.design @ theta
        logits += centring_tilts(logits, trials, totals, self.starts)[self._stratum_of]
        # Each binomial counts its rarer outcome, so that no large count cancels.
        flipped = logits > 0
        rare_counts = np.where(flipped, failures, successes)
        log_chances = -np.logaddexp(0, np.abs(logits))
        chances = np.exp(log_chances)
        unconditional_means = trials * chances
        centred = self._centred_design(unconditional_means * (1 - chances) + 1e-300)
        moments = conditional_moments(self.counts, chances, flipped, self.starts, centred)
        log_binomials = (  # P(k of n) = Poisson(k; np) Poisson(n − k; nq) / Poisson(n; n)
            neg_log_pmf(trials, 1.0 * trials)
            - neg_log_pmf(rare_counts, unconditional_means, np.log(trials) + log_chances)
            - neg_log_pmf(trials - rare_counts, trials * (1 - chances))
        )
        residuals = rare_counts - unconditional_means - moments.mean_shifts
        rare_means = np.maximum(unconditional_means + moments.mean_shifts, 0)
        return TermValues(
            float(log_binomials.sum() - np.log(moments.total_probabilities).sum()),
            np.where(flipped, -residuals, residuals) @ centred,
            moments.covariance,
            np.where(flipped, (trials - rare_means, rare_means), (rare_means, trials - rare_means)),
        )
