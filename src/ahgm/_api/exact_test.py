"""`exact_test`: the conditional test of a log-linear model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ahgm._api.odds_ratio import odds_ratio
from ahgm._api.points import require_same_order
from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget, Cost, fits, refusal
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import BudgetError, InputError
from ahgm._base.inputs import TEST_METHODS, Weights
from ahgm._base.jobs import Job, Options
from ahgm._base.plan import Plan, ranked
from ahgm._base.public import public
from ahgm._base.summary import ORDERINGS, number, shape_text
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.goodness_of_fit.independence import Independence
from ahgm._inference.models import model_name
from ahgm._inference.pvalues import PValue, Tested
from ahgm._partial_sums.network.pvalue import log_tail
from ahgm._partial_sums.work import OutOfReach, WorkCounter
from ahgm._poisson.log_pmf import require_float_sized

if TYPE_CHECKING:
    import pandas

# A default call should answer in about two seconds, whichever way it goes.
_SECONDS_TO_SUM = 2.4  # for an exact p-value whose end is in sight
_SECONDS_TO_TRY = 1.5  # for one whose end is not
_SECONDS_TO_DRAW = 1.2
_SECONDS_IN_ALL = 2.0  # for a failed try and the draws after it
_BUDGET_SHARE = 0.8  # of a smaller budget; the rest allows for errors in the estimates
_LARGE_2X2 = 10**4  # past this total, the tails of `odds_ratio` are the quicker
_SUBJECTS = {
    None: "the model",
    "conditional-independence": "conditional independence",
    "no-three-way": "no three-way interaction",
}
_TailPlan = Plan[Callable[[], tuple[float, float]]]  # its engine gives what `log_tail` does


def exact_test(
    table: Any,
    A: Any = None,
    weights: Any = None,
    method: str = "auto",
    *,
    statistic: str = "probability",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> ExactTest:
    """Test a log-linear model given its sufficient statistics.

    The p-value is exact where that takes up to about two seconds. Otherwise it is
    (1 + extreme draws) / (1 + draws), or from importance sampling where few would be extreme.

    Parameters
    ----------
    table : array_like of counts
    A : array_like of int, or str, optional
        The model: a matrix such as `ahgm.model` gives, or one of the names that it takes. The
        default is independence of all axes.
    weights : array_like, optional
        The weight x ≥ 0 of each cell in the null law x^u / u!. They default to ones.
    method : {"auto", "exact", "monte-carlo"}
        "exact" takes up to the whole budget and never draws; "monte-carlo" draws at once.
    statistic : {"probability", "G2", "X2"}
        What makes a table extreme.
    draws : int, optional
        How many tables to draw, if any are. The default takes about a second.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.exact_test([[1, 3, 1, 4], [3, 5, 1, 3]])
    Test of independence in a 2×4 table, by probability ordering
    p-value    0.7933 (exact)
    """
    job = Job.of(options)
    with deadline.within(job.budget, "The test"):
        counts = Counts.checked(table, "table")
        method = inputs.choice(method, "method", TEST_METHODS)
        spellings = {name.lower(): name for name in ORDERINGS}
        statistic = spellings.get(str(statistic).lower(), statistic)
        statistic = inputs.choice(statistic, "statistic", ORDERINGS)
        if draws is not None and (draws := inputs.count(draws, "draws")) == 0:
            raise InputError("draws is 0; it must be at least 1")
        if rng is not None and not (type(rng) is int and rng >= 0):  # those need no slow import
            rng = _generator(rng)
        require_float_sized(sum(counts.values))
        x = _checked_weights(weights, counts)
        null = null_hypothesis(counts, A, x, statistic, job)
        title = _title(counts, model_name(counts, A), x is not None, statistic)
        pvalue, seconds_spent = None, 0.0
        if not len(null.statistic.observed):
            pvalue = PValue.summed(0.0, 0.0)
        elif method != "monte-carlo":
            pvalue, seconds_spent = _exact_pvalue(null, method == "exact", job)
        if pvalue is None:
            from ahgm._inference.goodness_of_fit.monte_carlo import monte_carlo_pvalue

            seconds_left = min(_SECONDS_IN_ALL, _BUDGET_SHARE * job.budget.seconds) - seconds_spent
            seconds = min(_SECONDS_TO_DRAW, seconds_left)
            pvalue = monte_carlo_pvalue(null, draws, seconds, _generator(rng), job)
        value = None if statistic == "probability" else null.statistic.value
        return ExactTest(pvalue, value, null.expected, counts.labels, title)


@public
class ExactTest(Tested):
    """The result of `exact_test`."""

    def __init__(
        self,
        pvalue: PValue,
        statistic: float | None,
        expected: np.ndarray,
        labels: Labels,
        title: str,
    ) -> None:
        super().__init__(pvalue)
        self._statistic, self._title = statistic, title
        self._expected, self._labels = expected, labels

    @property
    def statistic(self) -> float | None:
        """The observed G² or X²; None for probability ordering."""
        return self._statistic

    @property
    def expected(self) -> np.ndarray | pandas.DataFrame | pandas.Series:
        """The maximum likelihood counts under the model and its weights."""
        return self._labels.attach(self._expected)

    def __repr__(self) -> str:
        lines = [self._title, f"p-value    {self._pvalue_text()}"]
        if self.statistic is not None:
            lines.insert(1, f"statistic  {number(self.statistic)}")
        return "\n".join(lines)


def null_hypothesis(
    counts: Counts, matrix: Any, weights: Weights | None, statistic: str, job: Job
) -> Hypothesis:
    """Return the hypothesis that the checked arguments of `exact_test` describe."""
    name = model_name(counts, matrix)
    if weights is None and name in ("independence", "conditional-independence"):
        return Independence(counts, name, statistic, job)
    # The other models are imported late, since that takes longer than a small test.
    if name == "symmetry":
        from ahgm._inference.goodness_of_fit.symmetry import Symmetry

        return Symmetry(counts, weights, statistic, job)
    from ahgm._inference.goodness_of_fit.log_linear import LogLinear

    return LogLinear(counts, matrix, weights, statistic, job)


def _generator(rng: Any) -> Any:
    from ahgm._sampling.sampler import checked_generator

    return checked_generator(rng)


def _checked_weights(given: Any, counts: Counts) -> Weights | None:
    """Return the weights of the cells in one flat tuple, or None where all are 1."""
    if given is None:
        return None
    shape, x = inputs.array(given, "weights", inputs.rational)
    both_are_tables = len(shape) > 1 and len(counts.shape) > 1
    if len(x) != len(counts.values) or (both_are_tables and shape != counts.shape):
        raise InputError(
            f"the shape of weights is {shape_text(shape)}, not {shape_text(counts.shape)}"
        )
    labels = Labels.of(given, shape)
    if labels.framed and counts.labels.framed and shape == counts.shape:
        for weight_levels, count_levels in zip(labels.levels, counts.labels.levels, strict=True):
            require_same_order(weight_levels, count_levels, "weights")
    for cell, (weight, count) in enumerate(zip(x, counts.values, strict=True)):
        if weight < 0 or (count and not weight):
            cause = "negative" if weight else f"0, but its cell has the count {count}"
            raise InputError(f"weights{inputs.subscript(cell, shape)} is {cause}")
    return None if set(x) == {1} else x


def _title(counts: Counts, name: str | None, weighted: bool, statistic: str) -> str:
    """Return the first lines of the summary: what is tested, and the labels of the table."""
    tested = f"{_SUBJECTS.get(name, name)}{' with weights' * weighted}"
    shape = shape_text(counts.shape)
    data = f"a {shape} table" if len(counts.shape) > 1 else f"{shape} counts"
    lines = [f"Test of {tested} in {data}, by {ORDERINGS[statistic]}"]
    if counts.labels.framed:
        for axis, side in enumerate(("rows", "columns")[: len(counts.shape)]):
            lines.append(f"{side:11}{', '.join(counts.labels.names(axis))}")
    return "\n".join(lines)


def _exact_pvalue(null: Hypothesis, insist: bool, job: Job) -> tuple[PValue | None, float]:
    """Return the exact p-value if it is within reach, and the estimated seconds spent on trying.

    With `insist` it may take the whole budget, and is refused past that.
    """
    square = null.two_by_two() if null.statistic.name == "probability" else None
    if square is not None and square.sum() > _LARGE_2X2:
        result = odds_ratio(square, budget=job.budget)
        return PValue(result.log_pvalue, result.log_mid_pvalue), 0.0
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
