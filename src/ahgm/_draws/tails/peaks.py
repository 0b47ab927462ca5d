"""The places where the extreme tables gather, when they do not lie all around the fit.

X² is cheapest to raise through a few cells of small mean. Tables that are rarer than uniform ones
lie in corners of the fibre. Either way there are several peaks: the local minima of the free
energy among the means whose statistic is at the threshold. They are sought from many starts.
"""

import numpy as np

from ahgm._base import deadline
from ahgm._draws.tails.null import Null
from ahgm._draws.tails.tempering import LEAST_MEAN, Family, advanced
from ahgm._numeric import poisson

_STEPS = 40
_NEGLIGIBLE = 12.0  # on the log scale, below the highest peak
_MISSED = 0.01  # the share of the mass that the last round of starts may add
_RANDOM_STARTS = 64
_LARGEST_TILT = 0.5  # that the noise is taken to follow


def _bulk_cost(null: Null, level: np.ndarray) -> np.ndarray:
    """About −log P(χ²/2 ≥ level)."""
    half = null.freedom / 2
    ratio = np.maximum(level / half, 1)
    return np.asarray(half * (ratio - 1 - np.log(ratio)))


def jump_masses(null: Null) -> np.ndarray:
    """For X²: log of the share of p that each cell adds by jumps that tempering would miss."""
    means, level = null.means[:, None], np.array(null.threshold)
    jumps = null.threshold * np.linspace(0.02, 1, 50)
    costs = poisson.deviance(means + np.sqrt(2 * jumps * means), means)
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
    scores = poisson.deviance(means, null.means, null.logs)
    if null.statistic == "probability":
        scores += np.log1p(2 * np.pi * means) / 2
    gradient = np.log(means + 0.3) - np.log(null.means + 0.3)
    return scores.sum(axis=1), gradient, np.zeros(len(means))


def _climbed(null: Null, family: Family, means: np.ndarray) -> tuple[np.ndarray, ...]:
    """The peaks that these starts reach, their log masses, and the multipliers of the statistic."""
    means = np.maximum(means, LEAST_MEAN)
    multipliers, masses = np.full(len(means), np.nan), np.full(len(means), -np.inf)
    moving = np.arange(len(means))
    for step_number in range(_STEPS):
        deadline.check()
        at, before = means[moving], multipliers[moving]
        value, gradient, noise = _statistic(null, at, np.nan_to_num(before))
        short = null.threshold - noise - value
        variances = family.variance(at)
        steps = np.stack([-variances * family.slope(at, null), variances * gradient], axis=1)
        gaps = np.stack([null.observed - at, 0 * at], axis=1)
        steps, spread = null.equations.mended(steps, gaps, variances)
        relaxed, rise = np.einsum("kji,ki->jk", steps, gradient)
        wanted = np.maximum((short - relaxed) / (rise + 1e-300), 1e-12)
        multipliers[moving] = np.fmin(np.fmax(wanted, before / 2), before * 2)
        step = steps[:, 0] + multipliers[moving, None] * steps[:, 1]
        step /= np.maximum(1, (step / (at + 1)).max(axis=1, keepdims=True) / 2)
        means[moving] = np.minimum(advanced(at, step), null.largest)
        settled = ((step**2 / (variances + 0.1)).sum(axis=1) < 0.002) | (step_number == _STEPS - 1)
        reached = settled & (np.abs(short) < 2 * np.sqrt(np.abs(rise)) + 1)
        logs = -family.energy(at[reached], null).sum(axis=1)
        logs -= (multipliers[moving] * short + _bulk_cost(null, noise))[reached]
        masses[moving[reached]] = logs - spread[reached] / 2
        if not len(moving := moving[~settled]):
            break
    found = masses > -np.inf
    return means[found], masses[found], multipliers[found]


def _distinct(family: Family, means: np.ndarray, masses: np.ndarray) -> list[int]:
    """The earliest of the peaks that are within about a standard deviation of each other."""
    kept: list[int] = []
    precisions = 1 / (family.variance(means) + 0.1)
    for index in np.flatnonzero(masses > masses.max(initial=-np.inf) - _NEGLIGIBLE).tolist():
        if ((means[kept] - means[index]) ** 2 @ precisions[index] > 2).all():
            kept.append(index)
    return kept


def find(
    null: Null, family: Family, centre: np.ndarray, leaders: np.ndarray, most_starts: int
) -> tuple[np.ndarray, ...] | None:
    """The peaks, their log masses and multipliers; None if new starts keep finding new ones."""
    rng = np.random.default_rng(0)
    starts = np.tile(centre, (len(leaders), 1))
    starts[range(len(leaders)), leaders] += np.sqrt(null.threshold * centre[leaders])
    peaks = _climbed(null, family, np.vstack([0.95 * null.observed + 0.05 * centre, starts]))
    tried, count = len(leaders), _RANDOM_STARTS
    while (tried := tried + count) <= most_starts:
        # Half of the starts are near known peaks, since good peaks differ in few cells.
        near = peaks[0][rng.integers(len(peaks[0]), size=count)] if len(peaks[0]) else centre
        starts = np.where(np.arange(count)[:, None] % 2, centre, (near + centre) / 2)
        jumps = rng.random(starts.shape) * len(centre) < rng.integers(2, 6, (count, 1))
        starts += np.sqrt(null.threshold * centre) * (jumps + 0.05) * rng.random(starts.shape)
        known, more = len(peaks[0]), _climbed(null, family, starts)
        peaks = tuple(np.concatenate(pair) for pair in zip(peaks, more, strict=True))
        kept = np.array(_distinct(family, *peaks[:2]), int)
        peaks = tuple(array[kept] for array in peaks)
        if len(kept):
            masses = np.exp(peaks[1] - peaks[1].max())
            if masses[kept >= known].sum() < _MISSED * masses.sum():
                return peaks
        count = min(2 * count, max(_RANDOM_STARTS, most_starts - tried))
    return None
