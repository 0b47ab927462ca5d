"""The probabilities of many points at once.

On the fibre a term is a constant times a product of Poisson probabilities, whose logarithms floats
give without cancelling. The few points that this leaves in doubt go through mpfr, one by one.
"""

from collections.abc import Callable
from contextlib import suppress

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING
from ahgm._base.inputs import Vector, Weights
from ahgm._base.precision import log_abs, precise
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats, log_z_factor
from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson.log_pmf import neg_log_pmf

_FEWEST_COUNTS = 64  # fewer are done sooner in mpfr than the Poisson model is fitted
_COUNTS_PER_CHUNK = 2**17
_LOG_UNDERFLOW = -760  # a probability below e^−760 is 0 as a float, whatever its error


class _PoissonTerms:
    """The terms of a fibre, as log(x^u / u!) = `constant` − `neg_log_pmfs`(u)."""

    def __init__(self, floats: Floats, x: Weights) -> None:
        self._cells = np.concatenate([split.cells for split in floats.splits])
        log_means, self.constant = [], mpfr(0)
        with precise():
            for split, block in zip(floats.splits, floats.blocks, strict=True):
                fit = block.fit
                self.constant += fit.log_tilt
                for cell, column in zip(split.cells, split.columns, strict=True):
                    log_means.append(fit.precise_log_means[column])
                    if split.has_merged_cells:
                        log_means[-1] += log_abs(x[cell] / fit.block.x[column])
            means = list(map(gmpy2.exp, log_means))
            self._means, self._log_means = np.array(means, float), np.array(log_means, float)
            self.constant += sum(map(mpfr, self._means.tolist()))
            # Times a count, even the rounding of a mean matters.
            pairs = zip(means, self._means.tolist(), strict=True)
            errors = [mean / rounded - 1 if rounded > 1e-250 else 0 for mean, rounded in pairs]
        self._rounding_errors = np.array(errors, float)

    def neg_log_pmfs(self, points: np.ndarray) -> np.ndarray:
        """Return −log of the Poisson probability of each row of counts."""
        results, chunk = [], max(1, _COUNTS_PER_CHUNK // len(self._cells))
        for start in range(0, len(points), chunk):
            deadline.check()
            counts = points[start : start + chunk, self._cells].astype(np.int64)
            by_cell = neg_log_pmf(counts, self._means, self._log_means)
            results.append(by_cell.sum(axis=1) - counts @ self._rounding_errors)
        return np.concatenate(results)


class Probabilities:
    """The pmf at points of the fibre, given as rows, that have no count in a cell of weight 0."""

    def __init__(self, floats: Floats, exact: Solution) -> None:
        self._floats, self._x = floats, exact.problem.x

    @cached_property
    def _terms(self) -> _PoissonTerms | None:
        with suppress(AccuracyError):
            return _PoissonTerms(self._floats, self._x) if self._floats.blocks else None
        return None

    def pmf(self, points: np.ndarray) -> np.ndarray:
        """Return the probability of each point."""
        values, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
        if points.size >= _FEWEST_COUNTS and (terms := self._terms):
            neg_logs = terms.neg_log_pmfs(points)
            log_pmfs = self._log_constant_over_z(terms, 0.5) - neg_logs
            with np.errstate(under="ignore"):
                values = np.exp(np.minimum(log_pmfs, 0))
            doubtful = (_rounding(neg_logs) > self._floats.rtol / 3) & (log_pmfs > _LOG_UNDERFLOW)
        return _recompute(values, doubtful, points, self._floats.probability)

    def logpmf(self, points: np.ndarray, exactly: Callable[[Vector], float]) -> np.ndarray:
        """Return the log probability of each point. `exactly` gives one that floats cannot."""
        floats = self._floats
        values, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
        if points.size >= _FEWEST_COUNTS and (terms := self._terms):
            neg_logs = terms.neg_log_pmfs(points)
            nearest_to_zero = floats.rough_log_z - float(terms.constant) + neg_logs.min()
            # log Z is tightened until few points are left in doubt.
            for factor in dict.fromkeys((log_z_factor(abs(nearest_to_zero)), 0.5, 0.01)):
                values = self._log_constant_over_z(terms, factor) - neg_logs
                error = _rounding(neg_logs) + factor * floats.rtol
                doubtful = error > 0.9 * floats.rtol * np.abs(values)
                if len(distinct(values[doubtful])) * points.shape[1] < _FEWEST_COUNTS:
                    break

        def log_probability(point: Vector) -> float:
            value = floats.log_probability(point)
            return exactly(point) if value is None else value

        return _recompute(values, doubtful, points, log_probability)

    def _log_constant_over_z(self, terms: _PoissonTerms, factor: float) -> float:
        log_z = self._floats.log_z(factor)
        with precise():
            return float(terms.constant - log_z)


def _rounding(neg_logs: np.ndarray) -> np.ndarray:
    return np.asarray(32 * ROUNDING * (1 + np.abs(neg_logs)))


def _recompute(
    values: np.ndarray, mask: np.ndarray, points: np.ndarray, function: Callable[[Vector], float]
) -> np.ndarray:
    """Return `values` with the masked entries replaced by function(point), once for each point."""
    known: dict[Vector, float] = {}
    for index, point in zip(np.flatnonzero(mask), map(tuple, points[mask].tolist()), strict=True):
        if point not in known:
            deadline.check()
            known[point] = function(point)
        values[index] = known[point]
    return values
