"""A p-value from draws: plain ones where enough of them are extreme, and else weighted ones.

A short first round tells which. Where neither gives an estimate, the result is an upper bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost, fits, require
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis, Source
from ahgm._inference.pvalues import PValue
from ahgm._partial_sums.network import costs
from ahgm._poisson.statistic import Ordering
from ahgm._sampling.importance.estimate import Tail

_FEWEST_DRAWS, _MOST_DRAWS = 500, 200_000
_FIRST_ROUND = 0.1  # of the draws
_ENOUGH_HITS = 1000  # for an error of 3%, which weighted draws usually beat
_TOO_FEW_HITS = 10  # among a number of draws that the user chose
_USEFUL_BOUND = math.log(1e-3)
_MANY_CELLS = 2000  # past which the draws may take twice as long
_BATCHES_A_ROUND = 32  # bounds the tables that wait in memory


def _batch(source: Source, size: int, seed: list[int]) -> np.ndarray:
    return source.draw(size, np.random.default_rng(seed)).T


@dataclass
class _Tally:
    """Counts plain draws."""

    ordering: Ordering
    rng: np.random.Generator
    job: Job
    draws: int = 0
    hits: int = 0
    ties: int = 0

    def draw_up_to(self, draws: int, source: Source) -> None:
        """Batches have seeds of their own, so that they are the same for any workers."""
        if draws <= self.draws:
            return
        if source.prepare:
            source.prepare()
        each = source.batch
        seed, source = self.rng.integers(2**63, size=2).tolist(), replace(source, prepare=None)
        runner = self.job if source.is_portable else self.job.alone()
        with self.job.stage("draws", draws - self.draws) as advance:
            while self.draws < draws:
                starts = range(self.draws, draws, each)[:_BATCHES_A_ROUND]
                tasks = [(source, min(each, draws - at), [*seed, at]) for at in starts]
                seconds = sum(task[1] for task in tasks) * source.seconds
                with runner.results(_batch, tasks, seconds) as batches:
                    for signs in map(self.ordering.compare, batches):
                        self.draws += len(signs)
                        self.hits += int(np.count_nonzero(signs >= 0))
                        self.ties += int(np.count_nonzero(signs == 0))
                        advance(len(signs))

    def result(self, bound: Tail | None) -> PValue:
        """The observed table counts as one more draw, so that the p-value is valid and never 0."""
        draws, hits = self.draws, self.hits
        log = math.log((hits + 1) / (draws + 1))
        if not hits:
            log = min(log, bound.log_pvalue) if bound and bound.is_bound else log
            return PValue(log, log, draws, 1.0, upper_bound=True)
        share = (hits + 1) / (draws + 2)
        error = math.sqrt(share * (1 - share) / draws) / math.exp(log)
        return PValue(log, math.log((hits + (1 - self.ties) / 2) / (draws + 1)), draws, error)


def _weighted(tail: Tail) -> PValue:
    return PValue(tail.log_pvalue, tail.log_mid_pvalue, tail.draws, tail.relative_error, True)


def _planned(
    null: Hypothesis, draws: int | None, seconds: float, job: Job
) -> tuple[Source, int, bool]:
    """The source of plain draws, how many to take, and whether they are as quick as wanted."""
    source, cells = null.source(draws or _MOST_DRAWS), len(null.ordering.observed)
    each = source.seconds + costs.COMPARED_CELL * cells
    seconds = min(seconds * (2 if cells > _MANY_CELLS else 1), 0.8 * job.budget.seconds)
    affordable = int(float(f"{(seconds - source.setup.seconds) / each:.1e}"))
    fewest = min(_FEWEST_DRAWS, max(int(0.8 * job.budget.seconds / each), _FEWEST_DRAWS // 5))
    size = draws or min(max(affordable, fewest), _MOST_DRAWS)
    fewer = "Ask for fewer draws." * fits(source.setup + Cost(each), job.budget)
    require(source.setup + Cost(size * each), job.budget, f"Drawing {size} tables", fewer)
    return source, size, affordable >= _FEWEST_DRAWS


def drawn(
    null: Hypothesis, draws: int | None, seconds: float, rng: np.random.Generator, job: Job
) -> PValue:
    """The p-value from so many draws, or else from about so many seconds of them."""
    tally = _Tally(null.ordering, rng, job)

    def weighed() -> Tail | None:
        # Where the deadline is near, it leaves time for plain draws.
        with suppress(deadline.GaveUp), deadline.attempt(0.7 * deadline.remaining()):
            return null.tail(rng, draws)
        return None

    try:
        source, size, quick = _planned(null, draws, seconds, job)
    except (AccuracyError, BudgetError):
        if not (tail := weighed()) or (tail.is_bound and tail.log_pvalue > _USEFUL_BOUND):
            raise
        return tally.result(tail) if tail.is_bound else _weighted(tail)
    if draws and source.setup.seconds < seconds:
        tally.draw_up_to(draws, source)
        if tally.hits >= min(_TOO_FEW_HITS, draws / 100):
            return tally.result(None)
    elif quick:
        tally.draw_up_to(int(size * _FIRST_ROUND), source)
        if tally.hits / _FIRST_ROUND >= min(_ENOUGH_HITS, size / 20):
            tally.draw_up_to(size, source)
            return tally.result(None)
    if (tail := weighed()) and not tail.is_bound:
        plain_variance = -math.expm1(tail.log_pvalue) / size / math.exp(max(tail.log_pvalue, -99))
        if not quick or tail.relative_error**2 < 2 * plain_variance:
            return _weighted(tail)
    elif tail and not tally.hits and tail.log_pvalue < _USEFUL_BOUND - math.log(size):
        return tally.result(tail)
    tally.draw_up_to(
        draws or max(size // 2, min(size, _FEWEST_DRAWS)), source
    )  # half the time is gone
    return tally.result(tail)
