"""A way to do a job with its estimated cost, and the choice among several such ways.

An estimate can itself be costly: it may need a volume, an elimination or a Poisson fit. So a plan
may start as a cheap floor, and is refined only while it is the most promising one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ahgm._base import budget, deadline
from ahgm._base.budget import UNLIMITED, Budget, Cost

Engine = TypeVar("Engine")

_LEAST_REFINING_SECONDS = 0.1  # less would end refinements that only load a library


@dataclass(frozen=True)
class Plan(Generic[Engine]):
    """A named method with its cost.

    A finished plan has an `engine`, which does the work: a solver, a sampler or a function. An
    unfinished one has only a floor for its cost, and `refine` returns the plans that take its
    place: none, if the method turns out not to apply.
    """

    name: str
    cost: Cost
    engine: Engine | None = None
    refine: Callable[[], list["Plan[Engine]"]] | None = None
    note: str = ""  # what `explain()` says of it, such as its rank
    handicap: float = 0.0  # seconds that another plan may take longer, and still go first

    @classmethod
    def unfinished(
        cls, name: str, floor: Cost, refine: Callable[[], list["Plan[Engine]"]], note: str = ""
    ) -> "Plan[Engine]":
        """Return a plan that is known only to cost at least `floor`."""
        return cls(name, replace(floor, floor=True), refine=refine, note=note)

    def __str__(self) -> str:
        estimate = budget.estimate_text(str(self.cost), floor=self.engine is None)
        return f"{self.note}, {estimate}" if self.note else estimate


def cheapest(plans: Iterable[Plan[Engine]], limit: Budget = UNLIMITED) -> Plan[Engine]:
    """Return the quickest plan within the budget, or the quickest of all if none is within it.

    Of plans that tie, the first wins. None is refined.
    """
    return min(plans, key=lambda plan: _rank(plan, limit))


def ranked(
    plans: Iterable[Plan[Engine]], limit: Budget = UNLIMITED, *, timed: bool = False
) -> list[Plan[Engine]]:
    """Refine the cheapest plan until it is finished or past the budget; return all, best first.

    With `timed`, a refinement that takes over half the estimate of its nearest rival is put off.
    The choice then depends on the clock, so only methods that give the same result may use it.
    """
    pending = list(plans)
    while pending:
        deadline.check()
        best, *rivals = pending = sorted(pending, key=lambda plan: _rank(plan, limit))
        if best.engine is not None or best.refine is None or not budget.fits(best.cost, limit):
            break
        if not timed:
            pending = best.refine() + rivals
            continue
        affordable = (rival.cost.seconds for rival in rivals if budget.fits(rival.cost, limit))
        seconds = max(_LEAST_REFINING_SECONDS, next(affordable, math.inf) / 2)
        try:
            with deadline.attempt(seconds):
                pending = best.refine() + rivals
        except deadline.GaveUp:
            deadline.check()
            # Its floor rises past the nearest rival's estimate, so that the rival gets its turn.
            raised = replace(best.cost, seconds=min(3 * seconds, limit.seconds))
            pending = [*rivals, replace(best, cost=raised)]
    return pending


def _rank(plan: Plan[Engine], limit: Budget) -> tuple[bool, float, float]:
    return not budget.fits(plan.cost, limit), plan.cost.seconds + plan.handicap, plan.cost.bytes
