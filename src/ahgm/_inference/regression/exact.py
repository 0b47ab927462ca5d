"""Exact inference on one coefficient: the law of its statistic given all the others."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._base import blas, budget, deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.errors import BudgetError
from ahgm._base.jobs import Job
from ahgm._base.precision import to_floats
from ahgm._floats.contour_law import ContourLaw, Contours, cheaper_window
from ahgm._inference.one_parameter import Inference, tails_of
from ahgm._inference.regression.data import Data
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.orders import HOPELESS
from ahgm._partial_sums.shifting.score_law import ScoreLaw, first_sum
from ahgm._partial_sums.shifting.sums import Sum
from ahgm._partial_sums.shifting.tilts import Tilts

_INSTEAD = 'method="conditional" (--method conditional) gives Wald inference instead.'
_WINDOWS = 1.5  # the one around the estimate is mostly enough
_SECONDS_FOR_CONTOURS = 1.0  # a quicker sum by shifting is not worth their planning
_SECONDS_FOR_ONE_THREAD = 0.2  # limiting the threads takes some milliseconds itself


class _Plan(NamedTuple):
    """The first window of a law, its contours if those are to be used, and the cost of all."""

    first: Sum
    contours: Contours | None
    cost: Cost

    def law(self, job: Job) -> ScoreLaw:
        if self.contours is None:
            return ScoreLaw(self.first, job)
        return ContourLaw(self.first, self.contours, job)


class ExactTerm:
    """One coefficient, which is θ of its law times a factor."""

    def __init__(self, plan: _Plan, scale: mpq, alternative: str, job: Job) -> None:
        law = plan.law(job).with_ends_decided(0)
        self._inference = inference = Inference(law, 0)
        self._factor = float(to_floats(scale / law.unit))
        self._intervals: dict[tuple[float, float], tuple[float, float]] = {}
        self.median_unbiased, self.estimable = inference.is_at_an_end, not inference.is_fixed
        theta = inference.median_unbiased if self.median_unbiased else inference.estimate
        self.coefficient, self.standard_error = theta * self._factor + 0.0, math.nan
        if self.estimable and not self.median_unbiased:
            self.standard_error = abs(self._factor) * inference.standard_error
        turned = {"less": "greater", "greater": "less"} if scale < 0 else {}
        self.log_pvalues = inference.log_pvalues(turned.get(alternative, alternative))
        self.interval(tails_of(0.95, alternative))

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """The limits that leave these probabilities below and above."""
        if tails not in self._intervals:
            own = tails if self._factor > 0 else (tails[1], tails[0])
            low, high = sorted(end * self._factor for end in self._inference.interval(own))
            self._intervals[tails] = low, high
        return self._intervals[tails]


def exact_terms(data: Data, alternative: str, job: Job) -> list[ExactTerm]:
    """The terms that were asked for. All are planned before any is summed."""
    wanted, total = list(dict.fromkeys(data.terms)), Cost(0.0)
    tasks: list[tuple[_Plan, mpq, str, Job]] = []
    try:
        cells, columns = _grouped(data)
        for term in wanted:
            covariate, plan = data.covariates[term], _plan(cells, columns, term, job.budget)
            total += replace(plan.cost, floor=plan.cost.floor or term != wanted[-1])
            alone = not tasks or not budget.fits(plan.cost, job.budget)
            what = f"The exact law of {covariate.name!r}" if alone else "The exact laws"
            budget.require(total, job.budget, what, _INSTEAD, raisable=total.seconds < HOPELESS)
            tasks.append((plan, covariate.scale, alternative, job.alone()))
        with blas.one_thread() if total.seconds > _SECONDS_FOR_ONE_THREAD else nullcontext():
            found = job.map(ExactTerm, tasks, "exact laws", total.seconds)
    except BudgetError as error:
        if _INSTEAD in str(error):
            raise
        raise BudgetError(f"{error} {_INSTEAD}") from None
    return [found[wanted.index(term)] for term in data.terms]


def _grouped(data: Data) -> tuple[Cells, list[tuple[dict[int, int], int]]]:
    """The fibre given the totals of the strata, and the equation of each covariate.

    Rows that agree in stratum and covariates are one cell; in logistic regression, failures follow.
    """
    groups: dict[tuple[int, ...], tuple[int, Any]] = {}
    patterns = zip(data.strata, *(covariate.values for covariate in data.covariates), strict=True)
    for pattern, count, size in zip(patterns, data.y, data.sizes, strict=True):
        deadline.check()
        before = groups.get(pattern, (0, 0))
        groups[pattern] = before[0] + count, before[1] + size
    keys = sorted(groups)
    counts, sizes = zip(*(groups[key] for key in keys), strict=True)
    rows: list[dict[int, int]] = [{} for _ in range(keys[-1][0] + 1)]
    for cell, key in enumerate(keys):
        rows[key[0]][cell] = 1
    values, x = [sum(counts[cell] for cell in row) for row in rows], list(sizes)
    if data.is_logistic:
        rows += [{cell: 1, len(keys) + cell: 1} for cell in range(len(keys))]
        values, x = values + list(sizes), [mpq(1)] * (2 * len(keys))
    columns = []
    for place in range(1, len(keys[0])):
        deadline.check()
        row = {cell: key[place] for cell, key in enumerate(keys) if key[place]}
        columns.append((row, sum(entry * counts[cell] for cell, entry in row.items())))
    return Cells(rows, values, x), columns


def _plan(
    cells: Cells, columns: list[tuple[dict[int, int], int]], term: int, limit: Budget
) -> _Plan:
    (score, observed), others = columns[term], columns[:term] + columns[term + 1 :]
    given = Cells(
        [*cells.rows, *(row for row, _ in others)],
        [*cells.values, *(value for _, value in others)],
        cells.x,
        [score.get(cell, 0) for cell in range(len(cells.x))],
    )
    tilts = Tilts(Lines(given), observed)
    first = first_sum(tilts, tilts.fit(value=observed), _WINDOWS)
    windows = _WINDOWS if first.depth < math.inf else 1
    plans = [_Plan(first, None, replace(first.cost, seconds=windows * first.cost.seconds))]
    if plans[0].cost.seconds > _SECONDS_FOR_CONTOURS or not budget.fits(first.cost, limit):
        contours = Contours.of(tilts)
        if other := cheaper_window(contours, first, limit):
            cost = replace(other.cost, seconds=_WINDOWS * other.cost.seconds)
            plans.append(_Plan(first, contours, cost))
    return min(plans, key=lambda plan: (not budget.fits(plan.cost, limit), plan.cost.seconds))
