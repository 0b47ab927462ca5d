"""A p-value from draws: plain ones where enough of them are extreme, and else weighted ones.

A short first round of plain draws tells which. A *hit* is a draw at least as extreme as the
observed table. Where neither way gives an estimate, the result is an upper bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost, fits, require
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit import costs
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.pvalues import PValue
from ahgm._sampling.sampler import draw_batches, new_seed, split_into_batches
from ahgm._sampling.tail_estimate import TailEstimate, TailSums, plain_estimate

Answer = TypeVar("Answer")

_FEWEST_DRAWS = 500  # unless the budget is too short for them
_FEWEST_DRAWS_IN_HASTE = 100
_MOST_DRAWS = 200_000
_MANY_CELLS = 2000  # past which the draws may take twice as long
_BUDGET_SHARE = 0.8  # for plain draws, since their time is only estimated
_ATTEMPT_SHARE = 0.7  # of the remaining time, for weighted draws or for a sum
_BATCHES_PER_ROUND = 32  # bounds the tables that wait in memory

_FIRST_ROUND = 0.1  # of the draws
_ENOUGH_HITS = 1000  # for an error of 3%, which weighted draws usually beat
_ENOUGH_HIT_RATE = 0.05  # weighted draws gain little for a larger p-value
# Of a number of draws that the user chose, plain ones are kept if they reach either of these.
_ACCEPTABLE_HITS = 10
_ACCEPTABLE_HIT_RATE = 0.01
_LOG_USEFUL_BOUND = math.log(1e-3)  # a larger upper bound is no answer by itself


class _PlainDraws:
    """The plan for plain draws, and the `sums` of those taken so far.

    `size` is the user's number of draws, or else what about `seconds` allow. `is_quick` says
    whether that time allows a useful number. Making a plan that is past the budget raises.
    """

    def __init__(self, null: Hypothesis, draws: int | None, seconds: float, job: Job) -> None:
        self._statistic = null.statistic
        self._job = job
        self.sampler = sampler = null.sampler(draws or _MOST_DRAWS)
        self.sums = TailSums()
        cells = len(null.statistic.observed)
        per_draw = sampler.seconds_per_draw + costs.COMPARED_CELL * cells
        most_seconds = _BUDGET_SHARE * job.budget.seconds
        seconds = min(2 * seconds if cells > _MANY_CELLS else seconds, most_seconds)
        affordable = int(float(f"{(seconds - sampler.setup.seconds) / per_draw:.1e}"))  # two digits
        fewest = int(min(_FEWEST_DRAWS, max(most_seconds / per_draw, _FEWEST_DRAWS_IN_HASTE)))
        self.size = draws or min(max(affordable, fewest), _MOST_DRAWS)
        self.is_quick = affordable >= _FEWEST_DRAWS
        advice = "Ask for fewer draws." if fits(sampler.setup + Cost(per_draw), job.budget) else ""
        cost = sampler.setup + Cost(self.size * per_draw)
        require(cost, job.budget, f"Drawing {self.size} tables", advice)

    def draw_up_to(self, draws: int, rng: np.random.Generator) -> None:
        """Take more draws, until `sums` has this many in all."""
        if draws <= self.sums.draws:
            return
        self.sampler.prepare(self._job)
        sampler, seed = self.sampler, new_seed(rng)
        with self._job.stage("draws", draws - self.sums.draws) as advance:
            while (start := self.sums.draws) < draws:
                stop = min(draws, start + _BATCHES_PER_ROUND * sampler.batch_size)
                batches = split_into_batches(start, stop, sampler.batch_size)
                with draw_batches(sampler, batches, seed, self._job) as samples:
                    for tables in samples:
                        self.sums = self.sums.with_plain(self._statistic.compare(tables.T))
                        advance(len(tables))

    def is_beaten_by(self, weighted: TailEstimate) -> bool:
        """Return whether a weighted estimate is better than half of the plain draws would be."""
        log_pvalue = weighted.log_pvalue
        # Plain draws have relative variance (1 − p) / (n p); the floor on p avoids dividing by 0.
        relative_variance = -math.expm1(log_pvalue) / self.size / math.exp(max(log_pvalue, -99))
        return not self.is_quick or weighted.relative_error**2 < 2 * relative_variance


def monte_carlo_pvalue(
    null: Hypothesis,
    draws: int | None,
    seconds: float,
    rng: np.random.Generator,
    job: Job,
    quick_sum: Callable[[], PValue | None] = lambda: None,
) -> PValue:
    """Return the p-value from so many draws, or else from about so many seconds of them.

    Where draws give no estimate or a fragile one, `quick_sum` is asked for the exact p-value.
    """
    try:
        estimate, is_weighted = _drawn_estimate(null, draws, seconds, rng, job)
    except AccuracyError:
        if exact := _in_time(quick_sum):
            return exact
        raise
    if (estimate.is_bound or estimate.is_fragile) and (exact := _in_time(quick_sum)):
        return exact
    return pvalue_of(estimate, is_weighted)


def _drawn_estimate(
    null: Hypothesis, draws: int | None, seconds: float, rng: np.random.Generator, job: Job
) -> tuple[TailEstimate, bool]:
    """Return the estimate or else the bound, and whether it comes from weighted draws."""
    try:
        plain = _PlainDraws(null, draws, seconds, job)
    except (AccuracyError, BudgetError):
        tail = _in_time(lambda: null.tail(rng, draws))
        if not tail or (tail.is_bound and tail.log_pvalue > _LOG_USEFUL_BOUND):
            raise
        return tail, not tail.is_bound

    if draws and plain.sampler.setup.seconds < seconds:
        plain.draw_up_to(draws, rng)
        if plain.sums.extreme >= min(_ACCEPTABLE_HITS, _ACCEPTABLE_HIT_RATE * draws):
            return plain_estimate(plain.sums), False
    elif plain.is_quick:
        plain.draw_up_to(int(plain.size * _FIRST_ROUND), rng)
        if plain.sums.extreme / _FIRST_ROUND >= min(_ENOUGH_HITS, _ENOUGH_HIT_RATE * plain.size):
            plain.draw_up_to(plain.size, rng)
            return plain_estimate(plain.sums), False

    tail = _in_time(lambda: null.tail(rng, draws))
    if tail and not tail.is_bound:
        if plain.is_beaten_by(tail):
            return tail, True
    elif tail and not plain.sums.extreme:
        log_expected_hits = tail.log_pvalue + math.log(plain.size)
        if log_expected_hits < _LOG_USEFUL_BOUND:  # more plain draws would be in vain
            return _plain_or_bound(plain.sums, tail), False
    # Importance sampling has used time, so only half of the default draws are taken.
    plain.draw_up_to(draws or max(plain.size // 2, min(plain.size, _FEWEST_DRAWS)), rng)
    return _plain_or_bound(plain.sums, tail), False


def _in_time(method: Callable[[], Answer | None]) -> Answer | None:
    """Return what a method gives, or None if it would leave too little time for anything else."""
    with suppress(deadline.GaveUp), deadline.attempt(_ATTEMPT_SHARE * deadline.remaining()):
        return method()
    return None


def _plain_or_bound(sums: TailSums, tail: TailEstimate | None) -> TailEstimate:
    """Return the estimate of plain draws. If none hit, a proved bound in `tail` may lower it."""
    estimate = plain_estimate(sums)
    if estimate.is_bound and tail and tail.is_bound:
        estimate = TailEstimate.bound(min(estimate.log_pvalue, tail.log_pvalue), sums.draws)
    return estimate


def pvalue_of(estimate: TailEstimate, weighted: bool) -> PValue:
    """Return an estimate from plain or weighted draws as the p-value of a test."""
    error = 1.0 if estimate.is_bound else estimate.relative_error
    logs = estimate.log_pvalue, estimate.log_mid_pvalue
    return PValue(*logs, estimate.draws, error, weighted, estimate.is_bound)
