"""Draws by rejection from a rounded Gaussian on the fibre itself, for large counts.

The parabolas of `Parabolas` give a Gaussian that lies above the terms, up to counts whose Poisson
probability is below e^−45. Its coordinates are drawn and rounded one after another. By Jensen's
inequality, rounding gives each integer at least e^{−1/24σ²} of its Gaussian density.

The share that is accepted tends to 1 as the counts grow, however many equations there are.
"""

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._draws.acceptance import RejectionSampler
from ahgm._numeric import lattice_points, poisson
from ahgm._numeric.fit import Fit
from ahgm._numeric.parabolas import Parabolas

_DEPTH = 45
_SMALLEST_MEAN = 2.0  # below it the parabolas are far too wide
_LONGEST_RANGE = 2000  # of counts, over which the bound is found by trying them all
_MOST_MOVES = 250


class Gaussian(RejectionSampler):
    """The sampler."""

    _batch = 2**12

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        if fit.means.min() < _SMALLEST_MEAN or fit.block.freedom > _MOST_MOVES:
            raise AccuracyError("the counts are too small, or too many, for a Gaussian proposal")
        parabolas = Parabolas(fit)
        moves = tuple(move for move, _ in parabolas.moves())
        self._origin, self._moves = parabolas.central_point(moves), np.array(moves, float).T
        self._means, self._centre, self._spread = (
            fit.means,
            parabolas.centre,
            parabolas.spreads(_DEPTH),
        )
        self._low = np.maximum(fit.means - np.sqrt(2 * _DEPTH * fit.means) - 1, 0).astype(np.int64)
        self._high = parabolas.highest(_DEPTH).astype(np.int64)
        gap = (self._centre - self._origin) / self._spread
        self._ellipsoid = lattice_points.Ellipsoid(self._moves / self._spread[:, None], gap, 0)
        self._bound = sum(map(self._largest_excess, range(len(fit.means))))

    def _excess(self, counts: np.ndarray, cell: int) -> np.ndarray:
        """log of the Poisson probability over the Gaussian density, but for a constant."""
        inside = (counts >= self._low[cell]) & (counts <= self._high[cell])
        parabola = ((counts - self._centre[cell]) / self._spread[cell]) ** 2 / 2
        surprises = poisson.surprise(np.maximum(counts, 0), self._means[cell])
        return np.asarray(np.where(inside, parabola - surprises, -np.inf))

    def _largest_excess(self, cell: int) -> float:
        low, high = self._low[cell], self._high[cell]
        if high - low <= _LONGEST_RANGE:
            return float(self._excess(np.arange(low, high + 1), cell).max())
        return float(1 / (24 * low) - np.log(2 * np.pi * self._means[cell]) / 2)

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        multiples, scores = np.zeros((2, self._moves.shape[1], size))
        spreads = np.zeros((len(multiples), 1))
        for k in range(len(multiples)):
            middle, spreads[k] = self._ellipsoid.gaussian(multiples[:k])
            multiples[k] = np.rint(middle + spreads[k] * rng.standard_normal(size))
            scores[k] = np.abs(multiples[k] - middle) / spreads[k]
        counts = self._origin[:, None] + (self._moves @ multiples).astype(np.int64)
        room = rng.standard_exponential(size) - self._bound
        room += sum(poisson.tabulated(self._excess, row, cell) for cell, row in enumerate(counts))
        kept = np.flatnonzero(room > 0)
        kept = kept[room[kept] > _rounding_gain(scores[:, kept], spreads).sum(axis=0)]
        return counts[:, kept].T, size * (len(multiples) + len(counts)) // 2


def _rounding_gain(scores: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """log of the mass that is rounded to a point, over Jensen's bound for it."""
    from scipy.special import ndtr

    mass = ndtr(0.5 / spreads - scores) - ndtr(-0.5 / spreads - scores)
    least = -(scores**2) / 2 - np.log(np.sqrt(2 * np.pi) * spreads) - 1 / (24 * spreads**2)
    return np.asarray(np.log(np.maximum(mass, 1e-300)) - least)
