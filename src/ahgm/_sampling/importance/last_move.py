"""The last move of a table, aimed at the extreme part of its line.

The statistic is convex along the line and the log-probability concave. So the extreme points are
two tails, and the mass of each lies at its inner end, which bisection finds.
"""

from collections.abc import Callable

import numpy as np

from ahgm._sampling.importance.moves import Move
from ahgm._sampling.importance.null import Null

_LEAST_SIDE = 0.1  # of the draws, since a mixture may weigh the two tails otherwise


def _first(
    holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The least t from low to below high at which a monotone condition holds, or else high."""
    for _ in range(int((high - low).max()).bit_length()):
        middle = np.floor((low + high) / 2)
        found = holds(middle) | (low >= high)
        low, high = np.where(found, low, middle + 1), np.where(found, middle, high)
    return high


def aimed(
    null: Null,
    move: Move,
    counts: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Multiples of the move, and their log-probabilities: +∞ where none is extreme."""
    (low, high), cells, slopes = limits, move.cells, move.slopes[:, None]
    others = np.setdiff1d(np.arange(len(counts)), cells)
    needed = null.threshold - null.rounding - null.scores(counts[others], others).sum(axis=0)
    start = counts[cells]

    def is_extreme(t: np.ndarray) -> np.ndarray:
        return np.asarray(null.scores(start + slopes * t, cells).sum(axis=0) >= needed)

    def surprise(t: np.ndarray) -> np.ndarray:
        return np.asarray(null.surprises(start + slopes * t, cells).sum(axis=0))

    def is_falling(t: np.ndarray) -> np.ndarray:
        halfway = np.maximum(start + slopes * (t + 0.5) + 0.5, 0.5)
        return np.asarray(move.slopes @ np.log(halfway) >= move.slopes @ null.logs[cells])

    mode = _first(is_falling, low, high)
    whole = is_extreme(mode)  # then the two tails start at the mode, and cover the line
    left = np.where(whole, mode, _first(lambda t: ~is_extreme(t), low, mode) - 1)
    right = np.where(whole, mode + 1, _first(is_extreme, mode + 1, high + 1))
    ends, outward = np.array([left, right]), np.array([[-1.0], [1.0]])
    rooms = np.array([left - low, high - right]) + 1
    rates, masses = np.zeros((2, 2, len(low)))
    for side, end in enumerate(np.clip(ends, low, high)):
        own = surprise(end)
        curvature = (slopes**2 / (np.maximum(start + slopes * end, 0) + 1)).sum(axis=0)
        fall = surprise(np.clip(end + outward[side], low, high)) - own
        rates[side] = np.clip(np.maximum(fall, np.sqrt(curvature)), 1e-12, 5)
        masses[side] = -own - np.log(-np.expm1(-rates[side]))
    share = np.clip(0.5 + np.tanh((masses[0] - masses[1]) / 2) / 2, _LEAST_SIDE, 1 - _LEAST_SIDE)
    share = np.where(rooms[0] < 1, 0, np.where(rooms[1] < 1, 1, share))
    leftward = rng.random(len(low)) < share
    end, room, rate = (np.where(leftward, pair[0], pair[1]) for pair in (ends, rooms, rates))
    inside = -np.expm1(-rate * np.maximum(room, 1))
    steps = np.minimum(np.floor(-np.log1p(-inside * rng.random(len(low))) / rate), room - 1)
    chance = np.where(leftward, share, 1 - share) * -np.expm1(-rate) / inside
    multiples = np.clip(end + np.where(leftward, -steps, steps), low, high)
    return multiples, np.where(room < 1, np.inf, np.log(chance) - rate * steps)
