"""Exact logistic and Poisson regression, one coefficient at a time.

Given the totals of the strata and the sufficient statistics of all other covariates, the law of a
covariate's statistic Σ x·y depends on its coefficient alone. That law is summed over a window of
values (a range that holds nearly all its mass), by the shift algorithm or by contour sums.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._base import blas, budget, deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.errors import BudgetError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._base.precision import to_floats
from ahgm._floats.contour_law import ContourLaw, ScoredFibre, cheaper_window
from ahgm._inference.one_parameter import ExactInference, interval_tails
from ahgm._inference.regression.data import RegressionData
from ahgm._partial_sums.shifting.cost_model import HOPELESS_SECONDS
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.score_law import ScoreLaw, first_sum
from ahgm._partial_sums.shifting.tilts import Tilts

_ADVICE = 'method="conditional" (--method conditional) gives Wald inference instead.'
_EXPECTED_WINDOWS = 1.5  # the one around the estimate is mostly enough
_SECONDS_FOR_CONTOURS = 1.0  # a quicker sum by shifting is not worth their planning
_SECONDS_FOR_ONE_THREAD = 0.2  # limiting the threads takes some milliseconds itself

_LawPlan = Plan[Callable[[Job], ScoreLaw]]


class _SufficientStatistic(NamedTuple):
    values: dict[int, int]  # the covariate in each cell where it is not 0
    observed: int


class ExactCoefficient:
    """The inference on one coefficient: the θ of its law, converted to the user's units."""

    def __init__(self, plan: _LawPlan, scale: mpq, alternative: str, job: Job) -> None:
        assert plan.engine is not None
        law = plan.engine(job).with_ends_decided(0)  # it counts from the observed value
        self._inference = inference = ExactInference(law, 0)
        self._to_user_units = float(to_floats(scale / law.unit))
        self._intervals: dict[tuple[float, float], tuple[float, float]] = {}
        self.median_unbiased = inference.is_at_an_end
        self.estimable = not inference.is_fixed
        theta = inference.median_unbiased if self.median_unbiased else inference.estimate
        self.estimate = theta * self._to_user_units + 0.0  # the sum turns −0 into 0
        self.standard_error = math.nan
        if self.estimable and not self.median_unbiased:
            self.standard_error = abs(self._to_user_units) * inference.standard_error
        mirrored = {"less": "greater", "greater": "less"} if scale < 0 else {}
        self.log_pvalues = inference.log_pvalues(mirrored.get(alternative, alternative))
        self.interval(interval_tails(0.95, alternative))  # now, so that a worker does it

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""
        if tails not in self._intervals:
            theta_tails = tails if self._to_user_units > 0 else (tails[1], tails[0])
            theta_limits = self._inference.interval(theta_tails)
            low, high = sorted(theta * self._to_user_units for theta in theta_limits)
            self._intervals[tails] = low, high
        return self._intervals[tails]


def exact_coefficients(data: RegressionData, alternative: str, job: Job) -> list[ExactCoefficient]:
    """Return the coefficients that were asked for. All are planned before any is summed."""
    terms, cost_sum = list(dict.fromkeys(data.terms)), Cost(0.0)
    tasks: list[tuple[_LawPlan, mpq, str, Job]] = []
    try:
        cells, statistics = _group_by_pattern(data)
        for term in terms:
            covariate, plan = data.covariates[term], _plan_law(cells, statistics, term, job.budget)
            cost_sum += replace(plan.cost, floor=plan.cost.floor or term != terms[-1])
            is_to_blame = not tasks or not budget.fits(plan.cost, job.budget)
            what = f"The exact law of {covariate.name!r}" if is_to_blame else "The exact laws"
            budget.require(
                cost_sum, job.budget, what, _ADVICE, raisable=cost_sum.seconds < HOPELESS_SECONDS
            )
            tasks.append((plan, covariate.scale, alternative, job.serial()))
        with blas.one_thread() if cost_sum.seconds > _SECONDS_FOR_ONE_THREAD else nullcontext():
            coefficients = job.map(ExactCoefficient, tasks, "exact laws", cost_sum.seconds)
    except BudgetError as error:
        if _ADVICE in str(error):
            raise
        raise BudgetError(f"{error} {_ADVICE}") from None
    return [coefficients[terms.index(term)] for term in data.terms]


