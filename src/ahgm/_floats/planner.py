"""Picks the float method of a block: the cheapest one whose error bound is good enough.

No choice reads a clock. Each goal has a search of its own, so a loose result does not depend on
what was asked for before; only estimates at the full accuracy serve other goals too.
"""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, AhgmError
from ahgm._base.estimate import Estimate
from ahgm._base.jobs import Job
from ahgm._exact.solution import BlockSolution
from ahgm._exact.tables.merging import Merger
from ahgm._floats.closed_form import closed_form
from ahgm._floats.goals import DEFAULT_RTOL, Covariance, Goal
from ahgm._floats.merged import expanded
from ahgm._floats.methods import Methods, expansion_cost
from ahgm._floats.option import Option, Results, planned

_FEWEST_LINES_TO_MERGE = 4  # a smaller table is quick as it is
_QUICK_FORMULA = 0.05  # seconds


class Found(NamedTuple):
    """An estimate, its method, and the estimated seconds that it took."""

    estimate: Estimate
    method: str
    seconds: float


@dataclass
class _Search:
    """The options that are left for a goal, and its best estimate so far."""

    options: list[Option]
    best: Found | None = None
    error_ratio: float = math.inf
    failures: list[str] = field(default_factory=list)

    def offer(self, found: Found, goal: Goal) -> None:
        if (error_ratio := goal.error_ratio(found.estimate)) <= self.error_ratio:
            self.best, self.error_ratio = found, error_ratio


class BlockFloats:
    """The estimates of one block with positive weights and a fibre that is not empty."""

    def __init__(self, exact: BlockSolution, job: Job, rtol: float = DEFAULT_RTOL) -> None:
        self.block, self._job, self._rtol = exact.block, job, rtol
        self.methods = Methods(exact, job)
        self._searches: dict[Goal, _Search] = {}
        self._shared: list[Found] = []
        self._lock = threading.RLock()

    def meet(self, goal: Goal, seconds: float = math.inf) -> Found:
        """An estimate that meets a goal, or the best one where the goal runs out of patience.

        A method that needs more than the budget, or than `seconds`, is refused.
        """
        limit = replace(self._job.budget, seconds=min(seconds, self._job.budget.seconds))
        with deadline.holding(self._lock):
            search = self._search(goal)
            while search.error_ratio > 1:
                option, best = self._cheapest(search), search.best
                affordable = option is not None and budget.fits(option.cost, limit)
                if best and (patience := goal.patience(best.estimate, best.seconds)) < math.inf:  # noqa: SIM102
                    if not (option and affordable and option.cost.seconds <= patience):
                        break
                if option is None or not affordable:
                    raise self._refusal(search, option)
                self._advance(search, option, goal)
            assert search.best is not None
            return search.best

    def cost(self, goal: Goal) -> Cost:
        """The cost of the cheapest method that is left for a goal. It plans, and runs nothing."""
        with deadline.holding(self._lock):
            search = self._search(goal)
            while search.error_ratio > 1:
                if (option := self._cheapest(search)) is None:
                    return Cost(math.inf)
                if option.runs or not budget.fits(option.cost, self._job.budget):
                    return option.cost
                self._advance(search, option, goal)
            return Cost(0.0)

    @cached_property
    def rough_log_z(self) -> float:
        """About the size of log Z, or 0 where that is not known without a sum."""
        if self.methods.has_formula:
            return float(closed_form(self.block, 0).log_z)
        with suppress(AccuracyError):
            return self.methods.fit.rough_log_z()
        return 0.0

    def _search(self, goal: Goal) -> _Search:
        if goal not in self._searches:
            search = _Search(self._options(goal))
            for found in self._shared:
                if found.estimate.order >= goal.order and goal.error_ratio(found.estimate) <= 1:
                    search.offer(found, goal)
            self._searches[goal] = search
        return self._searches[goal]

    def _cheapest(self, search: _Search) -> Option | None:
        limit = self._job.budget
        return min(
            search.options,
            key=lambda o: (not budget.fits(o.cost, limit), o.cost.seconds + o.handicap),
            default=None,
        )

    def _advance(self, search: _Search, option: Option, goal: Goal) -> None:
        """The search changes only once the work is done, so it survives a BudgetError."""
        deadline.check()
        try:
            results = option.advance()
        except AccuracyError as error:
            search.failures.append(str(error))
            results = []
        for result in results:
            if isinstance(result, Estimate):
                found = Found(result, option.name, option.cost.seconds)
                search.offer(found, goal)
                search.failures.append(f"the {option.name} is not accurate enough")
                self._shared += [found] * (self._rtol == DEFAULT_RTOL)
        kept = [other for other in search.options if other is not option]
        search.options = kept + [result for result in results if isinstance(result, Option)]

    def _refusal(self, search: _Search, option: Option | None) -> AhgmError:
        causes = "; ".join(dict.fromkeys(search.failures))
        if option is None:
            return AccuracyError(f"{causes}. No method reaches a relative {self._rtol:g} here.")
        what = f"The cheapest way to a relative {self._rtol:g} ({option.name})"
        error = budget.refusal(option.cost, self._job.budget, what)
        return AccuracyError(f"{causes}. {error}") if causes else error

    def _options(self, goal: Goal) -> list[Option]:
        formula = [self.methods.formula(goal)] if self.methods.has_formula else []
        if formula and formula[0].cost.seconds < _QUICK_FORMULA:
            return formula
        merging = [planned("merged table", Cost(0), partial(self._by_merging, goal))]
        strict = self._rtol == DEFAULT_RTOL and goal.statistics is None
        return [
            *(formula or merging),
            *self.methods.sums(goal),
            self.methods.cubature(goal, strict),
        ]

    @cached_property
    def _merged(self) -> "tuple[Merger, BlockFloats] | None":
        table = self.block.table
        if table is None or min(table.shape) < _FEWEST_LINES_TO_MERGE:
            return None
        merger = Merger(self.block)
        if len(merger.block.x) == len(self.block.x):
            return None
        inner = BlockSolution(merger.block, "auto", self._job)
        return merger, BlockFloats(inner, self._job, self._rtol)

    def _by_merging(self, goal: Goal) -> Results:
        if self._merged is None or (table := self.block.table) is None:
            return []
        merger, inner = self._merged
        kind = Covariance if goal.order == 2 else type(goal) if goal.order else Goal
        # The covariance of the parts also rests on the merged means.
        own = kind(
            max(goal.tolerance / 10, DEFAULT_RTOL / 2) if goal.order == 2 else goal.tolerance
        )
        expansion = expansion_cost(3 * len(self.block.x), goal.order)
        cost = inner.cost(own) + expansion
        return [
            Option(
                "merged table", cost, lambda: [expanded(table, merger, inner.meet(own).estimate)]
            )
        ]
