"""The null hypothesis of any matrix A and weights x.

The fibre splits into independent parts. Each has a block, in which equal columns of A are merged.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import deadline
from ahgm._base.counts import Counts
from ahgm._base.inputs import Weights
from ahgm._base.jobs import Job
from ahgm._base.precision import precise, to_floats
from ahgm._exact.solution import Solution
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Part
from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
from ahgm._inference.goodness_of_fit.hypotheses import (
    Hypothesis,
    require_time_for_layers,
    table_factor,
)
from ahgm._inference.models import observed_problem
from ahgm._partial_sums.network.fibre_graph import FibreGraph
from ahgm._partial_sums.network.pvalue import FibreFactor
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.statistic import FittedCounts, Statistic

if TYPE_CHECKING:
    from ahgm._sampling.sampler import TableSampler
    from ahgm._sampling.tail_estimate import TailEstimate


def fitted_counts(parts: list[Part], x: Weights) -> dict[int, mpfr]:
    """Return the maximum likelihood count of each cell that can be positive, part after part."""
    fitted = {}
    with precise():
        for part in parts:
            deadline.check()
            block, table = part.block, part.block.table
            if block.kernel_dimension == 0:
                means = list(map(mpfr, block.point or ()))
            elif table and table.has_rank_one(block.x):
                margins = ((table.row_sums[i], table.column_sums[j]) for i, j in table.cells)
                means = [mpfr(row * column) / block.largest_total for row, column in margins]
            else:
                fit = PoissonFit(block)
                fit.refine()
                means = fit.precise_means
            for mean, weight, cells in zip(means, block.x, part.cells, strict=True):
                fitted.update({cell: mean * (x[cell] / weight) for cell in cells})
    return fitted


def _cells(part: Part) -> list[int]:
    return [cell for merged in part.cells for cell in merged]


def _unmerged(part: Part, x: Weights, counts: tuple[int, ...]) -> Block:
    """Return a block with a column for each cell, since a statistic tells equal columns apart."""
    columns = [column for column, cells in enumerate(part.cells) for _ in cells]
    if len(columns) == len(part.cells):
        return part.block
    weights = tuple(x[cell] for cell in _cells(part))
    observed = tuple(counts[cell] for cell in _cells(part))
    return Block(
        lattice.select_columns(part.block.rows, columns), part.block.values, weights, known=observed
    )


def _two_way_table(block: Block, observed: list[int]) -> np.ndarray | None:
    """Return the counts in their rows and columns, if the block is a table under independence."""
    if not (block.table and block.table.has_rank_one(block.x)):
        return None
    table = np.zeros(block.table.shape, np.int64)
    table[tuple(zip(*block.table.cells, strict=True))] = observed
    return table


class LogLinear(Hypothesis):
    """The law x^u / u! on the fibre of the observed counts."""

    def __init__(
        self, counts: Counts, matrix: Any, weights: Weights | None, statistic: str, job: Job
    ) -> None:
        self._counts, self._job = counts, job
        self._x = weights or (mpq(1),) * len(counts.values)
        parts = self._split(matrix)
        fitted = fitted_counts(parts, self._x)
        self.expected = to_floats([fitted.get(cell, 0) for cell in range(len(self._x))])
        # A part can vary only if it has more cells than equations.
        self._parts = [part for part in parts if len(_cells(part)) > len(part.block.matrix)]
        self._fitted = {cell: fitted[cell] for part in self._parts for cell in _cells(part)}
        self.cells = np.array(list(self._fitted), np.intp)
        class_of_mean: dict[mpfr, int] = {}
        classes = [
            class_of_mean.setdefault(mean, len(class_of_mean)) for mean in self._fitted.values()
        ]
        self.statistic = Statistic(
            statistic,
            np.array([counts.values[cell] for cell in self._fitted], np.int64),
            FittedCounts.of(list(self._fitted.values())),
            np.array(classes, np.int64),
            list(class_of_mean).__getitem__,
        )

    def _split(self, matrix: Any) -> list[Part]:
        """Return the independent parts of the fibre."""
        problem = observed_problem(self._counts, matrix, self._job.budget, self._x)
        self._solution = Solution(problem, "auto", self._job)
        return self._solution.require_points()

    def _blocks(self) -> Iterator[Block]:
        return (_unmerged(part, self._x, self._counts.values) for part in self._parts)

    def two_by_two(self) -> np.ndarray | None:
        """Return the table, if the matrix happens to describe a 2×2 one."""
        if len(self._fitted) != 4 or len(self._parts) != 1:
            return None
        return _two_way_table(next(self._blocks()), self.statistic.observed.tolist())

    def factors(self, work: WorkCounter) -> list[FibreFactor]:
        """Return the network of each block, the largest first."""
        require_time_for_layers(len(self._fitted), work)
        statistic, factors = self.statistic.name, list[tuple[int, FibreFactor]]()
        for part, block in zip(self._parts, self._blocks(), strict=True):
            observed = [self._counts.values[cell] for cell in _cells(part)]
            if (table := _two_way_table(block, observed)) is not None:
                factor = table_factor(table, statistic, work)
            else:
                fitted = [self._fitted[cell] for cell in _cells(part)]
                factor = FibreGraph(block.rows, observed, fitted, statistic, work)
            factors.append((sum(observed), factor))
        return [factor for _, factor in sorted(factors, key=lambda pair: -pair[0])]

    def fibre_sum(self) -> FibreSum | None:
        """Return the loops, which win where a few free counts have wide ranges."""
        return FibreSum.plan(self._blocks(), self.statistic)

    def sampler(self, size: int) -> TableSampler:
        from ahgm._sampling.draws import CellSampler

        return CellSampler(self._solution, list(self._fitted), size, self._job.serial())

    def tail(self, rng: np.random.Generator, draws: int | None) -> TailEstimate | None:
        from ahgm._sampling.importance.estimate import importance_estimate

        return importance_estimate(self._parts, self.statistic, rng, self._job, draws)
