"""Independent binomial counts given their sum, for many sets of trials at once.

The law of a sum comes from its characteristic function, by the trapezoid rule, to about 1e-16 of
its peak. Most counts are proposed freely and accepted by the law of the others, and so on down.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._poisson.variates import binomial

_DEPTH = 38.0
_FEWEST_PROPOSALS = 2048  # counts in one round, since a shorter one takes as long
_KEPT_BACK = 0.3  # of the variance, at each stage; about its square root is accepted


class SumLaw:
    """The law of Σ signs · Binomial(trials, chances), for each row of trials."""

    def __init__(self, trials: np.ndarray, chances: np.ndarray, signs: np.ndarray) -> None:
        spreads, live = chances * (1 - chances), chances > 0
        forms = np.column_stack([signs * chances, spreads, live & (signs < 0), live & (signs > 0)])
        trials = trials.astype(float)
        means, variances, below, above = (trials @ forms).T
        reach = _DEPTH / 3 + np.sqrt(_DEPTH**2 / 9 + 2 * _DEPTH * variances)  # Bernstein's bound
        self._low, self._high = np.maximum(means - reach, -below), np.minimum(means + reach, above)
        self._period = int((self._high - self._low).max()) + 2 | 1
        # |φ(θ)| ≤ exp(−2σ² sin²(θ/2)), so the other nodes add nothing.
        widest = 2 * math.asin(math.sqrt(_DEPTH / max(2 * variances.min(), _DEPTH)))
        nodes = min(int(widest * self._period / (2 * math.pi)) + 1, self._period // 2)
        self._angles = 2 * math.pi / self._period * np.arange(1, nodes + 1)
        sines = np.sin(self._angles / 2) ** 2
        self._sizes = np.exp(trials @ (np.log1p(-4 * spreads[:, None] * sines) / 2))
        turns = np.arctan2(
            chances[:, None] * np.sin(self._angles), 1 - 2 * chances[:, None] * sines
        )
        self._phases = trials @ (signs[:, None] * turns)
        self.peaks = (1 + 2 * self._sizes.sum(axis=1)) / self._period  # bounds on the probabilities

    def at(self, sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The probabilities of some sums."""
        waves = np.cos(self._phases[rows] - sums[:, None] * self._angles)
        chances = (1 + 2 * np.einsum("ij,ij->i", self._sizes[rows], waves)) / self._period
        return np.asarray(chances * ((sums >= self._low[rows]) & (sums <= self._high[rows])))


def stages(variances: np.ndarray) -> list[int]:
    """Where each stage ends, among counts with rising variances. The last count is what is left."""
    later, ends = np.cumsum(variances[::-1])[::-1], [0]
    while ends[-1] < len(variances) - 1:
        end = int((later >= _KEPT_BACK * later[ends[-1]]).sum()) - 1
        ends.append(max(end, ends[-1] + 1))
    return ends[1:]


def given_sum(
    trials: np.ndarray,
    chances: np.ndarray,
    signs: np.ndarray,
    sums: np.ndarray,
    ends: list[int],
    rng: np.random.Generator,
) -> np.ndarray:
    """A row of counts for each row of trials, with Σ signs · counts = sums."""
    counts, sums, start = np.empty_like(trials), sums.copy(), 0
    for end in ends:
        rest, waiting = SumLaw(trials[:, end:], chances[end:], signs[end:]), np.arange(len(sums))
        while len(waiting):
            deadline.check()
            rows = np.repeat(
                waiting, min(_FEWEST_PROPOSALS // (len(waiting) * (end - start + 16)), 16) + 1
            )
            proposed = binomial(trials[rows, start:end], chances[start:end], rng)
            left = sums[rows] - proposed @ signs[start:end]
            kept = np.flatnonzero(rng.random(len(rows)) * rest.peaks[rows] < rest.at(left, rows))
            kept = kept[np.diff(rows[kept], prepend=-1) > 0]  # the first success of each
            counts[rows[kept], start:end], sums[rows[kept]] = proposed[kept], left[kept]
            waiting = np.setdiff1d(waiting, rows[kept], assume_unique=True)
        start = end
    counts[:, -1] = sums * signs[-1]
    return counts
