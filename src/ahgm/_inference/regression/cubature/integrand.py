"""The characteristic function of S − s on one contour, and the Gaussian that fits its main peak.

A few large strata of a logistic regression get an axis for their total, since an inversion at each
point would cost more. All other strata are summed out.

A *pattern* pools the rows that have the same stratum and covariates. Its *slopes* are what one of
its counts adds to the statistic of each axis, and its *phase* is slopes · angles. As in
`_floats.cubature`, a *curvature* is the Gaussian's precision in one of the angles that are
independent under it, and *loadings* are the slopes in the Gaussian's standard normals.
"""

import math
from collections import defaultdict

import numpy as np

from ahgm._base.estimate import ROUNDING
from ahgm._floats.cubature.integrand import LEAST_CURVATURE, is_askew, lll_transform
from ahgm._floats.cubature.peaks import independent_angles
from ahgm._inference.regression.cubature.characteristic import (
    BinomialsGivenTotals,
    IndependentBinomials,
    Multinomials,
    StackedStrata,
    TiltedSums,
)
from ahgm._inference.regression.cubature.model import LatticeModel
from ahgm._inference.regression.likelihood import ModelFit, cholesky
from ahgm._inference.regression.patterns import Patterns
from ahgm._poisson.binomials import ConditionalBinomials
from ahgm._poisson.log_pmf import neg_log_pmf

_MOST_STRATA_WITH_AXES = 12  # with more axes, the lattice rules lose more than the inversions cost
_LARGEST_TAIL_SHIFT = 0.3  # standard errors of T's tilt, so that the poles stay away
_FEW_PATTERNS = 4  # such a stratum is cheap to invert, and spares the rules an axis
_FEW_TRIALS = 6  # such a stratum is inverted with few nodes, and its axis would be flat
_LARGEST_REDUCED_DEVIATION = 1e6  # a wider statistic would lose its digits in a reduced basis


def _strata_worth_an_axis(lengths: np.ndarray) -> np.ndarray:
    """Return the strata with the most patterns, if axes for them spare most of the inversions.

    `lengths` counts the patterns of each stratum, and is 0 for one that is not to get an axis.
    """
    longest = np.argsort(-lengths, kind="stable")[:_MOST_STRATA_WITH_AXES]
    longest = longest[lengths[longest] > _FEW_PATTERNS]
    return longest if 2 * lengths[longest].sum() > lengths.sum() else longest[:0]


class StrataLayout:
    """How each stratum enters the characteristic function. It is the same on every contour.

    - `with_axes` lists the strata that get an axis.
    - `stacks` holds the others, grouped by their number of patterns, as (are multinomial, rows,
      copies). `rows` has the shape (strata, patterns). Equal strata stand once, with a count.
    - `counts_failures` marks the patterns of the strata that have a single control. That control
      is counted as the event, which makes the stratum multinomial.
    - `events` is the total of what each stratum counts.
    """

    def __init__(self, patterns: Patterns) -> None:
        lengths, totals = np.bincount(patterns.strata), patterns.stratum_sums(patterns.counts)
        is_multinomial, has_one_control = np.ones(len(totals), bool), np.zeros(len(totals), bool)
        self.with_axes = np.zeros(0, np.intp)
        if patterns.is_logistic:
            trials = patterns.stratum_sums(patterns.sizes)
            has_one_control = (totals == trials - 1) & (totals > 1)
            is_multinomial = (totals == 1) | has_one_control
            eligible_lengths = lengths * ~is_multinomial * (trials > _FEW_TRIALS)
            self.with_axes = _strata_worth_an_axis(eligible_lengths)
        self.counts_failures = has_one_control[patterns.strata]
        self.events = np.where(has_one_control, 1, totals)
        descriptions = list(zip(*patterns.differences.T.tolist(), patterns.sizes, strict=True))
        equal_strata = defaultdict(list)
        for stratum in np.setdiff1d(np.arange(len(totals)), self.with_axes, assume_unique=True):
            start = patterns.starts[stratum]
            key = totals[stratum], *descriptions[start : start + lengths[stratum]]
            equal_strata[key].append(stratum)
        stacks = defaultdict(list)
        for first, *others in equal_strata.values():
            stacks[is_multinomial[first], lengths[first]].append((first, 1 + len(others)))
        self.stacks = []
        for (are_multinomial, length), members in stacks.items():
            strata, copies = np.transpose(members)
            rows = patterns.starts[strata, None] + np.arange(length)
            self.stacks.append((are_multinomial, rows, copies))


