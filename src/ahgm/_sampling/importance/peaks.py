"""The places where the extreme tables gather, when they do not lie all around the fit.

X² is cheapest to raise through *jumps*: large counts in a few cells of small mean. Tables that are
rarer than uniform ones lie in corners of the fibre. Either way there are several *peaks*: the local
minima of the free energy among the means whose statistic is at the threshold. They are sought from
many starts, by Newton's method with a Lagrange multiplier for the statistic. The *noise* is what
the ordinary scatter of all cells around such means adds to the statistic. `null_law` defines
score and threshold, and `tempering` the free energy and α.
"""

from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.tempering import LEAST_MEAN, TemperedFamily, step_means

_MOST_STEPS_PER_START = 30
_USUAL_STEPS_PER_START = 8
_OVERRUN = 1.5  # the factor by which the last round of starts may pass the allowed steps
_FEW_STARTS = 4  # cells that get a start, if there is no time for all
_RANDOM_STARTS = 64  # in the first round

# These three are squared distances in standard deviations.
_CONVERGED = 0.005  # the length of a last step
_SAME_PEAK = 2
_COVERED_PEAK = 6  # the draws around one peak also reach another that is this near
_ADDED_VARIANCE = 0.1  # keeps such distances finite in cells of tiny mean

_NEGLIGIBLE_MASS = 1e-5  # as a share of the highest peak's
_LARGEST_NEW_MASS_SHARE = 0.01  # the share that the last round may add to a complete search
_LARGEST_NOISE_TILT = 0.5  # the multiplier that the noise is taken to follow, at most
_LOG_MISSED_FACTOR = 2.5  # tempering misses a jump that it draws this much too rarely


class TailPeaks(NamedTuple):
    """Peaks, by their means (peaks, cells), rough log masses and multipliers of the statistic."""

    means: np.ndarray
    log_masses: np.ndarray
    multipliers: np.ndarray

    def select(self, index: np.ndarray | list[int]) -> "TailPeaks":
        return TailPeaks(self.means[index], self.log_masses[index], self.multipliers[index])


def log_jump_shares(null: NullLaw) -> np.ndarray:
    """Return the log share of X²'s p-value that each cell adds by jumps which tempering misses."""
    means, threshold = null.means[:, None], np.array(null.threshold)
    jump_scores = null.threshold * np.linspace(0.02, 1, 50)
    deviances = log_pmf.deviance(means + np.sqrt(2 * jump_scores * means), means)
    # A jump costs its deviance, and spares the other cells from reaching the whole threshold.
    savings = _chi_squared_rate(null, threshold) - _chi_squared_rate(null, threshold - jump_scores)
    tempering = max(0, 1 - null.dimension / 2 / null.threshold)  # 1 − α
    is_missed = savings - tempering * deviances > _LOG_MISSED_FACTOR
    return np.asarray(np.where(is_missed, savings - deviances, -np.inf).max(axis=1))


def _chi_squared_rate(null: NullLaw, level: np.ndarray) -> np.ndarray:
    """Return about −log P(χ²/2 ≥ level), with the fibre's dimension as degrees of freedom."""
    mean = null.dimension / 2
    ratio = np.maximum(level / mean, 1)
    return np.asarray(mean * (ratio - 1 - np.log(ratio)))


