"""The values of the statistic that count as extreme."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ahgm._inference.trend.margins import Margins


@dataclass(frozen=True)
class Tail:
    """sign × the statistic is at least `least`; for the mid-p value, it ties below `beyond`."""

    sign: int
    least: int
    beyond: int


def tails_of(
    strata: Sequence[Margins], observed: int, tolerance: int, alternative: str
) -> tuple[list[Tail], bool]:
    """Disjoint tails, none of them empty, and whether they hold every table."""
    mean = sum(margins.mean for margins in strata)
    largest = {sign: sum(margins.largest(sign) for margins in strata) for sign in (1, -1)}
    if alternative == "two-sided":
        edges = {sign: sign * mean + abs(observed - mean) for sign in (1, -1)}
    else:
        sign = 1 if alternative == "greater" else -1
        edges = {sign: sign * observed}
    least = {sign: int(math.ceil(edge - tolerance)) for sign, edge in edges.items()}
    meet = len(least) == 2 and least[-1] <= 1 - least[1]
    if meet:
        least[-1] = 1 - least[1]
    tails = [
        Tail(sign, least[sign], int(math.floor(edge + tolerance)) + 1)
        for sign, edge in edges.items()
        if least[sign] <= largest[sign]
    ]
    return tails, meet or any(tail.least <= -largest[-tail.sign] for tail in tails)
