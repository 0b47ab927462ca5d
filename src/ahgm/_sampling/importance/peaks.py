"""The places where the extreme tables gather, when they do not lie all around the fit.

X² is cheapest to raise through a few cells of small mean. Tables that are rarer than uniform ones
lie in corners of the fibre. Either way there are several peaks: the local minima of the free
energy among the means whose statistic is at the threshold. They are sought from many starts.
"""

from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null import Null
from ahgm._sampling.importance.tempering import LEAST_MEAN, Family, advanced

_STEPS, _USUAL_STEPS = 30, 8
_SAME, _NEAR = 2, 6  # squared distances of two peaks, in standard deviations
_SETTLED = 0.005  # the squared length of a last step
_NEGLIGIBLE = 1e-5  # of the highest peak
_MISSED = 0.01  # the share of the mass that the last round of starts may add
_RANDOM_STARTS = 64
_LARGEST_TILT = 0.5  # that the noise is taken to follow


class Peaks(NamedTuple):
    """Their means as rows, their rough log masses, and the multipliers of the statistic."""

    means: np.ndarray
    masses: np.ndarray
    multipliers: np.ndarray


def _bulk_cost(null: Null, level: np.ndarray) -> np.ndarray:
    """About −log P(χ²/2 ≥ level)."""
    half = null.freedom / 2
    ratio = np.maximum(level / half, 1)
    return np.asarray(half * (ratio - 1 - np.log(ratio)))


def jump_masses(null: Null) -> np.ndarray:
    """For X²: log of the share of p that each cell adds by jumps that tempering would miss."""
    means, level = null.means[:, None], np.array(null.threshold)
    jumps = null.threshold * np.linspace(0.02, 1, 50)
    costs = log_pmf.deviance(means + np.sqrt(2 * jumps * means), means)
    saved = _bulk_cost(null, level) - _bulk_cost(null, level - jumps)
    missed = saved - max(0, 1 - null.freedom / 2 / null.threshold) * costs > 2.5
    return np.asarray(np.where(missed, saved - costs, -np.inf).max(axis=1))


def _statistic(
    null: Null, means: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its value at some means, its gradient, and what the noise around them adds to it."""
    if null.statistic == "X2":
        half, gradient = null.freedom / 2, means / null.means - 1
        noise = half / (1 - np.minimum(multipliers, _LARGEST_TILT))
        noise = np.minimum(noise, min((2 * null.threshold + half) / 3, null.threshold - 1))
        return (gradient**2) @ null.means / 2, gradient, noise
    scores = log_pmf.deviance(means, null.means, null.logs)
    if null.statistic == "probability":
        scores += np.log1p(2 * np.pi * means) / 2
    gradient = np.log(means + 0.3) - np.log(null.means + 0.3)
    return scores.sum(axis=1), gradient, np.zeros(len(means))


class Search:
    """The peaks that some number of Newton steps finds, and whether they seem to be all."""

    def __init__(self, null: Null, family: Family, centre: np.ndarray, most_steps: float) -> None:
        self._null, self._family, self._centre = null, family, centre
        self.steps, self._most_steps, self.is_complete = 0, 1.5 * most_steps, False
        leaders = np.argsort(centre, kind="stable")
        affordable = _USUAL_STEPS * len(leaders) < most_steps
        leaders = leaders if affordable else leaders[:4]
        starts = np.tile(centre, (len(leaders), 1))
        starts[range(len(leaders)), leaders] += np.sqrt(null.threshold * centre[leaders])
        self.peaks = self._climbed(np.vstack([0.95 * null.observed + 0.05 * centre, starts]))
        rng, count = np.random.default_rng(0), _RANDOM_STARTS
        while affordable and not self.is_complete and self.steps < most_steps:
            self._add(self._climbed(self._random_starts(count, rng)))
            count = int(np.clip((most_steps - self.steps) / _STEPS, _RANDOM_STARTS, 2 * count))

    def _random_starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A few jumps each. Half start near known peaks, since good peaks differ in few cells."""
        centre, known = self._centre, self.peaks.means
        near = known[rng.integers(len(known), size=count)] if len(known) else centre
        starts = np.where(np.arange(count)[:, None] % 2, centre, (near + centre) / 2)
        jumps = rng.random(starts.shape) * len(centre) < rng.integers(2, 6, (count, 1))
        sizes = (jumps + 0.3 / len(centre)) * rng.random(starts.shape)
        return np.asarray(starts + np.sqrt(self._null.threshold * centre) * sizes)

    def _add(self, more: Peaks) -> None:
        known = len(self.peaks.masses)
        peaks = Peaks(*(np.concatenate(pair) for pair in zip(self.peaks, more, strict=True)))
        shares = np.exp(peaks.masses - peaks.masses.max(initial=-np.inf))
        precisions = 1 / (self._family.variance(peaks.means) + 0.1)
        kept: list[int] = []
        missed = 0.0
        for index in np.flatnonzero(shares > _NEGLIGIBLE).tolist():
            deadline.check()
            gaps = peaks.means[kept] - peaks.means[index]
            if (distance := (gaps**2 @ precisions[index]).min(initial=np.inf)) > _SAME:
                kept.append(index)
                missed += shares[index] * (index >= known and distance > _NEAR)
        self.peaks = Peaks(*(array[kept] for array in peaks))
        self.is_complete = missed < _MISSED * shares[kept].sum()

    def _climbed(self, means: np.ndarray) -> Peaks:
        """The peaks that these starts reach."""
        null, family, means = self._null, self._family, np.maximum(means, LEAST_MEAN)
        multipliers, masses = np.full(len(means), np.nan), np.full(len(means), -np.inf)
        moving = np.arange(len(means))
        for remaining in reversed(range(_STEPS)):
            deadline.check()
            self.steps += len(moving)
            is_last = not remaining or self.steps > self._most_steps
            at, before = means[moving], multipliers[moving]
            value, gradient, noise = _statistic(null, at, np.nan_to_num(before))
            short, variances = null.threshold - noise - value, family.variance(at)
            steps = np.stack([-variances * family.slope(at, null), variances * gradient], axis=1)
            gaps = np.stack([null.observed - at, 0 * at], axis=1)
            steps, spread = null.equations.mended(steps, gaps, variances)
            relaxed, rise = np.einsum("kji,ki->jk", steps, gradient)
            wanted = np.maximum((short - relaxed) / (np.abs(rise) + 1e-30), 1e-12)
            multipliers[moving] = tilts = np.fmin(np.fmax(wanted, before / 2), before * 2)
            step = steps[:, 0] + tilts[:, None] * steps[:, 1]
            step /= np.maximum(1, (step / (at + 1)).max(axis=1, keepdims=True) / 2)
            means[moving] = np.minimum(advanced(at, step), null.largest)
            settled = ((step**2 / (variances + 0.1)).sum(axis=1) < _SETTLED) | is_last
            reached = settled & (np.abs(short) < 2 * np.sqrt(np.abs(rise)) + 1)
            energies = family.energy(at[reached], null).sum(axis=1)
            rest = tilts * short + _bulk_cost(null, noise) + spread / 2
            masses[moving[reached]] = -energies - rest[reached]
            if not len(moving := moving[~settled]):
                break
        return Peaks(*(array[masses > -np.inf] for array in (means, masses, multipliers)))
