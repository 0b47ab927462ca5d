"""An exact method that applies to a block, with its estimated cost.

An estimate can itself be costly: a volume, an elimination, a search for regular weights. So a
candidate starts as a cheap floor, and is refined only while it is the most promising one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ahgm._base import budget, deadline
from ahgm._base.budget import Budget, Cost
from ahgm._exact.moments import Solver

_LEAST_PATIENCE = 0.1  # seconds that any refinement may take


@dataclass(frozen=True)
class Candidate:
    """A method. It has a solver once it is fully estimated, and `refine` until then.

    `refine` gives the candidates that take its place: none, if the method does not apply.
    """

    method: str
    cost: Cost
    note: str = ""
    solver: Solver | None = None
    refine: Callable[[], list["Candidate"]] | None = None

    def __str__(self) -> str:
        estimate = f"{'about' if self.solver else 'at least'} {self.cost}"
        return f"{self.note}, {estimate}" if self.note else estimate


def ranked(options: list[Candidate], limit: Budget) -> list[Candidate]:
    """Refine the most promising candidate until it is a finished one, or past the budget."""
    while options:
        deadline.check()
        best, *others = options = sorted(
            options, key=lambda option: (not budget.fits(option.cost, limit), option.cost)
        )
        if best.solver or not best.refine or not budget.fits(best.cost, limit):
            break
        rivals = (other.cost.seconds for other in others if budget.fits(other.cost, limit))
        patience = max(_LEAST_PATIENCE, next(rivals, math.inf) / 2)
        try:
            with deadline.attempt(patience):
                options = best.refine() + others
        except deadline.GaveUp:  # its planning alone is slow, so the rivals get their turn
            deadline.check()
            slow = replace(best, cost=Cost(min(3 * patience, limit.seconds), best.cost.bytes))
            options = [*others, slow]
    return options
