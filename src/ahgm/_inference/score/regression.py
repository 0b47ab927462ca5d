"""The joint test of some regression terms, as a problem.

The null law is that of the responses given the totals of the strata and the sufficient statistics
of all other terms. T holds the sufficient statistics of the tested terms.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import require
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.jobs import Job
from ahgm._base.precision import log_abs
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Problem
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.score.null_fit import null_predictors
from ahgm._inference.score.problem import DrawnCells, ScoreProblem, WholeDesign
from ahgm._partial_sums.shifting.lines import Cells, row_dot
from ahgm._sampling.draws import CellSampler
from ahgm._sampling.sampler import TableSampler
from ahgm._sampling.samplers.matching import least_matching_cost, matching_sampler
from ahgm._sampling.samplers.responses import FREE, Responses

_FEW_PATTERNS = 80  # with more, the samplers of a general fibre are slow to plan
_ENOUGH_DRAWS = 20_000  # independent ones; if the time allows fewer, matching is more accurate
_MANY_STRATA = 8  # fewer could not be dealt into enough parts, so their totals are matched too


class _Patterns:
    """The rows that can vary, pooled where they agree in their stratum and all covariates.

    Each pool is a *pattern*, and cell i holds the response of pattern i. In logistic regression, as
    many cells of failures follow. `others` and `tested` have the shape (patterns, covariates).
    """

    def __init__(self, data: RegressionData, tested: Sequence[int], job: Job) -> None:
        self._is_logistic, self._job = data.is_logistic, job
        strata, others = _strata_and_other_covariates(data, tested)
        columns = [data.covariates[j].values for j in (*others, *tested)]
        pooled: dict[tuple[int, ...], tuple[int, Any]] = {}
        patterns = deadline.checked(zip(strata, *columns, strict=True))
        for pattern, count, size in zip(patterns, data.y, data.sizes, strict=True):
            count_so_far, size_so_far = pooled.get(pattern, (0, 0))
            pooled[pattern] = count_so_far + count, size_so_far + size
        informative = _informative_strata(pooled, data.is_logistic)
        kept = sorted(pattern for pattern in pooled if pattern[0] in informative)
        table = np.array(kept, object).reshape(len(kept), 1 + len(columns))
        self.strata = np.unique(table[:, 0].astype(int), return_inverse=True)[1]
        self.others, self.tested = table[:, 1 : 1 + len(others)], table[:, 1 + len(others) :]
        self.y = np.array([pooled[pattern][0] for pattern in kept], np.int64)
        self.sizes = [pooled[pattern][1] for pattern in kept]
        failures = np.array(self.sizes, np.int64) - self.y if data.is_logistic else self.y[:0]
        self.observed = np.concatenate((self.y, failures))

    def equations(self) -> Cells:
        """Return the fibre of the null law."""
        count = len(self.y)
        rows: list[dict[int, int]] = [{} for _ in range(self.strata.max() + 1)]
        for cell, stratum in enumerate(self.strata.tolist()):
            rows[stratum][cell] = 1
        rows += [{cell: a for cell, a in enumerate(column) if a} for column in self.others.T]
        weights = list(map(mpq, self.sizes))
        if self._is_logistic:
            rows += [{cell: 1, count + cell: 1} for cell in range(count)]
            weights = [mpq(1)] * (2 * count)
        observed = self.observed.tolist()
        return Cells(rows, [row_dot(row, observed) for row in rows], weights)

    def sampler(self, size: int, seconds: float) -> DrawnCells:
        """Return independent draws if those are quick, and else draws by matching."""
        cells, independent = np.arange(len(self.y)), None
        if len(cells) <= _FEW_PATTERNS:
            with suppress(AccuracyError, BudgetError):
                independent = self._independent_sampler(size)
        if independent:
            draws = min(size, _ENOUGH_DRAWS)
            if independent.setup.seconds + draws * independent.seconds_per_draw <= seconds:
                return DrawnCells(independent, cells)
        try:
            return DrawnCells(self._matching_sampler(seconds), cells, are_independent=False)
        except (AccuracyError, BudgetError):
            if independent is None:
                raise
            return DrawnCells(independent, cells)

    def _independent_sampler(self, size: int) -> TableSampler:
        """Return independent draws of the responses, by the samplers of a general fibre."""
        rows, values, weights, _ = self.equations()
        matrix = tuple(tuple(row.get(cell, 0) for cell in range(len(weights))) for row in rows)
        known = tuple(self.observed.tolist())
        problem = Problem(matrix, tuple(values), tuple(weights), known=known)
        solution, cells = Solution(problem, "auto", self._job), list(range(len(self.y)))
        return CellSampler(solution, cells, size, self._job.serial())

    def _matching_sampler(self, seconds: float) -> TableSampler:
        """Return draws of the responses by matching partial draws.

        A small stratum is drawn given its total. The rows of a large one are drawn freely, and its
        total is matched like the statistic of a covariate.
        """
        require(least_matching_cost(len(self.y)), self._job.budget, "Drawing the responses")
        trials = np.array(self.sizes, np.int64) if self._is_logistic else None
        log_sizes = np.array([float(log_abs(mpq(size))) for size in self.sizes])
        predictors = null_predictors(self.y, trials, log_sizes, self.strata, self.others)
        lengths = np.bincount(self.strata)
        is_matched = (lengths * _MANY_STRATA > len(self.y)) | (len(lengths) < _MANY_STRATA)
        indicators = self.strata[:, None] == np.flatnonzero(is_matched)
        covariates = exact_array(np.hstack((1 * indicators, self.others)))
        strata = np.where(is_matched[self.strata], FREE, self.strata)
        responses = Responses(self.y, predictors, trials, strata)
        return matching_sampler(responses, covariates, seconds, self._job.budget)


def _strata_and_other_covariates(
    data: RegressionData, tested: Sequence[int]
) -> tuple[Sequence[int], list[int]]:
    """Return the stratum of each row, and the covariates to condition on besides.

    Without strata, the untested factor with the most levels takes their place, which is quicker.
    """
    others = [j for j in range(len(data.covariates)) if j not in tested]
    if max(data.strata) or not others:
        return data.strata, others
    source, width = Counter(data.covariates[j].source for j in others).most_common(1)[0]
    factor = [j for j in others if data.covariates[j].source == source]
    level_of: dict[tuple[int, ...], int] = {}
    rows = zip(*(data.covariates[j].values for j in factor), strict=True)
    levels = [level_of.setdefault(row, len(level_of)) for row in rows]
    if len(level_of) > width + 1:  # its columns do not fix the total of each level
        return data.strata, others
    return levels, [j for j in others if j not in factor]


def _informative_strata(
    pooled: dict[tuple[int, ...], tuple[int, Any]], is_logistic: bool
) -> set[int]:
    """Return the strata that have several patterns, some events and, if logistic, some failures."""
    lengths = Counter(pattern[0] for pattern in pooled)
    with_events = {pattern[0] for pattern, (count, _) in pooled.items() if count}
    with_room = {
        pattern[0] for pattern, (count, size) in pooled.items() if count < size or not is_logistic
    }
    return {stratum for stratum in with_events & with_room if lengths[stratum] > 1}


def regression_problem(data: RegressionData, tested: Sequence[int], job: Job) -> ScoreProblem:
    """Return the problem of testing that these covariates all have the coefficient 0."""
    patterns = _Patterns(data, tested, job)
    failures = [0] * (len(patterns.observed) - len(patterns.y))
    columns = [column + failures for column in patterns.tested.T.tolist()]
    design = WholeDesign.of(columns, int(patterns.observed.sum()))
    return ScoreProblem(patterns.observed, design, None, patterns.equations, patterns.sampler)
