"""The statistic Σ row score × column score × count, in whole numbers that tie when it does.

A shift or a positive scale of either side changes no p-value, so each side becomes the least
integers in its pattern. Scores without such a pattern, as most logarithms are, are rounded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._inference.designs import checked_scores

_LARGEST_SUM, _FINEST = 2**58, 2**44
_LARGEST_DENOMINATOR = 10**5
_ROUNDING = mpq(1, 2**50)  # of a float that a few operations have made


def given_scores(scores: Any, tables: np.ndarray) -> list[tuple[mpq, ...]]:
    """The scores of the rows and of the columns. Midranks are those of all strata together."""
    sides = [scores] * 2 if isinstance(scores, str) else scores
    if inputs.is_sequence(sides) and len(sides := list(sides)) == 2:
        for k, side in enumerate(sides):
            if isinstance(side, str):
                inputs.choice(side, f"scores[{k}]", ("midranks",))
                totals = tables.sum(axis=(0, 2 - k))
                sides[k] = [mpq(int(n), 2) for n in 2 * totals.cumsum() - totals + 1]
    return checked_scores(sides, *tables.shape[1:])


@dataclass(frozen=True, eq=False)
class Statistic:
    """Whole scores of the cells of a table. Sums within `tolerance` of each other tie."""

    scores: np.ndarray
    tolerance: int

    @classmethod
    def of(cls, rows: Sequence[mpq], columns: Sequence[mpq], total: int) -> "Statistic":
        """For tables with this total count."""
        sides = [_whole(side) for side in (rows, columns)]
        if max(sides[0]) * max(sides[1]) > min(_FINEST, _LARGEST_SUM // total):
            sides = [_whole(_simplest(side)) for side in (rows, columns)]
        products = np.outer(*(np.array(side, object) for side in sides))
        top, finest = int(products.max()), min(_FINEST, _LARGEST_SUM // total)
        if top <= finest:
            return cls(products.astype(np.int64), 0)
        least = math.prod(min(np.diff(np.unique(np.array(side, object)))) for side in sides)
        if least * finest < 100 * total * top:
            raise AccuracyError(
                "some scores differ by too little, beside their range, to tell their sums apart"
            )
        return cls(((2 * products * finest + top) // (2 * top)).astype(np.int64), total)


def _whole(scores: Sequence[mpq]) -> tuple[int, ...]:
    least = min(scores)
    whole, _ = lattice.cleared([score - least for score in scores])
    common = math.gcd(*whole) or 1
    return tuple(entry // common for entry in whole)


def _simplest(scores: Sequence[mpq]) -> Sequence[mpq]:
    """The pattern that floats such as 1/3, or the logarithms of doubling doses, stand for."""
    low, high = min(scores), max(scores)
    if low == high:
        return scores
    found = []
    for score in scores:
        place = (score - low) / (high - low)
        near = Fraction(int(place.numerator), int(place.denominator))
        found.append(mpq(near.limit_denominator(_LARGEST_DENOMINATOR)))
        size = abs(score) + abs(low) + place * (abs(high) + abs(low))
        if abs(found[-1] - place) * (high - low) > _ROUNDING * size:
            return scores
    return found if len(set(found)) == len(set(scores)) else scores
