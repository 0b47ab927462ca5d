"""Sums of independent binomials: the tilt that centres one on a total, and its contour's nodes."""

from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError

_TILTING_STEPS = 200


def tilts(
    logits: np.ndarray, trials: np.ndarray, totals: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """What to add to the logits of each run, so that its mean is about its total.

    The runs begin at `starts`, and each total is neither 0 nor all of its trials.
    """

    def sums(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, starts))

    lengths = np.diff(np.r_[starts, len(logits)])
    even = np.log(totals / (sums(trials) - totals))
    low, high = (even - end.reduceat(logits, starts) for end in (np.maximum, np.minimum))
    tilt = even - sums(trials * logits) / sums(trials)
    for _ in range(_TILTING_STEPS):
        deadline.check()
        moved = logits + tilt.repeat(lengths)
        flipped, odds = moved > 0, np.exp(-np.abs(moved))
        means = trials * odds / (1 + odds)
        spread, wanted = means / (1 + odds), totals - sums(trials * flipped)
        # Newton's method on log(gained / lost) is quick where both are tiny, too.
        gained = sums(means * ~flipped) + np.maximum(-wanted, 0) + 1e-300
        lost = sums(means * flipped) + np.maximum(wanted, 0) + 1e-300
        gap, rising, falling = (
            np.log(gained) - np.log(lost),
            *map(sums, (spread * ~flipped, spread * flipped)),
        )
        waiting = np.abs(gap) > 0.1 / np.sqrt(1 + rising + falling)
        if not waiting.any():
            return np.asarray(tilt)
        low, high = np.where(gap < 0, tilt, low), np.where(gap > 0, tilt, high)
        step = tilt - gap / (rising / gained + falling / lost + 1e-200)
        step = np.where((low < step) & (step < high), step, (low + high) / 2)
        tilt = np.where(waiting, step, tilt)
    raise AccuracyError("the weights of a stratum are too far apart for floats")


def nodes(least: Any, most: Any, span: Any, depth: float) -> tuple[Any, Any]:
    """The spacing of the angles, and how many on each side of 0 matter to e^−depth.

    The sum has a variance from `least` to `most`, and stays within `span` of its total.
    """
    tail = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * most) + 2  # Bernstein's bound
    half = np.ceil(np.minimum(span, tail) / 2)
    spacing = 2 * np.pi / (2 * half + 1)  # an odd number of nodes avoids the zeros at π
    reach = 2 * np.arcsin(np.sqrt(depth / np.maximum(2 * least, depth)))
    return spacing, np.minimum(half, reach // spacing + 1)
