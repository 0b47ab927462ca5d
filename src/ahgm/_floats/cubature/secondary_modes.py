"""Further centres for the sampler, on the peaks and ridges that its Gaussian does not cover.

The sampling density becomes a mixture of the main Gaussian and copies of it at these centres. All
lengths are in the sampler's standard deviations, with the main peak at 0 and of height 1. The
integrand at −y is the conjugate of that at y, so each centre serves its mirror image too.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base.deadline import checked

LEVELS_BELOW = 2  # their rule has a quarter of the main one's points
POINT_SHARE = 2.0**-LEVELS_BELOW
COVERED_RATIO = 2  # where the integrand is at most this times the density, it is ordinary noise
_MOST_CENTRES = 128
_FARTHEST = 100.0  # further out, the phases of large counts would round too coarsely
_LEAST_EXPONENT = -600  # NumPy is slow to underflow


@dataclass(frozen=True)
class SecondaryModes:
    """The centres, of shape (axes, centres). Each gets the same number of points."""

    centres: np.ndarray

    @classmethod
    def covering(cls, positions: np.ndarray, heights: np.ndarray) -> "SecondaryModes":
        """Choose centres greedily: each is the position highest above the density so far."""
        square_norms = (positions**2).sum(axis=0)
        is_near = square_norms < _FARTHEST**2
        uncovered = (heights - COVERED_RATIO * np.exp(-square_norms / 2)) * is_near
        chosen: list[int] = []
        for _ in checked(range(_MOST_CENTRES)):
            if uncovered.max(initial=0) <= 0:
                break
            chosen.append(best := int(uncovered.argmax()))
            squares = square_norms + square_norms[best] - 2 * np.abs(positions[:, best] @ positions)
            uncovered -= COVERED_RATIO * POINT_SHARE / (2 * _MOST_CENTRES) * np.exp(-squares / 2)
            uncovered[squares < 1] = 0
        return cls(positions[:, chosen])

    def __len__(self) -> int:
        return len(self.centres.T)

    @property
    def farthest(self) -> float:
        """Return the largest distance of a centre from the main peak."""
        return float(np.linalg.norm(self.centres, axis=0).max(initial=0))

    def distances_and_shares(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each centre's distances to the positions, and its share of the points.

        The main peak comes first, with a share of 1.
        """
        centres = np.c_[np.zeros(len(positions)), self.centres]
        squares = (centres**2).sum(axis=0)[:, None] - 2 * np.abs(centres.T @ positions)
        shares = np.r_[1.0, np.full(len(self), POINT_SHARE / (2 * max(len(self), 1)))]
        return np.sqrt(np.maximum(squares + (positions**2).sum(axis=0), 0)), shares

    def log_density_ratio(self, points: np.ndarray, share: float) -> np.ndarray:
        """Return log(mixture / main Gaussian) at each point, if the centres get this share."""
        projections = np.abs(self.centres.T @ points)
        logs = projections - (self.centres**2).sum(axis=0)[:, None] / 2
        largest = logs.max(axis=0, initial=0)
        nearer = np.exp(np.maximum(logs - largest, _LEAST_EXPONENT))
        mirrored = np.exp(np.maximum(logs - 2 * projections - largest, _LEAST_EXPONENT))
        average = (nearer + mirrored).mean(axis=0) / 2
        return np.asarray(largest + np.log(np.exp(-largest) + share * average))
