"""The joint tests of a regression: of the terms that a user names, and of each factor."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ahgm._api.score_test import ScoreTest
from ahgm._base import blas, deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.inputs import TestMethod
from ahgm._base.jobs import Job
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.score.pvalue import ScoreSettings, score_outcome
from ahgm._inference.score.regression import regression_problem

JointStatistic = Literal["score", "probability"]

_WHAT = "The joint test"
_SECONDS_BY_PROBABILITY = 5.0  # longer than for the score, since draws rank values poorly
_SUMMARY_SECONDS = 0.4  # for the sum of one factor, and again for its draws
_SUMMARY_BUDGET = 3.0  # estimated seconds, past which the test of a factor is left out
_SUMMARY_DEADLINE = 8.0  # longer, so that a busy machine does not change a summary
_MOST_SUMMARY_ROWS = 100_000  # pooling more rows would by itself take too long


def joint_test(
    data: RegressionData,
    terms: Any,
    statistic: JointStatistic,
    method: TestMethod,
    draws: int | None,
    rng: Any,
    job: Job,
) -> ScoreTest:
    """Return the test that the coefficients of some terms are all 0, for `Regression.test`."""
    inputs.choice(statistic, "statistic", JointStatistic)
    settings = ScoreSettings.checked(statistic, method, draws, rng)
    if statistic == "probability":
        settings = settings._replace(seconds=_SECONDS_BY_PROBABILITY)
    with deadline.within(job.budget, _WHAT):
        return _test(data, data.covariates_named(terms), settings, job)


def factor_tests(data: RegressionData, budget: Budget) -> dict[str, ScoreTest | None]:
    """Return a quick score test of each reported factor with more than two levels.

    It is None where it would take too long for a summary. Draws have a fixed seed, so that a
    summary always reads the same.
    """
    tests: dict[str, ScoreTest | None] = {}
    for source in dict.fromkeys(data.covariates[term].source for term in data.terms):
        tested = [j for j, covariate in enumerate(data.covariates) if covariate.source == source]
        if len(tested) > 1:
            tests[data.sources[source]] = _quick_test(data, tested, budget)
    return tests


def factor_test_lines(tests: dict[str, ScoreTest | None]) -> list[str]:
    """Return the lines of a summary that give the tests of its factors."""
    lines = []
    for name, test in tests.items():
        if test is None:
            finding = "left out, since it has no quick answer"
        elif test.method == "exact" and not test.degrees_of_freedom:
            finding = "none, since the other terms leave its statistics no room to vary"
        else:
            finding = f"{test._statistic_text()}, p-value {test._pvalue_text()}"
        lines.append(f"Score test of {name}: {finding}")
    return lines


def _quick_test(data: RegressionData, tested: list[int], budget: Budget) -> ScoreTest | None:
    if len(data.y) > _MOST_SUMMARY_ROWS:
        return None
    settings = ScoreSettings("score", "auto", None, np.random.default_rng(0), _SUMMARY_SECONDS)
    job = Job(budget=replace(budget, seconds=min(budget.seconds, _SUMMARY_BUDGET)))
    try:
        with deadline.within(
            replace(budget, seconds=min(budget.seconds, _SUMMARY_DEADLINE)), _WHAT
        ):
            return _test(data, tested, settings, job)
    except (AccuracyError, BudgetError):
        return None


def _test(data: RegressionData, tested: list[int], settings: ScoreSettings, job: Job) -> ScoreTest:
    with blas.one_thread():
        outcome = score_outcome(regression_problem(data, tested, job), settings, job)
    names = ", ".join(data.covariates[j].name for j in tested)
    ordering = "the score" if settings.ordering == "score" else "probability ordering"
    return ScoreTest(outcome, f"Joint test of {names}, by {ordering}")
