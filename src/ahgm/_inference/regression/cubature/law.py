"""The tails of T given S under every tilt, from integrals that are refined on demand.

Three tail contours serve all tilts: one through the ordinary fit, and one to either side of it for
the tilts so near that the kernel's pole would be in the way. A tail's probability is its sum over
the *total* of all terms; `integrals` defines both. Each tilt needs a total of its own, which
Taylor's series carries a short way. If T is at an end of its support, as under separation, its one
term there is an integral over the *face* of the counts that can still vary, and no tail contour is
needed.

A *tilt* multiplies T − t in steps of T's lattice, and θ = tilt × `unit`. A tail holds the terms to
one *side* of t, −1 for below and 1 for above, and a *share* of the term at t: all of it, none, or
half for a mid-p value. The *near* tail is the one that is integrated, on the side where t lies from
the tilted mean. The *far* tail is its complement.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._inference.regression.cubature.integrals import (
    FIRST_LEVEL,
    LAST_LEVEL,
    LUMPY,
    Contour,
    RelativeError,
    TailContour,
    Total,
    log_whole_sum,
)
from ahgm._inference.regression.cubature.integrand import RegressionIntegrand, StrataLayout
from ahgm._inference.regression.cubature.model import LatticeModel
from ahgm._inference.regression.likelihood import ModelFit, finite_maximum
from ahgm._inference.regression.patterns import Patterns

Result = TypeVar("Result")

_POLE_DISTANCE = 1.3  # standard errors, from a contour to the nearest tilt that it serves
_FAR_ENOUGH = 1.0  # a tilt at this distance bounds the kernel by 1.6, however little T varies
_POLE_SLACK = 0.999  # a tilt at just the pole distance counts as far enough, despite rounding
_TAYLOR_REACH = 0.5  # standard errors, or changes of a linear predictor
# The errors of the two integrals add in squares, and √2 × 0.65 + 0.08 is just below 1.
_SHARE_OF_INTEGRAL = 0.65  # of the tolerance, for the tail's integral and for the total
_SHARE_OF_TAYLOR = 0.08  # of the tolerance, for carrying a total to another tilt
_LONGEST_STEP = 3  # levels; a prediction is not trusted further
_INTEGRALS_A_TERM = 5  # the totals at 0, at the estimate and at both limits, and a tail contour
_MOST_REFINEMENTS = 40  # a guard against a loop; a few are the rule
_ROOT_MARGIN = 2e-12  # relative; twice the tolerance of `rising_root`
_LARGEST_ERROR = 0.5  # past it, an integral may as well be 0
_EXACT = RelativeError(0.0, 1e-13)  # the rounding of a closed formula
TOO_SLOW = "it converges too slowly"


class _AtLevel(NamedTuple, Generic[Result]):
    """The result of a rule of about 2^level points on a contour. A closed formula has none."""

    contour: Contour | None
    level: int
    result: Result


@dataclass
class _Account:
    """What the versions of a law share: the time left, and the largest error of a root so far."""

    seconds: float
    root_error: float = 0.0


class CubatureLaw:
    """An `ExponentialFamily` for the last covariate of some patterns, with t as the value 0.

    It answers only for tails that start at t or next to it. `is_fixed` says that S determines T.
    `step` is by how much the covariate's sum moves in one step of T, and `axes` counts those of a
    tail contour. `_end` is the side at which t ends the support, or 0. `_largest_jump` is about the
    most that one count moves T given S, and so bounds its higher cumulants.

    Only a version from `within` can answer. Refinements replace the dictionaries of integrals and
    never change them, so copies are cheap and threads may share them.
    """

    def __init__(self, patterns: Patterns) -> None:
        self.tolerance, self._account, self._main_peak_only = math.inf, _Account(0.0), False
        self._totals: dict[float, _AtLevel[Total]] = {}
        self._fits: dict[float, ModelFit] = {}
        self._tails: dict[int, _AtLevel[TailContour]] = {}  # by the side of the ordinary fit
        self._end_term: _AtLevel[tuple[float, RelativeError]] | None = None
        self._end, self._estimate, self.unit, self.step, self.axes = 0, 0.0, 1, 1, 0
        given = patterns.values.shape[1] - 1  # the number of covariates in S
        is_separated = finite_maximum(patterns) is None
        patterns = patterns.without_fixed_strata()
        patterns = patterns.on_face(given) if is_separated else patterns
        self._model = model = LatticeModel(patterns.with_indicators_as_strata(given))
        # The basis is triangular, so T is free only if the last vector moves no other covariate.
        self.is_fixed = not model.rank or bool(model.basis[-1, :-1].any())
        if self.is_fixed:
            return
        self.step = int(model.basis[-1, -1])
        self._layout = StrataLayout(model.patterns)
        self.axes = model.rank + len(self._layout.with_axes)
        face = model.patterns.on_face(given + 1) if is_separated else model.patterns
        is_at_an_end = len(face) < len(model.patterns)
        # At an end T's coefficient has no finite maximum, so it stays 0.
        free_coefficients = model.rank - is_at_an_end
        self._ordinary_fit = model.likelihood.maximum(np.zeros(model.rank), free_coefficients)
        self._fits = {self._ordinary_fit.coefficients[-1]: self._ordinary_fit}
        regression, variance = self._ordinary_fit.last_given_others()
        residuals = model.coordinates @ np.append(-regression, 1)
        self._largest_jump = max(1.0, float(np.abs(residuals).max()))
        self.unit = round(self._largest_jump)
        self._pole_distance = min(_POLE_DISTANCE / math.sqrt(variance), _FAR_ENOUGH)
        if is_at_an_end:
            self._end = 1 if self._ordinary_fit.score[-1] > 0 else -1
            self._face = face.with_indicators_as_strata(given + 1)

    def within(
        self, tolerance: float, seconds: float, main_peak_only: bool = False
    ) -> "CubatureLaw":
        """Return a version whose answers meet a tolerance, or raise if they would take longer.

        With `main_peak_only`, the tolerance is that of the main peaks, and the error may be larger.
        """
        law = copy.copy(self)
        law.tolerance, law._account = tolerance, _Account(seconds)
        law._main_peak_only = main_peak_only
        if law._end:
            law._end_term = _first_end_term(law._face, main_peak_only)
        elif not law.is_fixed:
            law._require_values_to_both_sides()
            law._find_estimate()
        return law

    def lift_time_limit(self) -> None:
        """Let later refinements, of this law and of those made from it, take any time."""
        self._account.seconds = math.inf

    def is_last(self, value: int, side: int) -> bool:
        """Return whether no value lies further to this side."""
        return self.is_fixed or side == self._end

    def theta_for(self, value: int) -> float:
        """Return the θ with E T = t; at an end of the support, a start for the limits."""
        return self._estimate * self.unit

    def gap(self, theta: float, value: int) -> tuple[float, float]:
        """Return (E T − t) / unit, and its derivative in θ."""
        total = self._total(theta / self.unit)[1]
        return total.mean / self.unit, total.variance / self.unit**2

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """Return log of the probability of a tail from t or next to it, and its derivative in θ."""
        tilt, share = theta / self.unit, float(value == 0)
        near_side, near_share = self._near_tail(tilt, side, share)
        log_near = self._log_near_tail(tilt, near_share)[0]
        slope = -self._total(tilt)[1].mean
        if not self._end:
            slope += near_side * self._tail(tilt)[1].mean_distance(tilt, near_share)
        if side == near_side:
            return log_near, slope / self.unit
        log_far = _log_complement(log_near)
        return log_far, -slope * math.exp(log_near - log_far) / self.unit

    def log_split(self, value: int) -> tuple[float, float, float]:
        """Return log P(T < t), log P(T = t) and log P(T > t) at θ = 0."""
        law = self._for_pvalues()
        log_with, log_beyond = (law._log_near_tail(0.0, share)[0] for share in (1.0, 0.0))
        log_beyond = min(log_beyond, log_with)
        log_at = log_with + _log_complement(log_beyond - log_with)
        log_far = _log_complement(log_with)
        if law._near_side(0.0) == 1:
            return log_far, log_at, log_beyond
        return log_beyond, log_at, log_far

    def pvalue_error(self) -> float:
        """Return the largest relative error of the p-values and mid-p values."""
        if self.is_fixed:
            return 0.0
        law = self._for_pvalues()
        return max(law._error(0.0, side, share) for side in (-1, 1) for share in (1.0, 0.5))

    @property
    def root_error(self) -> float:
        """The largest relative error in the equations of the estimate and the limits so far."""
        return self._account.root_error

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "CubatureLaw":
        """Return itself if these tails, each (value, side), are accurate at θ; else a finer law."""
        if theta == self.theta_for(0):  # the estimate rests on its total alone
            return self
        law = self
        # A root may lie at the jump between two integrals, so both sides of it must be accurate.
        margin = _ROOT_MARGIN * max(1.0, abs(theta))
        for (value, side), nearby in product(tails, (theta - margin, theta + margin)):
            if law is self:
                law = self._refined(nearby / self.unit, side, float(value == 0))
        if law is self:
            for value, side in tails:
                self._note_root_error(self._error(theta / self.unit, side, float(value == 0)))
        return law

    def _note_root_error(self, error: float) -> None:
        error = error if error < _LARGEST_ERROR else math.inf
        self._account.root_error = max(self._account.root_error, error)

    def _for_pvalues(self) -> "CubatureLaw":
        """Refine the integrals at θ = 0 in place, and return the law."""
        for _ in range(_MOST_REFINEMENTS):
            law = self
            for side in (-1, 1):
                law = law._refined(0.0, side, 1.0)._refined(0.0, side, 0.5)
            if law is self:
                return self
            vars(self).update(vars(law))
        raise AccuracyError(TOO_SLOW)

    def _near_side(self, tilt: float) -> int:
        """Return the side of the tail that an integral gives; the other is its complement."""
        return self._end or (1 if tilt <= self._ordinary_fit.coefficients[-1] else -1)

    def _near_tail(self, tilt: float, side: int, share: float) -> tuple[int, float]:
        """Return the side and share of this tail or its complement, whichever is integrated."""
        near_side = self._near_side(tilt)
        return near_side, share if side == near_side else 1 - share

    def _log_near_tail(self, tilt: float, share: float) -> tuple[float, RelativeError]:
        """Return the log probability of the integrated tail, and the error of its own integral."""
        if self._end_term is None:
            log_sum, error = self._tail(tilt)[1].log_tail(tilt, share)
        elif share:
            log_term, error = self._end_term.result
            log_sum = log_term + math.log(share)
        else:
            return -math.inf, _EXACT
        return min(log_sum - self._total(tilt)[1].log_sum, 0.0), error

    def _errors(
        self, tilt: float, side: int, share: float
    ) -> tuple[RelativeError, RelativeError, float]:
        """Return what the tail's integral, the total and Taylor's series add to a tail's error."""
        near_side, near_share = self._near_tail(tilt, side, share)
        log_near, error = self._log_near_tail(tilt, near_share)
        # A complement has the same absolute error, so its relative one is scaled by near / far.
        factor = 1.0 if side == near_side else math.exp(log_near - _log_complement(log_near))
        known_tilt, total = self._total(tilt)
        taylor = self._taylor_error(known_tilt, tilt)
        return error.times(factor), total.error.times(factor), factor * taylor

    def _error(self, tilt: float, side: int, share: float) -> float:
        """Return the relative error of a tail, or inf if it is too large to state."""
        of_tail, of_total, taylor = self._errors(tilt, side, share)
        error = math.hypot(of_tail.total, of_total.total) + taylor
        return error if error < _LARGEST_ERROR else math.inf

    def _counted_error(self, error: RelativeError) -> RelativeError:
        """Return the part of an error that must meet the tolerance."""
        return error._replace(floor=0.0) if self._main_peak_only else error

    def _refined(self, tilt: float, side: int, share: float) -> "CubatureLaw":
        """Return itself if a tail is accurate, or else a version with one better integral."""
        of_tail, of_total, taylor = self._errors(tilt, side, share)
        of_tail, of_total = self._counted_error(of_tail), self._counted_error(of_total)
        if math.hypot(of_tail.total, of_total.total) + taylor <= self.tolerance:
            return self
        law, known_tilt = copy.copy(self), self._total(tilt)[0]
        if taylor > _SHARE_OF_TAYLOR * self.tolerance:
            law._add_total(tilt, self._totals[known_tilt].level)
            return law
        floors = math.hypot(of_tail.floor, of_total.floor)
        if floors > _SHARE_OF_INTEGRAL * self.tolerance:
            raise AccuracyError(LUMPY)
        if of_total.total >= of_tail.total:
            finer = law._finer(self._totals[known_tilt], of_total, Total.on)
            law._totals = self._totals | {known_tilt: finer}
        elif self._end_term is not None:
            law._end_term = law._finer(self._end_term, of_tail, log_whole_sum)
        else:
            contour_side = self._tail(tilt)[0]
            finer_tail = law._finer(self._tails[contour_side], of_tail, TailContour)
            law._tails = self._tails | {contour_side: finer_tail}
        return law

    def _finer(
        self,
        integral: _AtLevel[Result],
        error: RelativeError,
        run: Callable[[Contour, int], Result],
        tolerance: float | None = None,
    ) -> _AtLevel[Result]:
        """Return an integral at the level that is predicted to meet its share of the tolerance."""
        allowed_noise = _SHARE_OF_INTEGRAL * (tolerance or self.tolerance) - error.floor
        if (contour := integral.contour) is None or allowed_noise <= 0:
            raise AccuracyError(LUMPY)
        halvings = math.log2(max(error.noise / allowed_noise, 1))
        likely_rate, best_rate = contour.convergence_rates()
        # Give up only if even the best rate would need too many points, or too much time.
        least_level = integral.level + max(1, math.floor(halvings / best_rate))
        if (
            least_level > LAST_LEVEL
            or _INTEGRALS_A_TERM / 2 * contour.seconds(least_level) > self._account.seconds
        ):
            raise AccuracyError(TOO_SLOW)
        steps = min(max(1, math.ceil(halvings / likely_rate)), _LONGEST_STEP)
        level = min(integral.level + steps, LAST_LEVEL)
        self._account.seconds -= contour.seconds(level)
        return _AtLevel(contour, level, run(contour, level))

    def _fit(self, tilt: float) -> ModelFit:
        """Return the fit of the other coefficients at a tilt, from a start at the nearest one."""
        if tilt not in self._fits:
            nearest = self._fits[min(self._fits, key=lambda known: abs(known - tilt))]
            direction = np.append(-nearest.last_given_others()[0], 1)
            start = nearest.coefficients + (tilt - nearest.coefficients[-1]) * direction
            start[-1] = tilt
            fit = self._model.likelihood.maximum(start, self._model.rank - 1)
            self._fits = self._fits | {tilt: fit}
        return self._fits[tilt]

    def _contour(self, fit: ModelFit, statistics: int) -> Contour:
        """Return the contour through a fit for so many statistics; with all, it is for a tail."""
        is_tail = statistics == self._model.rank
        integrand = RegressionIntegrand(self._model, self._layout, fit, statistics, is_tail)
        return Contour(integrand, self._main_peak_only)

    def _add_total(self, tilt: float, level: int = FIRST_LEVEL) -> None:
        """Compute the total at a tilt, and keep it."""
        fit, others = self._fit(tilt), self._model.rank - 1
        if others:
            contour = self._contour(fit, others)
            self._account.seconds -= contour.seconds(level)
            total = _AtLevel(contour, level, Total.on(contour, level))
        else:  # the likelihood given the strata's totals is the whole answer
            moments = float(-fit.score[0]), float(fit.information[0, 0])
            total = _AtLevel(None, level, Total(-fit.log_likelihood, *moments, _EXACT, _EXACT))
        self._totals = self._totals | {tilt: total}

    def _distance(self, known_tilt: float, tilt: float) -> float:
        """Return how far Taylor's series must carry a total, as a share of its reach."""
        deviation = math.sqrt(self._totals[known_tilt].result.variance)
        return abs(tilt - known_tilt) * max(deviation, self._largest_jump) / _TAYLOR_REACH

    def _taylor_error(self, known_tilt: float, tilt: float) -> float:
        """Return the error of carrying a total, from its third cumulant and its mean's error."""
        total, change = self._totals[known_tilt].result, abs(tilt - known_tilt)
        deviations = change * math.sqrt(total.variance)
        third_order = deviations**2 * change * self._largest_jump / 3
        return third_order + 2 * deviations * self._counted_error(total.mean_error).total

    def _total(self, tilt: float) -> tuple[float, Total]:
        """Return the tilt of the best known total, and that total carried to this tilt."""
        if not any(self._distance(known, tilt) <= 1 for known in self._totals):
            self._add_total(tilt)
        best = min(
            (known for known in self._totals if self._distance(known, tilt) <= 1),
            key=lambda known: abs(known - tilt),
        )
        total, change = self._totals[best].result, tilt - best
        mean = total.mean + change * total.variance
        log_sum = total.log_sum + change * (total.mean + mean) / 2
        return best, total._replace(log_sum=log_sum, mean=mean)

    def _tail(self, tilt: float) -> tuple[int, TailContour]:
        """Return the side of the ordinary fit, or 0, and the contour there that serves a tilt."""
        centre = float(self._ordinary_fit.coefficients[-1])
        is_pole_near = abs(tilt - centre) < _POLE_SLACK * self._pole_distance
        contour_side = self._near_side(tilt) if is_pole_near else 0
        if contour_side not in self._tails:
            fit = self._fit(centre + contour_side * self._pole_distance)
            contour = self._contour(fit, self._model.rank)
            first = _AtLevel(contour, FIRST_LEVEL, TailContour(contour, FIRST_LEVEL))
            self._tails = self._tails | {contour_side: first}
        return contour_side, self._tails[contour_side].result

    def _require_values_to_both_sides(self) -> None:
        """Raise unless cubature shows terms past t. Counts are whole, so the fit cannot show it."""
        for side in (-1, 1):
            tilt = float(self._ordinary_fit.coefficients[-1]) - side * self._pole_distance
            while (error := self._error_beyond_t(tilt)).total > _LARGEST_ERROR:
                finer = self._finer(self._tails[0], error, TailContour, _LARGEST_ERROR)
                self._tails = self._tails | {0: finer}

    def _error_beyond_t(self, tilt: float) -> RelativeError:
        """Return the counted error of the near tail's integral, without the term at t."""
        _, tail_contour = self._tail(tilt)
        _, error = tail_contour.log_tail(tilt, 0.0)
        return self._counted_error(error)

    def _find_estimate(self) -> None:
        """Solve E T = t by Newton's method, until the mean and the variance are accurate there."""
        tilt = float(self._ordinary_fit.coefficients[-1])
        for _ in deadline.checked(range(_MOST_REFINEMENTS)):
            known_tilt = self._total(tilt)[0]
            integral = self._totals[known_tilt]
            total = integral.result
            change, error = -total.mean / total.variance, self._counted_error(total.mean_error)
            theta_step = max(-1.0, min(change * self.unit, 1.0))
            tilt = known_tilt + theta_step / self.unit
            deviations = abs(change) * math.sqrt(total.variance)
            is_near = abs(change) * self._largest_jump < self.tolerance
            if not (is_near or deviations < 2 * error.total):
                self._add_total(tilt, integral.level)
            elif error.total > self.tolerance:
                finer = self._finer(integral, error.times(_SHARE_OF_INTEGRAL), Total.on)
                self._totals = self._totals | {known_tilt: finer}
            else:
                self._estimate = tilt
                self._note_root_error(total.mean_error.total)
                return
        raise AccuracyError(TOO_SLOW)


def _first_end_term(face: Patterns, main_peak_only: bool) -> _AtLevel[tuple[float, RelativeError]]:
    """Return the first level of the term at an end of the support: the sum over its face."""
    if not len(face):
        return _AtLevel(None, FIRST_LEVEL, (0.0, _EXACT))
    model = LatticeModel(face)
    fit = model.likelihood.maximum(np.zeros(model.rank), model.rank)
    if not model.rank:
        return _AtLevel(None, FIRST_LEVEL, (-fit.log_likelihood, _EXACT))
    contour = Contour(
        RegressionIntegrand(model, StrataLayout(face), fit, model.rank), main_peak_only
    )
    return _AtLevel(contour, FIRST_LEVEL, log_whole_sum(contour, FIRST_LEVEL))


def _log_complement(log_probability: float) -> float:
    """Return log(1 − p), which stays finite where an estimate of p has reached 1."""
    return math.log(max(-math.expm1(log_probability), 1e-300))
