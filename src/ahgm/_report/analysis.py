"""The analysis of a table as plain data: tests, odds ratios, expected counts and residuals.

The result is a dictionary of sections, with the keys of `ahgm table --json`. Each section has its
own budget. One that is out of reach is None, with the reason under "skipped", so that it does not
cost the user the others.
"""

import math
import time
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
from ahgm._report.odds_ratios import OddsRatios, Section, paired_odds_ratios, reference_labels
from ahgm._report.reference import Reference, best_reference, finite_ratio_counts, first_reference
from ahgm._report.residuals import standardized_residuals
from ahgm._report.scores import TableScores

SECONDS_PER_SECTION = 60.0  # lower than elsewhere: one slow section would hold up the others
WITHIN_STRATA = "conditional-independence"
# The sections that test a three-way table's odds ratios, with their null models.
STRATIFIED_TESTS = {"conditional_independence": WITHIN_STRATA, "common_odds_ratio": "no-three-way"}
_TEST_KEYS = (
    *("pvalue", "log_pvalue", "mid_pvalue", "method", "standard_error", "relative_error"),
    *("importance_sampling", "upper_bound", "draws", "statistic"),
)
_FALLBACK_RTOL = 1e-4  # of expected counts under weights, where ten digits are slow
# Slow estimates get only so many seconds, to keep the whole report within 5 s, or 15 s if large.
_QUICK_SECONDS, _QUICK_SECONDS_IF_LARGE = 2.0, 4.0
_LARGE_TABLE_CELLS = 400
# The test of common odds ratios needs a dense matrix, and a time that grows as the cells cubed.
_MOST_CELLS_FOR_A_QUICK_MATRIX = 1600


@dataclass(frozen=True)
class AnalysisSettings:
    """These are the checked statistical options of a report. None leaves a choice to the report.

    `question` is the model that the user asked about. Unless `patient` is set, estimates that take
    more than a few seconds are left out. `seconds_in_all` limits all the sections together.
    """

    question: str | None
    statistic: Any
    method: Any
    confidence: float
    draws: int | None
    rng: Any
    reference: Reference | None
    scores: TableScores | None
    rtol: float | None
    patient: bool
    seconds_in_all: float = math.inf


