"""Float values of a whole problem with weights ≥ 0, each to a relative 1e-10."""

from collections.abc import Sequence
from itertools import chain, islice

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.budget import fits
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.precision import log_abs, precise, to_floats
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Part
from ahgm._numeric.estimate import PRECISE_ROUNDING, Bounded
from ahgm._numeric.planner import BlockFloats
from ahgm._numeric.poisson import log_multinomial, log_term

ACCURACY = 1e-10
_AIM = ACCURACY / 4  # what a block may use of it
_UNDERFLOW = 1e-300
_SECONDS_FOR_SMALL_ENTRIES = 2.0
_SECONDS_BEFORE_CELLS = 0.01


class Floats:
    """Sums over the blocks of an exact solution, which stands in where they are not accurate."""

    def __init__(self, exact: Solution) -> None:
        self._exact, self._problem, self._job = exact, exact.problem, exact.job
        self.blocks = [BlockFloats(block, exact.job) for block in exact.blocks]

    def _pieces(self) -> list[tuple[Part, BlockFloats]]:
        return list(zip(self._exact.require_points(), self.blocks, strict=True))

    def log_z(self, tolerance: float = _AIM) -> mpfr:
        """log Z, within an absolute tolerance."""
        if self._exact.is_empty:
            return mpfr("-inf")
        total = mpfr(0)
        for block in self.blocks:
            good = (e for e in block.estimates(0) if e.log_z_error * len(self.blocks) <= tolerance)
            if (estimate := next(good, None)) is None:
                raise _out_of_reach()
            with precise():
                total += estimate.log_z
        return total

    def log_z_less(self, offset: mpfr) -> float | None:
        """log Z − offset to the relative accuracy, or None where only exact values resolve it."""
        tolerance = _AIM
        while tolerance > 4 * PRECISE_ROUNDING * len(self.blocks):
            with precise():
                value = self.log_z(tolerance) - offset
            if tolerance <= abs(value) * ACCURACY / 2:
                return float(value)
            tolerance = _AIM * max(float(abs(value)), tolerance)
        return None

    def moment(self, counts: dict[int, int]) -> float:
        """E [U]_v = x^v Z(β − Av) / Z, for v with these counts in these cells."""
        self._exact.require_points()
        x = self._problem.x
        if not all(x[cell] for cell in counts):
            return 0.0
        lower = Floats(Solution(self._problem.lowered(counts), "auto", self._job))
        with precise():
            weight = sum(times * log_abs(x[cell]) for cell, times in counts.items())
            return float(to_floats(gmpy2.exp(weight + lower.log_z() - self.log_z())))

    def probability(self, counts: Sequence[int]) -> float:
        """The probability of a point of the fibre."""
        with precise():
            return min(1.0, float(gmpy2.exp(log_term(self._problem.x, counts) - self.log_z())))

    def log_probability(self, counts: Sequence[int]) -> float | None:
        """Its logarithm, or None where only exact values resolve it."""
        x, pieces = self._problem.x, self._pieces()
        if any(block.block.freedom for block in self.blocks):  # noqa: SIM102
            if (value := self.log_z_less(log_term(x, counts))) is not None:
                return -value
        # Here each block gives the point all but 1e-30 of its weight, so its rest is summed apart.
        total = 0.0
        for part, block in pieces:
            merged = [sum(counts[cell] for cell in cells) for cells in part.cells]
            if (rest := _rest_beside(block, merged) if part.block.freedom else 0.0) is None:
                return None
            total -= rest
            for cells, weight in zip(part.cells, part.block.x, strict=True):
                total += log_multinomial([x[i] / weight for i in cells], [counts[i] for i in cells])
        return total

    def mean(self) -> np.ndarray:
        """The means."""
        means = np.zeros(len(self._problem.x))
        for part, block in self._pieces():
            cells, columns, shares, _ = self._shares(part)
            means[cells] = shares * _means(block, self._job)[columns]
        return means

    def cov(self) -> np.ndarray:
        """The covariance. An entry far below √(var_i var_j) comes from exact values if quick."""
        rough = self.rough_cov()
        if (rough.error <= 2 * _AIM * np.abs(rough.value) + _UNDERFLOW).all():
            return rough.value
        cost = self._exact.cov_cost()
        if cost.seconds > _SECONDS_FOR_SMALL_ENTRIES or not fits(cost, self._job.budget):
            return rough.value
        return to_floats(self._exact.cov())

    def rough_cov(self) -> Bounded:
        """The covariance, with each entry within the accuracy of √(var_i var_j)."""
        cov, error = np.zeros((2, len(self._problem.x), len(self._problem.x)))
        for part, block in self._pieces():
            cells, columns, shares, rests = self._shares(part)
            inner, both, place = _covariance(block), np.outer(shares, shares), np.ix_(cells, cells)
            cov[place] = inner.value[np.ix_(columns, columns)] * both
            error[place] = inner.error[np.ix_(columns, columns)] * both
            if len(cells) > len(part.cells):  # a merged column deals out its count multinomially
                dealt = -both * np.equal.outer(columns, columns)
                np.fill_diagonal(dealt, shares * rests)
                dealt *= _means(block, self._job)[columns]
                cov[place] += dealt
                error[place] += _AIM * np.abs(dealt)
        return Bounded(cov, error)

    def _shares(self, part: Part) -> tuple[list[int], list[int], np.ndarray, np.ndarray]:
        """The cells of a part, their columns, their share of that column, and 1 − share."""
        cells = [cell for merged in part.cells for cell in merged]
        columns = [column for column, merged in enumerate(part.cells) for _ in merged]
        shares = [self._problem.x[i] / part.block.x[j] for i, j in zip(cells, columns, strict=True)]
        return cells, columns, to_floats(shares), to_floats([1 - share for share in shares])


def _out_of_reach() -> AccuracyError:
    return AccuracyError(f"no method reaches a relative {ACCURACY} here; use exact values")


def _rest_beside(block: BlockFloats, point: list[int]) -> float | None:
    for estimate in block.estimates(0, _SECONDS_FOR_SMALL_ENTRIES):
        found = estimate.dominant
        if found and found.point == point and found.error <= _AIM * found.rest + _UNDERFLOW:
            return found.rest
    return None


def _means(block: BlockFloats, job: Job) -> np.ndarray:
    for estimate in chain(islice(block.estimates(1), 1), block.estimates(1, _SECONDS_BEFORE_CELLS)):
        assert estimate.mean is not None
        means: np.ndarray = np.maximum(estimate.mean.value, 0)
        doubtful = np.flatnonzero(~(estimate.mean.error <= _AIM * means + _UNDERFLOW))
        if not len(doubtful):
            return means
    # A mean far below its Poisson mean is a ratio of two Z, each of which has a fit of its own.
    whole = Floats(Solution(block.block, "auto", job))
    means[doubtful] = [whole.moment({int(cell): 1}) for cell in doubtful]
    return means


def _covariance(block: BlockFloats) -> Bounded:
    for estimate in block.estimates(2):
        assert estimate.cov is not None
        spread = np.sqrt(np.abs(estimate.cov.value.diagonal()))
        if (estimate.cov.error <= _AIM * np.outer(spread, spread) + _UNDERFLOW).all():
            return estimate.cov
    raise _out_of_reach()
