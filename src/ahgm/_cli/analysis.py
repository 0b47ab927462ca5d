"""The analysis of a table as plain data. A part that is out of reach says why, and no more."""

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
from ahgm._cli.observed import Observed
from ahgm._cli.odds_ratio_parts import OddsRatios, Part
from ahgm._cli.residuals import standardized

_TEST_KEYS = (
    *("pvalue", "log_pvalue", "mid_pvalue", "method", "standard_error", "relative_error"),
    *("importance_sampling", "upper_bound", "draws", "statistic"),
)
_ROUGH = 1e-4  # of expected counts under weights, where ten digits are slow


@dataclass(frozen=True)
class Settings:
    """The statistical options of `ahgm table`. Unless `patient`, slow estimates are left out."""

    statistic: str
    method: str
    confidence: float
    draws: int | None
    seed: int
    reference: tuple[int, int]
    scores: tuple[list[mpq], list[mpq]] | None
    rtol: float | None
    patient: bool


def analyse(observed: Observed, settings: Settings, options: Options) -> Part:
    """The report that `ahgm table --json` prints."""
    return _Analysis(observed, settings, options).run()


class _Analysis:
    def __init__(self, observed: Observed, settings: Settings, options: Options) -> None:
        self._observed, self._settings, self._options = observed, settings, options
        self._counts = observed.table.entries
        self._fitted: dict[str, np.ndarray] = {}
        budget = Job.of(options).budget
        seconds = min(budget.seconds, 2.0 if self._counts.size <= 400 else 4.0)
        self._quick = options | Options(
            budget=budget if settings.patient else replace(budget, seconds=seconds)
        )
        table, axes = observed.table, range(self._counts.ndim)
        self._report: Part = {
            "reading": table.reading,
            "counts": self._counts,
            "factors": table.factors,
            "labels": table.levels,
            "margins": [self._counts.sum(axis=tuple(k for k in axes if k != own)) for own in axes],
            "total": self._counts.sum(),
            "model": observed.model,
            "weighted": observed.weights is not None,
            "skipped": {},
        }

    def run(self) -> Part:
        settings, model = self._settings, self._observed.model
        stratified = self._counts.ndim == 3
        ratios = OddsRatios(
            self._observed.table, settings.reference, settings.confidence, settings.rtol
        )
        self._add("test", lambda options: self._test(model, options), self._options)
        for name, null in (
            ("conditional_independence", "conditional-independence"),
            ("common_odds_ratio", "no-three-way"),
        ):
            if null == model:
                self._report[name] = self._report["test"] if stratified else None
            else:
                self._add(name, partial(self._test, null), self._options, stratified)
        self._add("trend", self._trend, self._options, settings.scores is not None)
        self._add("odds_ratios", ratios.overall, self._quick)
        self._add("strata", ratios.of_strata, self._quick, stratified)
        self._add("expected", self._expected, self._options)
        self._add("residuals", self._residuals, self._quick, self._report["expected"] is not None)
        return self._report

    def _add(
        self, name: str, part: Callable[[Options], Any], options: Options, wanted: bool = True
    ) -> None:
        self._report[name] = None
        try:
            with deadline.within(Job.of(options).budget, "It"):
                self._report[name] = part(options) if wanted else None
        except (ahgm.AccuracyError, ahgm.BudgetError, ahgm.InputError) as error:
            self._report["skipped"][name] = str(error)

    def _how_to_test(self) -> Part:
        settings = self._settings
        return {"method": settings.method, "draws": settings.draws, "rng": settings.seed}

    def _test(self, model: str, options: Options) -> Part:
        statistic = self._settings.statistic
        result = ahgm.exact_test(
            self._counts, model, statistic=statistic, **self._how_to_test(), **options
        )
        self._fitted[model] = result.expected
        return {"ordering": statistic} | {key: getattr(result, key) for key in _TEST_KEYS}

    def _trend(self, options: Options) -> Part:
        if self._counts.ndim > 3:
            raise ahgm.InputError(
                "it is given for two or three factors; choose those with --factors"
            )
        scores = self._settings.scores or ()
        result = ahgm.trend_test(self._counts, scores=scores, **self._how_to_test(), **options)
        part = {key: getattr(result, key) for key in _TEST_KEYS}
        return part | {"scores": [to_floats(own) for own in scores]}

    def _expected(self, options: Options) -> np.ndarray:
        observed, rtol = self._observed, self._settings.rtol
        if observed.weights is None and observed.model in self._fitted:
            return self._fitted[observed.model]
        if observed.weights is None and observed.model == "independence":
            total = self._report["total"] or 1
            shares = reduce(np.multiply.outer, self._report["margins"])
            return to_floats(shares * mpq(1, total ** (self._counts.ndim - 1)))
        if rtol is None:
            with suppress(ahgm.AccuracyError, ahgm.BudgetError):
                return self._means(self._quick, 1e-10)
        return self._means(options, rtol or _ROUGH)

    def _means(self, options: Options, rtol: float) -> np.ndarray:
        means = np.reshape(self._observed.law(options, rtol).mean(), self._counts.shape)
        self._report["expected_rtol"] = rtol
        return means

    def _residuals(self, options: Options) -> np.ndarray:
        expected, model = self._report["expected"], self._observed.model
        return standardized(self._counts, expected, model, Job.of(options).budget)
