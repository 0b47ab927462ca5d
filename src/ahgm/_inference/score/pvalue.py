"""The choice between the exact score test and draws."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import inputs
from ahgm._base.budget import Cost, fits, require
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.inputs import TestMethod
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, ranked
from ahgm._inference.score import costs
from ahgm._inference.score.exact import ExactScoreTest
from ahgm._inference.score.monte_carlo import monte_carlo_outcome
from ahgm._inference.score.problem import CERTAIN, ScoreOutcome, ScoreProblem

_BUDGET_SHARE = 0.4  # of a small budget, for the sum; the draws may need as much again
_LAST_RESORT_SHARE = 0.1  # of the budget, for a sum whose estimate may well be too low
_ADVICE = 'method="monte-carlo" estimates it from draws instead.'


class ScoreSettings(NamedTuple):
    """The settings of a test. The sum, and then the draws, may each take about `seconds`.

    `ordering` says whether a value of T is extreme by its "score" or by its "probability".
    """

    ordering: str
    method: TestMethod
    draws: int | None
    rng: np.random.Generator
    seconds: float = 1.0

    @classmethod
    def checked(cls, ordering: str, method: TestMethod, draws: Any, rng: Any) -> "ScoreSettings":
        """Return the settings that a user's arguments describe."""
        inputs.choice(method, "method", TestMethod)
        draws, rng = inputs.draws_and_rng(draws, rng)
        return cls(ordering, method, draws, np.random.default_rng(rng))


def score_outcome(problem: ScoreProblem, settings: ScoreSettings, job: Job) -> ScoreOutcome:
    """Return the outcome by the method asked for; "auto" is exact where that is quick."""
    if not problem.design.columns.any():
        return CERTAIN
    cells, components = problem.design.columns.shape
    floor = Cost(costs.PLANNED_CELL * cells * (components + 1), floor=True)
    if settings.method == "exact":
        require(floor, job.budget, "The exact p-value", _ADVICE)
        try:
            return ExactScoreTest(problem, settings.ordering).run(job)
        except BudgetError as error:
            raise BudgetError(f"{error} {_ADVICE}") from None
    seconds = min(settings.seconds, _BUDGET_SHARE * job.budget.seconds)

    def draw(seconds: float) -> ScoreOutcome:
        ordering, _, draws, rng, _ = settings
        return monte_carlo_outcome(problem, ordering, draws, seconds, rng, job)

    if settings.method == "monte-carlo":
        return draw(seconds)

    def plan_sum() -> list[Plan[ExactScoreTest]]:
        with suppress(AccuracyError):
            test = ExactScoreTest(problem, settings.ordering)
            return [Plan("exact", test.cost, test)]
        return []

    allowance = replace(job.budget, seconds=seconds)
    sums = ranked([Plan.unfinished("exact", floor, plan_sum)], allowance)
    exact = sums[0].engine if sums else None
    if exact and fits(exact.cost, allowance):
        with suppress(AccuracyError, BudgetError):
            return exact.run(replace(job, budget=allowance))
        seconds /= 2  # since the sum has used time in vain
    try:
        return draw(seconds)
    except (AccuracyError, BudgetError):
        # A fibre that is too thin to be drawn from may be small enough for a longer sum.
        if exact and exact.cost.seconds < _LAST_RESORT_SHARE * job.budget.seconds:
            with suppress(AccuracyError, BudgetError):
                return exact.run(job)
        raise
