"""Newton's method on a conditional likelihood whose maximum is finite.

It starts from the Poisson model's maximum, and asks of each evaluation only the accuracy that its
step can use. The last one tells the accuracy reached.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.estimate import ROUNDING
from ahgm._base.jobs import Job
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._inference.likelihood.summed import Summed, least_cost
from ahgm._inference.likelihood.terms import PRECISE, UNCONDITIONAL, Goal, Term, Values

SHARE_OF_AN_ERROR = 1e-3  # the default accuracy, where 1e-10 takes long
_SECONDS_FOR_PRECISE = 1.0
_PRECISE_STEPS, _COSTLY_STEPS, _MOST_STEPS = 5, 2, 300
_FOR_SUMS = 0.7  # of the error allowed; the rest is for stopping early
_LOOSEST, _NO_TIME = 0.02, 0.02
_STAGE = 3.0  # the last sum but one is this much looser, at about a ninth of the cost
_SECONDS_FOR_MEANS = 2.0
_LONGEST_STEP = 4.0  # in a log weight, at first
_SMALL, _OVERHEAD = 50_000, 2_000  # in entries of a design
_OFFERED = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


@dataclass(frozen=True)
class Maximum:
    """θ, a root of its covariance, each term's means, the log likelihood, and the accuracy."""

    theta: np.ndarray
    root: np.ndarray
    means: list[np.ndarray]
    log_likelihood: float
    error: float  # in standard errors
    rtol: float


class _Point:
    """The likelihood at θ, and Newton's step from there."""

    def __init__(self, terms: Sequence[Term], theta: np.ndarray, goal: Goal) -> None:
        self.theta, self.values = theta, list[Values]()
        score, error, variance_error = np.zeros((3, len(theta)))
        self.information = np.zeros((len(theta), len(theta)))
        for term in terms:
            deadline.check()
            self.values.append(values := term.at(theta[own := term.parameters], goal))
            score[own] += values.score
            self.information[own, own] += values.information
            error[own] += values.error
            variance_error[own] += values.variance_error
        self.level = sum(values.level for values in self.values)
        self.level_error = sum(values.level_error for values in self.values)
        self.root = _inverse_root(self.information)
        standard = score @ self.root
        self.step, self.distance = self.root @ standard, float(np.linalg.norm(standard))
        self.change = max(
            float(np.abs(term.design @ self.step[term.parameters]).max()) for term in terms
        )
        variances = (self.information if goal.covariance is None else goal.covariance).diagonal()
        variances = np.maximum(variances, 1e-300)
        self.error = float((error / np.sqrt(variances)).max(initial=0))
        self.spread_error = float((variance_error / variances).max(initial=0)) / 2


def _inverse_root(information: np.ndarray) -> np.ndarray:
    """L with L L' = information⁻¹. Far from the maximum a ridge may be needed."""
    scale = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-200)
    scaled = information * scale * scale[:, None]
    for ridge in 10.0 ** np.arange(-15, 4, 3):
        np.fill_diagonal(scaled, 1 + ridge)
        try:
            return np.asarray(np.linalg.inv(np.linalg.cholesky(scaled)).T * scale[:, None])
        except np.linalg.LinAlgError:
            deadline.check()
    raise _no_convergence()


def _no_convergence() -> AccuracyError:
    return AccuracyError("the conditional likelihood did not converge")


