"""Estimated costs, and the limit past which a job is refused before it starts."""

import math
from dataclasses import dataclass, field
from numbers import Real

from ahgm._base.errors import BudgetError, InputError
from ahgm._base.public import public

_LARGEST = 1e60


def capped_float(value: int) -> float:
    """An integer as a float for an estimate; capped, so that products do not overflow."""
    return float(min(value, _LARGEST))


def capped_exp(logarithm: float) -> float:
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
    """The estimated time on one core and peak memory of a method, or only a floor for them."""

    seconds: float
    bytes: float = 0.0
    floor: bool = field(default=False, compare=False)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.seconds + other.seconds, max(self.bytes, other.bytes), self.floor or other.floor
        )

    def __str__(self) -> str:
        memory = f" and {self.bytes / 1e9:.2g} GB" if self.bytes >= 1e8 else ""
        return duration(self.seconds) + memory


@public
@dataclass(frozen=True)
class Budget:
    """The most that a call may use; `math.inf` lifts a limit.

    A job that is estimated to need more is refused before it starts. Any call answers or raises
    `BudgetError` within 1.5 times `seconds`, plus one second.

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
    return bool(cost.seconds <= budget.seconds and cost.bytes <= budget.gigabytes * 1e9)


def refusal(
    cost: Cost, budget: Budget, what: str, alternative: str = "", raisable: bool = True
) -> BudgetError:
    """The error for a job whose cost is past the budget, with the ways out that its call has."""
    needs, limits, flags = [], [], []
    if cost.seconds > budget.seconds:
        # Rounded to minutes, a time just past the budget would seem to be within it.
        near = cost.seconds < 2 * budget.seconds
        needs.append(f"{_rounded_up(cost.seconds):g} s" if near else duration(cost.seconds))
        limits.append(f"{float(budget.seconds):g} s")
        flags.append("--max-seconds")
    if cost.bytes > budget.gigabytes * 1e9:
        needs.append(f"{_rounded_up(cost.bytes / 1e9):g} GB")
        limits.append(f"{float(budget.gigabytes):g} GB")
        flags.append("--max-memory")
    amount = " and ".join(needs) or str(cost)
    if not amount.startswith("over"):
        amount = f"{'at least' if cost.floor else 'an estimated'} {amount}"
    past = f", past the {'budget' if raisable else 'limit'} of {' and '.join(limits)}"
    sentences = [f"{what} would take {amount}{past if limits else ''}.", alternative]
    return BudgetError(" ".join(filter(None, [*sentences, _to_raise(flags) if raisable else ""])))


def overrun(budget: Budget, what: str) -> BudgetError:
    """The error for a job that is stopped at its deadline."""
    return BudgetError(
        f"{what} was stopped: it takes at least its budget of {float(budget.seconds):g} s. "
        + _to_raise(["--max-seconds"])
    )


def _to_raise(flags: list[str]) -> str:
    return f"To raise the budget, use budget= ({', '.join(flags or ['--max-seconds'])})."


def _rounded_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(min(value, _LARGEST))) - 2)
    return math.ceil(min(value, _LARGEST) / unit) * unit


def require(
    cost: Cost, budget: Budget, what: str, alternative: str = "", raisable: bool = True
) -> None:
    """Refuse a job whose cost is past the budget."""
    if not fits(cost, budget):
        raise refusal(cost, budget, what, alternative, raisable)


size = capped_float  # ALIAS
from_log = capped_exp  # ALIAS
