"""The exact p-value of the trend statistic T, by Streitberg and Röhmel's shift algorithm."""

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
from ahgm._inference.trend.strata import TrendStratum, TrendTail
from ahgm._partial_sums.shifting.lines import Cells
from ahgm._partial_sums.shifting.score_law import log_tails


def exact_pvalue(strata: Sequence[TrendStratum], tails: Sequence[TrendTail], job: Job) -> PValue:
    """Return the probability of some disjoint tails, none of them empty."""
    with_ties = {tail.sign: tail.sign * tail.least for tail in tails}
    without_ties = {tail.sign: tail.sign * max(tail.beyond, tail.least) for tail in tails}
    bounds = [(ends.get(-1), ends.get(1)) for ends in (with_ties, without_ties)]  # T ≤, T ≥
    try:
        budget.require(least_cost(strata), job.budget, "The exact test")
        log_pvalue, log_without_ties = log_tails(_equations(strata), bounds, job)
    except BudgetError as error:
        raise BudgetError(f'{error} method="monte-carlo" gives an estimate.') from None
    log_mid_pvalue = float(np.logaddexp(log_pvalue, log_without_ties)) - math.log(2)
    return PValue(min(log_pvalue, 0.0), min(log_mid_pvalue, 0.0))


def least_cost(strata: Sequence[TrendStratum]) -> Cost:
    """Return a floor for the cost of the sum. It is instant, unlike the plan of a large table.

    Halfway through a stratum, a state holds what is left of all its row sums but one, or of its
    column sums, and each of those ranges over about its square root.
    """
    states = 0.0
    for stratum in strata:
        margins = stratum.row_sums, stratum.column_sums
        if min(map(len, margins)) > 2:
            log_states = min(np.log1p(np.sqrt(np.sort(sums)[:-1])).sum() for sums in margins)
            states = max(states, budget.capped_exp(float(log_states)))
    return Cost(costs.STATE * states, floor=True)


def _equations(strata: Sequence[TrendStratum]) -> Cells:
    """Return the margins of all strata as sparse equations, with the scores of their cells."""
    rows: list[dict[int, int]] = []
    values: list[int] = []
    scores: list[int] = []
    for stratum in strata:
        for _ in range(stratum.copies):
            deadline.check()
            cells = len(scores) + np.arange(stratum.scores.size).reshape(stratum.scores.shape)
            rows += [dict.fromkeys(map(int, line), 1) for line in (*cells, *cells.T)]
            values += stratum.row_sums.tolist() + stratum.column_sums.tolist()
            scores += stratum.scores.ravel().tolist()
    return Cells(rows, values, [mpq(1)] * len(scores), scores)
