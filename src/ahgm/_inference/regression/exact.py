"""Exact logistic and Poisson regression, one coefficient at a time, and the choice of the way.

Given the totals of the strata and the sufficient statistics of all other covariates, the law of a
covariate's statistic Σ x·y depends on its coefficient alone. Two ways lead to that law: `sums`,
which reach 1e-10, and `cubature`, whose cost hardly grows with the number or digits of covariates.

The cost of cubature shows only as it runs. So an *attempt* at it has a tolerance and a time, and
gives up as soon as it predicts that it would take longer. Those times are estimates from counted
work, so a call takes the same way on any machine, unless sums run into the budget.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from typing import NamedTuple

from ahgm._base import blas, budget, deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._inference.regression import costs
from ahgm._inference.regression.coefficient import ExactCoefficient
from ahgm._inference.regression.cubature.law import TOO_SLOW, CubatureLaw
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.likelihood import finite_maximum
from ahgm._inference.regression.patterns import Patterns
from ahgm._inference.regression.sums import LawPlan, plan_sums
from ahgm._partial_sums.shifting.cost_model import HOPELESS_SECONDS
from ahgm._partial_sums.shifting.score_law import TOLERANCE

SUMS, CUBATURE = "sums", "cubature"
_SECONDS_FOR_SUMS = 10.0  # of all terms; so long a wait is worth their 1e-10
_PRINTED_RTOL = 1e-4  # keeps the digits of the summary
_SUFFICIENT_RTOL = 1e-2  # for a term whose sums are past the budget
_ROUGH_RTOL = 1e-1  # the last tolerance that is tried before a refusal
_QUICK_SECONDS = 0.5  # of one term; not worth a second way, or the loss of digits
_PATIENT_SECONDS = 5.0  # of one term; past it, a rougher answer with its error is kinder
_MOST_AXES_AT_FULL_ACCURACY = 3  # with more, lattice rules take seconds to reach 1e-10
_SUMS_OVERRUN = 3  # times their estimate, which the sums may take even past their share
_SECONDS_FOR_ONE_THREAD = 0.2  # limiting the threads takes some milliseconds itself
_MOST_PATTERNS_TO_FORESEE = 500  # with more, foreseeing an exact fit would delay a summary

_Attempt = Callable[[], ExactCoefficient]


class _Accuracy(NamedTuple):
    """What a call asks of each term: a user's `rtol`, or else what the sums of all terms allow."""

    rtol: float | None
    all_sums: Cost  # a floor once that is past the budget; 0 with an `rtol`
    terms: int


