"""Tails of the statistic as sums of positive terms."""

import math
from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import BudgetError
from ahgm._base.jobs import Job
from ahgm._inference.pvalues import PValue
from ahgm._inference.trend import costs
from ahgm._inference.trend.margins import Margins
from ahgm._inference.trend.tails import Tail
from ahgm._partial_sums.shifting.lines import Cells
from ahgm._partial_sums.shifting.score_law import log_tails


def probability(strata: Sequence[Margins], tails: Sequence[Tail], job: Job) -> PValue:
    """That of some disjoint tails, none of them empty."""
    loose = {tail.sign: tail.sign * tail.least for tail in tails}
    strict = {tail.sign: tail.sign * max(tail.beyond, tail.least) for tail in tails}
    ends = [(own.get(-1), own.get(1)) for own in (loose, strict)]
    try:
        budget.require(max(map(_least_cost, strata)), job.budget, "The exact test")
        log_pvalue, log_beyond = log_tails(_cells(strata), ends, job)
    except BudgetError as error:
        raise BudgetError(f'{error} method="monte-carlo" gives an estimate.') from None
    log_mid_pvalue = float(np.logaddexp(log_pvalue, log_beyond)) - math.log(2)
    return PValue(min(log_pvalue, 0.0), min(log_mid_pvalue, 0.0))


def _least_cost(margins: Margins) -> Cost:
    """Halfway through, a state holds what is left of each line on the shorter side.

    This floor is instant, whereas planning the sum of a large table is not.
    """
    lines = np.sort(min(margins.rows, margins.columns, key=len))[:-1]
    states = budget.from_log(float(np.log1p(np.sqrt(lines)).sum())) if len(lines) > 1 else 0.0
    return Cost(costs.STATE * states, floor=True)


def _cells(strata: Sequence[Margins]) -> Cells:
    rows: list[dict[int, int]] = []
    values: list[int] = []
    scores: list[int] = []
    for margins in strata:
        for _ in range(margins.copies):
            deadline.check()
            grid = len(scores) + np.arange(margins.scores.size).reshape(margins.scores.shape)
            rows += [dict.fromkeys(map(int, line), 1) for line in (*grid, *grid.T)]
            values += margins.rows.tolist() + margins.columns.tolist()
            scores += margins.scores.ravel().tolist()
    return Cells(rows, values, [mpq(1)] * len(scores), scores)
