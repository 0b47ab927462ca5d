"""The rows of a regression, pooled where they have the same stratum and covariates.

Such a pool is a *pattern*. Its count is binomial or Poisson, and every law below is conditional on
the total of each stratum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.precision import log_abs
from ahgm._geometry.hermite import hermite_rows
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.separation.boundary import Face
from ahgm._inference.separation.row_column_graph import RowColumnGraph


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns, in the order of their strata, which are numbered from 0.

    `values` holds the integer covariates, with the shape (patterns, covariates). `sizes` are the
    trials, or the exposures as rationals.
    """

    is_logistic: bool
    strata: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, data: RegressionData) -> "Patterns":
        """Return the patterns of the data, sorted by stratum and then by covariates."""
        pooled: dict[tuple[int, ...], tuple[int, Any]] = {}
        keys = zip(data.strata, *(column.values for column in data.covariates), strict=True)
        for key, count, size in zip(deadline.checked(keys), data.y, data.sizes, strict=True):
            count_so_far, size_so_far = pooled.get(key, (0, 0))
            pooled[key] = count_so_far + count, size_so_far + size
        table = exact_array(ordered := sorted(pooled))
        counts, sizes = zip(*(pooled[key] for key in ordered), strict=True)
        return cls(
            data.is_logistic,
            table[:, 0].astype(np.intp),
            table[:, 1:],
            np.array(counts, np.int64),
            np.array(sizes, np.int64 if data.is_logistic else object),
        )

    @classmethod
    def unpooled(cls, data: RegressionData) -> "Patterns":
        """Return a pattern for each row of the data."""
        strata = np.array(data.strata)
        rows = np.argsort(strata, kind="stable")
        values = np.transpose([covariate.array() for covariate in data.covariates])
        sizes = np.array(data.sizes, np.int64 if data.is_logistic else object)
        return cls(
            data.is_logistic, strata[rows], values[rows], np.array(data.y)[rows], sizes[rows]
        )

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first pattern of each stratum."""
        return np.flatnonzero(np.diff(self.strata, prepend=-1))

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """The logarithms of the trials or exposures."""
        if self.is_logistic:
            return np.asarray(np.log(self.sizes))
        log_of = {size: float(log_abs(size)) for size in deadline.checked(set(self.sizes))}
        return np.array([log_of[size] for size in self.sizes])

    def stratum_sums(self, values: np.ndarray) -> np.ndarray:
        """Return each stratum's sum of an array that has a row for each pattern."""
        return np.asarray(np.add.reduceat(values, self.starts))

    def with_columns(self, columns: Any) -> "Patterns":
        """Return the same patterns with only these covariates, in this order."""
        return replace(self, values=self.values[:, columns])

    def _regrouped(self, kept: np.ndarray, strata: np.ndarray) -> "Patterns":
        """Return the patterns that a mask keeps, in the strata that these labels give them."""
        rows = np.flatnonzero(kept)[np.argsort(strata[kept], kind="stable")]
        numbers = np.unique(strata[rows], return_inverse=True)[1]
        return Patterns(
            self.is_logistic, numbers, self.values[rows], self.counts[rows], self.sizes[rows]
        )

    def without_fixed_strata(self) -> "Patterns":
        """Return the patterns less the strata in which the total fixes every count."""
        if not len(self):
            return self
        totals = self.stratum_sums(self.counts)
        can_vary = (totals > 0) & (np.bincount(self.strata) > 1)
        if self.is_logistic:
            can_vary &= totals < self.stratum_sums(self.sizes)
        return self if can_vary.all() else self._regrouped(can_vary[self.strata], self.strata)

    def on_face(self, given: int) -> "Patterns":
        """Return the patterns that are not separated by the first `given` covariates.

        The statistics of those covariates force each other count to be 0 or all of its trials.
        """
        if not given or not len(self):
            return self
        graph, design = self.as_tables(), self.values[:, :given]
        if self.is_logistic:
            design = np.concatenate((design, 0 * design))
        cells = Face([graph], design).strata[0].cells
        # A count can vary if its cell, and any cell of its failures, can be positive.
        cells_on_face = np.bincount(cells % len(self), minlength=len(self))
        is_free = cells_on_face == (2 if self.is_logistic else 1)
        return self._regrouped(is_free, self.strata).without_fixed_strata()

    def as_tables(self) -> RowColumnGraph:
        """Return the strata as tables, whose cells are the counts and then any failures."""
        if not self.is_logistic:  # one row and one column for each stratum fix only its total
            return RowColumnGraph.of(self.strata, self.strata, self.counts)
        rows = np.tile(np.arange(len(self)), 2)
        columns = np.r_[2 * self.strata, 2 * self.strata + 1]
        return RowColumnGraph.of(rows, columns, np.r_[self.counts, self.sizes - self.counts])

    def with_indicators_as_strata(self, given: int) -> "Patterns":
        """Split the strata by those of the first `given` covariates that only mark a part of one.

        Conditioning on such a covariate fixes the totals of both parts, so the law is the same.
        """
        patterns = self
        nonzero_counts = (self.values[:, :given] != 0).sum(axis=0)
        for column in np.argsort(nonzero_counts, kind="stable"):
            deadline.check()
            differences = patterns.differences[:, column]
            marked = np.flatnonzero(differences)
            strata_and_values = set(zip(patterns.strata[marked], differences[marked], strict=True))
            if len(strata_and_values) == 1:  # it varies in one stratum, and between two values
                strata = 2 * patterns.strata + (differences != 0)
                patterns = patterns._regrouped(np.ones(len(self), bool), strata)
        return patterns.without_fixed_strata()

    @cached_property
    def differences(self) -> np.ndarray:
        """The covariates less those of the stratum's first pattern."""
        return np.asarray(self.values - self.values[self.starts[self.strata]])

    def lattice_coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return C and the Hermite basis H with `differences` = C H, where C's rows generate Z^k.

        C has the shape (patterns, k), and H the shape (k, covariates). H is triangular, so to fix
        the statistics of the first covariates is to fix those of the first columns of C.
        """
        remainders = self.differences.astype(object)
        if not (remainders != 0).any():
            return np.zeros((len(self), 0), object), np.zeros((0, remainders.shape[1]), object)
        basis = hermite_rows(tuple(map(tuple, remainders.T.tolist())))[0].astype(object)
        coordinates = []
        for vector in deadline.checked(basis):
            columns = np.flatnonzero(vector)
            coordinates.append(remainders[:, columns[0]] // vector[columns[0]])
            remainders[:, columns] -= np.outer(coordinates[-1], vector[columns])
        return np.transpose(coordinates), basis