class RegressionTerm:
    """One coefficient, and the two ways to it. Each way is prepared at first need."""

    def __init__(
        self, data: RegressionData, patterns: Patterns, index: int, alternative: str, job: Job
    ) -> None:
        self.name, self._scale = data.covariates[index].name, data.covariates[index].scale
        self._patterns, self._index, self._alternative = patterns, index, alternative
        self._job = job.serial()

    @cached_property
    def _sums(self) -> LawPlan:
        return plan_sums(self._patterns, self._index, self._job.budget)

    @property
    def sums_cost(self) -> Cost:
        """The estimated cost of the sums."""
        return self._sums.cost

    @cached_property
    def _cubature(self) -> CubatureLaw:
        others = [j for j in range(self._patterns.values.shape[1]) if j != self._index]
        return CubatureLaw(self._patterns.with_columns([*others, self._index]))

    @property
    def least_cubature_cost(self) -> Cost:
        """A floor for the cost of cubature."""
        return Cost(costs.CUBATURE_TERM + costs.CUBATURE_PATTERN * len(self._patterns), floor=True)

    @property
    def _planning_cost(self) -> Cost:
        return Cost(costs.SUMS_PLANNING * self._patterns.values.size, floor=True)

    @cached_property
    def without_planning(self) -> ExactCoefficient | None:
        """The coefficient at 1e-10, if cubature gives it sooner than long sums are even planned."""
        if (seconds := self._planning_cost.seconds) > _QUICK_SECONDS / 2:
            with blas.one_thread(), suppress(AccuracyError):
                return self._by_full_cubature(seconds)
        return None

    def by_sums(self) -> ExactCoefficient:
        """Return the coefficient from the sums, or refuse them if they are past the budget."""
        cost, what = self.sums_cost, f"The exact law of {self.name!r}"
        budget.require(cost, self._job.budget, what, raisable=cost.seconds < HOPELESS_SECONDS)
        assert self._sums.engine is not None
        law = self._sums.engine(self._job).with_ends_decided(0)
        return ExactCoefficient(law, self._scale / law.unit, self._alternative, SUMS, TOLERANCE)

    def _by_sums_within(self, seconds: float) -> ExactCoefficient:
        """Return `by_sums`, or refuse them at a time that leaves the other terms theirs."""
        try:
            with deadline.attempt(seconds):
                return self.by_sums()
        except deadline.GaveUp:
            raise budget.overrun(self._job.budget, f"The exact law of {self.name!r}") from None

    def by_cubature(
        self, tolerance: float, seconds: float, main_peak_only: bool = False
    ) -> ExactCoefficient:
        """Return the coefficient from cubature, or raise if it would not be done in that time."""
        law = self._cubature.within(tolerance, seconds, main_peak_only)
        scale, error = self._scale / (law.unit * law.step), law.pvalue_error()
        coefficient = ExactCoefficient(law, scale, self._alternative, CUBATURE, error)
        if main_peak_only:  # no tolerance then covers the estimate and the limits
            coefficient.relative_error = max(error, law.root_error)
        law.lift_time_limit()  # intervals at other levels have the budget of their own call
        return coefficient

    def _by_full_cubature(self, seconds: float) -> ExactCoefficient:
        """Return the coefficient from cubature at the accuracy of the sums, if it has few axes."""
        if self._cubature.axes > _MOST_AXES_AT_FULL_ACCURACY:
            raise AccuracyError(TOO_SLOW)
        return self.by_cubature(TOLERANCE, seconds)

    def infer(self, accuracy: _Accuracy) -> ExactCoefficient:
        """Return the coefficient from the first attempt that succeeds."""
        if accuracy.rtol is None and self.without_planning:
            return self.without_planning
        seconds = self._job.budget.seconds / accuracy.terms
        attempts = self._by_default(accuracy, seconds)
        if accuracy.rtol is not None:
            attempts = self._at_rtol(accuracy.rtol, seconds)
        refusal, cubature_failure = None, ""
        for attempt in attempts:
            try:
                return attempt()
            except BudgetError as error:
                deadline.check()  # the deadline ends all attempts
                refusal = error
            except AccuracyError as error:
                if attempt == self.by_sums:
                    raise
                cubature_failure = f"Cubature fails, as {error}"
        if accuracy.rtol is not None and cubature_failure:
            cubature_failure += f" for rtol={accuracy.rtol:g}"
        raise BudgetError(f"{refusal} {cubature_failure}." if cubature_failure else str(refusal))

    def _at_rtol(self, rtol: float, seconds: float) -> Iterator[_Attempt]:
        """Yield the attempts of the quickest way. Even planning the sums may outlast cubature."""
        planning = self._planning_cost
        first_steps = [Plan[None](SUMS, planning), Plan[None](CUBATURE, self.least_cubature_cost)]
        if cheapest(first_steps).name == CUBATURE:
            yield partial(self.by_cubature, rtol, min(seconds, planning.seconds + _QUICK_SECONDS))
        if not budget.fits(self.sums_cost, self._job.budget):
            yield partial(self.by_cubature, rtol, seconds)
        elif self.sums_cost.seconds > self.least_cubature_cost.seconds:
            yield partial(self.by_cubature, rtol, min(seconds, self.sums_cost.seconds))
        yield self.by_sums

    def _by_default(self, accuracy: _Accuracy, seconds: float) -> Iterator[_Attempt]:
        """Yield the attempts that keep the most digits for a reasonable wait.

        `seconds` is this term's share of the budget.
        """
        fair_seconds = _SECONDS_FOR_SUMS / accuracy.terms
        are_sums_affordable = budget.fits(accuracy.all_sums, self._job.budget)
        if are_sums_affordable:
            sums_seconds = self.sums_cost.seconds
            if sums_seconds > 2 * _QUICK_SECONDS:
                yield partial(self._by_full_cubature, min(sums_seconds / 4, fair_seconds))
            if accuracy.all_sums.seconds > _SECONDS_FOR_SUMS and sums_seconds > fair_seconds:
                yield partial(self.by_cubature, _PRINTED_RTOL, sums_seconds)
            yield partial(self._by_sums_within, max(seconds, _SUMS_OVERRUN * sums_seconds))
        else:
            yield partial(self._by_full_cubature, min(seconds, _QUICK_SECONDS))
            yield partial(self.by_cubature, _PRINTED_RTOL, min(seconds, _QUICK_SECONDS))
        # From here on the sums are past the budget, or have passed their share of it as they ran.
        yield partial(self.by_cubature, _SUFFICIENT_RTOL, min(seconds, _PATIENT_SECONDS))
        if not are_sums_affordable and self.sums_cost.seconds <= seconds:
            yield partial(self._by_sums_within, seconds)
        yield partial(self.by_cubature, _ROUGH_RTOL, min(seconds, _PATIENT_SECONDS))
        yield partial(self.by_cubature, _ROUGH_RTOL, seconds, main_peak_only=True)
        yield self.by_sums  # on what is left of the budget; mostly it raises the refusal


