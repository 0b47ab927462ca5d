"""Estimated costs, and the limit past which a job is refused before it starts."""

import math
from dataclasses import dataclass
from numbers import Real

from ahgm._base.errors import BudgetError, InputError

_LARGEST = 1e60


def size(value: int) -> float:
    """An integer as a float for an estimate; capped, so that products do not overflow."""
    return float(min(value, _LARGEST))


def from_log(logarithm: float) -> float:
    """exp for an estimate, capped like `size`."""
    return math.exp(min(logarithm, math.log(_LARGEST)))


def duration(seconds: float) -> str:
    """A rough time in words."""
    if seconds >= 3e16:
        return "over a billion years"
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"


@dataclass(frozen=True, order=True)
class Cost:
    """The estimated time on one core and peak memory of a method."""

    seconds: float
    bytes: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.bytes, other.bytes))

    def __str__(self) -> str:
        memory = f" and {self.bytes / 1e9:.2g} GB" if self.bytes >= 1e8 else ""
        return duration(self.seconds) + memory


@dataclass(frozen=True)
class Budget:
    """The most that a job may be estimated to need; `math.inf` lifts a limit.

    Parameters
    ----------
    seconds : float
        Time on one core.
    gigabytes : float
        Peak memory of one process.
    """

    seconds: float = 600.0
    gigabytes: float = 3.0

    def __post_init__(self) -> None:
        for name in ("seconds", "gigabytes"):
            limit = getattr(self, name)
            if not isinstance(limit, Real) or not float(limit) > 0:
                raise InputError(f"the budget's {name} must be a positive number, not {limit!r}")


UNLIMITED = Budget(math.inf, math.inf)


def fits(cost: Cost, budget: Budget) -> bool:
    """Whether a cost is within a budget."""
    return cost.seconds <= budget.seconds and cost.bytes <= budget.gigabytes * 1e9


def refusal(cost: Cost, budget: Budget, what: str, alternative: str = "") -> BudgetError:
    """The error for a job whose cost is past the budget."""
    return BudgetError(
        f"{what} would take an estimated {cost}, past the budget of {budget.seconds:g} s and "
        f"{budget.gigabytes:g} GB. {alternative}{' ' if alternative else ''}"
        "To raise the budget, use budget= (--max-seconds, --max-memory)."
    )


def require(cost: Cost, budget: Budget, what: str, alternative: str = "") -> None:
    """Refuse a job whose cost is past the budget."""
    if not fits(cost, budget):
        raise refusal(cost, budget, what, alternative)