def _group_by_pattern(data: RegressionData) -> tuple[Cells, list[_SufficientStatistic]]:
    """Return the cells given the totals of the strata, and the statistic of each covariate.

    A pattern is (stratum, covariates…), and the rows of pattern i are pooled into cell i. In
    Poisson regression that cell's weight is its exposure. In logistic regression it holds the
    successes, cell len(patterns) + i holds the failures, and the two sum to the trials.
    """
    pooled: dict[tuple[int, ...], tuple[int, Any]] = {}  # Σ y, and the sum of trials or exposures
    row_patterns = zip(data.strata, *(column.values for column in data.covariates), strict=True)
    for pattern, count, size in zip(row_patterns, data.y, data.sizes, strict=True):
        deadline.check()
        count_so_far, size_so_far = pooled.get(pattern, (0, 0))
        pooled[pattern] = count_so_far + count, size_so_far + size
    patterns = sorted(pooled)
    counts, trials_or_exposures = zip(*(pooled[pattern] for pattern in patterns), strict=True)
    equations: list[dict[int, int]] = [{} for _ in range(max(data.strata) + 1)]
    for cell, pattern in enumerate(patterns):
        equations[pattern[0]][cell] = 1
    right_sides = [sum(counts[cell] for cell in stratum) for stratum in equations]
    weights = list(trials_or_exposures)
    if data.is_logistic:
        equations += [{cell: 1, len(patterns) + cell: 1} for cell in range(len(patterns))]
        right_sides += trials_or_exposures
        weights = [mpq(1)] * (2 * len(patterns))
    statistics = []
    for j in range(1, 1 + len(data.covariates)):
        deadline.check()
        values = {cell: pattern[j] for cell, pattern in enumerate(patterns) if pattern[j]}
        observed = sum(value * counts[cell] for cell, value in values.items())
        statistics.append(_SufficientStatistic(values, observed))
    return Cells(equations, right_sides, weights), statistics


def _plan_law(
    cells: Cells, statistics: list[_SufficientStatistic], term: int, limit: Budget
) -> _LawPlan:
    """Return the cheaper way to the law of one statistic given the others, with its whole cost."""
    tested, others = statistics[term], statistics[:term] + statistics[term + 1 :]
    given_others = Cells(
        [*cells.rows, *(other.values for other in others)],
        [*cells.values, *(other.observed for other in others)],
        cells.x,
        [tested.values.get(cell, 0) for cell in range(len(cells.x))],
    )
    tilts = Tilts(Lines(given_others), tested.observed)
    shift_plan = first_sum(tilts, tilts.fit(value=tested.observed), _EXPECTED_WINDOWS)
    windows = _EXPECTED_WINDOWS if shift_plan.depth < math.inf else 1  # else it is the whole law
    cost = replace(shift_plan.cost, seconds=windows * shift_plan.cost.seconds)
    plans: list[_LawPlan] = [Plan("shifting", cost, partial(ScoreLaw, shift_plan))]
    if cost.seconds > _SECONDS_FOR_CONTOURS or not budget.fits(shift_plan.cost, limit):
        contours = ScoredFibre.of(tilts)
        if contours and (window := cheaper_window(contours, shift_plan, limit)):
            cost = replace(window.cost, seconds=_EXPECTED_WINDOWS * window.cost.seconds)
            plans.append(Plan("contours", cost, partial(ContourLaw, shift_plan, contours)))
    return cheapest(plans, limit)