class Newton:
    """The search. `widest` gives the largest standard error of a log odds ratio, from a root."""

    def __init__(
        self, terms: Sequence[Term], widest: Callable[[np.ndarray], float], job: Job
    ) -> None:
        self._terms, self._widest, self._job = terms, widest, job
        budget.require(least_cost(terms), job.budget, "The estimate")
        summed = [term for term in terms if isinstance(term, Summed)]
        self._summed = sum(len(term.counts) for term in summed)
        self._least_precise_seconds = sum(term.least_precise_seconds for term in summed)
        self._is_small = sum(term.design.size + _OVERHEAD for term in summed) < _SMALL

    def maximum(self, start: np.ndarray, rtol: float | None, with_means: bool) -> Maximum:
        """The maximum, at a relative accuracy or the default one."""
        if self._summed and len(start):
            rough = self._climb(start, lambda _: UNCONDITIONAL, lambda p: p.distance < 0.1)
            start = rough.theta + rough.step
            if not self._is_precise(start, rough, rtol):
                return self._approximate(start, rough, rtol, with_means)
        elif self._summed and rtol != DEFAULT_RTOL:
            return self._without_parameters(rtol)
        before = math.inf

        def is_last(point: _Point) -> bool:
            nonlocal before
            stalled, before = before < 4 * point.change < 0.04, point.change
            return point.change < DEFAULT_RTOL or (stalled and point.distance < 1e-7)

        point = self._climb(start, lambda _: PRECISE, is_last)
        # Where the likelihood is nearly flat, the rounding of the score moves its root far.
        reached = max(DEFAULT_RTOL, point.change, ROUNDING * self._widest(point.root) ** 2)
        means = self._means(point, reached if with_means else math.inf)
        error = max(DEFAULT_RTOL, point.error, point.distance)
        return Maximum(point.theta + point.step, point.root, means, point.level, error, reached)

    def _without_parameters(self, rtol: float | None) -> Maximum:
        """Only the means and the likelihood are left to find."""
        theta, wanted = np.zeros(0), rtol or SHARE_OF_AN_ERROR
        if rtol is None and self._cost(theta, PRECISE).seconds <= _SECONDS_FOR_PRECISE:
            wanted = DEFAULT_RTOL
        point = _Point(self._terms, theta, Goal(wanted, wanted))
        return Maximum(theta, point.root, self._means(point, wanted), point.level, 0.0, wanted)

    def _cost(self, theta: np.ndarray, goal: Goal, enough: float = math.inf) -> Cost:
        """That of one evaluation, or a floor once that is past `enough` seconds."""
        total = Cost(0.0)
        for term in self._terms:
            deadline.check()
            if total.seconds > enough:
                return total + Cost(0.0, floor=True)
            total += term.cost(theta[term.parameters], goal)
        return total

    def _is_precise(self, theta: np.ndarray, rough: _Point, rtol: float | None) -> bool:
        """Whether to work at 1e-10. A job that is past the budget is refused here."""
        limit = self._job.budget

        def whole(wanted: float | None, seconds: float) -> Cost:
            goal, steps = PRECISE, _PRECISE_STEPS
            if wanted != DEFAULT_RTOL:
                goal, steps = self._goal(rough, *self._allowed(rough, wanted)), _COSTLY_STEPS
            cost = self._cost(theta, goal, seconds / steps)
            return Cost(steps * cost.seconds, cost.bytes, cost.floor)

        if rtol is None and _PRECISE_STEPS * self._least_precise_seconds <= _SECONDS_FOR_PRECISE:
            precise = whole(DEFAULT_RTOL, _SECONDS_FOR_PRECISE)
            if precise.seconds <= _SECONDS_FOR_PRECISE and budget.fits(precise, limit):
                return True
        if not budget.fits(cost := whole(rtol, limit.seconds), limit):
            looser = (r for r in _OFFERED if r > (rtol or SHARE_OF_AN_ERROR / 2))
            way = next((r for r in looser if budget.fits(whole(r, limit.seconds), limit)), None)
            advice = f"rtol={way:g} would fit." if way else ""
            raise budget.refusal(cost, limit, "The estimate", advice)
        return rtol == DEFAULT_RTOL

    def _allowed(self, rough: _Point, rtol: float | None) -> tuple[float, float]:
        """The error allowed in an estimate, in standard errors, and in a standard error."""
        if rtol is None:
            return SHARE_OF_AN_ERROR, SHARE_OF_AN_ERROR
        return min(rtol / max(self._widest(rough.root), 1e-300), 0.1), rtol

    def _goal(self, rough: _Point, error: float, spread: float) -> Goal:
        # Strata that are alike may err alike, so their errors add up while their variances do.
        each = _FOR_SUMS * error / math.sqrt(self._summed)
        return Goal(each, _FOR_SUMS * 2 * spread, rough.root @ rough.root.T, rough.information)

    def _approximate(
        self, start: np.ndarray, rough: _Point, rtol: float | None, with_means: bool
    ) -> Maximum:
        allowed, spread = self._allowed(rough, rtol)
        tightening = 1.0
        # Planning may have met the goal already.
        planned = self._cost(start, self._goal(rough, allowed, spread), _NO_TIME)
        first = _LOOSEST if planned.seconds > _NO_TIME else 0.0
        is_quick = self._is_small and planned.seconds < _SECONDS_FOR_PRECISE

        def errors(point: _Point) -> tuple[float, float]:
            # Stepping moves a variance by about the change in the log weights.
            return (
                point.error + point.change * point.distance / 8,
                point.spread_error + point.change / 4,
            )

        def goal(point: _Point | None) -> Goal:
            nonlocal tightening
            left = first if point is None else max(point.change**2 / 4, point.error / 8)
            looser = max(1.0, min(left, _LOOSEST) / allowed)
            if first and point is not None and looser < _STAGE:
                # A costly sum is made once: only from a point whose own error cannot spoil it.
                looser = _STAGE if point.error > _STAGE * allowed else 1.0
            if point is not None and point.change < 4 * spread + 2 * allowed:
                tightening *= 0.8
            return self._goal(rough, looser * tightening * allowed, looser * tightening * spread)

        def is_last(point: _Point) -> bool:
            if is_quick and point.change > max(1e-4, 30 * point.error * self._widest(point.root)):
                return False  # one more step costs little, and gains digits
            wanted = self._allowed(point, rtol)
            return all(own <= most for own, most in zip(errors(point), wanted, strict=True))

        point = self._climb(start, goal, is_last)
        error, spread_error = errors(point)
        theta, means = point.theta + point.step, [values.means for values in point.values]
        reached = max(error * self._widest(point.root), spread_error, DEFAULT_RTOL)
        if with_means:
            off = point.change + max(values.means_error for values in point.values)
            most = rtol or SHARE_OF_AN_ERROR
            if off > most and (tighter := self._tighter_means(theta, most, insist=bool(rtol))):
                means, off = tighter, most
            reached = max(reached, off)
        level = point.level + point.distance**2 / 2
        return Maximum(theta, point.root, means, level, max(error, spread_error), reached)

    def _tighter_means(
        self, theta: np.ndarray, rtol: float, insist: bool
    ) -> list[np.ndarray] | None:
        """Tiny means can cost far more than the estimate, so by default they may stay rough."""
        seconds = math.inf if insist else _SECONDS_FOR_MEANS
        try:
            return [term.means(theta[term.parameters], rtol / 2, seconds) for term in self._terms]
        except (AccuracyError, BudgetError):
            if insist:
                raise
            deadline.check()
            return None

    def _means(self, point: _Point, rtol: float) -> list[np.ndarray]:
        return [
            values.means
            if values.means_error <= rtol
            else term.means(point.theta[term.parameters], rtol)
            for term, values in zip(self._terms, point.values, strict=True)
        ]

    def _climb(
        self,
        theta: np.ndarray,
        goal_after: Callable[[_Point | None], Goal],
        is_last: Callable[[_Point], bool],
    ) -> _Point:
        point, longest = _Point(self._terms, theta, goal_after(None)), _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            if is_last(point):
                return point
            length, goal = min(1.0, longest / max(point.change, 1e-300)), goal_after(point)
            trial = _Point(self._terms, point.theta + length * point.step, goal)
            slack = 1e-9 * (1 + abs(point.level)) + 2 * (point.level_error + trial.level_error)
            if trial.level >= point.level - slack or length * point.change < 1e-3:
                point, longest = trial, longest * (2 if length < 1 else 1)
            else:
                longest = length * point.change / 3
        raise _no_convergence()
