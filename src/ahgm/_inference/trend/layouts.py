"""The eight ways to lay out one trend problem: its rows or columns reversed, and its axes swapped.

The cost of the exact sum depends on the layout. So the sum takes them in an order of its own,
and its reach is the same however the user wrote the table.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._inference.trend.strata import TrendStratum, TrendTail


class LaidOutStratum(NamedTuple):
    """The margins of `copies` strata, and their scores row after row."""

    row_sums: list[int]
    column_sums: list[int]
    scores: list[int]
    copies: int


class Layout(NamedTuple):
    """Strata, and the tails of their statistic. Layouts can be sorted."""

    strata: list[LaidOutStratum]
    tails: list[TrendTail]


def layouts(strata: Sequence[TrendStratum], tails: Sequence[TrendTail]) -> list[Layout]:
    """Return the layouts of a problem, in an order that does not depend on which one was given."""
    candidates = []
    for row_step, column_step in product((1, -1), repeat=2):
        sign, shift = row_step * column_step, 0  # the new statistic is sign × T + shift
        straight, transposed = [], []
        for stratum in deadline.checked(strata):
            rows, columns = stratum.row_sums[::row_step], stratum.column_sums[::column_step]
            scores = sign * stratum.scores[::row_step, ::column_step]
            # The margins fix what the first row and column of scores add, so those can be 0.
            row_effects, column_effects = scores[:, 0], scores[0] - scores[0, 0]
            scores = scores - row_effects[:, None] - column_effects
            shift -= stratum.copies * int(rows @ row_effects + columns @ column_effects)
            straight.append(_laid_out(rows, columns, scores, stratum.copies))
            transposed.append(_laid_out(columns, rows, scores.T, stratum.copies))
        new_tails = sorted(tail.transformed(sign, shift) for tail in tails)
        candidates += [Layout(sorted(straight), new_tails), Layout(sorted(transposed), new_tails)]
    return sorted(candidates)


def _laid_out(
    rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, copies: int
) -> LaidOutStratum:
    return LaidOutStratum(rows.tolist(), columns.tolist(), scores.ravel().tolist(), copies)
