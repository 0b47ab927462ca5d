"""The null law of a test, Poisson(m) given Au = β, and the statistic that orders its tables.

−log Poisson(u; m) is the *deviance* u log(u/m) − u + m plus a *remainder* that depends on u alone.
A *score* is one cell's term of the statistic, on the scale of a log-probability: G² and X² are
halved. The *threshold* is the observed table's total score. Arrays of counts are floats, of shape
(cells, tables).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._geometry.blocks import Part
from ahgm._poisson import log_pmf
from ahgm._poisson.statistic import FittedCounts, Statistic

_LARGEST_LOOKUP = 2**20  # past this count, filling a lookup table would take longer than the draws
_LEAST_STIRLING_COUNT = 10**4  # from here on two terms of the series give every digit
_TINY = 1e-300  # stands for a mean that has underflowed
_ALL_CELLS = slice(None)


def stirling_remainder(counts: np.ndarray) -> np.ndarray:
    """Return log u! − u log u + u."""
    counts = np.asarray(counts)
    if counts.min(initial=_LEAST_STIRLING_COUNT) < _LEAST_STIRLING_COUNT:
        return log_pmf.neg_log_pmf(counts, np.maximum(counts, _TINY))
    return np.asarray(np.log(2 * np.pi * counts) / 2 + 1 / (12.0 * counts))


class NullLaw:
    """The law of a statistic's cells on a fibre of some dimension, where no count passes `largest`.

    The cells are those of the parts, in their order. An upper bound alone needs no parts.
    """

    def __init__(
        self, statistic: Statistic, dimension: int, largest: int, parts: Sequence[Part] = ()
    ) -> None:
        self.statistic_name = statistic.name
        self.observed = statistic.observed.astype(float)
        self.means = np.maximum(statistic.fitted.values, _TINY)
        self.log_means = statistic.fitted.logs
        self.dimension = dimension
        self.largest = largest
        self.parts = list(parts)
        self.uses_lookup = largest <= _LARGEST_LOOKUP
        self._fitted = FittedCounts(self.means[:, None], self.log_means[:, None])
        self.threshold = float(self.scores(self.observed[:, None]).sum())
        # Looked-up terms cancel, and ties are judged on means that are not rounded to floats.
        if self.uses_lookup:
            cancelled = self.observed.sum()
        else:
            cancelled = np.abs(self.observed - self.means).sum() / 50
        self.rounding = float(1e-13 * (self.threshold + cancelled) + 1e-9)  # of a total score

    @classmethod
    def of_parts(cls, parts: Sequence[Part], statistic: Statistic) -> "NullLaw":
        """Return the law on some parts, each of which has more than one table."""
        dimension = len(statistic.observed) - sum(len(part.block.matrix) for part in parts)
        return cls(statistic, dimension, max(part.block.largest_total for part in parts), parts)

    def parts_with_cells(self) -> Iterator[tuple[Part, slice]]:
        start = 0
        for part in self.parts:
            stop = start + sum(map(len, part.cells))
            yield part, slice(start, stop)
            start = stop

    def scores(self, counts: np.ndarray, cells: Any = _ALL_CELLS) -> np.ndarray:
        """Return the scores of counts that have a row for each of `cells`."""
        return self._scores(self.statistic_name, counts, cells)

    def neg_log_pmf(self, counts: np.ndarray, cells: Any = _ALL_CELLS) -> np.ndarray:
        """Return −log Poisson(count; mean), for counts that have a row for each of `cells`."""
        return self._scores("probability", counts, cells)

    def deviances(self, counts: np.ndarray, cells: Any = _ALL_CELLS) -> np.ndarray:
        return self._scores("G2", counts, cells)

    def remainders(self, counts: np.ndarray) -> np.ndarray:
        if self.uses_lookup:
            return np.asarray(self._remainder_lookup.take(counts.astype(np.intp), mode="clip"))
        return stirling_remainder(np.maximum(counts, 0))

    def _scores(self, name: str, counts: np.ndarray, cells: Any) -> np.ndarray:
        """Return any statistic's scores. Those of negative counts mean nothing."""
        fitted = self._fitted.select(cells)
        if self.uses_lookup:
            scores = fitted.looked_up_scores(name, counts, self.largest)
        else:
            scores = fitted.scores(name, np.maximum(counts, 0))
        if name != "probability":
            scores /= 2
        return scores

    @cached_property
    def _remainder_lookup(self) -> np.ndarray:
        return stirling_remainder(np.arange(self.largest + 1))

    @cached_property
    def _stacked_equations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for the parts of each shape, their matrices A and their cells as two stacks."""
        matrices, cells = defaultdict(list), defaultdict(list)
        for part, span in self.parts_with_cells():
            merged_sizes = list(map(len, part.cells))
            matrix = np.repeat(np.array(part.block.matrix, float), merged_sizes, axis=1)
            matrices[matrix.shape].append(matrix)
            cells[matrix.shape].append(np.arange(span.start, span.stop))
        return [(np.array(matrices[shape]), np.array(cells[shape])) for shape in matrices]

    def project_steps(
        self, steps: np.ndarray, targets: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return step + V Aᵀ (A V Aᵀ)⁻¹ A (target − step) for each step, and log det(A V Aᵀ).

        That is the nearest step with A·step = A·target, in the metric V⁻¹ for V = diag(variances).
        Steps and targets have the shape (..., steps, cells), and variances (..., cells).
        """
        steps = steps.copy()
        log_determinants = np.zeros(variances.shape[:-1])
        for matrices, cells in self._stacked_equations:
            weighted = matrices * variances[..., cells][..., None, :]
            covariances = weighted @ matrices.mT
            diagonal = np.arange(matrices.shape[1])
            covariances[..., diagonal, diagonal] *= 1 + 1e-13  # keeps them regular
            residuals = matrices @ np.moveaxis((targets - steps)[..., cells], -3, -1)
            corrections = weighted.mT @ np.linalg.solve(covariances, residuals)
            steps[..., cells] += np.moveaxis(corrections, -1, -3)
            log_determinants += np.linalg.slogdet(covariances)[1].sum(axis=-1)
        return steps, log_determinants
