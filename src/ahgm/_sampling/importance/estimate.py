"""A small p-value by importance sampling, or a proved bound where that cannot be trusted.

Independent runs of the particle filter each give an unbiased estimate of the Poisson probability of
the extreme tables, and their spread gives the standard error. The p-value is that over P(AU = β),
which has a closed form or is estimated likewise. Times are estimated, never measured, so a seed
always gives the same result.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base.blas import one_thread
from ahgm._base.budget import Cost, require
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block, Part
from ahgm._geometry.tables import TableMargins
from ahgm._poisson.statistic import Statistic
from ahgm._sampling.importance import bound
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.proposal import LARGEST_DIMENSION, Proposal, tail_proposal
from ahgm._sampling.known_tables import KnownTables, TailRegion
from ahgm._sampling.sampler import Batch, draw_batches, new_seed
from ahgm._sampling.tail_estimate import (
    TailEstimate,
    TailSums,
    error_between_runs,
    missed_tables,
    weighted_estimate,
)

_TOTAL_SECONDS = 1.5  # unless the user gives a number of draws
_FIBRE_SHARE = 0.2  # of that time, for P(AU = β) where it has no closed form
_FEWEST_RUNS = 16  # for their spread to be an error
_SMALLEST_RUN = 256  # tables; resampling fewer loses too many
_LARGEST_RUN = 8192  # tables; more, or more entries, would leave the cache
_ENTRIES_PER_RUN = 2**20
_TARGET_ERROR = 0.004  # relative; more runs are not worth their time
_LARGEST_ERROR = 0.15  # past it the runs are too skewed for their spread to be the error
_FEWEST_EFFECTIVE = 100  # tables
_LEAST_FIBRE_ERROR = 1e-5  # relative; runs that all draw one table have no spread
_GAIN_OF_AIMING = 4  # the last move makes an extreme table about this much likelier, or more
_MOST_WIDENINGS = 2
_MOST_MOVES_TO_RETRY = 30  # where draws fail outright on a larger fibre, a few tables will not help


class _RunResults(NamedTuple):
    sums: list[TailSums]
    log_drawn: np.ndarray  # the total weight that each known table got


@one_thread()
def importance_estimate(
    parts: Sequence[Part],
    statistic: Statistic,
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> TailEstimate:
    """Return an estimate of a statistic's p-value, or an upper bound if none can be trusted.

    The statistic's cells are those of the parts, in their order. Each part has several tables.
    """
    null = NullLaw.of_parts(parts, statistic)
    log_fibre_bound, is_exact = bound.fibre_probability(null)
    with suppress(AccuracyError, np.linalg.LinAlgError):
        if draws is not None and draws < 2 * _FEWEST_EFFECTIVE:
            raise AccuracyError("too few draws")
        proposal = tail_proposal(null)
        seconds = max(_TOTAL_SECONDS - proposal.tuning_seconds / 2, _TOTAL_SECONDS / 2)
        log_fibre, fibre_error = log_fibre_bound, 0.0
        if not is_exact:
            whole = proposal.for_whole_fibre()
            likeliest = _known_tables(whole, statistic)
            log_fibre_bound = max(log_fibre_bound, likeliest.log_floor)
            fibre = _checked_estimate(whole, likeliest, statistic, _FIBRE_SHARE * seconds, rng, job)
            log_fibre, fibre_error = fibre.log_pvalue, fibre.relative_error
            seconds *= 1 - _FIBRE_SHARE
        known = _known_tables(proposal, statistic)
        tail = _checked_estimate(proposal, known, statistic, seconds, rng, job, draws)
        if (error := math.hypot(tail.relative_error, fibre_error)) <= _LARGEST_ERROR:
            log_pvalue = min(tail.log_pvalue - log_fibre, 0.0)
            log_mid_pvalue = min(tail.log_mid_pvalue - log_fibre, 0.0)
            return TailEstimate(log_pvalue, log_mid_pvalue, error, tail.draws)
    log_tables = bound.log_table_count(null)
    return TailEstimate.bound(bound.log_pvalue_bound(null, log_fibre_bound, log_tables))


def importance_estimate_for_tables(
    tables: Sequence[np.ndarray],
    statistic: Statistic,
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> TailEstimate:
    """Return `importance_estimate` for independence within two-way tables with positive margins.

    The statistic's cells are those of the tables, raveled and joined. Tables that are too large
    for draws get their bound without a matrix A.
    """
    dimension = sum((table.shape[0] - 1) * (table.shape[1] - 1) for table in tables)
    if dimension <= LARGEST_DIMENSION:
        parts, start = [], 0
        for table in tables:
            layout = TableMargins.full(tuple(table.sum(1).tolist()), tuple(table.sum(0).tolist()))
            cells = tuple((cell,) for cell in range(start, start + table.size))
            parts.append(Part(Block.of_table(layout, (mpq(1),) * table.size), cells))
            start += table.size
        return importance_estimate(parts, statistic, rng, job, draws)
    totals = np.array([table.sum() for table in tables])
    row_sums = np.concatenate([table.sum(axis=1) for table in tables])
    column_sums = np.concatenate([table.sum(axis=0) for table in tables])
    row_lengths = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
    log_bound = bound.log_pvalue_bound(
        NullLaw(statistic, dimension, int(totals.max())),
        log_fibre_probability=bound.log_margins_probability(np.r_[row_sums, column_sums], totals),
        log_tables=bound.log_compositions(row_lengths, row_sums),
    )
    return TailEstimate.bound(log_bound)


def _known_tables(proposal: Proposal, statistic: Statistic) -> KnownTables:
    """Return the likeliest tables that a search finds among those that a proposal is for."""
    null, aims_at_tail = proposal.null, proposal.aims_at_tail

    def is_extreme(tables: np.ndarray) -> np.ndarray:
        return statistic.compare(tables) >= 0 if aims_at_tail else np.ones(tables.shape[1], bool)

    needed = 0.0 if aims_at_tail else -math.inf
    basis = proposal.order.basis()
    known = KnownTables(
        TailRegion(null.observed, basis, statistic.fitted, null.scores, needed, is_extreme)
    )
    known.search(thorough=known.has_rare_cells)
    return known


def _checked_estimate(
    proposal: Proposal,
    known: KnownTables,
    statistic: Statistic,
    seconds: float,
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> TailEstimate:
    """Return an estimate of a Poisson probability that no known table refutes, or else raise.

    After a failure the proposal is widened by the known tables. A further search then follows, so
    that the next estimate must also account for tables that it was not told of.
    """
    for attempt in range(1 + _MOST_WIDENINGS):
        runs = _run(proposal, known, statistic, seconds, rng, job, draws)
        estimate = weighted_estimate(runs.sums, _FEWEST_EFFECTIVE if proposal.aims_at_tail else 0)
        if estimate and not proposal.aims_at_tail:
            error = max(error_between_runs(runs.sums), _LEAST_FIBRE_ERROR)
            estimate = replace(estimate, relative_error=error)
        if estimate and estimate.relative_error <= _LARGEST_ERROR:
            log_draws = math.log(estimate.draws)
            log_weights = known.log_masses - proposal.log_density(known.counts) - log_draws
            if proposal.aims_at_tail:
                log_weights -= math.log(_GAIN_OF_AIMING)
            missed = missed_tables(estimate, known, log_weights, runs.log_drawn - log_draws)
            if not len(missed):
                return estimate.at_least(known.log_floor)
        elif proposal.null.dimension <= _MOST_MOVES_TO_RETRY:
            missed = np.arange(len(known.keys))
        else:
            break
        if attempt < _MOST_WIDENINGS:
            proposal = proposal.widened(known, missed)
            known.search(thorough=True)
    raise AccuracyError("the draws miss tables that matter")


def _run(
    proposal: Proposal,
    known: KnownTables,
    statistic: Statistic,
    seconds: float,
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> _RunResults:
    """Make independent runs, of `draws` tables in all, or else for at most about `seconds`."""
    overhead, seconds_per_table = proposal.seconds_per_call, proposal.seconds_per_draw
    # The overhead of a large table leaves room for only half the usual runs.
    first_runs = _FEWEST_RUNS // 2 if _FEWEST_RUNS * overhead > seconds / 2 else _FEWEST_RUNS
    if draws:
        size = draws // first_runs
    else:
        size = int(max((seconds / first_runs - overhead) / seconds_per_table, _SMALLEST_RUN))
    entries_per_table = len(proposal.null.means) + proposal.components
    size = min(size, max(_ENTRIES_PER_RUN // entries_per_table, _SMALLEST_RUN), _LARGEST_RUN)
    run_seconds = overhead + seconds_per_table * size
    runs = max(first_runs, draws // size if draws else int(seconds / run_seconds))
    if draws:
        cost = Cost(runs * run_seconds)
        require(cost, job.budget, f"Drawing {draws} tables", "Ask for fewer draws.")

    seed = new_seed(rng)
    sums: list[TailSums] = []
    log_drawn = np.full(len(known.keys), -np.inf)
    with job.stage("weighted draws", runs) as advance:
        while len(sums) < runs:
            batches = [Batch(run, size) for run in range(len(sums), runs if sums else first_runs)]
            with draw_batches(proposal, batches, seed, job) as results:
                for result in results:
                    sums.append(result.sums(statistic.compare))
                    log_drawn = np.logaddexp(log_drawn, result.log_weights_at(known.keys))
                    advance(1)
            if draws is None and len(sums) == first_runs:
                # The first runs are at least doubled, so that a lucky start cannot end the work.
                needed_factor = max(2, (error_between_runs(sums) / _TARGET_ERROR) ** 2)
                runs = int(min(runs, needed_factor * first_runs))
    return _RunResults(sums, log_drawn)
