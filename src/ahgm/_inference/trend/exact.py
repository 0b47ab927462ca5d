"""The exact p-value of the trend statistic T, by Streitberg and Röhmel's shift algorithm."""

import math
from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import BudgetError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._inference.pvalues import PValue
from ahgm._inference.trend import costs
from ahgm._inference.trend.layouts import Layout, layouts
from ahgm._inference.trend.strata import TrendStratum, TrendTail
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.score_law import first_sum, log_tails
from ahgm._partial_sums.shifting.tilts import Tilts

_SECONDS_FOR_ALL_LAYOUTS = 20  # under a smaller budget, planning them all would cost too much of it
_MOST_GAIN_OF_A_LAYOUT = 100  # the factor by which another layout may be quicker


def exact_pvalue(strata: Sequence[TrendStratum], tails: Sequence[TrendTail], job: Job) -> PValue:
    """Return the probability of some disjoint tails, none of them empty."""
    try:
        budget.require(least_cost(strata), job.budget, "The exact test")
        log_pvalue, log_without_ties = _log_tails(layouts(strata, tails), job)
    except BudgetError as error:
        raise BudgetError(f'{error} method="monte-carlo" gives an estimate.') from None
    log_mid_pvalue = float(np.logaddexp(log_pvalue, log_without_ties)) - math.log(2)
    return PValue(min(log_pvalue, 0.0), min(log_mid_pvalue, 0.0))


def _log_tails(choices: Sequence[Layout], job: Job) -> list[float]:
    """Return the log p-value with and without ties, by the first layout or else the cheapest."""
    try:
        return log_tails(_equations(choices[0]), _tail_ends(choices[0]), job)
    except BudgetError:
        if job.budget.seconds < _SECONDS_FOR_ALL_LAYOUTS:
            raise
        first = _plan(choices[0])
        if first.cost.seconds > _MOST_GAIN_OF_A_LAYOUT * job.budget.seconds:
            raise
        best = cheapest([first, *map(_plan, choices[1:])], job.budget)
        if best is first or not best.engine:
            raise
        return log_tails(_equations(best.engine), _tail_ends(best.engine), job)


def _plan(layout: Layout) -> Plan[Layout]:
    """Return a layout with the cost of its first sum."""
    tail = layout.tails[0]
    tilts = Tilts(Lines(_equations(layout)), tail.sign * tail.least)
    return Plan("shifting", first_sum(tilts, tilts.fit(), windows=2).cost, layout)


def _tail_ends(layout: Layout) -> list[tuple[int | None, int | None]]:
    """Return the ends of the tails T ≤ low and T ≥ high, first with the ties and then without."""
    with_ties = {tail.sign: tail.sign * tail.least for tail in layout.tails}
    without_ties = {tail.sign: tail.sign * max(tail.beyond, tail.least) for tail in layout.tails}
    return [(ends.get(-1), ends.get(1)) for ends in (with_ties, without_ties)]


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


def _equations(layout: Layout) -> Cells:
    """Return the margins of all strata as sparse equations, with the scores of their cells."""
    rows: list[dict[int, int]] = []
    values: list[int] = []
    scores: list[int] = []
    for stratum in layout.strata:
        for _ in range(stratum.copies):
            deadline.check()
            cells = len(scores) + np.arange(len(stratum.scores)).reshape(len(stratum.row_sums), -1)
            rows += [dict.fromkeys(map(int, line), 1) for line in (*cells, *cells.T)]
            values += stratum.row_sums + stratum.column_sums
            scores += stratum.scores
    return Cells(rows, values, [mpq(1)] * len(scores), scores)
