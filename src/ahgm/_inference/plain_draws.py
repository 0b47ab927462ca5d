"""Plain draws for a test that has a statistic of its own: how many to take, and their p-value."""

from collections.abc import Iterator

import numpy as np

from ahgm._base.budget import Cost, capped_float, fits, require
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.monte_carlo import pvalue_of
from ahgm._inference.pvalues import PValue
from ahgm._sampling.sampler import TableSampler, draw_batches, new_seed, split_into_batches
from ahgm._sampling.tail_estimate import TailSums, plain_estimate

MOST_DRAWS = 200_000  # by default, which leaves a standard error of at most 0.0011
_FEWEST_DRAWS = 1000  # by default, unless the budget is too short for them
_FEWEST_DRAWS_IN_HASTE = 100
_BUDGET_SHARE = 0.5  # for the default draws, since their time is only estimated
_BATCHES_PER_ROUND = 32  # bounds the tables that wait in memory


def number_of_draws(
    sampler: TableSampler,
    draws: int | None,
    seconds: float,
    statistic_seconds: float,
    job: Job,
    most: int = MOST_DRAWS,
) -> int:
    """Return the user's number of draws, or else what about `seconds` allow; refuse too many.

    The statistic takes `statistic_seconds` for each table. The default is at most `most`.
    """
    per_draw = sampler.seconds_per_draw + statistic_seconds
    affordable = float(f"{seconds / per_draw:.1e}")  # two digits
    fewest = min(_FEWEST_DRAWS, _BUDGET_SHARE * job.budget.seconds / per_draw)
    size = draws or int(min(max(affordable, fewest, _FEWEST_DRAWS_IN_HASTE), most))
    can_be_fewer = draws and fits(sampler.setup + Cost(per_draw), job.budget)
    cost = sampler.setup + Cost(capped_float(size) * per_draw)
    require(cost, job.budget, "Drawing", "Ask for fewer draws." if can_be_fewer else "")
    return size


def drawn_tables(
    sampler: TableSampler, size: int, rng: np.random.Generator, job: Job
) -> Iterator[np.ndarray]:
    """Yield `size` draws in batches of shape (draws, cells)."""
    sampler.prepare(job)
    seed, round_size = new_seed(rng), _BATCHES_PER_ROUND * sampler.batch_size
    with job.stage("draws", size) as advance:
        for start in range(0, size, round_size):
            batches = split_into_batches(start, min(size, start + round_size), sampler.batch_size)
            with draw_batches(sampler, batches, seed, job) as samples:
                for batch, tables in zip(batches, samples, strict=True):
                    yield tables
                    advance(batch.size)


def plain_pvalue(sums: TailSums) -> PValue:
    """Return the p-value of plain draws, which is an upper bound if none was extreme."""
    return pvalue_of(plain_estimate(sums), weighted=False)
