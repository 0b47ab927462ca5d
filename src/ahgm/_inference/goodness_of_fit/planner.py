"""The choice of a method for the test of a log-linear model, in one table or in a batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import Budget, Cost, fits, refusal
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts
from ahgm._base.errors import BudgetError
from ahgm._base.inputs import Weights
from ahgm._base.jobs import APPROVED, Job
from ahgm._base.plan import Plan, ranked
from ahgm._inference.batches import as_counts
from ahgm._inference.free_count.fit import fitted_counts
from ahgm._inference.free_count.model import FOURFOLD
from ahgm._inference.free_count.pvalues import free_count_log_pvalues
from ahgm._inference.free_count.recognition import MovingCells, moving_cells
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.goodness_of_fit.independence import Independence, independence_fit
from ahgm._inference.models import model_name
from ahgm._inference.pvalues import PValue
from ahgm._inference.small_tables.pvalues import is_small_shape, small_table_log_pvalues
from ahgm._partial_sums.network.pvalue import log_tail
from ahgm._partial_sums.work import OutOfReach, WorkCounter
from ahgm._poisson.statistic import FittedCounts

# A default call should answer in about two seconds, whichever way it goes.
_SECONDS_TO_SUM = 2.4  # for an exact p-value whose end is in sight
_SECONDS_TO_TRY = 1.5  # for one whose end is not
_SECONDS_TO_DRAW = 1.2
_SECONDS_IN_ALL = 2.0  # for a failed try and the draws after it
_BUDGET_SHARE = 0.8  # of a smaller budget; the rest allows for errors in the estimates
_INDEPENDENCES = ("independence", "conditional-independence")
# The matrix and the weights of Hardy–Weinberg equilibrium in the counts of AA, AB and BB.
TWO_ALLELES = ((2, 1, 0), (0, 1, 2)), (mpq(1), mpq(2), mpq(1))
_TailPlan = Plan[Callable[[], tuple[float, float]]]  # its engine gives what `log_tail` does


@dataclass(frozen=True)
class GoodnessOfFit:
    """The checked arguments of `exact_test` that do not depend on the counts.

    `model` is the name of a model, or its matrix. `statistic` is the name of an ordering, or the
    user's function of a stack of tables.
    """

    shape: tuple[int, ...]
    model: Any
    weights: Weights | None
    statistic: str | Callable[[np.ndarray], Any]
    alternative: str
    method: str
    draws: int | None

    @cached_property
    def moving_cells(self) -> MovingCells | None:
        """The cells that vary and their model, if one count is free."""
        return moving_cells(self.shape, self.model, self.weights)

    @property
    def uses_free_count(self) -> bool:
        """Whether the p-value comes from the tails of the one free count."""
        if self.alternative != "two-sided":
            return True
        return self._may_sum_a_named_statistic and self.moving_cells is not None

    @property
    def _may_sum_a_named_statistic(self) -> bool:
        return self.method != "monte-carlo" and isinstance(self.statistic, str)

    def null(self, counts: Counts, job: Job) -> Hypothesis:
        """Return the hypothesis for one table."""
        return null_hypothesis(counts, self.model, self.weights, self._ordering, job)

    @property
    def _ordering(self) -> str:
        return self.statistic if isinstance(self.statistic, str) else "probability"

    def expected(self, tables: np.ndarray) -> np.ndarray:
        """Return the fitted counts of a stack of tables, in the shape (cells, tables)."""
        if self.weights is None and self.model in _INDEPENDENCES:
            return independence_fit(tables, self.model).reshape(len(tables), -1).T
        if moving := self.moving_cells:
            return moving.expected(tables)
        nulls = (self.null(as_counts(table), APPROVED) for table in deadline.checked(tables))
        return np.transpose([null.expected for null in nulls])

    def statistics(self, tables: np.ndarray) -> np.ndarray:
        """Return the observed statistic of a stack of tables, in the shape (1, tables)."""
        if isinstance(self.statistic, str) and (moving := self.moving_cells):
            counts = moving.counts(tables)
            return _summed_scores(self.statistic, counts, fitted_counts(moving.model, counts))
        if self.model == "hardy-weinberg":
            from ahgm._inference.goodness_of_fit.hardy_weinberg import genotype_counts

            tables = np.array(list(map(genotype_counts, tables)))
        if callable(self.statistic):
            from ahgm._inference.goodness_of_fit.own_statistic import checked_values

            return checked_values(self.statistic, tables).astype(float)[None]
        counts, expected = tables.reshape(len(tables), -1).T, self.expected(tables)
        logs = np.log(expected, out=np.full(expected.shape, -np.inf), where=expected > 0)
        return _summed_scores(self.statistic, counts, FittedCounts(expected, logs))

    def log_pvalues_together(self, tables: np.ndarray) -> np.ndarray:
        """Return the logarithms of the p-values and mid-p values of a stack of tables.

        The shape is (2, tables). A table that needs a method of its own gets NaN.
        """
        if self.uses_free_count and (moving := self.moving_cells):
            counts = moving.counts(tables)
            return free_count_log_pvalues(moving.model, counts, self.alternative, self._ordering)
        is_independence = self.model == "independence" and self.weights is None
        if self._may_sum_a_named_statistic and is_independence and is_small_shape(self.shape):
            return small_table_log_pvalues(tables, self._ordering)
        return np.full((2, len(tables)), np.nan)

    def pvalue_alone(self, counts: Counts, rng: Any, job: Job) -> PValue:
        """Return the p-value of one table by the general methods."""
        null = self.null(counts, job)
        if not callable(self.statistic):
            return self.pvalue_under(null, rng, job)
        from ahgm._inference.goodness_of_fit.hardy_weinberg import HardyWeinberg
        from ahgm._inference.goodness_of_fit.log_linear import LogLinear
        from ahgm._inference.goodness_of_fit.own_statistic import own_pvalue

        def as_log_linear() -> Hypothesis:
            if isinstance(null, HardyWeinberg):
                return null.as_log_linear
            if isinstance(null, LogLinear):
                return null
            return LogLinear(counts, self.model, self.weights, "probability", job)

        observed = null.genotypes if isinstance(null, HardyWeinberg) else counts
        table = np.array(observed.values, np.int64).reshape(self.shape)
        return own_pvalue(
            self.statistic, table, null, as_log_linear, self.method, self.draws, rng, job
        )

    def pvalue_under(self, null: Hypothesis, rng: Any, job: Job) -> PValue:
        """Return the exact p-value if the method allows it and it is in reach, and else draw."""
        if not len(null.statistic.observed):
            return PValue.summed(0.0, 0.0)
        seconds_spent = 0.0
        if self.method != "monte-carlo":
            if (square := null.two_by_two()) is not None:
                counts = square.reshape(4, 1)
                logs = free_count_log_pvalues(FOURFOLD, counts, "two-sided", self._ordering)
                return PValue(*logs[:, 0].tolist())
            pvalue, seconds_spent = _exact_pvalue(null, self.method == "exact", job)
            if pvalue is not None:
                return pvalue
        from ahgm._inference.goodness_of_fit.monte_carlo import monte_carlo_pvalue

        seconds_left = min(_SECONDS_IN_ALL, _BUDGET_SHARE * job.budget.seconds) - seconds_spent
        seconds = min(_SECONDS_TO_DRAW, seconds_left)

        def quick_sum() -> PValue | None:  # "auto" has tried that already
            return _exact_pvalue(null, False, job)[0] if self.method == "monte-carlo" else None

        generator = np.random.default_rng(rng)
        return monte_carlo_pvalue(null, self.draws, seconds, generator, job, quick_sum)


def _summed_scores(name: str, counts: np.ndarray, fitted: FittedCounts) -> np.ndarray:
    """Return G² or X² of counts of the shape (cells, tables), in the shape (1, tables)."""
    is_empty = (fitted.logs == -np.inf) & (counts == 0)  # it adds nothing, as 1 fitted by 1 does
    fitted = FittedCounts(fitted.values + is_empty, np.where(is_empty, 0, fitted.logs))
    return np.asarray(fitted.scores(name, counts + is_empty).sum(axis=0, keepdims=True))


def null_hypothesis(
    counts: Counts, matrix: Any, weights: Weights | None, statistic: str, job: Job
) -> Hypothesis:
    """Return the hypothesis that the checked arguments of `exact_test` describe."""
    name = model_name(counts, matrix)
    if weights is None and name in _INDEPENDENCES:
        return Independence(counts, name, statistic, job)
    # The other models are imported late, since that takes longer than a small test.
    if name == "symmetry":
        from ahgm._inference.goodness_of_fit.symmetry import Symmetry

        return Symmetry(counts, weights, statistic, job)
    if name == "hardy-weinberg":
        from ahgm._inference.goodness_of_fit.hardy_weinberg import HardyWeinberg

        return HardyWeinberg(counts, statistic, job)
    from ahgm._inference.goodness_of_fit.log_linear import LogLinear

    return LogLinear(counts, matrix, weights, statistic, job)


def _exact_pvalue(null: Hypothesis, insist: bool, job: Job) -> tuple[PValue | None, float]:
    """Return the exact p-value if it is within reach, and the estimated seconds spent on trying.

    With `insist` it may take the whole budget, and is refused past that.
    """
    if insist:
        limit, listing = job.budget.seconds, null.fibre_sum()
        network_limit = min(limit, max(listing.seconds, _SECONDS_TO_SUM)) if listing else limit
        work = WorkCounter(network_limit, job)
    else:
        limit, listing = min(_SECONDS_TO_SUM, job.budget.seconds), None
        work = WorkCounter(limit, job, min(_SECONDS_TO_TRY, limit / 2))

    def try_network() -> list[_TailPlan]:
        # The size of a network shows only as it grows, so to estimate it is to run it.
        try:
            tail = log_tail(null.factors(work), work)
        except OutOfReach as error:
            return [Plan("network", error.cost)]
        return [Plan("network", Cost(0), lambda: tail)]

    def plan_listing() -> list[_TailPlan]:
        if (loops := listing if insist else null.fibre_sum()) is None:
            return []
        seconds = loops.seconds if insist else work.spent + loops.seconds
        return [Plan("listing", Cost(seconds), lambda: loops.log_tail(job))]

    allowed = Budget(limit, job.budget.gigabytes)
    plans = [
        Plan.unfinished("network", Cost(0), try_network),
        Plan.unfinished("listing", Cost(0), plan_listing),
    ]
    best = ranked(plans, allowed)[0]
    if best.engine and fits(best.cost, allowed):
        return PValue.summed(*best.engine()), work.spent
    if not insist:
        return None, work.spent
    alternative = 'method="monte-carlo" draws tables instead.'
    if best.cost.seconds == math.inf:
        raise BudgetError(f"The exact p-value is out of reach at this size. {alternative}")
    raise refusal(best.cost, job.budget, "The exact p-value", alternative)
