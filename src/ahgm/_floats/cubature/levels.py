"""The plans of cubature: ever larger rules for a goal, where level k has about 2^k points.

Each level's errors predict the level that meets the goal, and so the cost of the next plan. A
*pilot* is a level that runs as a part of planning, since it is quick or no cost is known before it.
"""

import math
from bisect import bisect_left
from functools import partial

from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._base.precision import DEFAULT_RTOL
from ahgm._floats.cubature.method import Cubature, LevelResult
from ahgm._floats.goals import AccuracyGoal, Attempt, FloatPlan

_NAME = "cubature"
_LONGEST_STEP = 3  # levels; a prediction is not trusted further
_UNREACHABLE = 80  # the level that stands for "never"
_THOROUGH_SEARCH_LEVEL = 10  # a thorough search for peaks costs about as much as this level
_PILOT_SECONDS = 0.3  # a quicker level is a pilot, and is kept for other tolerances
_HOPELESS_SECONDS = 1.0  # an integral that is still lost in noise after this long is given up
_SECONDS_AT_FULL_ACCURACY = 5.0  # there it serves huge counts; for others a refusal is kinder
_SLOWEST_RATE, _FASTEST_RATE = 0.5, 1.0  # noise falls as points^−rate


class CubatureLevels:
    """Makes the plans of one block's cubature."""

    def __init__(self, cubature: Cubature, job: Job) -> None:
        self._cubature, self._job = cubature, job
        self._pilots: dict[tuple[int, int, bytes], LevelResult] = {}
        self._searched_thoroughly: set[AccuracyGoal] = set()

    def first_plans(self, goal: AccuracyGoal) -> list[FloatPlan]:
        level = self._cubature.first_level
        return [self._pilot(goal, level, self._cubature.cost(goal, level))]

    def _pilot(
        self, goal: AccuracyGoal, level: int, floor: Cost, previous: LevelResult | None = None
    ) -> FloatPlan:
        """Return a plan that is refined by running a level."""

        def refine() -> list[FloatPlan]:
            attempt = self._run(goal, level, previous)
            if attempt.estimate:  # nothing is left to do but to hand it over
                return [Plan(_NAME, Cost(0.0), lambda: attempt)]
            return list(attempt.follow_ups)

        return Plan.unfinished(_NAME, floor, refine)

    def _run(self, goal: AccuracyGoal, level: int, previous: LevelResult | None) -> Attempt:
        """Run a level. Return its estimate if that meets the goal, and otherwise further plans."""
        key = level, goal.order, b"" if goal.statistics is None else goal.statistics.tobytes()
        result = self._pilots.get(key) or self._cubature.run(goal, level, self._job)
        seconds = self._cubature.cost(goal, level).seconds
        if seconds < _PILOT_SECONDS:
            self._pilots[key] = result
        if not result.is_resolved:
            if seconds > _HOPELESS_SECONDS:
                raise AccuracyError("the cubature cancels, as many margins are small")
            level += _LONGEST_STEP
            return Attempt(None, [self._pilot(goal, level, self._cubature.cost(goal, level))])
        estimate = result.estimate(level)
        if goal.error_ratio(estimate) <= 1:
            return Attempt(estimate)
        is_full_accuracy = goal.tolerance <= DEFAULT_RTOL
        plans = self._next_level(goal, result, _convergence_rate(goal, result, previous))
        if not is_full_accuracy:
            plans += self._with_secondary_modes(goal, result)
        if not plans:
            raise AccuracyError("other peaks of the integrand, or rounding, limit the cubature")
        most_seconds = _SECONDS_AT_FULL_ACCURACY if is_full_accuracy else math.inf
        return Attempt(None, [plan for plan in plans if plan.cost.seconds <= most_seconds])

    def _next_level(self, goal: AccuracyGoal, result: LevelResult, rate: float) -> list[FloatPlan]:
        """Plan a level between the one that may suffice and the one that likely will."""
        hoped = _sufficient_level(goal, result, _FASTEST_RATE)
        likely = _sufficient_level(goal, result, rate)
        if hoped == _UNREACHABLE:
            return []
        level = min(result.level + _LONGEST_STEP, (hoped + likely + 1) // 2)
        if self._cubature.cost(goal, level).seconds < _PILOT_SECONDS:
            return [self._pilot(goal, level, self._cubature.cost(goal, hoped), result)]
        run = partial(self._run, goal, level, result)
        return [Plan(_NAME, self._cubature.cost(goal, likely), run)]

    def _with_secondary_modes(self, goal: AccuracyGoal, result: LevelResult) -> list[FloatPlan]:
        """Plan a thorough cubature, once, if missed mass and not noise decides the level."""
        if self._cubature.is_thorough or goal in self._searched_thoroughly:
            return []
        if_covered = _sufficient_level(goal, result, _SLOWEST_RATE, covered=True)
        if if_covered >= _sufficient_level(goal, result, _SLOWEST_RATE):
            return []
        self._searched_thoroughly.add(goal)
        hoped = _sufficient_level(goal, result, _FASTEST_RATE, covered=True)
        floor = self._cubature.cost(goal, max(hoped, _THOROUGH_SEARCH_LEVEL))
        return [Plan.unfinished(_NAME, floor, lambda: self._thorough.first_plans(goal))]

    @cached_property
    def _thorough(self) -> "CubatureLevels":
        return CubatureLevels(Cubature(self._cubature.fit, thorough=True), self._job)


def _sufficient_level(
    goal: AccuracyGoal, result: LevelResult, rate: float, covered: bool = False
) -> int:
    """Return the first higher level that is predicted to meet the goal with a tenth to spare."""

    def suffices(level: int) -> bool:
        return goal.error_ratio(result.estimate(level, rate, covered)) <= 0.9

    return bisect_left(range(_UNREACHABLE), True, result.level + 1, key=suffices)


def _convergence_rate(
    goal: AccuracyGoal, result: LevelResult, previous: LevelResult | None
) -> float:
    """Return the rate to expect of the error: a little less than the last two levels showed."""
    if previous is None:
        return _SLOWEST_RATE
    before = goal.error_ratio(previous.estimate(previous.level))
    now = goal.error_ratio(result.estimate(result.level))
    if not 0 < now < before < math.inf:
        return _SLOWEST_RATE
    observed = math.log2(before / now) / (result.level - previous.level)
    return min(max(observed - 0.15, _SLOWEST_RATE), 0.8)
