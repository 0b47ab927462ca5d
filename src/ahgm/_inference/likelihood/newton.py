"""Newton's method on a conditional likelihood whose maximum is finite.

It starts from the Poisson model's maximum, and asks of each evaluation only the accuracy that its
step can use. The last one tells the accuracy reached. A step is measured in two ways: its
decrement is its length in standard errors, and its change is the most that it moves a log weight.
A root of a covariance matrix V is an L with L L' = V. A term is the part of the log likelihood
that some strata contribute; a summed term needs float sums, whose cost grows with their accuracy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.estimate import ROUNDING
from ahgm._base.jobs import Job
from ahgm._base.precision import DEFAULT_RTOL
from ahgm._inference.likelihood.summed import SummedStrata, least_cost
from ahgm._inference.likelihood.terms import (
    PRECISE,
    UNCONDITIONAL,
    LikelihoodTerm,
    TermAccuracy,
    TermValues,
)

_NO_CONVERGENCE = "the conditional likelihood did not converge"

# The choice of accuracy.
_SECONDS_FOR_PRECISE = 1.0  # a fit that takes no longer at 1e-10 is made so by default
_DEFAULT_ERROR = 1e-3  # in standard errors, for any other
_SECONDS_FOR_MEANS = 2.0  # expected counts that take longer stay rough by default
_PRECISE_STEPS = 5  # the evaluations that a fit at 1e-10 takes
_COSTLY_STEPS = 2  # what all those of a looser fit cost, in units of the last
_RTOLS_TO_OFFER = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)  # in a refusal

# The schedule of accuracy along the steps.
_SHARE_FOR_SUMS = 0.7  # of the error allowed; the rest is for stopping early
_LOOSEST_ERROR = 0.02  # in standard errors; a rougher sum would hardly improve the Poisson start
_NEGLIGIBLE_SECONDS = 0.02  # so quick an evaluation is made at the final accuracy at once
_LAST_LOOSENING = 3.0  # the last sum but one is this much looser, at about a ninth of the cost
_TIGHTENING = 0.8  # for each step that is short and yet not the last
_SMALL_MODEL = 50_000  # in entries of the designs; below it a spare step costs little
_TERM_OVERHEAD = 2_000  # in entries of a design

# The steps.
_POISSON_DECREMENT = 0.1  # ends the start, which is no closer to the conditional maximum anyway
_FIRST_TRUST_RADIUS = 4.0  # the largest change of a log weight
_SAFE_CHANGE = 1e-3  # so short a step is taken even if rounding makes the likelihood fall
_MOST_STEPS = 300


@dataclass(frozen=True)
class LikelihoodMaximum:
    """The estimate, with the conditional means of each term and the accuracy reached."""

    theta: np.ndarray
    covariance_root: np.ndarray
    means: list[np.ndarray]
    log_likelihood: float
    error: float  # in standard errors
    rtol: float


class _FitErrors(NamedTuple):
    """The numerical errors of a fit, reached or allowed."""

    estimate: float  # in standard errors
    standard_error: float  # as a share of itself


class _Iterate:
    """The likelihood at θ, and Newton's step from there, information⁻¹ × score.

    `sum_errors` is what the float sums' own errors do to the estimate and its standard errors.
    """

    def __init__(
        self, terms: Sequence[LikelihoodTerm], theta: np.ndarray, accuracy: TermAccuracy
    ) -> None:
        self.theta = theta
        self.term_values: list[TermValues] = []
        self.information = np.zeros((len(theta), len(theta)))
        score, step_errors, variance_errors = np.zeros((3, len(theta)))
        for term in terms:
            deadline.check()
            values = term.evaluate(theta[term.parameters], accuracy)
            self.term_values.append(values)
            score[term.parameters] += values.score
            self.information[term.parameters, term.parameters] += values.information
            step_errors[term.parameters] += values.step_error
            variance_errors[term.parameters] += values.variance_error
        self.log_likelihood = sum(values.log_likelihood for values in self.term_values)
        self.log_likelihood_error = sum(values.log_likelihood_error for values in self.term_values)
        self.covariance_root = _inverse_root(self.information)
        standardized_score = score @ self.covariance_root
        self.step = self.covariance_root @ standardized_score
        self.decrement = float(np.linalg.norm(standardized_score))
        self.change = max(
            float(np.abs(term.design @ self.step[term.parameters]).max()) for term in terms
        )
        covariance = self.information if accuracy.covariance is None else accuracy.covariance
        variances = np.maximum(covariance.diagonal(), 1e-300)
        self.sum_errors = _FitErrors(
            float((step_errors / np.sqrt(variances)).max(initial=0)),
            float((variance_errors / variances).max(initial=0)) / 2,
        )

    @property
    def errors_after_step(self) -> _FitErrors:
        """The sums' errors, plus a rough estimate of those of stopping after this step."""
        return _FitErrors(
            self.sum_errors.estimate + self.change * self.decrement / 8,
            self.sum_errors.standard_error + self.change / 4,
        )


