"""A small p-value by importance sampling, or a proved bound where that cannot be trusted.

The p-value is the Poisson probability of the extreme tables, which `runs` estimates, over that of
the fibre, P(AU = β). The latter has a closed form, or is estimated likewise.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from ahgm._base.blas import one_thread
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block, Part
from ahgm._geometry.tables import TableMargins
from ahgm._poisson.statistic import Statistic
from ahgm._sampling.importance import bound
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.proposal import LARGEST_DIMENSION, tail_proposal
from ahgm._sampling.importance.runs import FEWEST_EFFECTIVE, LARGEST_ERROR, CheckedRuns
from ahgm._sampling.tail_estimate import TailEstimate

_TOTAL_SECONDS = 1.5  # unless the user gives a number of draws
_FIBRE_SHARE = 0.2  # of that time, for P(AU = β) where it has no closed form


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
    with suppress(AccuracyError, np.linalg.LinAlgError):  # any such failure leads to the bound
        if draws is not None and draws < 2 * FEWEST_EFFECTIVE:
            raise AccuracyError("too few draws")
        proposal = tail_proposal(null)
        # Half of the tuning counts against the time, but the draws keep at least half of that.
        seconds = max(_TOTAL_SECONDS - proposal.tuning_seconds / 2, _TOTAL_SECONDS / 2)
        log_fibre, fibre_error = log_fibre_bound, 0.0
        if not is_exact:
            fibre_runs = CheckedRuns(proposal.for_whole_fibre(), statistic, job)
            log_fibre_bound = max(log_fibre_bound, fibre_runs.known.log_floor)
            fibre = fibre_runs.estimate(_FIBRE_SHARE * seconds, rng)
            log_fibre, fibre_error = fibre.log_pvalue, fibre.relative_error
            seconds *= 1 - _FIBRE_SHARE
        tail = CheckedRuns(proposal, statistic, job).estimate(seconds, rng, draws)
        if (error := math.hypot(tail.relative_error, fibre_error)) <= LARGEST_ERROR:
            log_pvalue = min(tail.log_pvalue - log_fibre, 0.0)
            log_mid_pvalue = min(tail.log_mid_pvalue - log_fibre, 0.0)
            return replace(
                tail, log_pvalue=log_pvalue, log_mid_pvalue=log_mid_pvalue, relative_error=error
            )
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
