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
from ahgm._inference.goodness_of_fit import costs
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.goodness_of_fit.log_linear import LogLinear
from ahgm._partial_sums.network import costs as network_costs
from ahgm._partial_sums.network.pvalue import FibreFactor
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import FittedCounts, Statistic

if TYPE_CHECKING:
    from ahgm._sampling.sampler import TableSampler
    from ahgm._sampling.tail_estimate import TailEstimate

_MOST_PAIRS = 2000  # for weighted draws, which are slow to set up a block for each pair
_LAYERS_PER_PAIR = 3  # its two cells, and the building of its block


def _draw_pairs(
    totals: np.ndarray, chances: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the two cells of each pair, side by side in `size` rows. `chances` is (pairs, 2).

    It is the rarer cell that is drawn, so that no tiny chance is rounded off.
    """
    from ahgm._poisson.variates import binomial

    rarer = binomial(np.tile(totals, (size, 1)), chances.min(axis=1), rng)
    first = np.where(chances[:, 0] <= chances[:, 1], rarer, totals - rarer)
    return np.stack((first, totals - first), axis=2).reshape(size, -1)


class _SymmetryInBlocks(LogLinear):
    """Symmetry as a general model. In place of a matrix it takes the pairs of cells that vary."""

    def _split(self, matrix: Any) -> list[Part]:
        parts = []
        for cells in map(tuple, matrix.tolist()):
            total = (sum(self._counts.values[cell] for cell in cells),)
            weight = (sum(self._x[cell] for cell in cells),)
            parts.append(Part(Block(((1,),), total, weight, known=total), (cells,)))
        return parts


class Symmetry(Hypothesis):
    """Symmetry of a square table under any weights: the tests of McNemar and of Bowker."""

    def __init__(self, counts: Counts, weights: Weights | None, statistic: str, job: Job) -> None:
        observed = np.array(counts.values, np.int64)
        x, side = weights or (mpq(1),) * len(observed), counts.shape[0]
        rows, columns = np.triu_indices(side, 1)
        pairs = np.column_stack((rows * side + columns, columns * side + rows))
        has_weight = np.array(list(map(bool, x)))
        self._pairs = pairs = pairs[has_weight[pairs].all(axis=1) & observed[pairs].any(axis=1)]
        self._totals = observed[pairs].sum(axis=1)
        # The fitted count of a cell follows from its pair's total, its weight and its mirror's.
        class_of: dict[tuple[int, mpq, mpq], int] = {}
        classes = np.array(
            [
                class_of.setdefault((total, x[cell], x[mirror]), len(class_of))
                for total, (i, j) in zip(self._totals.tolist(), pairs.tolist(), strict=True)
                for cell, mirror in ((i, j), (j, i))
            ],
            np.int64,
        )
        with precise():
            means = [mpfr(total * weight / (weight + other)) for total, weight, other in class_of]
        fitted = FittedCounts.of(means).select(classes)
        self.statistic = Statistic(
            statistic, observed[pairs.ravel()], fitted, classes, means.__getitem__
        )
        self.cells, self.expected = pairs.ravel(), observed.astype(float)
        self.expected[self.cells] = fitted.values
        self._in_blocks = partial(_SymmetryInBlocks, counts, pairs, weights, statistic, job)

    def factors(self, work: WorkCounter) -> list[FibreFactor]:
        """Return the network of each pair, which is never slower than listing the tables."""
        work.check_budget(_LAYERS_PER_PAIR * network_costs.LAYER * len(self._pairs))
        return self._in_blocks().factors(work)

    def sampler(self, size: int) -> TableSampler:
        from ahgm._sampling.sampler import TableSampler

        chances = self.statistic.fitted.values.reshape(-1, 2) / self._totals[:, None]
        draw = partial(_draw_pairs, self._totals, chances)
        return TableSampler(draw, chances.size, costs.BINOMIAL * len(chances))

    def tail(self, rng: np.random.Generator, draws: int | None) -> TailEstimate | None:
        """Return the weighted estimate or the bound, unless the pairs are too many."""
        return self._in_blocks().tail(rng, draws) if len(self._pairs) <= _MOST_PAIRS else None
