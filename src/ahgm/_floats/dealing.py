"""From the columns of a block to the cells of its problem.

Equal columns of A were merged. Given its count, a merged column deals it out multinomially.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr

from ahgm._base.estimate import Bounded, Estimate
from ahgm._base.inputs import Weights
from ahgm._base.precision import precise, to_floats
from ahgm._floats.goals import Linear
from ahgm._geometry.blocks import Part


class Dealing:
    """The `cells` of a part, their `columns` in its block, and their `shares` of those."""

    def __init__(self, x: Weights, part: Part) -> None:
        self.cells = np.array([cell for merged in part.cells for cell in merged])
        sizes = list(map(len, part.cells))
        self.columns = np.repeat(np.arange(len(sizes)), sizes)
        self._starts = np.cumsum(sizes) - sizes
        self.merges = len(self.cells) > len(sizes)
        self.shares, self._rests = np.ones(len(self.cells)), np.zeros(len(self.cells))
        if self.merges:
            exact = [x[i] / part.block.x[j] for i, j in zip(self.cells, self.columns, strict=True)]
            self.shares, self._rests = to_floats(exact), to_floats([1 - share for share in exact])

    def means(self, merged: np.ndarray) -> np.ndarray:
        """The means of the cells."""
        return np.asarray(self.shares * merged[self.columns])

    def cov(self, merged: Bounded, means: np.ndarray | None, accuracy: float) -> Bounded:
        """The covariance of the cells. Where columns merge it needs means of some accuracy."""
        if not self.merges:
            return merged
        assert means is not None
        both, pairs = np.outer(self.shares, self.shares), np.ix_(self.columns, self.columns)
        dealt = -both * np.equal.outer(self.columns, self.columns)
        np.fill_diagonal(dealt, self.shares * self._rests)
        dealt *= means[self.columns]
        return Bounded(
            merged.value[pairs] * both + dealt,
            merged.error[pairs] * both + accuracy * np.abs(dealt),
        )

    def merged(self, rows: np.ndarray) -> np.ndarray:
        """Linear statistics of all cells, as their means given the columns."""
        return np.add.reduceat(rows[:, self.cells] * self.shares, self._starts, axis=1)

    def scatter(self, rows: np.ndarray, means: Bounded) -> Bounded:
        """What the dealing adds to the covariance of those statistics."""
        rest = rows[:, self.cells] - self.merged(rows)[:, self.columns]
        return Bounded(
            (rest * self.means(means.value)) @ rest.T,
            (np.abs(rest) * self.means(means.error)) @ np.abs(rest).T,
        )


@dataclass(frozen=True)
class Statistics:
    """The moments of D·U, with the means of the cells and log Z as the same pass gave them."""

    mean: Bounded
    cov: Bounded
    cells: Bounded
    log_z: mpfr
    log_z_error: float

    @classmethod
    def total(
        cls, rows: np.ndarray, blocks: Sequence[tuple[Dealing, Linear, Estimate]]
    ) -> "Statistics":
        """The sum over independent blocks."""
        count, width = rows.shape
        mean, cov = Bounded(*np.zeros((2, count))), Bounded(*np.zeros((2, count, count)))
        cells = Bounded(*np.zeros((2, width)))
        for dealing, goal, estimate in blocks:
            own_mean, own_cov = goal.moments(estimate)
            mean, cov = mean + own_mean, cov + own_cov
            if dealing.merges:
                cov += dealing.scatter(rows, estimate.means)
            cells.value[dealing.cells] = dealing.means(np.maximum(estimate.means.value, 0))
            cells.error[dealing.cells] = dealing.means(estimate.means.error)
        with precise():
            log_z = sum((estimate.log_z for _, _, estimate in blocks), mpfr(0))
        return cls(mean, cov, cells, log_z, sum(estimate.log_z_error for _, _, estimate in blocks))
