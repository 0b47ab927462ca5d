"""What the result objects share: intervals, and numbers as they appear in a summary."""

import math
from typing import Any, NamedTuple

from ahgm._base.text import from_logarithm


class Interval(NamedTuple):
    """A confidence interval."""

    low: Any
    high: Any


def number(value: float) -> str:
    """A float to five digits; "undetermined" for NaN."""
    return "undetermined" if math.isnan(value) else f"{value:.5g}"


def pvalue_text(log_pvalue: float) -> str:
    """A p-value of any size."""
    return f"{math.exp(log_pvalue):.4g}" if log_pvalue > -700 else from_logarithm(log_pvalue, 4)


def shape_text(shape: tuple[int, ...]) -> str:
    """A shape such as 2×3."""
    return "×".join(map(str, shape))
