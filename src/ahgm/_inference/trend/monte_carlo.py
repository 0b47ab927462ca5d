"""The p-value of the trend statistic T by importance sampling, or a bound if too few draws count.

Each tail gets draws of its own, tilted by e^{±θT} until about half of a pilot, a short trial run,
reach it. If the observed T is within a standard deviation of its mean, untilted draws serve both.
Tilted draws are checked against known tables, since uneven scores can make a tilt skip a part of
the tail.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._inference.goodness_of_fit.monte_carlo import pvalue_of
from ahgm._inference.pvalues import PValue
from ahgm._inference.trend.exact import exact_pvalue
from ahgm._inference.trend.strata import TrendStratum, TrendTail
from ahgm._inference.trend.tail_tables import known_tail_tables
from ahgm._inference.trend.tilted import TiltedSampler, WeightedValues
from ahgm._sampling.sampler import draw_batches, new_seed, split_into_batches
from ahgm._sampling.tail_estimate import TailEstimate, TailSums, missed_tables, weighted_estimate

_SECONDS_TO_DRAW = 2.0
_SECONDS_TO_SUM = 10.0  # an answer in place of a bound is worth a wait
_FEWEST_DRAWS = 200
_MOST_DRAWS = 200_000
_BYTES_PER_DRAW = 64
_SECONDS_PER_BATCH = 0.25  # or this many times its overhead, if that is longer
_OVERHEADS_PER_BATCH = 10

_PILOT_DRAWS = 40
_USUAL_PILOTS = 2  # for the estimate of the cost
_MOST_PILOTS = 60
_LEAST_HIT_RATE = 0.3  # a tilt is good if this share of a pilot is on each side of the tail's edge
_TILT_RESOLUTION = 1e-6  # the relative width of a bracket of θ at which the search ends
_LEAST_SHIFT = 0.1  # standard deviations; at huge counts a finer change of the tilt still moves T
_TINY_VARIANCE = 1e-100  # keeps Newton's step finite when all draws of a pilot are equal

_FEWEST_EFFECTIVE_DRAWS = 10  # with fewer, the estimate's standard error means little
_LOG_NEGLIGIBLE = -7  # a tail bounded by e^−7 (0.1%) of the other only adds to the error


def monte_carlo_pvalue(
    strata: Sequence[TrendStratum],
    tails: Sequence[TrendTail],
    draws: int | None,
    rng: np.random.Generator,
    job: Job,
) -> PValue:
    """Return the probability of some disjoint tails, none of them empty, from draws.

    Where a fair number of draws give only a bound, the exact sum answers if it is quick.
    """
    estimate, is_tilted = tilted_estimate(strata, tails, draws, rng, job)
    if estimate.is_bound and (draws is None or draws >= _FEWEST_DRAWS):
        allowance = replace(job.budget, seconds=min(_SECONDS_TO_SUM, job.budget.seconds / 2))
        with suppress(AccuracyError, BudgetError):
            return exact_pvalue(strata, tails, replace(job, budget=allowance))
    return pvalue_of(estimate, weighted=is_tilted and not estimate.is_bound)


def tilted_estimate(
    strata: Sequence[TrendStratum],
    tails: Sequence[TrendTail],
    draws: int | None,
    rng: np.random.Generator,
    job: Job,
) -> tuple[TailEstimate, bool]:
    """Return the estimate or the bound from draws alone, and whether those were tilted."""
    sides = [_TailDraws(strata, tails)]
    if is_tilted := sides[0].is_tilted:
        sides += [_TailDraws(strata, [tail]) for tail in tails[1:]]
    draws = _affordable_draws(sides[0].sampler, len(sides), draws, job)
    sizes = [max(1, (draws + k) // len(sides)) for k in range(len(sides))]
    results = [side.estimate(size, rng, job) for side, size in zip(sides, sizes, strict=True)]

    estimates = [result for result in results if not result.is_bound]
    log_pvalue = log_sum_exp([estimate.log_pvalue for estimate in estimates])
    log_unestimated = log_sum_exp([result.log_pvalue for result in results if result.is_bound])
    if log_unestimated > log_pvalue + _LOG_NEGLIGIBLE:
        log_bound = min(log_sum_exp([side.log_bound() for side in sides]), 0.0)
        return TailEstimate.bound(log_bound), is_tilted
    error = math.hypot(*(e.relative_error * math.exp(e.log_pvalue - log_pvalue) for e in estimates))
    error += math.exp(log_unestimated - log_pvalue)
    log_mid_pvalue = log_sum_exp([estimate.log_mid_pvalue for estimate in estimates])
    combined = TailEstimate(min(log_pvalue, 0.0), min(log_mid_pvalue, 0.0), error, sum(sizes))
    return combined, is_tilted


def _affordable_draws(sampler: TiltedSampler, sides: int, draws: int | None, job: Job) -> int:
    """Return the user's number of draws or else the default; raise if it is past the budget."""
    per_draw, overhead = sampler.seconds_per_draw, sampler.seconds_per_call * sides
    if draws is None:
        seconds = min(_SECONDS_TO_DRAW, job.budget.seconds / 3)
        draws = min(max(round(int(seconds / per_draw), -2), _FEWEST_DRAWS), _MOST_DRAWS)
    pilot_seconds = _USUAL_PILOTS * (overhead + _PILOT_DRAWS * per_draw * sides)
    size = budget.capped_float(draws)
    cost = Cost(pilot_seconds + overhead + size * per_draw, _BYTES_PER_DRAW * size)
    advice = "Ask for fewer draws." if pilot_seconds < job.budget.seconds else ""
    budget.require(cost, job.budget, "Drawing", advice)
    return draws