class RegressionIntegrand:
    """The characteristic function of the first `statistics` coordinates, less their observed sums.

    With `is_tail`, the last of them is T, and keeps its own angle as the last axis. The arrays are:
    - each pattern's unconditional `variances`, and its `slopes`, of shape (patterns, axes);
    - `to_independent`, from angles to independent angles, which have these `curvatures`, and
      `to_angles`, from standard normals; both have the shape (axes, axes);
    - `from_coordinates`, from angles of the model's coordinates to those of the later axes.

    The numbers are:
    - `drift`, the Gaussian's mean of T − t, which is the slope of its phase along the last axis;
    - `log_volume`, the log of the Gaussian's integral, as a share of the torus;
    - `log_scale`, the log of Σ P(u) / P(observed counts) over the u that have the observed
      statistics, if the function were its Gaussian;
    - `rounding`, about the relative rounding error on the main peak;
    - `entries`, the number of factors that a point takes.
    """

    def __init__(
        self,
        model: LatticeModel,
        layout: StrataLayout,
        fit: ModelFit,
        statistics: int,
        is_tail: bool = False,
    ) -> None:
        self.model, self.layout, self.is_tail = model, layout, is_tail
        self.drift = fit.last_mean_given_others() if is_tail else 0.0
        self._place_contour(fit, statistics, np.zeros(len(layout.with_axes)))
        self._shift_contour(statistics)
        self.entries = sum(stack.entries for stack in self._stacks)
        # Where failures are counted, the sign is −1 and the count is minus the failures.
        self._counts = model.patterns.counts.astype(float)
        if model.patterns.is_logistic:
            self._counts -= model.patterns.sizes * (self._signs < 0)
        self._observed_statistics = self._counts @ self.slopes
        self.log_volume = -float(np.log(2 * math.pi * self.curvatures).sum()) / 2
        self.log_scale = self.log_volume - self.log_totals_probability - self.fit.log_likelihood
        phase_deviations = np.linalg.norm(self.slopes @ self.to_angles, axis=1)
        phase_sizes = float(np.abs(self._counts) @ phase_deviations)
        self.rounding = 8 * ROUNDING * (math.sqrt(len(self._counts)) + phase_sizes)
        self.rounding += 2 * ROUNDING * abs(self.fit.log_likelihood)

    def _place_contour(self, fit: ModelFit, statistics: int, total_tilts: np.ndarray) -> None:
        """Set the strata and the axes at a fit, with these tilts on the totals that have axes."""
        self.fit = fit
        self._stacks: list[StackedStrata] = []
        self._signs = np.where(self.layout.counts_failures, -1.0, 1.0)
        self.log_totals_probability = 0.0  # of the strata that have axes
        if self.model.patterns.is_logistic:
            self._stack_binomials(total_tilts)
        else:
            self._stack_poisson_counts()
        self._set_axes(statistics)

    def _shift_contour(self, statistics: int) -> None:
        """Move the contour to where the phase has no linear trend under the Gaussian.

        That takes out much of the noise. The trend comes from the third cumulants of the counts.
        """
        stratum_axes = len(self.layout.with_axes)
        is_summed_out = ~np.isin(self.model.patterns.strata, self.layout.with_axes)
        slopes = np.where(is_summed_out[:, None], self.centred(self.slopes), self.slopes)
        loadings = slopes @ self.to_angles
        phase_variances = (loadings**2).sum(axis=1)
        # Under the Gaussian, E (1 − cos phase) = 1 − exp(−variance / 2).
        trends = self._third_cumulants * -np.expm1(-phase_variances / 2)
        shift = np.exp(-1 / self.curvatures) * (trends @ loadings)  # in standard errors
        if self.is_tail:
            largest = _LARGEST_TAIL_SHIFT * min(1.0, math.sqrt(self.curvatures[-1]))
            shift[-1] = np.clip(shift[-1], -largest, largest)
        largest_change = float(np.abs(loadings @ shift).max())  # of a linear predictor
        tilts = self.to_angles @ shift / max(1.0, largest_change)
        coefficients = self.fit.coefficients.copy()
        coefficients[:statistics] += self._basis_change.T @ tilts[stratum_axes:]
        total_tilts = shift[:stratum_axes] / np.sqrt(self.curvatures[:stratum_axes])
        self._place_contour(self.model.likelihood.at(coefficients), statistics, total_tilts)

    def _stack_poisson_counts(self) -> None:
        """Set the stacks and the cumulants of Poisson counts, whose strata are multinomial."""
        patterns = self.model.patterns
        shares = self.model.shares(self.model.coordinates @ self.fit.coefficients)
        means = shares * self.layout.events[patterns.strata] + 1e-300
        self.variances = self._third_cumulants = means
        for _, rows, copies in self.layout.stacks:
            events = copies * self.layout.events[patterns.strata[rows[:, 0]]]
            self._stacks.append(Multinomials(rows, shares[rows], events.astype(float)))

    def _stack_binomials(self, total_tilts: np.ndarray) -> None:
        """Set the stacks and the cumulants of binomial counts. Strata with axes share a stack."""
        patterns, stratum_tilts = self.model.patterns, np.zeros(len(self.layout.events))
        stratum_tilts[self.layout.with_axes] = total_tilts
        logits = self.model.logits(self.fit) + stratum_tilts[patterns.strata]
        binomials = ConditionalBinomials.from_logits(patterns.sizes[None], logits)
        trials, totals = patterns.sizes.astype(float), self.layout.events
        self.variances = trials * binomials.trial_variances + 1e-300
        shares = self.model.shares(self._signs * logits)
        chances = np.exp(-np.logaddexp(0, -logits))
        self._third_cumulants, self._logits = self.variances * (1 - 2 * chances), logits
        for are_multinomial, rows, copies in self.layout.stacks:
            if are_multinomial:
                self._stacks.append(Multinomials(rows, shares[rows], copies.astype(float)))
            else:
                stack = IndependentBinomials(rows, chances[rows], trials[rows])
                stack_totals = totals[patterns.strata[rows[:, 0]]]
                self._stacks.append(BinomialsGivenTotals(stack, stack_totals, copies))
        for stratum in self.layout.with_axes:
            rows = np.flatnonzero(patterns.strata == stratum)
            alone = ConditionalBinomials.from_logits(patterns.sizes[None, rows], logits[rows])
            self.log_totals_probability += math.log(alone.total_probability(totals[stratum])[0])
        rows = np.flatnonzero(np.isin(patterns.strata, self.layout.with_axes))
        if len(rows):
            # Each pattern counts its rarer outcome, so that little cancels.
            self._signs[rows] = np.where(binomials.flipped[rows], -1, 1)
            rows = rows[None]
            self._stacks.append(
                IndependentBinomials(rows, binomials.rare_chances[rows], trials[rows])
            )

    def log_probabilities(self) -> np.ndarray:
        """Return the unconditional log probability of each pattern's observed count."""
        counts, trials = self.model.patterns.counts, self.model.patterns.sizes
        if not self.model.patterns.is_logistic:
            return -neg_log_pmf(counts, self.variances)
        # P(k of n) = Poisson(k; np) Poisson(n − k; nq) / Poisson(n; n)
        log_means = np.log(trials) - np.logaddexp(0, (-self._logits, self._logits))
        outcomes = neg_log_pmf(np.array((counts, trials - counts)), np.exp(log_means), log_means)
        return np.asarray(neg_log_pmf(trials, 1.0 * trials) - outcomes.sum(axis=0))

    def centred(self, columns: np.ndarray) -> np.ndarray:
        """Return columns over the patterns, less their variance-weighted means in each stratum."""
        patterns = self.model.patterns
        weights = self.variances / patterns.stratum_sums(self.variances)[patterns.strata]
        averages = patterns.stratum_sums(weights[:, None] * columns)
        return np.asarray(columns - averages[patterns.strata])

    def _set_axes(self, statistics: int) -> None:
        """Set the slopes and the Gaussian. The totals of the strata come first."""
        columns = self.model.coordinates[:, :statistics]
        information = self.fit.information[:statistics, :statistics]
        self._basis_change = basis_change = np.eye(statistics)
        # LLL makes the axes nearly uncorrelated. In a tail T is left out, so as to keep its angle.
        is_moderate = information.diagonal() < _LARGEST_REDUCED_DEVIATION**2
        moderate = np.flatnonzero(is_moderate[: statistics - self.is_tail])
        if is_askew(factor := cholesky(information[np.ix_(moderate, moderate)])):
            basis_change[np.ix_(moderate, moderate)] = lll_transform(factor)
        self.from_coordinates = np.linalg.inv(basis_change).T.round()
        indicators = 1.0 * (self.model.patterns.strata[:, None] == self.layout.with_axes)
        self.slopes = np.c_[indicators, columns @ basis_change.T]
        stratum_axes = len(self.layout.with_axes)
        # `factor` is the Cholesky factor of the covariance of all axes' statistics. The totals are
        # independent, and the information is the covariance of the other statistics given them.
        total_covariances = (self.slopes.T * self.variances) @ indicators
        factor = np.zeros((stratum_axes + statistics,) * 2)
        factor[:, :stratum_axes] = total_covariances / np.sqrt(total_covariances.diagonal())
        factor[stratum_axes:, stratum_axes:] = cholesky(basis_change @ information @ basis_change.T)
        self.curvatures = np.maximum(factor.diagonal() ** 2, LEAST_CURVATURE)
        self.to_independent = (factor / factor.diagonal()).T
        self.to_angles = np.linalg.inv(self.to_independent) / np.sqrt(self.curvatures)

    def offsets(self, angles: np.ndarray) -> np.ndarray:
        """Return where columns of angles lie from the nearest main peak, as standard normals."""
        independent = independent_angles(self.to_independent, angles)
        return np.asarray(independent * np.sqrt(self.curvatures)[:, None])

    def at(self, angles: np.ndarray, scores: np.ndarray | None = None) -> TiltedSums:
        """Return the log of the function at angles of shape (axes, points).

        With a score for each pattern, the tilted moments of Σ score × (count − observed) come too.
        """
        log_value = -1j * (self._observed_statistics @ angles)
        mean, variance = 0.0 if scores is None else -self._counts @ scores, 0.0
        for stack in self._stacks:
            signs = self._signs[stack.rows]
            slopes = (self.slopes[stack.rows] * signs[:, :, None]).reshape(signs.size, -1)
            phases = (slopes @ angles).reshape(*signs.shape, -1)
            sums = stack.at(phases, None if scores is None else signs * scores[stack.rows])
            log_value, mean = log_value + sums.log_value, mean + sums.mean
            variance = variance + sums.variance
        return TiltedSums(log_value, mean, variance)
