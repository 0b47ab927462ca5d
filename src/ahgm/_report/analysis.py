"""The analysis of a table as plain data: tests, odds ratios, expected counts and residuals.

The report is a dictionary of sections. Each has its own budget, and one that is out of reach is
None, with the reason under "skipped", so that it does not cost the user the others.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from gmpy2 import mpq

import ahgm
from ahgm._base import deadline
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import to_floats
from ahgm._report.observed import ObservedTable
from ahgm._report.odds_ratios import OddsRatios, Section
from ahgm._report.residuals import standardized_residuals

_TEST_KEYS = (
    *("pvalue", "log_pvalue", "mid_pvalue", "method", "standard_error", "relative_error"),
    *("importance_sampling", "upper_bound", "draws", "statistic"),
)
# The sections that test a three-way table's odds ratios, with their null models.
STRATIFIED_TESTS = {
    "conditional_independence": "conditional-independence",
    "common_odds_ratio": "no-three-way",
}
_FALLBACK_RTOL = 1e-4  # of expected counts under weights, where ten digits are slow
# Slow estimates get only so many seconds, to keep the whole report within 5 s, or 15 s if large.
_QUICK_SECONDS, _QUICK_SECONDS_IF_LARGE = 2.0, 4.0
_LARGE_TABLE_CELLS = 400


@dataclass(frozen=True)
class AnalysisSettings:
    """These are the statistical options of `ahgm table`.

    Unless `patient` is set, estimates that take more than a few seconds are left out.
    """

    statistic: str
    method: str
    confidence: float
    draws: int | None
    seed: int
    reference: tuple[int, int]
    scores: tuple[list[mpq], list[mpq]] | None
    rtol: float | None
    patient: bool


def analyse(observed: ObservedTable, settings: AnalysisSettings, options: Options) -> Section:
    """Return the report that `ahgm table --json` prints."""
    return _Analysis(observed, settings, options).run()


class _Analysis:
    """The report is filled in section by section, since later sections reuse earlier results."""

    def __init__(
        self, observed: ObservedTable, settings: AnalysisSettings, options: Options
    ) -> None:
        self._observed = observed
        self._settings = settings
        self._options = options
        self._counts = counts = observed.table.entries
        self._expected_by_model: dict[str, np.ndarray] = {}
        budget = Job.of(options).budget
        if not settings.patient:
            seconds = (
                _QUICK_SECONDS_IF_LARGE if counts.size > _LARGE_TABLE_CELLS else _QUICK_SECONDS
            )
            budget = replace(budget, seconds=min(budget.seconds, seconds))
        self._quick_options = options | Options(budget=budget)
        axes = range(counts.ndim)
        self._report: Section = {
            "reading": observed.table.reading,
            "counts": counts,
            "factors": observed.table.factors,
            "labels": observed.table.levels,
            "margins": [counts.sum(axis=tuple(k for k in axes if k != axis)) for axis in axes],
            "total": counts.sum(),
            "model": observed.model,
            "weighted": observed.weights is not None,
            "skipped": {},
        }

    def run(self) -> Section:
        settings, model = self._settings, self._observed.model
        full, quick = self._options, self._quick_options
        is_stratified = self._counts.ndim == 3
        ratios = OddsRatios(
            self._observed.table, settings.reference, settings.confidence, settings.rtol
        )
        self._add("test", partial(self._test, model), full)
        for name, null_model in STRATIFIED_TESTS.items():
            if null_model == model:
                self._report[name] = self._report["test"] if is_stratified else None
            else:
                self._add(name, partial(self._test, null_model), full, wanted=is_stratified)
        self._add("trend", self._trend, full, wanted=settings.scores is not None)
        self._add("odds_ratios", ratios.overall, quick)
        self._add("strata", ratios.by_stratum, quick, wanted=is_stratified)
        self._add("expected", self._expected, full)
        self._add("residuals", self._residuals, quick, wanted=self._report["expected"] is not None)
        return self._report

    def _add(
        self, name: str, compute: Callable[[Options], Any], options: Options, wanted: bool = True
    ) -> None:
        """Put a section into the report, or None and the reason why it could not be computed."""
        self._report[name] = None
        try:
            with deadline.within(Job.of(options).budget, "It"):
                self._report[name] = compute(options) if wanted else None
        except (ahgm.AccuracyError, ahgm.BudgetError, ahgm.InputError) as error:
            self._report["skipped"][name] = str(error)

    def _test_keywords(self) -> Section:
        settings = self._settings
        return {"method": settings.method, "draws": settings.draws, "rng": settings.seed}

    def _test(self, model: str, options: Options) -> Section:
        statistic = self._settings.statistic
        result = ahgm.exact_test(
            self._counts, model, statistic=statistic, **self._test_keywords(), **options
        )
        self._expected_by_model[model] = result.expected
        return {"ordering": statistic} | {key: getattr(result, key) for key in _TEST_KEYS}

    def _trend(self, options: Options) -> Section:
        if self._counts.ndim > 3:
            raise ahgm.InputError(
                "it is given for two or three factors; choose those with --factors"
            )
        scores = self._settings.scores or ()
        result = ahgm.trend_test(self._counts, scores=scores, **self._test_keywords(), **options)
        section = {key: getattr(result, key) for key in _TEST_KEYS}
        return section | {"scores": [to_floats(axis_scores) for axis_scores in scores]}

    def _expected(self, options: Options) -> np.ndarray:
        """Return the null model's fitted counts or, under weights, the means given the margins."""
        observed, rtol = self._observed, self._settings.rtol
        if observed.weights is None and observed.model in self._expected_by_model:
            return self._expected_by_model[observed.model]
        if observed.weights is None and observed.model == "independence":
            total = self._report["total"] or 1
            products = reduce(np.multiply.outer, self._report["margins"])
            return to_floats(products * mpq(1, total ** (self._counts.ndim - 1)))
        if rtol is None:
            with suppress(ahgm.AccuracyError, ahgm.BudgetError):
                return self._conditional_means(self._quick_options, 1e-10)
        return self._conditional_means(options, rtol or _FALLBACK_RTOL)

    def _conditional_means(self, options: Options, rtol: float) -> np.ndarray:
        means = np.reshape(self._observed.law(options, rtol).mean(), self._counts.shape)
        self._report["expected_rtol"] = rtol
        return means

    def _residuals(self, options: Options) -> np.ndarray:
        expected, model = self._report["expected"], self._observed.model
        return standardized_residuals(self._counts, expected, model, Job.of(options).budget)
