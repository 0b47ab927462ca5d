"""An estimate of the size of a fibre, for planning only.

Among independent geometric counts with mean in the polytope, take those of largest entropy H.
They give every point of the fibre the probability e^−H, so the fibre has e^H · P(AU = β) points,
and P is about Gaussian (Barvinok and Hartigan's estimate).
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base.budget import capped_exp, capped_float
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre import origin_and_moves
from ahgm._geometry.polytope import polytope_of
from ahgm._geometry.simplex import Simplex

_MAX_FLOAT_ENTRY = 10**7  # of A and β; with larger ones, the covariance loses its digits
_NEWTON_STEPS = 60
_MAX_HALVINGS = 40
_NEWTON_DECREMENT = 0.05  # at this the entropy, and so log(points), is within about 0.03


@dataclass(frozen=True)
class FibreSize:
    """The fibre has about `points` points, over which cell i varies by about `widths[i]`."""

    points: float
    widths: Vector


def fibre_size(block: Block) -> FibreSize:
    entries = (abs(entry) for row in block.matrix for entry in row)
    if max(max(entries), *map(abs, block.beta)) < _MAX_FLOAT_ENTRY:
        with np.errstate(all="ignore"):
            if (estimate := _maximum_entropy_estimate(block)) is not None:
                return estimate
    return _bounding_box_estimate(block.matrix, block.beta)


def _maximum_entropy_estimate(block: Block) -> FibreSize | None:
    """Return Barvinok and Hartigan's estimate, or None if Newton's method fails.

    The geometric counts have the means 1 / (exp(θA) − 1), where θ minimizes the dual of H,
    θ·β − Σ log(1 − exp(−θA)). With C = Cov(AU), the estimate is e^H / √det(2πC).
    """
    matrix, beta = np.array(block.matrix, float), np.array(block.beta, float)
    # The start must have θA > 0, which a grading has.
    grading = block.degree_form or polytope_of(block.matrix).grading
    theta = np.array([math.copysign(capped_float(abs(entry)), entry) for entry in grading])
    theta *= min(matrix.shape[1] / (theta @ beta), 2 / (theta @ matrix).max())

    def dual_entropy(at: np.ndarray) -> float:
        return float(at @ beta - np.log(-np.expm1(-(at @ matrix))).sum())

    for _ in range(_NEWTON_STEPS):
        means = 1 / np.expm1(theta @ matrix)
        covariance = (matrix * (means * (means + 1))) @ matrix.T
        residual = matrix @ means - beta
        try:
            step = np.linalg.solve(covariance, residual)
        except np.linalg.LinAlgError:
            return None
        entropy = dual_entropy(theta)
        if 0 <= step @ residual < _NEWTON_DECREMENT:
            log_density = -np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
            points = max(1.0, capped_exp(entropy + log_density))
            return FibreSize(points, tuple(int(mean) + 1 for mean in means))
        for _ in range(_MAX_HALVINGS):
            if dual_entropy(theta + step) < entropy:
                break
            step /= 2
        theta += step
    return None


def _bounding_box_estimate(matrix: Matrix, beta: Vector) -> FibreSize:
    """Estimate the fibre from how often each move fits into its exact bounding box."""
    ranges = Simplex(matrix, beta).coordinate_ranges()
    widths = tuple(int(high - low) + 1 for low, high in ranges)
    if not lattice.kernel(matrix):
        return FibreSize(1.0, widths)
    _, moves = origin_and_moves(matrix, beta, widths)
    multiples = (
        min(width // abs(step) for width, step in zip(widths, move, strict=True) if step) + 1
        for move in moves
    )
    # The polytope fills only part of the box: allow a factor of e for each move after the first.
    log_points = sum(map(math.log, multiples)) - len(moves) + 1
    return FibreSize(max(1.0, capped_exp(log_points)), widths)
