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
from ahgm._floats.floats import Floats, factor_for
from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson import log_pmf

_FEWEST_COUNTS = 64  # fewer are done sooner in mpfr than the Poisson model is fitted
_COUNTS_A_CHUNK = 2**17
_BELOW_FLOATS = -760


class _Terms:
    """log(x^u / u!) = `constant` − `surprises`(u), for the points of a fibre."""

    def __init__(self, floats: Floats, x: Weights) -> None:
        self._cells = np.concatenate([dealing.cells for dealing in floats.dealings])
        exact_logs, self.constant = [], mpfr(0)
        with precise():
            for dealing, block in zip(floats.dealings, floats.blocks, strict=True):
                fit = block.methods.fit
                self.constant += fit.log_tilt
                exact_logs += [
                    fit.precise_log_means[j]
                    + (log_abs(x[i] / fit.block.x[j]) if dealing.merges else 0)
                    for i, j in zip(dealing.cells, dealing.columns, strict=True)
                ]
            exact = list(map(gmpy2.exp, exact_logs))
            self._means, self._logs = np.array(exact, float), np.array(exact_logs, float)
            rounded = self._means.tolist()
            self.constant += sum(map(mpfr, rounded))
            # Times a count, even the rounding of a mean matters.
            slips = [m / r - 1 if r > 1e-250 else 0 for m, r in zip(exact, rounded, strict=True)]
        self._slips = np.array(slips, float)

    def surprises(self, points: np.ndarray) -> np.ndarray:
        found, chunk = [], max(1, _COUNTS_A_CHUNK // len(self._cells))
        for start in range(0, len(points), chunk):
            deadline.check()
            counts = points[start : start + chunk, self._cells].astype(np.int64)
            each = log_pmf.neg_log_pmf(counts, self._means, self._logs)
            found.append(each.sum(axis=1) - counts @ self._slips)
        return np.concatenate(found)


class Probabilities:
    """Those of points of the fibre, as rows, that have no count in a cell of weight 0."""

    def __init__(self, floats: Floats, exact: Solution) -> None:
        self._floats, self._x = floats, exact.problem.x

    @cached_property
    def _terms(self) -> _Terms | None:
        with suppress(AccuracyError):
            return _Terms(self._floats, self._x) if self._floats.blocks else None
        return None

    def plain(self, points: np.ndarray) -> np.ndarray:
        """The probabilities."""
        values, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
        if points.size >= _FEWEST_COUNTS and (terms := self._terms):
            surprises = terms.surprises(points)
            logs = self._logs(terms, surprises, 0.5)
            with np.errstate(under="ignore"):
                values = np.exp(np.minimum(logs, 0))
            doubtful = (_rounding(surprises) > self._floats.rtol / 3) & (logs > _BELOW_FLOATS)
        return _one_by_one(self._floats.probability, points, values, doubtful)

    def logarithms(self, points: np.ndarray, exactly: Callable[[Vector], float]) -> np.ndarray:
        """Their logarithms. `exactly` gives one that floats do not resolve."""
        floats = self._floats
        values, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
        if points.size >= _FEWEST_COUNTS and (terms := self._terms):
            surprises = terms.surprises(points)
            rough = floats.rough_log_z - float(terms.constant) + surprises.min()
            for factor in dict.fromkeys((factor_for(abs(rough)), 0.5, 0.01)):
                values = self._logs(terms, surprises, factor)
                error = _rounding(surprises) + factor * floats.rtol
                doubtful = error > 0.9 * floats.rtol * np.abs(values)
                if len(distinct(values[doubtful])) * points.shape[1] < _FEWEST_COUNTS:
                    break

        def one(point: Vector) -> float:
            value = floats.log_probability(point)
            return exactly(point) if value is None else value

        return _one_by_one(one, points, values, doubtful)

    def _logs(self, terms: _Terms, surprises: np.ndarray, factor: float) -> np.ndarray:
        log_z = self._floats.log_z(factor)
        with precise():
            return np.asarray(float(terms.constant - log_z) - surprises)


def _rounding(surprises: np.ndarray) -> np.ndarray:
    return np.asarray(32 * ROUNDING * (1 + np.abs(surprises)))


def _one_by_one(
    function: Callable[[Vector], float], points: np.ndarray, values: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    known: dict[Vector, float] = {}
    for index, point in zip(
        np.flatnonzero(chosen), map(tuple, points[chosen].tolist()), strict=True
    ):
        if point not in known:
            deadline.check()
            known[point] = function(point)
        values[index] = known[point]
    return values