def _inverse_root(information: np.ndarray) -> np.ndarray:
    """Return L with L L' = information⁻¹. Far from the maximum a ridge may be needed."""
    scale = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-200)
    scaled = information * scale * scale[:, None]
    for ridge in 10.0 ** np.arange(-15, 4, 3):
        np.fill_diagonal(scaled, 1 + ridge)
        try:
            return np.asarray(np.linalg.inv(np.linalg.cholesky(scaled)).T * scale[:, None])
        except np.linalg.LinAlgError:
            deadline.check()
    raise AccuracyError(_NO_CONVERGENCE)


class LikelihoodMaximizer:
    """The search for the maximum of a sum of terms.

    `reported_forms` has a row for each log odds ratio or coefficient that an `rtol` applies to.
    """

    def __init__(
        self, terms: Sequence[LikelihoodTerm], reported_forms: np.ndarray, job: Job
    ) -> None:
        self._terms, self._reported_forms, self._job = terms, reported_forms, job
        self._summed = [term for term in terms if isinstance(term, SummedStrata)]
        budget.require(least_cost(self._summed), job.budget, "The estimate")

    def maximize(
        self, start: np.ndarray, rtol: float | None, with_means: bool
    ) -> LikelihoodMaximum:
        """Return the maximum at `rtol` or the default accuracy; `with_means` covers the means."""
        if self._summed and len(start):
            poisson = self._iterate(
                start, lambda _: UNCONDITIONAL, lambda point: point.decrement < _POISSON_DECREMENT
            )
            start = poisson.theta + poisson.step
            if not self._chooses_precise(start, poisson, rtol):
                return self._maximize_roughly(start, poisson, rtol, with_means)
        elif self._summed and rtol != DEFAULT_RTOL:
            return self._evaluate_without_parameters(rtol)
        return self._maximize_precisely(start, with_means)

    def _maximize_precisely(self, start: np.ndarray, with_means: bool) -> LikelihoodMaximum:
        previous_change = math.inf

        def is_last(point: _Iterate) -> bool:
            nonlocal previous_change
            # Short steps shrink quadratically, unless only rounding is left of them.
            is_stalled = previous_change / 4 < point.change < 0.01 and point.decrement < 1e-7
            previous_change = point.change
            return point.change < DEFAULT_RTOL or is_stalled

        point = self._iterate(start, lambda _: PRECISE, is_last)
        # Where the likelihood is nearly flat, the rounding of the score moves its root far.
        rtol = max(DEFAULT_RTOL, point.change, ROUNDING * self._largest_standard_error(point) ** 2)
        return LikelihoodMaximum(
            point.theta + point.step,
            point.covariance_root,
            self._means_at(point, rtol if with_means else math.inf),
            point.log_likelihood,
            max(DEFAULT_RTOL, point.sum_errors.estimate, point.decrement),
            rtol,
        )

    def _maximize_roughly(
        self, start: np.ndarray, poisson: _Iterate, rtol: float | None, with_means: bool
    ) -> LikelihoodMaximum:
        """Return the maximum from sums that get tighter as the steps get shorter.

        A sum may err by `loosening` × `tightening` × the final allowance. The first follows the
        error that the next point has anyway; the second falls while short steps do not finish.
        """
        allowed = self._allowed_errors(poisson, rtol)
        final_cost = self._cost(start, self._accuracy(poisson, allowed), _NEGLIGIBLE_SECONDS)
        is_costly = final_cost.seconds > _NEGLIGIBLE_SECONDS
        design_entries = sum(term.design.size + _TERM_OVERHEAD for term in self._summed)
        is_quick = design_entries < _SMALL_MODEL and final_cost.seconds < _SECONDS_FOR_PRECISE
        tightening = 1.0

        def accuracy_after(point: _Iterate | None) -> TermAccuracy:
            nonlocal tightening
            if point is None:
                error_left = _LOOSEST_ERROR if is_costly else 0.0
            else:
                error_left = max(point.change**2 / 4, point.sum_errors.estimate / 8)
            loosening = max(1.0, min(error_left, _LOOSEST_ERROR) / allowed.estimate)
            if point is not None:
                if is_costly and loosening < _LAST_LOOSENING:
                    # A costly sum is made once: only from a point whose own error cannot spoil it.
                    is_too_rough = point.sum_errors.estimate > _LAST_LOOSENING * allowed.estimate
                    loosening = _LAST_LOOSENING if is_too_rough else 1.0
                if point.change < 4 * allowed.standard_error + 2 * allowed.estimate:
                    tightening *= _TIGHTENING
            factor = loosening * tightening
            return self._accuracy(poisson, _FitErrors(*(factor * error for error in allowed)))

        def is_last(point: _Iterate) -> bool:
            noise = point.sum_errors.estimate * self._largest_standard_error(point)
            if is_quick and point.change > max(1e-4, 30 * noise):
                return False  # one more step costs little, and gains digits
            reached, most = point.errors_after_step, self._allowed_errors(point, rtol)
            return (
                reached.estimate <= most.estimate and reached.standard_error <= most.standard_error
            )

        point = self._iterate(start, accuracy_after, is_last)
        errors = point.errors_after_step
        ratio_rtol = errors.estimate * self._largest_standard_error(point)
        means, means_rtol = [values.means for values in point.term_values], 0.0
        if with_means:
            means, means_rtol = self._means_after_step(point, rtol)
        return LikelihoodMaximum(
            point.theta + point.step,
            point.covariance_root,
            means,
            point.log_likelihood + point.decrement**2 / 2,
            max(errors),
            max(ratio_rtol, errors.standard_error, DEFAULT_RTOL, means_rtol),
        )

    def _evaluate_without_parameters(self, rtol: float | None) -> LikelihoodMaximum:
        """Return the means and the likelihood of a model that leaves nothing to estimate."""
        theta = np.zeros(0)
        if rtol is None:
            is_quick = self._cost(theta, PRECISE).seconds <= _SECONDS_FOR_PRECISE
            rtol = DEFAULT_RTOL if is_quick else _DEFAULT_ERROR
        point = _Iterate(self._terms, theta, TermAccuracy(rtol, rtol))
        means = self._means_at(point, rtol)
        return LikelihoodMaximum(
            theta, point.covariance_root, means, point.log_likelihood, 0.0, rtol
        )

    def _iterate(
        self,
        theta: np.ndarray,
        accuracy_after: Callable[[_Iterate | None], TermAccuracy],
        is_last: Callable[[_Iterate], bool],
    ) -> _Iterate:
        """Take Newton's steps within a trust radius, and return the point that `is_last`."""
        point, radius = _Iterate(self._terms, theta, accuracy_after(None)), _FIRST_TRUST_RADIUS
        for _ in range(_MOST_STEPS):
            if is_last(point):
                return point
            damping = min(1.0, radius / max(point.change, 1e-300))
            trial = _Iterate(self._terms, point.theta + damping * point.step, accuracy_after(point))
            noise = 1e-9 * (1 + abs(point.log_likelihood))
            noise += 2 * (point.log_likelihood_error + trial.log_likelihood_error)
            has_risen = trial.log_likelihood >= point.log_likelihood - noise
            if has_risen or damping * point.change < _SAFE_CHANGE:
                point = trial
                radius *= 2 if damping < 1 else 1
            else:
                radius = damping * point.change / 3
        raise AccuracyError(_NO_CONVERGENCE)

    def _chooses_precise(self, theta: np.ndarray, poisson: _Iterate, rtol: float | None) -> bool:
        """Return whether to work at 1e-10. A fit that is past the budget is refused here."""
        limit = self._job.budget

        def fit_cost(wanted: float | None, enough_seconds: float = limit.seconds) -> Cost:
            accuracy, steps = PRECISE, _PRECISE_STEPS
            if wanted != DEFAULT_RTOL:
                accuracy = self._accuracy(poisson, self._allowed_errors(poisson, wanted))
                steps = _COSTLY_STEPS
            cost = self._cost(theta, accuracy, enough_seconds / steps)
            return Cost(steps * cost.seconds, cost.bytes, cost.floor)

        least_seconds = _PRECISE_STEPS * sum(term.least_precise_seconds for term in self._summed)
        if rtol is None and least_seconds <= _SECONDS_FOR_PRECISE:
            precise = fit_cost(DEFAULT_RTOL, _SECONDS_FOR_PRECISE)
            if precise.seconds <= _SECONDS_FOR_PRECISE and budget.fits(precise, limit):
                return True
        if not budget.fits(cost := fit_cost(rtol), limit):
            looser = (offer for offer in _RTOLS_TO_OFFER if offer > (rtol or _DEFAULT_ERROR / 2))
            offer = next((offer for offer in looser if budget.fits(fit_cost(offer), limit)), None)
            advice = f"rtol={offer:g} would fit." if offer else ""
            raise budget.refusal(cost, limit, "The estimate", advice)
        return rtol == DEFAULT_RTOL

    def _cost(
        self, theta: np.ndarray, accuracy: TermAccuracy, enough_seconds: float = math.inf
    ) -> Cost:
        """Return the cost of one evaluation, or a floor once that is past `enough_seconds`."""
        total = Cost(0.0)
        for term in self._terms:
            deadline.check()
            if total.seconds > enough_seconds:
                return total + Cost(0.0, floor=True)
            total += term.cost(theta[term.parameters], accuracy)
        return total

    def _largest_standard_error(self, point: _Iterate) -> float:
        roots = self._reported_forms @ point.covariance_root
        return float(np.linalg.norm(roots, axis=1).max(initial=0))

    def _allowed_errors(self, point: _Iterate, rtol: float | None) -> _FitErrors:
        """Return the errors that meet `rtol`, and that leave θ within 0.1 standard errors."""
        if rtol is None:
            return _FitErrors(_DEFAULT_ERROR, _DEFAULT_ERROR)
        return _FitErrors(min(rtol / max(self._largest_standard_error(point), 1e-300), 0.1), rtol)

    def _accuracy(self, poisson: _Iterate, allowed: _FitErrors) -> TermAccuracy:
        """Return what to ask of each stratum, so that all together keep within the errors."""
        # Errors of k like strata add up k-fold, but standard deviations only √k-fold. A variance
        # may err by twice the share that its standard error may.
        strata = sum(len(term.counts) for term in self._summed)
        return TermAccuracy(
            _SHARE_FOR_SUMS * allowed.estimate / math.sqrt(strata),
            _SHARE_FOR_SUMS * 2 * allowed.standard_error,
            poisson.covariance_root @ poisson.covariance_root.T,
            poisson.information,
        )

    def _means_at(self, point: _Iterate, rtol: float) -> list[np.ndarray]:
        """Return each term's means at the point, summed again where they miss `rtol`."""
        return [
            values.means
            if values.means_rtol <= rtol
            else term.means(point.theta[term.parameters], rtol)
            for term, values in zip(self._terms, point.term_values, strict=True)
        ]

    def _means_after_step(
        self, point: _Iterate, rtol: float | None
    ) -> tuple[list[np.ndarray], float]:
        """Return each term's means after the last step, and their relative error.

        Tiny means can cost far more than the estimate, so without an `rtol` they may stay rough.
        """
        wanted, seconds = (rtol, math.inf) if rtol else (_DEFAULT_ERROR, _SECONDS_FOR_MEANS)
        reached = point.change + max(values.means_rtol for values in point.term_values)
        if reached > wanted:
            theta = point.theta + point.step
            try:
                means = [t.means(theta[t.parameters], wanted / 2, seconds) for t in self._terms]
            except (AccuracyError, BudgetError):
                if rtol:
                    raise
                deadline.check()
            else:
                return means, wanted
        return [values.means for values in point.term_values], reached
