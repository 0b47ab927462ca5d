"""The p-value of the trend statistic T by importance sampling, or a bound if too few draws count.

Each tail gets draws of its own, tilted by e^{±θT} until about half of a pilot, a short trial run,
reach it. If the observed T is within a standard deviation of its mean, untilted draws serve both.
"""

import math
from collections.abc import Sequence

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._inference.pvalues import PValue
from ahgm._inference.trend.strata import TrendStratum, TrendTail
from ahgm._inference.trend.tilted import TiltedSampler, WeightedValues
from ahgm._sampling.sampler import draw_batches, new_seed, split_into_batches
from ahgm._sampling.tail_estimate import TailEstimate, TailSums, weighted_estimate

_SECONDS_TO_DRAW = 2.0
_FEWEST_DRAWS = 200
_MOST_DRAWS = 200_000
_BYTES_PER_DRAW = 64
_SECONDS_PER_BATCH = 0.25  # or this many times its overhead, if that is longer
_OVERHEADS_PER_BATCH = 10

_PILOT_DRAWS = 40
_USUAL_PILOTS = 2
_MOST_PILOTS = 60
_LEAST_HIT_RATE = 0.3  # a tilt is good if this share of a pilot is on each side of the tail's edge
_TILT_RESOLUTION = 1e-6  # relative

_FEWEST_EFFECTIVE_DRAWS = 10  # with fewer, the estimate's standard error means little
_LOG_NEGLIGIBLE = -7  # a tail bounded by e^−7 (0.1%) of the other only adds to the error
_ROUNDING_PER_ITEM = 1e-14  # in a log weight, where log-factorials of the counts cancel


def monte_carlo_pvalue(
    strata: Sequence[TrendStratum],
    tails: Sequence[TrendTail],
    draws: int | None,
    rng: np.random.Generator,
    job: Job,
) -> PValue:
    """Return an estimate of the probability of some disjoint tails, none of them empty."""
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
        return PValue(log_bound, log_bound, relative_error=1.0, upper_bound=True)
    error = math.hypot(*(e.relative_error * math.exp(e.log_pvalue - log_pvalue) for e in estimates))
    total_count = sum(stratum.total * stratum.copies for stratum in strata)
    error += math.exp(log_unestimated - log_pvalue) + _ROUNDING_PER_ITEM * total_count
    log_mid_pvalue = log_sum_exp([estimate.log_mid_pvalue for estimate in estimates])
    return PValue(min(log_pvalue, 0.0), min(log_mid_pvalue, 0.0), sum(sizes), error, is_tilted)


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
        tail = tails[0]
        self.sampler = TiltedSampler(strata, tail.sign)
        self._mean_to_tail = float(tail.least - tail.sign * sum(stratum.mean for stratum in strata))
        self._variance = sum(stratum.variance for stratum in strata)
        self.is_tilted = self._mean_to_tail >= math.sqrt(self._variance)
        self._tails = [tail] if self.is_tilted else tails
        self._theta = 0.0

    def estimate(self, size: int, rng: np.random.Generator, job: Job) -> TailEstimate:
        """Return the estimate from `size` draws, or the bound if too few of them carry it."""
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
        return estimate or TailEstimate.bound(self.log_bound())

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
            if high < low * (1 + _TILT_RESOLUTION) or pilot == _MOST_PILOTS - 1:
                break
            shortfalls = tail.least - values
            newton = theta + float(shortfalls.mean() / (shortfalls.var() + 1e-100))
            is_safe = low < newton < min(high, 2 * theta)
            theta = newton if is_safe else min((low + high) / 2, 2 * theta)
        return theta
