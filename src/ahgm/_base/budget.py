"""Estimated costs, and the limit past which a job is refused before it starts."""

import math
from dataclasses import dataclass, field
from numbers import Real

from ahgm._base.errors import BudgetError, InputError
from ahgm._base.public import public

_LARGEST = 1e60  # the cap on a factor of an estimate: a product of five is still a float


def capped_float(value: int) -> float:
    """Return an integer as a float for an estimate, capped so that products do not overflow."""
    return float(min(value, _LARGEST))


def capped_exp(logarithm: float) -> float:
    """Return exp(logarithm) for an estimate, capped so that products do not overflow."""
    return math.exp(min(logarithm, math.log(_LARGEST)))


def duration(seconds: float) -> str:
    """Return a rough time in words, such as "3 min"."""
    if seconds >= 3e16:
        return "over a billion years"
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"


def estimate_text(amount: str, floor: bool) -> str:
    """Return an estimated amount, such as "3 min", in words that claim no more than is known.

    Even a floor rests on constants that were fitted to one machine, so it is never "at least".
    """
    if amount.startswith("over"):
        return amount
    return f"about {amount} or more" if floor else f"about {amount}"


@dataclass(frozen=True, order=True)
class Cost:
    """A cost is a method's estimated time on one core and its peak memory.

    With `floor`, they cover only a part of the work. A method that counts its memory as it runs,
    and stops itself at the budget, may also give `least_bytes`, the low end of a rough estimate.
    The sum of two costs is that of one step after the other: times add, and the larger memory
    counts.
    """

    seconds: float
    bytes: float = 0.0
    floor: bool = field(default=False, compare=False)
    least_bytes: float = field(default=math.inf, compare=False)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.seconds + other.seconds,
            max(self.bytes, other.bytes),
            self.floor or other.floor,
            max(self.at_best().bytes, other.at_best().bytes),
        )

    def at_best(self) -> "Cost":
        """Return this cost with its memory at the low end of the estimate."""
        return Cost(self.seconds, min(self.bytes, self.least_bytes), self.floor)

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
    """Return whether a cost is within a budget."""
    return bool(cost.seconds <= budget.seconds and cost.bytes <= budget.gigabytes * 1e9)


def refusal(
    cost: Cost, budget: Budget, what: str, alternative: str = "", raisable: bool = True
) -> BudgetError:
    """Return the error for a job whose cost is past the budget.

    `what` is the subject of the message, and `alternative` a sentence on another way to the answer.
    `raisable` says whether the user's call takes a `budget=`.
    """
    needs, limits, flags = [], [], []
    if cost.seconds > budget.seconds:
        # Rounded to minutes, a time just past the budget would seem to be within it.
        is_near = cost.seconds < 2 * budget.seconds
        needs.append(f"{_round_up(cost.seconds):g} s" if is_near else duration(cost.seconds))
        limits.append(f"{float(budget.seconds):g} s")
        flags.append("--max-seconds")
    if cost.bytes > budget.gigabytes * 1e9:
        needs.append(f"{_round_up(cost.bytes / 1e9):g} GB")
        limits.append(f"{float(budget.gigabytes):g} GB")
        flags.append("--max-memory")
    amount = estimate_text(" and ".join(needs) or str(cost), cost.floor)
    if limits:
        amount += f", past the {'budget' if raisable else 'limit'} of {' and '.join(limits)}"
    sentences = [f"{what} would take {amount}.", alternative, _advice(flags) if raisable else ""]
    return BudgetError(" ".join(filter(None, sentences)))


def overrun(budget: Budget, what: str) -> BudgetError:
    """Return the error for a job that is stopped at its deadline."""
    return BudgetError(
        f"{what} was stopped: it takes at least its budget of {float(budget.seconds):g} s. "
        + _advice(["--max-seconds"])
    )


def _advice(flags: list[str]) -> str:
    return f"To raise the budget, use budget= ({', '.join(flags or ['--max-seconds'])})."


def _round_up(value: float) -> float:
    """Round a positive number up to three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(min(value, _LARGEST))) - 2)
    return math.ceil(min(value, _LARGEST) / unit) * unit


def require(
    cost: Cost, budget: Budget, what: str, alternative: str = "", raisable: bool = True
) -> None:
    """Raise the `refusal` unless the cost may be within the budget."""
    if not fits(cost.at_best(), budget):
        raise refusal(cost, budget, what, alternative, raisable)
