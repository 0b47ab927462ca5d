"""The statistic Σ row score × column score × count, in whole numbers that tie when it does.

A shift or a positive scale of either side changes no p-value, so each side becomes the least
integers in its pattern. Scores without such a pattern, as most logarithms are, are rounded.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._inference.designs import checked_scores

_LARGEST_STATISTIC = 2**58  # so that sums and differences of a few stay within 64 bits
_LARGEST_SCORE = 2**44  # leaves a float's last digits, which are rounding errors, out of play
_LEAST_SEPARATION = 100  # of the closest scores, in tolerances, for ties to be told from the rest
_LARGEST_DENOMINATOR = 10**5  # of a fraction that a float is taken to stand for
_ROUNDING = mpq(1, 2**50)  # of a float that a few operations have made


class WholeScores(NamedTuple):
    """Integer scores of shape (rows, columns). Statistics within `tolerance` of each other tie."""

    cells: np.ndarray
    tolerance: int


def row_and_column_scores(scores: Any, tables: np.ndarray) -> list[tuple[mpq, ...]]:
    """Return the user's scores of rows and of columns. Midranks are of all strata together."""
    sides = [scores] * 2 if isinstance(scores, str) else scores
    if inputs.is_sequence(sides) and len(sides := list(sides)) == 2:
        for k, side in enumerate(sides):
            if isinstance(side, str):
                inputs.choice(side, f"scores[{k}]", ("midranks",))
                totals = tables.sum(axis=(0, 2 - k))
                sides[k] = [mpq(int(twice), 2) for twice in 2 * totals.cumsum() - totals + 1]
    return checked_scores(sides, *tables.shape[1:])


def whole_scores(rows: Sequence[mpq], columns: Sequence[mpq], total: int) -> WholeScores:
    """Return integer cell scores that order tables with this total count as the given ones do."""
    score_limit = min(_LARGEST_SCORE, _LARGEST_STATISTIC // total)
    sides = [least_integers(side) for side in (rows, columns)]
    if max(sides[0]) * max(sides[1]) > score_limit:
        sides = [least_integers(intended_fractions(side)) for side in (rows, columns)]
    products = np.outer(*(np.array(side, object) for side in sides))
    largest = int(products.max())
    if largest <= score_limit:
        return WholeScores(products.astype(np.int64), tolerance=0)
    # Scaled down to the limit and rounded, each score is off by at most ½, so two statistics that
    # are equal can differ by `total`.
    least_spacing = math.prod(min(np.diff(np.unique(np.array(side, object)))) for side in sides)
    if least_spacing * score_limit < _LEAST_SEPARATION * total * largest:
        raise AccuracyError(
            "some scores differ by too little, beside their range, to tell their sums apart"
        )
    rounded = (2 * products * score_limit + largest) // (2 * largest)
    return WholeScores(rounded.astype(np.int64), tolerance=total)


def least_integers(scores: Sequence[mpq]) -> tuple[int, ...]:
    """Return the least integers ≥ 0 that are spaced in proportion to the scores."""
    least = min(scores)
    integers, _ = lattice.clear_denominators([score - least for score in scores])
    divisor = math.gcd(*integers) or 1
    return tuple(integer // divisor for integer in integers)


def intended_fractions(scores: Sequence[mpq]) -> Sequence[mpq]:
    """Return the simple pattern that floats such as 1/3, or logs of doubling doses, stand for.

    The pattern runs from 0 to 1. If there is none within rounding, the scores are returned.
    """
    low, high = min(scores), max(scores)
    if low == high:
        return scores
    fractions = []
    for score in scores:
        position = (score - low) / (high - low)
        exact = Fraction(int(position.numerator), int(position.denominator))
        fractions.append(mpq(exact.limit_denominator(_LARGEST_DENOMINATOR)))
        magnitude = abs(score) + abs(low) + position * (abs(high) + abs(low))
        if abs(fractions[-1] - position) * (high - low) > _ROUNDING * magnitude:
            return scores
    return fractions if len(set(fractions)) == len(set(scores)) else scores