def exact_coefficients(
    data: RegressionData, alternative: str, rtol: float | None, job: Job
) -> list[ExactCoefficient]:
    """Return the coefficients that were asked for."""
    patterns, indices = Patterns.of(data), list(dict.fromkeys(data.terms))
    terms = [RegressionTerm(data, patterns, index, alternative, job) for index in indices]
    seconds = sum(term.least_cubature_cost.seconds for term in terms)
    all_sums = Cost(0.0)
    try:
        if rtol is None:
            all_sums = _cost_of_sums([t for t in terms if not t.without_planning], job.budget)
            seconds = min(all_sums.seconds, max(seconds, _QUICK_SECONDS * len(terms)))
        tasks = [(term, _Accuracy(rtol, all_sums, len(terms))) for term in terms]
        with blas.one_thread() if rtol or seconds > _SECONDS_FOR_ONE_THREAD else nullcontext():
            coefficients = job.map(RegressionTerm.infer, tasks, "exact laws", seconds)
    except BudgetError as error:
        raise BudgetError(f"{error}{_advice(patterns)}") from None
    return [coefficients[indices.index(term)] for term in data.terms]


def _cost_of_sums(terms: list[RegressionTerm], limit: Budget) -> Cost:
    """Return the cost of all terms' sums, or of the first that together are past the budget."""
    total = Cost(0.0)
    for term in terms:
        if not budget.fits(total := total + term.sums_cost, limit):
            break
    return total


def _advice(patterns: Patterns) -> str:
    """Return the advice to use the conditional method, if its maximum is finite."""
    with suppress(BudgetError):  # past the deadline, it is too late to find out
        if finite_maximum(patterns) is not None:
            return ' method="conditional" (--method conditional) gives Wald inference instead.'
    return ""


def is_within_reach(data: RegressionData, limit: Budget) -> bool:
    """Return whether a short look shows that the exact method would answer for all terms."""
    patterns, job = Patterns.of(data), Job(budget=limit)
    if len(patterns) > _MOST_PATTERNS_TO_FORESEE:
        return False
    terms = [RegressionTerm(data, patterns, index, "two-sided", job) for index in data.terms]
    try:
        if not budget.fits(_cost_of_sums(terms, limit), limit):
            for term in terms:
                term.by_cubature(_ROUGH_RTOL, _QUICK_SECONDS)
    except (AccuracyError, BudgetError):
        return False
    return True
