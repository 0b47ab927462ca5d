"""What the exact planner chose for a distribution, and why."""

from typing import NamedTuple

from ahgm._base.budget import duration
from ahgm._base.public import public
from ahgm._exact.solution import Solution


class _Fields(NamedTuple):
    method: str
    reason: str
    seconds: float
    gigabytes: float


@public
class Explanation(_Fields):
    """The planner's choice for the exact values, its reasons, and its estimates.

    `at_least` is true where planning stopped at a floor that is already past the budget.
    """

    at_least = False  # no field, so that the tuple unpacks into four

    def __str__(self) -> str:
        time = duration(self.seconds)
        hedge = "" if time.startswith("over") else "at least " if self.at_least else "about "
        return f"{self.method}, {hedge}{time}: {self.reason}"


def explained(exact: Solution) -> Explanation:
    """The plan for Z and the means."""
    plans, cost = [block.plan(1) for block in exact.blocks], exact.cost(1)
    if not plans:
        return Explanation("formula", "no count is free, so Z is 0 or 1", 0.0, 0.0)
    shown = [plan for plan in plans if plan.method != "formula"] or plans[:1]
    methods = ", ".join(dict.fromkeys(plan.method for plan in shown))
    reasons = ". Another block: ".join(dict.fromkeys(plan.reason for plan in shown))
    explanation = Explanation(methods, reasons, cost.seconds, cost.bytes / 1e9)
    explanation.at_least = cost.floor or any(plan.solver is None for plan in plans)
    return explanation
