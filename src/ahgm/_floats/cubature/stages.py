"""Ever larger rules for one goal. Each foresees, from its errors, the cost of reaching it."""

import math
from bisect import bisect_left
from functools import partial

from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._floats.cubature.method import Cubature
from ahgm._floats.cubature.outcome import Outcome
from ahgm._floats.goals import DEFAULT_RTOL, Goal
from ahgm._floats.option import Option, Results, planned

NAME = "cubature"
_LONGEST_STEP, _LAST_LEVEL = 3, 80
_LEVEL_OF_A_SEARCH = 10  # a thorough one costs about as much as this
_PILOT_SECONDS = 0.3  # a shorter stage counts as planning, and is kept for other tolerances
_HOPELESS_SECONDS = 1.0
_SECONDS_AT_FULL_ACCURACY = 5.0  # there it serves huge counts; for others a refusal is kinder
_SLOWEST, _FASTEST = 0.5, 1.0  # noise falls as points^−rate


class Stages:
    """The options of a block's cubature."""

    def __init__(self, cubature: Cubature, job: Job) -> None:
        self._cubature, self._job = cubature, job
        self._pilots: dict[tuple[int, int, bytes], Outcome] = {}
        self._offered: set[Goal] = set()

    def start(self, goal: Goal) -> Results:
        """The first stage."""
        level = self._cubature.first_level
        return [planned(NAME, self._cubature.cost(goal, level), partial(self._run, goal, level))]

    def _run(self, goal: Goal, level: int, earlier: Outcome | None = None) -> Results:
        key = level, goal.order, b"" if goal.statistics is None else goal.statistics.tobytes()
        outcome = self._pilots.get(key) or self._cubature.run(goal, level, self._job)
        seconds = self._cubature.cost(goal, level).seconds
        if seconds < _PILOT_SECONDS:
            self._pilots[key] = outcome
        if outcome.is_resolved and goal.error_ratio(estimate := outcome.estimate(level)) <= 1:
            return [estimate]
        if not outcome.is_resolved and seconds > _HOPELESS_SECONDS:
            raise AccuracyError("the cubature cancels, as many margins are small")
        if not outcome.is_resolved:
            cost = self._cubature.cost(goal, level + _LONGEST_STEP)
            return [planned(NAME, cost, partial(self._run, goal, level + _LONGEST_STEP))]
        is_full = goal.tolerance <= DEFAULT_RTOL
        options = self._next(goal, outcome, _rate(goal, outcome, earlier))
        options += [] if is_full else self._with_outposts(goal, outcome)
        if not options:
            raise AccuracyError("other peaks of the integrand, or rounding, limit the cubature")
        seconds = _SECONDS_AT_FULL_ACCURACY if is_full else math.inf
        return [option for option in options if option.cost.seconds <= seconds]

    def _with_outposts(self, goal: Goal, outcome: Outcome) -> list[Option]:
        """They are offered once, where unseen mass and not the noise sets the level."""
        if self._cubature.is_thorough or goal in self._offered:
            return []
        if _level_for(goal, outcome, _SLOWEST, covered=True) >= _level_for(goal, outcome, _SLOWEST):
            return []
        self._offered.add(goal)
        level = max(_level_for(goal, outcome, _FASTEST, covered=True), _LEVEL_OF_A_SEARCH)
        return [planned(NAME, self._cubature.cost(goal, level), lambda: self._thorough.start(goal))]

    @cached_property
    def _thorough(self) -> "Stages":
        return Stages(Cubature(self._cubature.fit, thorough=True), self._job)

    def _next(self, goal: Goal, outcome: Outcome, rate: float) -> list[Option]:
        hoped, likely = (_level_for(goal, outcome, own) for own in (_FASTEST, rate))
        if hoped == _LAST_LEVEL:
            return []
        level = min(outcome.level + _LONGEST_STEP, (hoped + likely + 1) // 2)
        run = partial(self._run, goal, level, outcome)
        if self._cubature.cost(goal, level).seconds < _PILOT_SECONDS:
            return [planned(NAME, self._cubature.cost(goal, hoped), run)]
        return [Option(NAME, self._cubature.cost(goal, likely), run)]


def _level_for(goal: Goal, outcome: Outcome, rate: float, covered: bool = False) -> int:
    def suffices(level: int) -> bool:
        return goal.error_ratio(outcome.estimate(level, rate, covered)) <= 0.9

    return bisect_left(range(_LAST_LEVEL), True, outcome.level + 1, key=suffices)


def _rate(goal: Goal, outcome: Outcome, earlier: Outcome | None) -> float:
    """A little less than the last two stages showed."""
    if earlier is None:
        return _SLOWEST
    before, now = (goal.error_ratio(own.estimate(own.level)) for own in (earlier, outcome))
    if not 0 < now < before < math.inf:
        return _SLOWEST
    seen = math.log2(before / now) / (outcome.level - earlier.level)
    return min(max(seen - 0.15, _SLOWEST), 0.8)