def analyse(observed: ObservedTable, settings: AnalysisSettings, options: Options) -> Section:
    """Return the sections of a table's report."""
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
        self._table = ahgm.Table(counts)  # a bare array of 0 and 1 would be doubted as subjects
        self._is_stratified = counts.ndim == 3
        self._expected_by_model: dict[str, np.ndarray] = {}
        self._ends = time.monotonic() + settings.seconds_in_all
        is_large = counts.size > _LARGE_TABLE_CELLS
        quick_seconds = _QUICK_SECONDS_IF_LARGE if is_large else _QUICK_SECONDS
        self._seconds_per_estimate = math.inf if settings.patient else quick_seconds
        self._report: Section = {
            "reading": observed.table.reading,
            "counts": counts,
            "factors": observed.table.factors,
            "labels": observed.table.levels,
            "margins": _margins(counts),
            "total": counts.sum(),
            "model": observed.model,
            "question": settings.question
            or (WITHIN_STRATA if self._is_stratified else observed.model),
            "weighted": observed.weights is not None,
            "skipped": {},
        }

    def run(self) -> Section:
        self._add_tests()
        self._add_odds_ratios()
        self._add("expected", self._expected)
        has_expected = self._report["expected"] is not None
        self._add("residuals", self._residuals, has_expected, self._seconds_per_estimate)
        self._add("within_strata", self._fit_within_strata, self._is_stratified)
        return self._report

    def _add_tests(self) -> None:
        model, scores = self._observed.model, self._settings.scores
        self._add("cochran_mantel_haenszel", self._cochran_mantel_haenszel, self._is_stratified)
        self._add("test", partial(self._test, model))
        for name, null_model in STRATIFIED_TESTS.items():
            if null_model == model:
                self._report[name] = self._report["test"] if self._is_stratified else None
            else:
                self._add(name, partial(self._test, null_model), self._is_stratified)
        has_one_scored_side = scores is not None and scores.only_given_side is not None
        self._add("kruskal_wallis", self._kruskal_wallis, has_one_scored_side)
        self._add("trend", self._trend, scores is not None)

    def _add_odds_ratios(self) -> None:
        table, settings, seconds = self._observed.table, self._settings, self._seconds_per_estimate
        reference = settings.reference or first_reference(self._counts)
        ratios = OddsRatios(table, reference, settings.confidence, settings.rtol)
        self._add(
            "paired_odds_ratios",
            lambda _: paired_odds_ratios(table, settings.confidence),
            self._observed.model == "symmetry",
        )
        self._add("odds_ratios", ratios.overall, seconds=seconds)
        self._add("strata", ratios.by_stratum, self._is_stratified, seconds)

        finite = finite_ratio_counts(self._counts)
        better, is_spoilt = None, False
        if self._counts.ndim <= 3 and finite[reference] < finite.max():
            better = best_reference(self._counts, reference)
            # The user's own reference stands. The default gives way if it loses half the ratios.
            is_spoilt = settings.reference is None and 2 * finite[reference] <= finite.max()
            ratios = replace(ratios, reference=better)
        self._report["better_reference"] = better and reference_labels(table, better)
        self._add("rebased_odds_ratios", ratios.overall, is_spoilt, seconds)
        self._add("rebased_strata", ratios.by_stratum, is_spoilt and self._is_stratified, seconds)

    def _add(
        self,
        name: str,
        compute: Callable[[Options], Any],
        wanted: bool = True,
        seconds: float = math.inf,
    ) -> None:
        """Put a section into the report, or None and the reason why it could not be computed."""
        self._report[name] = None
        if not wanted:
            return
        try:
            options = self._options_within(seconds)
            with deadline.within(Job.of(options).budget, "It"):
                self._report[name] = compute(options)
        except (ahgm.AccuracyError, ahgm.BudgetError, ahgm.InputError) as error:
            self._report["skipped"][name] = str(error)

    def _options_within(self, seconds: float) -> Options:
        """Return the user's options, with a budget of at most these seconds and of those left."""
        if (seconds_left := self._ends - time.monotonic()) <= 0:
            raise ahgm.BudgetError("The earlier parts of the report have used up its budget.")
        budget = Job.of(self._options).budget
        budget = replace(budget, seconds=min(budget.seconds, seconds, seconds_left))
        return self._options | Options(budget=budget)

    def _test_keywords(self, options: Options) -> Section:
        settings = self._settings
        return {"method": settings.method, "draws": settings.draws, "rng": settings.rng, **options}

    def _test(self, model: Any, options: Options) -> Section:
        is_slow = model == "no-three-way" and self._counts.size > _MOST_CELLS_FOR_A_QUICK_MATRIX
        if is_slow and not self._settings.patient and model != self._settings.question:
            raise ahgm.BudgetError(
                "It is slow for so many cells. To try it, use budget= (--max-seconds)."
            )
        statistic = self._settings.statistic
        keywords = self._test_keywords(options)
        result = ahgm.exact_test(self._table, model, statistic=statistic, **keywords)
        self._expected_by_model[model] = result.expected
        ordering = "the given statistic" if callable(statistic) else statistic
        return {"ordering": ordering} | _figures(result)

    def _cochran_mantel_haenszel(self, options: Options) -> Section:
        result = ahgm.score_test(self._table, "general", **self._test_keywords(options))
        return _figures(result, "degrees_of_freedom")

    def _kruskal_wallis(self, options: Options) -> Section:
        """Return the test that the levels of the side without scores rank alike on the other."""
        scores = self._required_scores()
        are_rows_ranked = scores.only_given_side == 0
        counts = self._counts.swapaxes(-2, -1) if are_rows_ranked else self._counts
        column_scores = scores.rows if are_rows_ranked else scores.columns
        # Levels with equal scores are ties, so they become one column.
        ordered = [
            counts[..., [score == value for score in column_scores]].sum(axis=-1)
            for value in sorted(set(column_scores))
        ]
        result = ahgm.score_test(
            ahgm.Table(np.stack(ordered, -1)),
            "row-means",
            scores="midranks",
            **self._test_keywords(options),
        )
        ranked = "rows" if are_rows_ranked else "columns"
        return _figures(result, "degrees_of_freedom") | {"ranked": ranked}

    def _trend(self, options: Options) -> Section:
        scores = self._required_scores()
        sides = scores.rows, scores.columns
        result = ahgm.trend_test(self._table, sides, **self._test_keywords(options))
        return _figures(result, "mean", "z") | {"scores": [to_floats(side) for side in sides]}

    def _required_scores(self) -> TableScores:
        if self._counts.ndim > 3:
            raise ahgm.InputError("it is given for two or three factors")
        assert self._settings.scores is not None
        return self._settings.scores

    def _expected(self, options: Options) -> np.ndarray:
        """Return the null model's fitted counts or, under weights, the means given the margins."""
        observed, rtol = self._observed, self._settings.rtol
        if observed.weights is None and observed.model in self._expected_by_model:
            return self._expected_by_model[observed.model]
        if observed.weights is None and observed.model == "independence":
            return _expected_if_independent(self._counts)
        if rtol is None:
            with suppress(ahgm.AccuracyError, ahgm.BudgetError):
                quick_options = self._options_within(self._seconds_per_estimate)
                return self._conditional_means(quick_options, 1e-10)
        return self._conditional_means(options, rtol or _FALLBACK_RTOL)

    def _conditional_means(self, options: Options, rtol: float) -> np.ndarray:
        means = np.reshape(self._observed.law(options, rtol).mean(), self._counts.shape)
        self._report["expected_rtol"] = rtol
        return means

    def _residuals(self, options: Options) -> np.ndarray:
        expected, model = self._report["expected"], self._observed.model
        return standardized_residuals(self._counts, expected, model, Job.of(options).budget)

    def _fit_within_strata(self, options: Options) -> Section:
        """Return the expected counts and residuals of independence in each stratum."""
        expected = np.array([_expected_if_independent(stratum) for stratum in self._counts])
        budget = Job.of(options).budget
        residuals = standardized_residuals(self._counts, expected, WITHIN_STRATA, budget)
        return {"expected": expected, "residuals": residuals}


def _figures(test: Any, *more_keys: str) -> Section:
    """Return what the result of any test says of its p-value, and these further attributes."""
    return {key: getattr(test, key) for key in (*_TEST_KEYS, *more_keys)}


def _margins(counts: np.ndarray) -> list[np.ndarray]:
    """Return the totals of the levels of each factor."""
    axes = range(counts.ndim)
    return [counts.sum(axis=tuple(k for k in axes if k != axis)) for axis in axes]


def _expected_if_independent(counts: np.ndarray) -> np.ndarray:
    """Return the fitted counts under the independence of all axes."""
    total, products = counts.sum() or 1, reduce(np.multiply.outer, _margins(counts))
    return to_floats(products * mpq(1, total ** (counts.ndim - 1)))
