"""What a null hypothesis offers to the methods of `exact_test`.

A hypothesis is a law on the fibre of the observed table. It hands each method that law in the form
that the method needs, such as the layered graph of partial tables of the network algorithm. What
only draws or other models need is imported late, since a small test is quicker than those imports.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np
from gmpy2 import mpfr

from ahgm._base.precision import precise
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.pvalue import FibreFactor
from ahgm._partial_sums.network.table_graph import TableGraph, suits_table_graph
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import Statistic

if TYPE_CHECKING:
    from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
    from ahgm._sampling.sampler import TableSampler
    from ahgm._sampling.tail_estimate import TailEstimate

_MOST_CELLS_PER_LAYER = 4  # as in a 2×2 table, whose one free count settles four cells


class Hypothesis(Protocol):
    """A law on a fibre, with the statistic that orders its tables."""

    expected: np.ndarray  # the fitted count of every cell
    cells: np.ndarray  # the positions of the cells that can vary, counted row by row
    statistic: Statistic  # of those cells; the methods below see no others

    def two_by_two(self) -> np.ndarray | None:
        """Return the table, if all that can vary is a 2×2 table under independence."""
        return None

    def factors(self, work: WorkCounter) -> list[FibreFactor]:
        """Return the independent factors of the fibre's network."""

    def fibre_sum(self) -> FibreSum | None:
        """Return the loops over all tables, if they might reach what the network does not."""
        return None

    def sampler(self, size: int) -> TableSampler:
        """Return a sampler of plain draws, planned for about `size` of them."""

    def tail(self, rng: np.random.Generator, draws: int | None) -> TailEstimate | None:
        """Return the estimate or the bound from importance sampling, if that applies."""


def require_time_for_layers(cells: int, work: WorkCounter) -> None:
    """Give up on the network of so many cells if even its least number of layers is too slow."""
    work.check_budget(costs.LAYER * cells / _MOST_CELLS_PER_LAYER)


def table_factor(table: np.ndarray, statistic: str, work: WorkCounter) -> FibreFactor:
    """Return the network of a two-way table with positive margins, under independence."""
    if suits_table_graph(table):
        return TableGraph(table, statistic, work)
    from ahgm._geometry.tables import TableMargins
    from ahgm._partial_sums.network.fibre_graph import FibreGraph, preparation_seconds

    work.check_budget(preparation_seconds(sum(table.shape), table.size))
    rows, columns = tuple(table.sum(axis=1).tolist()), tuple(table.sum(axis=0).tolist())
    with precise():
        fitted = [mpfr(row * column) / sum(rows) for row in rows for column in columns]
    matrix = TableMargins.full(rows, columns).matrix()
    return FibreGraph(matrix, table.ravel().tolist(), fitted, statistic, work)
