"""What every float method returns: values, each with a bound on its error."""

from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr

ROUNDING = 2.0**-52  # the relative error of one float operation
UNDERFLOW = 1e-300  # an absolute error below this is forgiven, since floats lose digits there
PRECISE_ROUNDING = 2.0**-110  # of a sum of a few mpfr logarithms of counts up to 2^50


@dataclass(frozen=True)
class Bounded:
    """An array, and a bound on the absolute error of each entry."""

    value: np.ndarray
    error: np.ndarray

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value + other.value, self.error + other.error)

    def entrywise_best(self, other: "Bounded") -> "Bounded":
        """Return each entry from whichever of the two arrays has the smaller error there."""
        value = np.where(self.error <= other.error, self.value, other.value)
        return Bounded(value, np.minimum(self.error, other.error))

    def covariance_of(self, matrix: np.ndarray) -> "Bounded":
        """Return the covariance of matrix·T, where this is the covariance of T."""
        error = self.error + 4 * ROUNDING * np.abs(self.value)
        value = matrix @ self.value @ matrix.T
        return Bounded((value + value.T) / 2, np.abs(matrix) @ error @ np.abs(matrix).T)


@dataclass(frozen=True)
class DominantTerm:
    """A point of the fibre that holds most of Z.

    `remainder` is the sum of all other terms divided by the point's term, within `error`.
    """

    point: list[int]
    remainder: float
    error: float


@dataclass(frozen=True)
class Estimate:
    """log Z of a block, and the moments of its cells up to the order that was asked for."""

    log_z: mpfr
    log_z_error: float
    mean: Bounded | None = None
    cov: Bounded | None = None
    dominant: DominantTerm | None = None
    statistics: tuple[Bounded, Bounded] | None = None  # mean and cov of D·U, in place of `cov`

    @property
    def means(self) -> Bounded:
        """Return `mean`, which must have been asked for."""
        assert self.mean is not None
        return self.mean

    @property
    def covariance(self) -> Bounded:
        """Return `cov`, which must have been asked for."""
        assert self.cov is not None
        return self.cov

    @property
    def order(self) -> int:
        """Return 2 if the cells' covariance is known, 1 if only their means are, and else 0."""
        return 2 if self.cov else 1 if self.mean else 0
