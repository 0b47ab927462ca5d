"""The null hypothesis of any matrix and weights."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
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
from ahgm._inference.goodness_of_fit.hypotheses import Source, table_piece
from ahgm._inference.models import observed_problem
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.fibre_graph import FibreGraph
from ahgm._partial_sums.network.pvalue import Piece
from ahgm._poisson.fit import Fit
from ahgm._poisson.statistic import Means, Ordering

if TYPE_CHECKING:
    from ahgm._sampling.draws import Draws
    from ahgm._sampling.importance.estimate import Tail


def fitted_counts(parts: list[Part], x: Weights) -> dict[int, mpfr]:
    """The maximum likelihood counts of the cells that can be positive, part after part."""
    fitted = {}
    with precise():
        for part in parts:
            deadline.check()
            block, table = part.block, part.block.table
            if block.freedom == 0:
                means = list(map(mpfr, block.point or ()))
            elif table and table.has_rank_one(block.x):
                margins = ((table.row_sums[i], table.column_sums[j]) for i, j in table.cells)
                means = [mpfr(row * column) / block.largest_total for row, column in margins]
            else:
                fit = Fit(block)
                fit.sharpen()
                means = fit.exact
            for mean, weight, cells in zip(means, block.x, part.cells, strict=True):
                fitted.update({cell: mean * (x[cell] / weight) for cell in cells})
    return fitted


def _cells(part: Part) -> list[int]:
    return [cell for merged in part.cells for cell in merged]


def _unmerged(part: Part, x: Weights, counts: tuple[int, ...]) -> Block:
    """A block with one column for each cell, since a statistic tells equal columns apart."""
    columns = [column for column, cells in enumerate(part.cells) for _ in cells]
    if len(columns) == len(part.cells):
        return part.block
    own, known = (tuple(values[cell] for cell in _cells(part)) for values in (x, counts))
    return Block(lattice.select(part.block.rows, columns), part.block.values, own, known=known)


def _plain_table(block: Block, observed: list[int]) -> np.ndarray | None:
    """The counts in their rows and columns, if the block is a table under independence."""
    if not (block.table and block.table.has_rank_one(block.x)):
        return None
    table = np.zeros(block.table.shape, np.int64)
    table[tuple(zip(*block.table.cells, strict=True))] = observed
    return table


class LogLinear:
    """The law x^u / u! on the fibre of the observed counts."""

    def __init__(
        self, counts: Counts, matrix: Any, weights: Weights | None, statistic: str, job: Job
    ) -> None:
        self._counts, self._job = counts, job
        self._x = weights or (mpq(1),) * len(counts.values)
        parts = self._split(matrix)
        fitted = fitted_counts(parts, self._x)
        self.expected = to_floats([fitted.get(cell, 0) for cell in range(len(self._x))])
        self._parts = [part for part in parts if len(_cells(part)) > len(part.block.matrix)]
        self._fitted = {cell: fitted[cell] for part in self._parts for cell in _cells(part)}
        numbers: dict[mpfr, int] = {}
        kinds = [numbers.setdefault(mean, len(numbers)) for mean in self._fitted.values()]
        self.ordering = Ordering(
            statistic,
            np.array([counts.values[cell] for cell in self._fitted], np.int64),
            Means.of(list(self._fitted.values())),
            np.array(kinds, np.int64),
            list(numbers).__getitem__,
        )

    def _split(self, matrix: Any) -> list[Part]:
        problem = observed_problem(self._counts, matrix, self._job.budget, self._x)
        self._solution = Solution(problem, "auto", self._job)
        return self._solution.require_points()

    def _blocks(self) -> Iterator[Block]:
        return (_unmerged(part, self._x, self._counts.values) for part in self._parts)

    def two_by_two(self) -> np.ndarray | None:
        """A matrix may describe one too."""
        if len(self._fitted) != 4 or len(self._parts) != 1:
            return None
        return _plain_table(next(self._blocks()), self.ordering.observed.tolist())

    def pieces(self, effort: Effort) -> list[Piece]:
        """A piece for each block, the largest first."""
        effort.foresee(costs.LAYER * len(self._fitted) / 4)
        statistic, pieces = self.ordering.statistic, list[tuple[int, int, Piece]]()
        for part, block in zip(self._parts, self._blocks(), strict=True):
            observed = [self._counts.values[cell] for cell in _cells(part)]
            if (table := _plain_table(block, observed)) is not None:
                piece = table_piece(table, statistic, effort)
            else:
                fitted = [self._fitted[cell] for cell in _cells(part)]
                piece = FibreGraph(block.rows, observed, fitted, statistic, effort)
            pieces.append((-sum(observed), len(pieces), piece))
        return [piece for *_, piece in sorted(pieces)]

    def fibre_sum(self) -> FibreSum | None:
        """It wins where few free counts have wide ranges and paths seldom meet."""
        return FibreSum.plan(self._blocks(), self.ordering)

    def source(self, size: int) -> Source:
        """The samplers that their planner picks."""
        from ahgm._sampling.draws import Draws

        draws = Draws(self._solution, size, self._job.alone())
        seconds = (draws.cost(size).seconds - draws.cost(0).seconds) / size
        draw = partial(_some_cells, draws, list(self._fitted))
        return Source(
            draw, seconds, draws.chunk_size, draws.is_portable, draws.cost(0), draws.prepare
        )

    def tail(self, rng: np.random.Generator, draws: int | None) -> Tail | None:
        """It serves at any size of p where plain draws are too slow."""
        from ahgm._sampling.importance.estimate import estimate_tail

        ordering = self.ordering
        observed, statistic = ordering.observed.tolist(), ordering.statistic
        return estimate_tail(
            self._parts, self._fitted, observed, statistic, ordering.compare, rng, self._job, draws
        )


def _some_cells(draws: Draws, cells: list[int], size: int, rng: np.random.Generator) -> np.ndarray:
    return draws.take(size, rng)[:, cells]
