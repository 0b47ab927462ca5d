"""The Monte Carlo estimate of a p-value, from plain or weighted draws.

A draw is *extreme* if its statistic is at least as extreme as the observed one, and *tied* if it is
equally so. Every sampler's draws are reduced to sums of weights over those two sets; a plain draw
has the weight 1. The *effective* number of draws is Kish's (Σw)² / Σw², over the extreme ones.

The error of weighted draws cannot show tables that none of them reach. So every weighted estimate
is held against the `known_tables` of a separate search, by `missed_tables` and `at_least`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ahgm._base.logarithms import log_sum_exp
from ahgm._sampling.known_tables import KnownTables

_LOG_WEIGHT_ROUNDING = 1e-15  # the relative rounding error of a log weight
_DRAWS_DUE = 15  # a table with the mass of so many usual draws is hardly ever missed by chance
_LEAST_DRAWN_SHARE = 0.25  # of its mass, that the draws of such a table must add up to
_TOLERATED_MISS = 0.5  # standard errors; the search finds only a part of what draws miss
_LARGEST_SHORTFALL = 2.7  # standard errors; chance alone passes it once in 300 times


@dataclass(frozen=True)
class TailEstimate:
    """An estimate of a p-value with its relative standard error, or an upper bound on it.

    An estimate `is_fragile` if a few tables make up much of it, so that it is right only if a
    search has found them all.
    """

    log_pvalue: float
    log_mid_pvalue: float
    relative_error: float
    draws: int
    is_bound: bool = False
    is_fragile: bool = False

    @classmethod
    def bound(cls, log_bound: float, draws: int = 0) -> "TailEstimate":
        """Return an upper bound, which has no standard error."""
        return cls(log_bound, log_bound, math.nan, draws, is_bound=True)

    def at_least(self, log_floor: float) -> "TailEstimate":
        """Return this estimate, raised to the exact mass of some extreme tables if it is below."""
        rise = max(log_floor - self.log_pvalue, 0.0)
        return replace(
            self, log_pvalue=self.log_pvalue + rise, log_mid_pvalue=self.log_mid_pvalue + rise
        )


@dataclass(frozen=True)
class TailSums:
    """Sums over some draws, of weights that are counted in units of exp(log_unit)."""

    draws: int = 0
    extreme: float = 0.0  # Σw over the extreme draws, ties included
    tied: float = 0.0  # Σw over the ties
    squares: float = 0.0  # Σw² over the extreme draws
    log_unit: float = 0.0

    @classmethod
    def of_weighted(cls, signs: np.ndarray, log_weights: np.ndarray, draws: int) -> "TailSums":
        """Return the sums of weighted draws. Those that are not extreme need not be listed.

        A sign is 1 for a draw that is more extreme than the observed table, 0 for a tie, else −1.
        """
        logs, is_tied = log_weights[signs >= 0], signs[signs >= 0] == 0
        log_unit = float(logs.max(initial=-np.inf))
        if log_unit == -math.inf:
            return cls(draws, log_unit=log_unit)
        weights = np.exp(logs - log_unit)
        extreme, tied = float(weights.sum()), float(weights[is_tied].sum())
        return cls(draws, extreme, tied, float(weights @ weights), log_unit)

    def with_plain(self, signs: np.ndarray) -> "TailSums":
        """Return these sums of plain draws with more draws added, given by their signs."""
        extreme = self.extreme + int(np.count_nonzero(signs >= 0))
        tied = self.tied + int(np.count_nonzero(signs == 0))
        return TailSums(self.draws + len(signs), extreme, tied, squares=extreme)


def plain_estimate(sums: TailSums) -> TailEstimate:
    """Return the estimate from plain draws; it is only a bound if none was extreme.

    The observed table counts as one more draw, so that the p-value is valid and never 0.
    """
    pvalue = (sums.extreme + 1) / (sums.draws + 1)
    if not sums.extreme:
        return TailEstimate.bound(math.log(pvalue), sums.draws)
    mid_pvalue = (sums.extreme + (1 - sums.tied) / 2) / (sums.draws + 1)
    share = (sums.extreme + 1) / (sums.draws + 2)  # below 1, so that the error is never 0
    standard_error = math.sqrt(share * (1 - share) / sums.draws)
    return TailEstimate(math.log(pvalue), math.log(mid_pvalue), standard_error / pvalue, sums.draws)


def weighted_estimate(runs: Sequence[TailSums], fewest_effective: float) -> TailEstimate | None:
    """Return the mean weight of extreme draws over independent runs of one size, with its error.

    The draws within a run may depend on each other if there are several runs. Return None if too
    few draws carry the weight, since a standard error would then mean little.
    """
    log_unit = max(run.log_unit for run in runs)
    if log_unit == -math.inf:
        return None
    units = np.exp([run.log_unit - log_unit for run in runs])
    extreme = float(units @ [run.extreme for run in runs])
    tied = float(units @ [run.tied for run in runs])
    effective_draws = extreme**2 / float(units**2 @ [run.squares for run in runs])
    if effective_draws < fewest_effective:
        return None
    draws = sum(run.draws for run in runs)
    log_pvalue = log_unit + math.log(extreme / draws)
    log_mid_pvalue = log_unit + math.log((extreme - tied / 2) / draws)
    # A few runs may agree by chance, so the error is at least that of independent draws. Nor is it
    # 0 when every draw is extreme and has the same weight.
    error = math.sqrt(max(1 / effective_draws - 1 / draws, 1 / draws**2))
    if len(runs) > 1:
        error = max(error, error_between_runs(runs))
    error = math.hypot(error, _LOG_WEIGHT_ROUNDING * log_pvalue)
    return TailEstimate(log_pvalue, log_mid_pvalue, error, draws)


def error_between_runs(runs: Sequence[TailSums]) -> float:
    """Return the relative standard error of the mean of independent runs, from their spread."""
    log_unit = max(run.log_unit for run in runs)
    if log_unit == -math.inf:
        return math.inf
    totals = np.array([run.extreme * math.exp(run.log_unit - log_unit) for run in runs])
    return float(totals.std(ddof=1) / totals.mean() / math.sqrt(len(runs)))


def missed_tables(
    estimate: TailEstimate,
    known: KnownTables,
    log_weights: np.ndarray,
    log_drawn: np.ndarray | None = None,
) -> np.ndarray:
    """Return the known tables that refute an estimate's error, as indices; none if it stands.

    The estimate is in the unit of the known masses. `log_weights` holds what one draw of each
    table would add to it, and `log_drawn` what its draws did add, if that is known.

    All the tables refute it if the draws fall well short of their total mass. Otherwise a table is
    missed if a single draw of it would outweigh the error, or if it was due many times and hardly
    came. That matters if such tables, with those around them, have a mass near the error.
    """
    log_error = estimate.log_pvalue + math.log(estimate.relative_error)
    # The known mass may pass `log_accounted` only by a few times the standard error `log_spread`.
    log_accounted, log_spread = estimate.log_pvalue, log_error
    is_missed = log_weights > log_error
    if log_drawn is not None:
        # Even weights can make the error tiny, but the share of some tables still varies.
        variance = max(estimate.relative_error**2, 1 / estimate.draws)
        log_accounted = log_sum_exp(log_drawn)
        log_spread = estimate.log_pvalue + math.log(variance) / 2
        log_usual_weight = estimate.log_pvalue + math.log(variance)
        is_due = known.log_masses > log_usual_weight + math.log(_DRAWS_DUE)
        is_seldom_drawn = log_drawn < known.log_masses + math.log(_LEAST_DRAWN_SHARE)
        is_missed |= is_due & is_seldom_drawn
    log_plausible_mass = np.logaddexp(log_accounted, log_spread + math.log(_LARGEST_SHORTFALL))
    if known.log_floor > log_plausible_mass:
        return np.arange(len(known.keys))
    missed = np.flatnonzero(is_missed)
    log_missed_mass = log_sum_exp(known.log_masses_around(missed))
    return missed if log_missed_mass > log_error + math.log(_TOLERATED_MISS) else missed[:0]
