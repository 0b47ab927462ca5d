"""A Gaussian that lies above the terms of a fibre, and short moves in the metric that it defines.

Up to a constant, the logarithm of a term is −Σ g_i(u_i). The *drop* g_i is the Poisson deviance of
cell i at u_i + 1/2, less its smallest value. Where a drop stays below a *cap* it lies above a
parabola, so the large terms lie in an ellipsoid. A *move* is an integer vector in the kernel of A.
"""

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice
from ahgm._poisson import log_pmf
from ahgm._poisson.fit import PoissonFit

STIRLING_SLACK = 0.073  # how far log u! can be from Stirling's formula at u + 1/2
_METRIC_CAP = 40.0  # about the cap of a sum at full accuracy; the metric hardly depends on it


class GaussianEnvelope:
    """The drops of a fit's cells, which are 0 at `centre`, and the parabolas below them."""

    def __init__(self, fit: PoissonFit) -> None:
        self._fit = fit
        self.centre = np.maximum(fit.means - 0.5, 0)
        self._least_deviances = log_pmf.deviance(self.centre + 0.5, fit.means, fit.log_means)
        self._metric = self.standard_deviations(_METRIC_CAP)

    def drops(self, counts: np.ndarray) -> np.ndarray:
        """Return g_i(u_i) for counts whose last axis runs over the cells."""
        deviances = log_pmf.deviance(counts + 0.5, self._fit.means, self._fit.log_means)
        return np.asarray(deviances - self._least_deviances)

    def largest_counts(self, cap: float) -> np.ndarray:
        """Return for each cell a count past which its drop exceeds the cap."""
        counts = self.centre + cap + np.sqrt(2 * cap * self._fit.means) + 1
        for _ in range(4):  # Newton's method stays above the root of a convex function
            counts -= (self.drops(counts) - cap) / (np.log(counts + 0.5) - self._fit.log_means)
        return np.asarray(counts)

    def standard_deviations(self, cap: float) -> np.ndarray:
        """Return for each cell the s with g(u) ≥ (u − centre)² / 2s² up to `largest_counts`."""
        counts = self.largest_counts(cap)
        return np.asarray((counts - self.centre) / np.sqrt(2 * self.drops(counts)))

    def moves(self) -> list[tuple[Vector, float]]:
        """Return a reduced basis of moves, each with the variance along it, the smallest first."""
        scales = [int(scale) for scale in 64 * self._metric.max() / self._metric]
        moves = lattice.lll_reduce(lattice.kernel(self._fit.block.matrix), scales)
        precisions = (np.array(moves, float) ** 2 / np.maximum(self._fit.means, 1e-30)).sum(axis=1)
        return sorted(zip(moves, (1 / precisions).tolist(), strict=True), key=lambda pair: pair[1])

    def central_point(self, moves: Matrix) -> np.ndarray:
        """Return a solution of Au = β, of any sign, about as near the centre as the moves reach.

        This is Babai's rounding, repeated because floats resolve only the leading digits.
        """
        block, basis = self._fit.block, np.array(moves, object)
        point = np.array(lattice.integer_solution(block.matrix, block.beta), object)
        for _ in range(8):
            offset = (self.centre - point.astype(float)) / self._metric
            multiples = np.linalg.lstsq((basis.astype(float) / self._metric).T, offset)[0].round()
            if not multiples.any():
                break
            point = point + np.array([int(multiple) for multiple in multiples], object) @ basis
        if max(np.abs(point).max(), np.abs(basis).max()) > 4 * log_pmf.LARGEST_COUNT:
            raise AccuracyError("the moves of this fibre are too long for 64-bit integers")
        return point.astype(np.int64)
