"""The null hypothesis of a test, in the forms that its methods need.

Independence is known by its margins alone, so a large table never gets a matrix. What only draws or
other models need is imported late: a small test takes less time than those imports.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from gmpy2 import mpfr

from ahgm._base.budget import Cost, require
from ahgm._base.counts import Counts
from ahgm._base.inputs import Weights
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._inference.models import named
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.kernels import distinct
from ahgm._partial_sums.network.pvalue import Piece
from ahgm._partial_sums.network.table_graph import TableGraph, suits
from ahgm._poisson.statistic import Means, Ordering

if TYPE_CHECKING:
    from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
    from ahgm._sampling.importance.estimate import Tail

ENTRIES_A_BATCH = 2**20
_NO_COST = Cost(0.0)
_MOST_CELLS = 1200  # of three or more independent factors, for the methods that need a matrix


@dataclass(frozen=True)
class Source:
    """Draws the cells that may vary, as rows, best `batch` tables a call and at `seconds` each."""

    draw: Callable[[int, np.random.Generator], np.ndarray]
    seconds: float
    batch: int
    is_portable: bool = True
    setup: Cost = _NO_COST
    prepare: Callable[[], None] | None = None


class Hypothesis(Protocol):
    """A law on a fibre. The ordering is of the cells that may vary."""

    expected: np.ndarray
    ordering: Ordering

    def two_by_two(self) -> np.ndarray | None:
        """The table, where all that can vary is a 2×2 table under independence."""

    def pieces(self, effort: Effort) -> list[Piece]:
        """The independent pieces of its network."""

    def fibre_sum(self) -> FibreSum | None:
        """The loops over all tables, where they might reach what the network does not."""

    def source(self, size: int) -> Source:
        """Plain draws, planned for about so many."""

    def tail(self, rng: np.random.Generator, draws: int | None) -> Tail | None:
        """The estimate or the bound from importance sampling, if it applies."""


def hypothesis_of(
    counts: Counts, matrix: Any, weights: Weights | None, statistic: str, job: Job
) -> Hypothesis:
    """The law that the arguments of `exact_test` describe."""
    name = named(counts, matrix)
    if weights is None and name in ("independence", "conditional-independence"):
        return Independence(counts, name, statistic, job)
    if name == "symmetry":
        from ahgm._inference.goodness_of_fit.symmetry import Symmetry

        return Symmetry(counts, weights, statistic, job)
    from ahgm._inference.goodness_of_fit.log_linear import LogLinear

    return LogLinear(counts, matrix, weights, statistic, job)


def table_piece(table: np.ndarray, statistic: str, effort: Effort) -> Piece:
    """The piece of a two-way table with positive margins, under independence."""
    if suits(table):
        return TableGraph(table, statistic, effort)
    from ahgm._geometry.tables import Table
    from ahgm._partial_sums.network.fibre_graph import FibreGraph, preparation

    effort.foresee(preparation(sum(table.shape), table.size))
    rows, columns = tuple(table.sum(axis=1).tolist()), tuple(table.sum(axis=0).tolist())
    with precise():
        fitted = [mpfr(row * column) / sum(rows) for row in rows for column in columns]
    matrix = Table.full(rows, columns).matrix()
    return FibreGraph(matrix, table.ravel().tolist(), fitted, statistic, effort)


class Independence:
    """Of all axes, or of the others within each level of the first."""

    def __init__(self, counts: Counts, name: str, statistic: str, job: Job) -> None:
        self._counts, self._name, self._job = counts, name, job
        shape = (1,) * (name == "independence") + counts.shape
        self._strata = strata = np.array(counts.values, np.int64).reshape(shape)
        axes = range(1, strata.ndim)
        self._margins = [strata.sum(tuple(set(axes) - {axis}), keepdims=True) for axis in axes]
        totals = np.maximum(strata.sum(tuple(axes), keepdims=True), 1)
        means = reduce(lambda product, own: product * (own / totals), self._margins, totals * 1.0)
        self.expected = means.ravel()
        several = [np.count_nonzero(own, tuple(axes), keepdims=True) > 1 for own in self._margins]
        self._varies = varies = (means > 0) & (np.sum(several, axis=0) > 1)
        sums = np.array([np.broadcast_to(own, shape)[varies] for own in (totals, *self._margins)])
        kinds, cells = distinct([*sums])

        def fitted(kind: int) -> mpfr:
            total, *own = sums[:, cells[kind]].tolist()
            return mpfr(math.prod(own)) / total ** (len(own) - 1)

        positive = Means(means[varies], np.log(means[varies]))
        self.ordering = Ordering(statistic, strata[varies], positive, kinds, fitted)

    def _tables(self) -> list[np.ndarray]:
        """The two-way strata that can vary, without their empty lines."""
        return [
            table[varies].reshape(np.count_nonzero(varies.any(axis=1)), -1)
            for table, varies in zip(self._strata, self._varies, strict=True)
            if varies.any()
        ]

    def _with_a_matrix(self) -> Hypothesis:
        from ahgm._inference.goodness_of_fit.log_linear import LogLinear

        return LogLinear(self._counts, self._name, None, self.ordering.statistic, self._job)

    def two_by_two(self) -> np.ndarray | None:
        """Four cells that can vary are always that."""
        observed = self.ordering.observed
        return observed.reshape(2, 2) if len(observed) == 4 else None

    def pieces(self, effort: Effort) -> list[Piece]:
        """A piece for each two-way stratum."""
        effort.foresee(costs.LAYER * len(self.ordering.observed) / 4)
        if self._strata.ndim != 3:
            effort.require(self._strata.size <= _MOST_CELLS)
            return self._with_a_matrix().pieces(effort)
        tables = sorted(self._tables(), key=lambda table: -table.sum())
        return [table_piece(table, self.ordering.statistic, effort) for table in tables]

    def fibre_sum(self) -> FibreSum | None:
        """The network of a two-way table is never the slower."""
        small = self._strata.ndim != 3 and self._strata.size <= _MOST_CELLS
        return self._with_a_matrix().fibre_sum() if small else None

    def source(self, size: int) -> Source:
        """Hypergeometric dealing."""
        from ahgm._sampling.samplers.decomposable import Decomposable

        cells = len(self.ordering.observed)
        require(Cost(costs.MARGIN_CELL * cells * len(self._margins)), self._job.budget, "Drawing")
        margins = []
        for own in self._margins:
            levels = np.broadcast_to(np.arange(own.size).reshape(own.shape), self._strata.shape)
            present, numbers = np.unique(levels[self._varies], return_inverse=True)
            margins.append((numbers.tolist(), own.ravel()[present].tolist()))
        sampler = Decomposable.of_margins(margins)
        assert sampler is not None
        usual = ENTRIES_A_BATCH // cells + 1
        batch = int(min(max(usual, 8 * sampler.overhead / sampler.seconds), 4 * usual))
        return Source(sampler.draw, sampler.seconds + sampler.overhead / batch, batch)

    def tail(self, rng: np.random.Generator, draws: int | None) -> Tail | None:
        """Two-way strata need no matrix for it."""
        from ahgm._sampling.importance.estimate import estimate_tail_of_tables

        if self._strata.ndim != 3:
            small = self._strata.size <= _MOST_CELLS
            return self._with_a_matrix().tail(rng, draws) if small else None
        statistic, compare = self.ordering.statistic, self.ordering.compare
        return estimate_tail_of_tables(self._tables(), statistic, compare, rng, self._job, draws)