class _TailDraws:
    """The draws for the first of some tails, or for all of them if that is near the mean."""

    def __init__(self, strata: Sequence[TrendStratum], tails: Sequence[TrendTail]) -> None:
        tail, self._strata = tails[0], strata
        self.sampler = TiltedSampler(strata, tail.sign)
        self._mean_to_tail = float(tail.least - tail.sign * sum(stratum.mean for stratum in strata))
        self._variance = sum(stratum.variance for stratum in strata)
        self.is_tilted = self._mean_to_tail >= math.sqrt(self._variance)
        self._tails = [tail] if self.is_tilted else tails
        self._theta = 0.0

    def estimate(self, size: int, rng: np.random.Generator, job: Job) -> TailEstimate:
        """Return the estimate from `size` draws, or the bound if that cannot be trusted."""
        seed, sampler = new_seed(rng), self.sampler
        if self.is_tilted:
            self._theta = self._tune_tilt([*seed, 0])
        batch_seconds = max(_SECONDS_PER_BATCH, _OVERHEADS_PER_BATCH * sampler.seconds_per_call)
        batches = split_into_batches(0, size, max(1, int(batch_seconds / sampler.seconds_per_draw)))
        samples = []
        with (
            job.stage("draws", len(batches)) as advance,
            draw_batches(sampler, batches, [*seed, 1], job) as results,
        ):
            for sample in results:
                samples.append(sample)
                advance(1)
        values, log_weights = WeightedValues.joined(samples)
        signs = np.max([tail.compare(values) for tail in self._tails], axis=0)
        sums = TailSums.of_weighted(signs, log_weights, size)
        estimate = weighted_estimate([sums], _FEWEST_EFFECTIVE_DRAWS)
        if estimate and self.is_tilted:
            estimate = self._checked(estimate, WeightedValues(values, log_weights))
        return estimate or TailEstimate.bound(self.log_bound())

    def _checked(self, estimate: TailEstimate, sample: WeightedValues) -> TailEstimate | None:
        """Return an estimate from tilted draws, unless known tables of its tail refute it.

        Under an exact tilt no table of the tail outweighs one at its edge. So a search for tables
        is needed only if that weight is past the error, or if rare cells may spoil the tilt.
        """
        (tail,) = self._tails
        log_draws = math.log(estimate.draws)
        past_edge = tail.sign * sample.values - tail.least
        # Each weight is moved to the edge. Their mean, over the number of draws, is then what one
        # draw at the edge would add to the estimate.
        log_edge_weight = log_sum_exp(sample.log_weights + self._theta * past_edge) - 2 * log_draws
        is_edge_safe = log_edge_weight <= estimate.log_pvalue + math.log(estimate.relative_error)
        if not (known := known_tail_tables(self._strata, tail)):
            return estimate if is_edge_safe else None
        if known.has_rare_cells or not is_edge_safe:
            known.search(thorough=True)
        if not len(known.keys):
            return estimate if is_edge_safe else None
        log_weights = self.sampler.log_weights(known.counts.astype(np.int64)) - log_draws
        if len(missed_tables(estimate, known, log_weights)):
            return None
        return estimate.at_least(known.log_floor)

    def log_bound(self) -> float:
        """Return the lesser of Chernoff's bound at the present tilt and Cantelli's."""
        distance = self._mean_to_tail if self.is_tilted else 0.0
        chernoff = self.sampler.log_mgf_bound() - self._theta * distance
        return min(chernoff, -math.log1p(distance**2 / self._variance))

    def _tune_tilt(self, seed: list[int]) -> float:
        """Set and return a θ at which about half of the draws reach the tail.

        The method is Newton's on short pilots, kept within a bracket by bisection.
        """
        (tail,) = self._tails
        low, high = 0.0, math.inf
        theta = self._mean_to_tail / self._variance  # right for a normal T
        for pilot in range(_MOST_PILOTS):
            self.sampler.set_tilt(theta)
            rng = np.random.default_rng([*seed, pilot])
            values = tail.sign * self.sampler.draw(_PILOT_DRAWS, rng).values
            if (values >= tail.least).mean() < _LEAST_HIT_RATE:
                low = theta
            elif (values < tail.beyond).mean() < _LEAST_HIT_RATE:
                high = theta
            else:
                break
            resolution = min(_TILT_RESOLUTION * low, _LEAST_SHIFT / math.sqrt(self._variance))
            if high < low + resolution or pilot == _MOST_PILOTS - 1:
                break
            shortfalls = tail.least - values
            newton = theta + float(shortfalls.mean() / (shortfalls.var() + _TINY_VARIANCE))
            is_safe = low < newton < min(high, 2 * theta)
            theta = newton if is_safe else min((low + high) / 2, 2 * theta)
        return theta
