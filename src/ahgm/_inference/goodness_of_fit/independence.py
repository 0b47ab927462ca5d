"""The null hypothesis of independence: of all factors, or of the others within each stratum.

Its law is known by the margins alone, so a large table never gets a matrix A.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from gmpy2 import mpfr

from ahgm._base.budget import Cost, require
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._geometry.integer_arrays import distinct_points
from ahgm._inference.goodness_of_fit import costs
from ahgm._inference.goodness_of_fit.hypotheses import (
    Hypothesis,
    require_time_for_layers,
    table_factor,
)
from ahgm._partial_sums.network.pvalue import FibreFactor
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import FittedCounts, Statistic

if TYPE_CHECKING:
    from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
    from ahgm._sampling.sampler import TableSampler
    from ahgm._sampling.tail_estimate import TailEstimate

# Three or more factors need a matrix for all but plain draws, and a larger one is slow to build.
_MOST_CELLS_FOR_A_MATRIX = 1200


def independence_fit(tables: np.ndarray, name: str) -> np.ndarray:
    """Return the fitted counts of a stack of tables under either model of independence."""
    strata = tables if name == "independence" else tables.reshape(-1, *tables.shape[2:])
    return _product_of_shares(*_margins_and_totals(strata)).reshape(tables.shape)


def _margins_and_totals(strata: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each factor's margin and the total, at least 1, in shapes that broadcast to strata."""
    factors = tuple(range(1, strata.ndim))
    margins = [strata.sum(tuple(set(factors) - {f}), keepdims=True) for f in factors]
    return margins, np.maximum(strata.sum(factors, keepdims=True), 1)


def _product_of_shares(margins: list[np.ndarray], totals: np.ndarray) -> np.ndarray:
    means = totals.astype(float)
    for margin in margins:
        means = means * (margin / totals)
    return means


class Independence(Hypothesis):
    """Mutual independence, or with the name "conditional-independence", given the first axis."""

    def __init__(self, counts: Counts, name: str, statistic: str, job: Job) -> None:
        self._counts, self._name, self._job = counts, name, job
        shape = (1, *counts.shape) if name == "independence" else counts.shape
        self._strata = strata = np.array(counts.values, np.int64).reshape(shape)
        factors = tuple(range(1, strata.ndim))
        self._margins, totals = _margins_and_totals(strata)
        means = _product_of_shares(self._margins, totals)
        self.expected = means.ravel()
        # A stratum can vary only if two of its factors have more than one level with counts.
        levels = [np.count_nonzero(margin, factors, keepdims=True) for margin in self._margins]
        self._varies = varies = (means > 0) & ((np.array(levels) > 1).sum(axis=0) > 1)
        self.cells = np.flatnonzero(varies)
        # Cells with the same stratum total and margins have the same fitted count.
        cell_sums = np.array([np.broadcast_to(s, shape)[varies] for s in (totals, *self._margins)])
        classes, representatives = distinct_points([*cell_sums])

        def precise_mean(cell_class: int) -> mpfr:
            total, *margins = cell_sums[:, representatives[cell_class]].tolist()
            return mpfr(math.prod(margins)) / total ** (len(margins) - 1)

        fitted = FittedCounts(means[varies], np.log(means[varies]))
        self.statistic = Statistic(statistic, strata[varies], fitted, classes, precise_mean)

    @property
    def _is_two_way(self) -> bool:
        return self._strata.ndim == 3

    @property
    def _suits_a_matrix(self) -> bool:
        return self._strata.size <= _MOST_CELLS_FOR_A_MATRIX

    def _tables(self) -> list[np.ndarray]:
        """Return the two-way strata that can vary, without their empty rows and columns."""
        return [
            table[varies].reshape(np.count_nonzero(varies.any(axis=1)), -1)
            for table, varies in zip(self._strata, self._varies, strict=True)
            if varies.any()
        ]

    def _as_log_linear(self) -> Hypothesis:
        from ahgm._inference.goodness_of_fit.log_linear import LogLinear

        return LogLinear(self._counts, self._name, None, self.statistic.name, self._job)

    def two_by_two(self) -> np.ndarray | None:
        """Return the cells that can vary if they are four, since those always form a 2×2 table."""
        observed = self.statistic.observed
        return observed.reshape(2, 2) if len(observed) == 4 else None

    def factors(self, work: WorkCounter) -> list[FibreFactor]:
        """Return the network of each two-way stratum, the largest first."""
        require_time_for_layers(len(self.statistic.observed), work)
        if not self._is_two_way:
            work.require(self._suits_a_matrix)
            return self._as_log_linear().factors(work)
        tables = sorted(self._tables(), key=lambda table: -table.sum())
        return [table_factor(table, self.statistic.name, work) for table in tables]

    def fibre_sum(self) -> FibreSum | None:
        """Return the loops for three or more factors; for two, the network is never slower."""
        if self._is_two_way or not self._suits_a_matrix:
            return None
        return self._as_log_linear().fibre_sum()

    def sampler(self, size: int) -> TableSampler:
        """Return draws by successive hypergeometric counts."""
        from ahgm._sampling.sampler import TableSampler
        from ahgm._sampling.samplers.decomposable import DecomposableSampler

        cells = len(self.statistic.observed)
        require(Cost(costs.MARGIN_CELL * cells * len(self._margins)), self._job.budget, "Drawing")
        margins = []  # for each factor, the level of each varying cell and the total of each level
        for margin in self._margins:
            levels = np.arange(margin.size).reshape(margin.shape)
            levels = np.broadcast_to(levels, self._strata.shape)[self._varies]
            present, cell_levels = np.unique(levels, return_inverse=True)
            margins.append((cell_levels.tolist(), margin.ravel()[present].tolist()))
        sampler = DecomposableSampler.of_margins(margins)
        assert sampler is not None
        return TableSampler(sampler.draw, cells, sampler.seconds_per_draw, sampler.seconds_per_call)

    def tail(self, rng: np.random.Generator, draws: int | None) -> TailEstimate | None:
        """Return the weighted estimate or the bound; two-way strata need no matrix for it."""
        from ahgm._sampling.importance.estimate import importance_estimate_for_tables

        if not self._is_two_way:
            return self._as_log_linear().tail(rng, draws) if self._suits_a_matrix else None
        return importance_estimate_for_tables(self._tables(), self.statistic, rng, self._job, draws)
