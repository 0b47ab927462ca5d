"""The null hypothesis of symmetry: each cell and its mirror image share their total binomially."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base.counts import Counts
from ahgm._base.inputs import Weights
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._geometry.blocks import Block, Part
from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
from ahgm._inference.goodness_of_fit.hypotheses import ENTRIES_A_BATCH, Source
from ahgm._inference.goodness_of_fit.log_linear import LogLinear
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.pvalue import Piece
from ahgm._poisson.statistic import Means, Ordering

if TYPE_CHECKING:
    from ahgm._sampling.importance.estimate import Tail

_MOST_PAIRS = 2000  # for the methods that need a block for each


def _shared(
    totals: np.ndarray, chances: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """The rarer cell of each pair is drawn, so that no chance is rounded off."""
    from ahgm._poisson.variates import binomial

    rarer = binomial(np.tile(totals, (size, 1)), chances.min(axis=1), rng)
    first = np.where(chances[:, 0] <= chances[:, 1], rarer, totals - rarer)
    return np.stack((first, totals - first), axis=2).reshape(size, -1)


class _InBlocks(LogLinear):
    """The pairs that can vary, given in the place of a matrix."""

    def _split(self, matrix: Any) -> list[Part]:
        parts = []
        for cells in map(tuple, matrix.tolist()):
            total = (sum(self._counts.values[cell] for cell in cells),)
            weight = (sum(self._x[cell] for cell in cells),)
            parts.append(Part(Block(((1,),), total, weight, known=total), (cells,)))
        return parts


class Symmetry:
    """Of a square table, under any weights."""

    def __init__(self, counts: Counts, weights: Weights | None, statistic: str, job: Job) -> None:
        values, x = np.array(counts.values, np.int64), weights or (mpq(1),) * len(counts.values)
        rows, columns = np.triu_indices(side := counts.shape[0], 1)
        pairs = np.column_stack((rows * side + columns, columns * side + rows))
        free = np.array(list(map(bool, x)))[pairs].all(axis=1) & values[pairs].any(axis=1)
        self._pairs = pairs = pairs[free]
        self._totals = values[pairs].sum(axis=1)
        numbers: dict[tuple[int, mpq, mpq], int] = {}
        kinds = np.array(
            [
                numbers.setdefault((total, x[own], x[mirror]), len(numbers))
                for total, (i, j) in zip(self._totals.tolist(), pairs.tolist(), strict=True)
                for own, mirror in ((i, j), (j, i))
            ],
            np.int64,
        )
        with precise():
            fitted = [mpfr(total * own / (own + mirror)) for total, own, mirror in numbers]
        means = Means(*(array[kinds] for array in Means.of(fitted)))
        self.ordering = Ordering(statistic, values[pairs.ravel()], means, kinds, fitted.__getitem__)
        self.expected = values.astype(float)
        self.expected[pairs.ravel()] = means.values
        self._in_blocks = partial(_InBlocks, counts, pairs, weights, statistic, job)

    def two_by_two(self) -> None:
        """It is no test of independence."""

    def pieces(self, effort: Effort) -> list[Piece]:
        """A piece for each pair."""
        effort.foresee(3 * costs.LAYER * len(self._pairs))
        return self._in_blocks().pieces(effort)

    def fibre_sum(self) -> FibreSum | None:
        """The network is never the slower."""
        return None

    def source(self, size: int) -> Source:
        """Binomial draws."""
        chances = self.ordering.fitted.values.reshape(-1, 2) / self._totals[:, None]
        draw, batch = partial(_shared, self._totals, chances), ENTRIES_A_BATCH // chances.size + 1
        return Source(draw, costs.BINOMIAL * len(chances), batch)

    def tail(self, rng: np.random.Generator, draws: int | None) -> Tail | None:
        """Weighted draws need the blocks."""
        return self._in_blocks().tail(rng, draws) if len(self._pairs) <= _MOST_PAIRS else None
