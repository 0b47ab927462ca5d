"""What a cubature found, with the parts of its error kept apart: noise, missed mass, rounding."""

import math
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr

from ahgm._base.estimate import Bounded, Estimate
from ahgm._floats.cubature import lattice_rule
from ahgm._floats.cubature.peaks import Peaks

REPLICATES = 16
STANDARD_ERRORS = 4  # in a reported error; a caller accepts half of its tolerance
_FEWEST_EFFECTIVE = 300  # points; with fewer, the spread of the shifts says little


def points_at(level: int) -> int:
    """Each level has twice the points of the last; past the largest rule, by more shifts."""
    own = min(level, lattice_rule.LARGEST_LEVEL)
    return REPLICATES * lattice_rule.size_at(own) << (level - own)


@dataclass(frozen=True)
class Noisy:
    """Means or a covariance, with their standard errors and their rounding.

    Missed mass at depth D moves a mean by `reach` at most, and by `spread`·√(2D) at most.
    """

    value: np.ndarray
    noise: np.ndarray
    reach: np.ndarray
    spread: np.ndarray
    rounding: np.ndarray

    def bounded(self, factor: float, unseen: float, stray: float) -> Bounded:
        depth = math.log(8 / min(unseen + 1e-300, 1))
        missed = unseen * self._moved(1 + math.sqrt(2 * depth)) + stray * self._moved(1)
        return Bounded(self.value, factor * self.noise + missed + self.rounding)

    def _moved(self, spreads: float) -> np.ndarray:
        moved = np.minimum(self.reach, self.spread * spreads)
        return np.outer(moved, moved) if self.value.ndim == 2 else moved


@dataclass(frozen=True)
class Outcome:
    """What one level found, from which the errors of higher ones can be foreseen."""

    level: int
    order: int
    peaks: Peaks
    log_z: mpfr
    total: float  # over the Gaussian's
    noise: float
    rounding: float
    effective: float
    moments: dict[str, Noisy]

    @property
    def is_resolved(self) -> bool:
        """Whether the sum stands out of its noise."""
        return STANDARD_ERRORS * self.noise < 0.3 and self.effective >= _FEWEST_EFFECTIVE

    def estimate(self, level: int, rate: float = 0.5, covered: bool = False) -> Estimate:
        """The values, with the errors of a level if noise falls as points^−rate.

        With `covered`, they are what is hoped for once outposts leave no mass unseen.
        """
        factor = STANDARD_ERRORS * 2 ** (rate * (self.level - level))
        unseen = 0.0 if covered else self.peaks.unseen(points_at(level), self.order) / self.total
        # A point of one rule may stray to the other's peak too rarely to show in the noise.
        stray = STANDARD_ERRORS / points_at(level) / self.total if self.peaks.outposts else 0.0
        relative = factor * self.noise + unseen + stray + self.rounding
        inflation = 1 / max(1 - relative, 1e-3)  # every moment is divided by the sum
        found = {
            name: noisy.bounded(factor * inflation, unseen * inflation, stray * inflation)
            for name, noisy in self.moments.items()
        }
        linear = (found["centre"], found.pop("cov")) if "centre" in found else None
        error = relative * inflation
        return Estimate(self.log_z, error, found.get("mean"), found.get("cov"), statistics=linear)
