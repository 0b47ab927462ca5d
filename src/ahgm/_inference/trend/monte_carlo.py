"""Tails of the statistic from independent tilted draws, or a bound where too few of them count."""

import math
from collections.abc import Sequence

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._inference.pvalues import PValue
from ahgm._inference.trend.margins import Margins
from ahgm._inference.trend.tails import Tail
from ahgm._inference.trend.tilted import Tilted

_SECONDS_TO_DRAW = 2.0
_FEWEST_DRAWS, _MOST_DRAWS = 200, 200_000
_PILOT_DRAWS, _USUAL_PILOTS, _MOST_PILOTS = 40, 2, 60
_SECONDS_A_TASK = 0.25
_FEWEST_EFFECTIVE = 10  # with fewer draws that carry the estimate, its standard error means little


def estimate(
    strata: Sequence[Margins],
    tails: Sequence[Tail],
    draws: int | None,
    rng: np.random.Generator,
    job: Job,
) -> PValue:
    """The probability of some disjoint tails, none of them empty."""
    sides = [_Side(strata, tails)]
    if not sides[0].is_near:  # untilted draws serve both tails
        sides += [_Side(strata, [tail]) for tail in tails[1:]]
    each, overhead = sides[0].seconds, sides[0].overhead * len(sides)
    if draws is None:
        seconds = min(_SECONDS_TO_DRAW, job.budget.seconds / 3)
        draws = min(max(round(int(seconds / each), -2), _FEWEST_DRAWS), _MOST_DRAWS)
    pilots = _USUAL_PILOTS * (overhead + _PILOT_DRAWS * each * len(sides))
    cost = Cost(pilots + overhead + budget.size(draws) * each, 64 * budget.size(draws))
    budget.require(
        cost, job.budget, "Drawing", "Ask for fewer draws." * bool(pilots < job.budget.seconds)
    )
    sizes = [max(1, (draws + k) // len(sides)) for k in range(len(sides))]
    logs, mids, variances, bounds = np.array(
        [side.estimate(size, rng, job) for side, size in zip(sides, sizes, strict=True)]
    ).T
    # A tail that is only bounded adds its bound to the error, where that is small beside the rest.
    known = ~np.isnan(variances)
    total = np.logaddexp.reduce(logs[known], initial=-np.inf)
    unknown = np.logaddexp.reduce(bounds[~known], initial=-np.inf)
    if unknown > total - 7:
        bound = min(float(np.logaddexp.reduce(bounds)), 0.0)
        return PValue(bound, bound, relative_error=1.0, upper_bound=True)
    error = math.sqrt(variances[known] @ np.exp(2 * (logs[known] - total)))
    error += math.exp(unknown - total) + 1e-14 * sum(s.total * s.copies for s in strata)
    mid, weighted = np.logaddexp.reduce(mids[known]), not sides[0].is_near
    return PValue(min(float(total), 0.0), min(float(mid), 0.0), sum(sizes), error, weighted)


def _draws(samplers: Sequence[Tilted], size: int, seed: list[int]) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    values, logs = np.zeros(size, np.int64), np.zeros(size)
    for sampler in samplers:
        own, weights = sampler.draw(size, rng)
        values, logs = values + own, logs + weights
    return values, logs


class _Side:
    """The draws for the first of some tails, or for all if that is near the mean."""

    def __init__(self, strata: Sequence[Margins], tails: Sequence[Tail]) -> None:
        tail = tails[0]
        self._tail, self._samplers = tail, [Tilted(margins, tail.sign) for margins in strata]
        self._distance = float(tail.least - tail.sign * sum(margins.mean for margins in strata))
        self._variance = sum(margins.variance for margins in strata)
        self.is_near = self._distance < math.sqrt(self._variance)
        self._counted = tails if self.is_near else [tail]
        self.seconds = sum(sampler.seconds for sampler in self._samplers)
        self.overhead = sum(sampler.overhead for sampler in self._samplers)

    def _aim(self, seed: list[int]) -> float:
        """Tilt until about half of the draws reach the tail, by Newton's method on short pilots."""
        if self.is_near:
            return 0.0
        low, high, theta = 0.0, math.inf, self._distance / self._variance
        for pilot in range(_MOST_PILOTS):
            for sampler in self._samplers:
                sampler.aim(theta)
            values = _draws(self._samplers, _PILOT_DRAWS, [*seed, 0, pilot])[0]
            short = (values >= self._tail.least).mean() < 0.3
            if not short and (values >= self._tail.beyond).mean() <= 0.7:
                break
            low, high = (theta, high) if short else (low, theta)
            if high < 1e-6 * low + low or pilot == _MOST_PILOTS - 1:
                break
            gaps = self._tail.least - values
            step = theta + float(gaps.mean() / (gaps.var() + 1e-100))
            theta = step if low < step < min(high, 2 * theta) else min((low + high) / 2, 2 * theta)
        return theta

    def estimate(self, size: int, rng: np.random.Generator, job: Job) -> list[float]:
        """log p, log mid-p, the relative variance of p or NaN where it is unknown, and a bound."""
        seed = rng.integers(2**63, size=2).tolist()
        theta = self._aim(seed)
        each = max(1, int(max(_SECONDS_A_TASK, 10 * self.overhead) / self.seconds))
        tasks = [
            (self._samplers, min(each, size - start), [*seed, 1, start])
            for start in range(0, size, each)
        ]
        parts = job.map(_draws, tasks, "draws", size * self.seconds)
        values, logs = map(np.concatenate, zip(*parts, strict=True))
        hits, beyond = np.zeros((2, size), bool)
        for tail in self._counted:
            hits |= tail.sign * self._tail.sign * values >= tail.least
            beyond |= tail.sign * self._tail.sign * values >= tail.beyond
        distance = 0.0 if self.is_near else self._distance
        chernoff = sum(sampler.log_bound() for sampler in self._samplers) - theta * distance
        bound = min(chernoff, -math.log1p(distance**2 / self._variance))  # or Cantelli's
        top = logs[hits].max(initial=-np.inf)
        weights = np.exp(logs[hits] - top)
        if not hits.any() or weights.sum() ** 2 < _FEWEST_EFFECTIVE * (weights @ weights):
            return [math.nan, math.nan, math.nan, bound]
        mid = weights @ np.where(beyond[hits], 1, 0.5)
        # That every draw hit does not make the error 0.
        variance = max(weights @ weights / weights.sum() ** 2 - 1 / size, 1 / size**2)
        return [top + math.log(weights.sum() / size), top + math.log(mid / size), variance, bound]
