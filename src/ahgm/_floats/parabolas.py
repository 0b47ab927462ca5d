"""Parabolas below the terms' logarithms, and short moves in the metric that they define.

Up to a constant, a term's logarithm is −Σ g_i(u_i), with g the Poisson deviance at u + 1/2. Where
g stays below a cap it lies above a parabola, so the large terms lie in an ellipsoid.
"""

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Matrix
from ahgm._geometry import lattice
from ahgm._poisson import log_pmf
from ahgm._poisson.fit import PoissonFit

STIRLING_SLACK = 0.073  # how far log u! can be from Stirling's formula at u + 1/2
_USUAL_CAP = 40.0


class Parabolas:
    """The g_i of a fit, which are 0 at `centre`."""

    def __init__(self, fit: PoissonFit) -> None:
        self._fit = fit
        self.centre = np.maximum(fit.means - 0.5, 0)
        self._floor = log_pmf.deviance(self.centre + 0.5, fit.means, fit.log_means)
        self._spread = self.spreads(_USUAL_CAP)

    def rise(self, counts: np.ndarray) -> np.ndarray:
        """g, along the last axis."""
        deviances = log_pmf.deviance(counts + 0.5, self._fit.means, self._fit.log_means)
        return np.asarray(deviances - self._floor)

    def highest(self, cap: float) -> np.ndarray:
        """Counts past which g exceeds a cap."""
        high = self.centre + cap + np.sqrt(2 * cap * self._fit.means) + 1
        for _ in range(4):  # Newton's method stays above the root of a convex function
            high -= (self.rise(high) - cap) / (np.log(high + 0.5) - self._fit.log_means)
        return np.asarray(high)

    def spreads(self, cap: float) -> np.ndarray:
        """The s with g(u) ≥ (u − centre)² / 2s² up to `highest`."""
        high = self.highest(cap)
        return np.asarray((high - self.centre) / np.sqrt(2 * self.rise(high)))

    def moves(self) -> list[tuple[tuple[int, ...], float]]:
        """A reduced basis of the kernel with conditional variances, the smallest variance first."""
        scales = [int(scale) for scale in 64 * self._spread.max() / self._spread]
        moves = lattice.shortened(lattice.kernel(self._fit.block.matrix), scales)
        stiffness = (np.array(moves, float) ** 2 / np.maximum(self._fit.means, 1e-30)).sum(axis=1)
        return sorted(zip(moves, (1 / stiffness).tolist(), strict=True), key=lambda pair: pair[1])

    def central_point(self, moves: Matrix) -> np.ndarray:
        """A solution of Au = β, of any sign, about as near the centre as these moves reach."""
        block, exact = self._fit.block, np.array(moves, object)
        point = np.array(lattice.integer_solution(block.matrix, block.beta), object)
        for _ in range(8):
            gap = (self.centre - point.astype(float)) / self._spread
            times = np.linalg.lstsq((exact.astype(float) / self._spread).T, gap)[0].round()
            if not times.any():
                break
            point = point + np.array([int(t) for t in times], object) @ exact
        if max(np.abs(point).max(), np.abs(exact).max()) > 4 * log_pmf.LARGEST_COUNT:
            raise AccuracyError("the moves of this fibre are too long for 64-bit integers")
        return point.astype(np.int64)