def _statistic_at_means(
    null: NullLaw, means: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the total score at each row of means, its gradient, and the noise."""
    if null.statistic_name == "X2":
        gradient = means / null.means - 1
        null_noise = null.dimension / 2
        noise = null_noise / (1 - np.minimum(multipliers, _LARGEST_NOISE_TILT))
        # Some of the threshold must be left for the means to reach.
        most_noise = min((2 * null.threshold + null_noise) / 3, null.threshold - 1)
        return (gradient**2) @ null.means / 2, gradient, np.minimum(noise, most_noise)
    scores = log_pmf.deviance(means, null.means, null.log_means)
    if null.statistic_name == "probability":
        scores += np.log1p(2 * np.pi * means) / 2  # a smooth form of the remainder
    gradient = np.log(means + 0.3) - np.log(null.means + 0.3)  # smoothed, to be finite at 0
    return scores.sum(axis=1), gradient, np.zeros(len(means))


class PeakSearch:
    """Searches for peaks with about `allowed_steps` Newton steps, over all its starts.

    It leaves `peaks`, the number of `steps` taken, and whether the list `is_complete`, which it
    is taken to be once a round of random starts adds almost no mass.
    """

    def __init__(
        self, null: NullLaw, family: TemperedFamily, centre: np.ndarray, allowed_steps: float
    ) -> None:
        self._null = null
        self._family = family
        self._centre = centre
        self._most_steps = _OVERRUN * allowed_steps
        self.steps = 0
        self.is_complete = False
        # The first starts are the observed table, and one jump in each cell, the smallest first.
        has_time = _USUAL_STEPS_PER_START * len(centre) < allowed_steps
        jumping = np.argsort(centre, kind="stable")[: None if has_time else _FEW_STARTS]
        starts = np.tile(centre, (len(jumping), 1))
        starts[range(len(jumping)), jumping] += np.sqrt(null.threshold * centre[jumping])
        self.peaks = self._climb(np.vstack([0.95 * null.observed + 0.05 * centre, starts]))
        rng, count = np.random.default_rng(0), _RANDOM_STARTS
        while has_time and not self.is_complete and self.steps < allowed_steps:
            self._merge(self._climb(self._random_starts(count, rng)))
            affordable = (allowed_steps - self.steps) / _MOST_STEPS_PER_START
            count = int(np.clip(affordable, _RANDOM_STARTS, 2 * count))

    def _random_starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return rows of means with two to five jumps each, and a little noise in every cell.

        Half start near known peaks, since good peaks differ in few cells.
        """
        centre, known = self._centre, self.peaks.means
        neighbours = known[rng.integers(len(known), size=count)] if len(known) else centre
        starts = np.where(np.arange(count)[:, None] % 2, centre, (neighbours + centre) / 2)
        is_jump = rng.random(starts.shape) * len(centre) < rng.integers(2, 6, (count, 1))
        heights = (is_jump + 0.3 / len(centre)) * rng.random(starts.shape)
        return np.asarray(starts + np.sqrt(self._null.threshold * centre) * heights)

    def _merge(self, new_peaks: TailPeaks) -> None:
        """Add a round's peaks, drop repeated and negligible ones, and judge the completeness."""
        known = len(self.peaks.log_masses)
        peaks = TailPeaks(*map(np.concatenate, zip(self.peaks, new_peaks, strict=True)))
        masses = np.exp(peaks.log_masses - peaks.log_masses.max(initial=-np.inf))
        precisions = 1 / (self._family.variance(peaks.means) + _ADDED_VARIANCE)
        kept: list[int] = []
        new_mass = 0.0
        for index in np.flatnonzero(masses > _NEGLIGIBLE_MASS).tolist():
            deadline.check()
            offsets = peaks.means[kept] - peaks.means[index]
            distance = (offsets**2 @ precisions[index]).min(initial=np.inf)
            if distance > _SAME_PEAK:
                kept.append(index)
            if distance > _COVERED_PEAK and index >= known:
                new_mass += masses[index]
        self.peaks = peaks.select(kept)
        self.is_complete = new_mass < _LARGEST_NEW_MASS_SHARE * masses[kept].sum()

    def _climb(self, starts: np.ndarray) -> TailPeaks:
        """Return the peaks that Newton's method reaches from means of shape (starts, cells).

        A step is V · (λ · ∇score − ∇F), projected to restore Au = β, for the sites' variances V,
        their free energy F and the multiplier λ. An *effect* is a direction's change in the score.
        """
        null, family = self._null, self._family
        means = np.maximum(starts, LEAST_MEAN)
        peaks = TailPeaks(means, np.full(len(starts), -np.inf), np.full(len(starts), np.nan))
        moving = np.arange(len(starts))
        for steps_left in reversed(range(_MOST_STEPS_PER_START)):
            deadline.check()
            self.steps += len(moving)
            means, previous = peaks.means[moving], peaks.multipliers[moving]
            score, gradient, noise = _statistic_at_means(null, means, np.nan_to_num(previous))
            shortfall = null.threshold - noise - score
            variances = family.variance(means)
            descent = -variances * family.free_energy_slope(means, null)
            directions = np.stack([descent, variances * gradient], axis=1)
            targets = np.stack([null.observed - means, np.zeros(means.shape)], axis=1)
            directions, log_dets = null.project_steps(directions, targets, variances)
            descent_effect, ascent_effect = np.einsum("kji,ki->jk", directions, gradient)
            # The multiplier makes up the shortfall, but changes by at most a factor of 2.
            needed = (shortfall - descent_effect) / (np.abs(ascent_effect) + 1e-30)
            multipliers = np.fmin(np.fmax(np.maximum(needed, 1e-12), previous / 2), previous * 2)
            step = directions[:, 0] + multipliers[:, None] * directions[:, 1]
            step /= np.maximum(1, (step / (means + 1)).max(axis=1, keepdims=True) / 2)  # damping
            peaks.means[moving] = np.minimum(step_means(means, step), null.largest)
            peaks.multipliers[moving] = multipliers

            stops = (step**2 / (variances + _ADDED_VARIANCE)).sum(axis=1) < _CONVERGED
            stops |= not steps_left or self.steps > self._most_steps
            # The statistic's variance is `ascent_effect`; a peak is within two deviations.
            is_peak = stops & (np.abs(shortfall) < 2 * np.sqrt(np.abs(ascent_effect)) + 1)
            energies = family.free_energy(means[is_peak], null).sum(axis=1)
            corrections = multipliers * shortfall + _chi_squared_rate(null, noise) + log_dets / 2
            peaks.log_masses[moving[is_peak]] = -energies - corrections[is_peak]
            moving = moving[~stops]
            if not len(moving):
                break
        return peaks.select(peaks.log_masses > -np.inf)
