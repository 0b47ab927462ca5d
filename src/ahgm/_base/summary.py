"""What the result objects share: intervals, and numbers as they appear in a summary."""

import math
from typing import Any, NamedTuple

from ahgm._base.public import public
from ahgm._base.text import from_logarithm

ORDERINGS = {"probability": "probability ordering", "G2": "G²", "X2": "X²"}
_LOG_SMALLEST_FLOAT = -700  # a little above where floats begin to lose digits


@public
class Interval(NamedTuple):
    """A confidence interval."""

    low: Any
    high: Any


def number(value: float) -> str:
    """Return a float to five digits, or "undetermined" for NaN."""
    return "undetermined" if math.isnan(value) else f"{value:.5g}"


def pvalue_text(log_pvalue: float, digits: int = 4) -> str:
    """Return a p-value to so many digits, even one below the range of floats."""
    if log_pvalue > _LOG_SMALLEST_FLOAT:
        return f"{math.exp(log_pvalue):.{digits}g}"
    return from_logarithm(log_pvalue, digits)


def pvalue_with_method(
    log_pvalue: float,
    draws: int,
    standard_error: float,
    relative_error: float,
    importance_sampling: bool,
    upper_bound: bool,
) -> str:
    """Return a p-value as text that says whether it is exact, an estimate or an upper bound."""
    value = pvalue_text(log_pvalue)
    if upper_bound:
        # Draws alone cannot give a bound below 1 / (draws + 1).
        if not draws or log_pvalue < -math.log(draws + 2):
            cause = "proved; no estimate was reliable"
        else:
            limit = -math.expm1(math.log(0.05) / draws)  # about 3 / draws
            cause = f"none of {draws} independent draws was as extreme"
            cause += f"; the exact value is below {limit:.2g} with 95% confidence"
        return f"at most {value} (an upper bound: {cause})"
    if importance_sampling:
        error = f"relative standard error {float(f'{100 * relative_error:.2g}'):g}%"
        return f"{value} (Monte Carlo, {draws} weighted draws, {error})"
    drawn = f"Monte Carlo, {draws} independent draws, standard error {standard_error:.2g}"
    return f"{value} ({drawn if draws else 'exact'})"


def shape_text(shape: tuple[int, ...]) -> str:
    """Return a shape as text, such as "2×3"."""
    return "×".join(map(str, shape))
