"""Further centres for the sampler, on the peaks and ridges that its Gaussian does not cover.

All lengths are in the sampler's widths. The integrand at −y is the conjugate of that at y, so each
centre serves its mirror image too.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base.loops import checked

LEVELS_BELOW = 2  # their rule has a quarter of the main one's points
_MOST = 128
_FARTHEST = 100.0  # further out, the phases of large counts would round too coarsely
ORDINARY = 2  # weight of a point, over the usual one
SHARE = 2.0**-LEVELS_BELOW


@dataclass(frozen=True)
class Outposts:
    """The centres, as columns. Each gets the same number of points."""

    centres: np.ndarray

    @classmethod
    def covering(cls, places: np.ndarray, heights: np.ndarray) -> "Outposts":
        """Always the place that stands highest above the density so far."""
        lengths = (places**2).sum(axis=0)
        excess = (heights - ORDINARY * np.exp(-lengths / 2)) * (lengths < _FARTHEST**2)
        chosen: list[int] = []
        for _ in checked(range(_MOST)):
            if excess.max(initial=0) <= 0:
                break
            chosen.append(best := int(excess.argmax()))
            squares = lengths + lengths[best] - 2 * np.abs(places[:, best] @ places)
            excess -= ORDINARY * SHARE / (2 * _MOST) * np.exp(-squares / 2)
            excess[squares < 1] = 0
        return cls(places[:, chosen])

    def __len__(self) -> int:
        return len(self.centres.T)

    @property
    def farthest(self) -> float:
        """The distance of the last of them from the main peak."""
        return float(np.linalg.norm(self.centres, axis=0).max(initial=0))

    def near(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance of each place from each centre, and the centres' shares of the points."""
        centres = np.c_[np.zeros(len(places)), self.centres]
        squares = (centres**2).sum(axis=0)[:, None] - 2 * np.abs(centres.T @ places)
        shares = np.r_[1.0, np.full(len(self), SHARE / (2 * max(len(self), 1)))]
        return np.sqrt(np.maximum(squares + (places**2).sum(axis=0), 0)), shares

    def log_gain(self, points: np.ndarray, share: float) -> np.ndarray:
        """The density of all points over that of the main rule, where these have such a share."""
        along = np.abs(self.centres.T @ points)
        logs = along - (self.centres**2).sum(axis=0)[:, None] / 2
        top = logs.max(axis=0, initial=0)
        # NumPy is slow to underflow.
        near, far = (np.exp(np.maximum(own - top, -600)) for own in (logs, logs - 2 * along))
        pairs = (near + far).mean(axis=0) / 2
        return np.asarray(top + np.log(np.exp(-top) + share * pairs))
