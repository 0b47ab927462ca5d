"""The law of a regression term by sums that reach 1e-10.

They cover a window of values that holds nearly all the mass: by the shift algorithm, or for large
counts and few equations by contour sums on a grid.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from gmpy2 import mpq

from ahgm._base import budget, deadline
from ahgm._base.budget import Budget
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._floats.contour_law import ContourLaw, ScoredFibre, cheaper_window
from ahgm._inference.regression.patterns import Patterns
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.score_law import ScoreLaw, first_sum
from ahgm._partial_sums.shifting.tilts import Tilts

_EXPECTED_WINDOWS = 1.5  # the one around the estimate is mostly enough
_SECONDS_FOR_CONTOURS = 1.0  # a quicker sum by shifting is not worth their planning

LawPlan = Plan[Callable[[Job], ScoreLaw]]


def plan_sums(patterns: Patterns, term: int, limit: Budget) -> LawPlan:
    """Return the cheaper sums for the law of one statistic given the others, with their whole cost.

    The law counts from the observed value.
    """
    observed = int(patterns.counts.astype(object) @ patterns.values[:, term].astype(object))
    tilts = Tilts(Lines(_cells_given_others(patterns, term)), observed)
    shift_plan = first_sum(tilts, tilts.fit(value=observed), _EXPECTED_WINDOWS)
    windows = _EXPECTED_WINDOWS if shift_plan.depth < math.inf else 1  # else it is the whole law
    cost = replace(shift_plan.cost, seconds=windows * shift_plan.cost.seconds)
    plans: list[LawPlan] = [Plan("shifting", cost, partial(ScoreLaw, shift_plan))]
    if cost.seconds > _SECONDS_FOR_CONTOURS or not budget.fits(shift_plan.cost, limit):
        contours = ScoredFibre.of(tilts)
        if contours and (window := cheaper_window(contours, shift_plan, limit)):
            cost = replace(window.cost, seconds=_EXPECTED_WINDOWS * window.cost.seconds)
            plans.append(Plan("contours", cost, partial(ContourLaw, shift_plan, contours)))
    return cheapest(plans, limit)


def _cells_given_others(patterns: Patterns, term: int) -> Cells:
    """Return the cells given the totals of the strata and the other covariates' statistics.

    Cell i is the count of pattern i. In Poisson regression its weight is the exposure. In logistic
    regression cell len(patterns) + i holds the failures, and the two sum to the trials.
    """
    size, counts = len(patterns), patterns.counts.tolist()
    members = np.split(np.arange(size), patterns.starts[1:])
    equations = [dict.fromkeys(stratum.tolist(), 1) for stratum in members]
    right_sides = patterns.stratum_sums(patterns.counts).tolist()
    weights = patterns.sizes.tolist()
    if patterns.is_logistic:
        equations += [{cell: 1, size + cell: 1} for cell in range(size)]
        right_sides += weights
        weights = [mpq(1)] * (2 * size)
    columns = patterns.values.T.tolist()
    scores = columns.pop(term) + [0] * (len(weights) - size)
    for column in deadline.checked(columns):
        equations.append({cell: value for cell, value in enumerate(column) if value})
        right_sides.append(sum(value * counts[cell] for cell, value in equations[-1].items()))
    return Cells(equations, right_sides, weights, scores)
