"""The last move of a table, aimed at the extreme part of its line.

The *line* holds the tables counts + t · move, for whole multiples t. Along it the statistic is
convex and the log-probability concave. So the extreme points are two tails, and the mass of each
lies at its inner end, which bisection finds. One tail is picked, and a truncated geometric number
of steps is taken outward from that end. `null_law` defines score and threshold.
"""

from collections.abc import Callable

import numpy as np

from ahgm._sampling.importance.moves import FillMove
from ahgm._sampling.importance.null_law import NullLaw

_LEAST_SHARE = 0.1  # of the draws for either tail, since a mixture may weigh the two otherwise
_STEEPEST_RATE = 5  # of the geometric law, so that the second point of a tail is still drawn


def draw_extreme_multiples(
    null: NullLaw,
    move: FillMove,
    counts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a multiple from low to high that makes each table extreme, and its log-probability.

    `counts` has the shape (cells, tables), and the other arrays (tables,). Where there is no such
    multiple the log-probability is +∞, which gives the table the weight 0.
    """
    cells, slopes = move.cells, move.slopes[:, None]
    start = counts[cells]
    other_cells = np.setdiff1d(np.arange(len(counts)), cells)
    other_scores = null.scores(counts[other_cells], other_cells).sum(axis=0)
    needed_score = null.threshold - null.rounding - other_scores

    def is_extreme(t: np.ndarray) -> np.ndarray:
        return np.asarray(null.scores(start + slopes * t, cells).sum(axis=0) >= needed_score)

    def neg_log_pmf(t: np.ndarray) -> np.ndarray:
        return np.asarray(null.neg_log_pmf(start + slopes * t, cells).sum(axis=0))

    def is_past_mode(t: np.ndarray) -> np.ndarray:
        halfway = np.maximum(start + slopes * (t + 0.5) + 0.5, 0.5)  # log u! has slope log(u + ½)
        return np.asarray(move.slopes @ np.log(halfway) >= move.slopes @ null.log_means[cells])

    mode = _bisect(is_past_mode, low, high)
    mode_is_extreme = is_extreme(mode)  # then the two tails start at the mode, and cover the line
    left_end = np.where(mode_is_extreme, mode, _bisect(lambda t: ~is_extreme(t), low, mode) - 1)
    right_end = np.where(mode_is_extreme, mode + 1, _bisect(is_extreme, mode + 1, high + 1))
    left_length = left_end - low + 1
    right_length = high - right_end + 1

    def geometric_fit(end: np.ndarray, outward: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rate at which a tail's probabilities fall, and about its log mass."""
        end = np.clip(end, low, high)
        neg_log_at_end = neg_log_pmf(end)
        fall = neg_log_pmf(np.clip(end + outward, low, high)) - neg_log_at_end
        curvature = (slopes**2 / (np.maximum(start + slopes * end, 0) + 1)).sum(axis=0)
        rate = np.clip(np.maximum(fall, np.sqrt(curvature)), 1e-12, _STEEPEST_RATE)
        return rate, -neg_log_at_end - np.log(-np.expm1(-rate))

    left_rate, left_log_mass = geometric_fit(left_end, outward=-1)
    right_rate, right_log_mass = geometric_fit(right_end, outward=1)
    left_share = 0.5 + np.tanh((left_log_mass - right_log_mass) / 2) / 2  # left / (left + right)
    left_share = np.clip(left_share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    left_share = np.where(left_length < 1, 0, np.where(right_length < 1, 1, left_share))

    goes_left = rng.random(len(low)) < left_share
    length = np.where(goes_left, left_length, right_length)
    rate = np.where(goes_left, left_rate, right_rate)
    mass_in_range = -np.expm1(-rate * np.maximum(length, 1))
    steps = np.floor(-np.log1p(-mass_in_range * rng.random(len(low))) / rate)
    steps = np.minimum(steps, length - 1)
    multiples = np.clip(np.where(goes_left, left_end - steps, right_end + steps), low, high)
    share = np.where(goes_left, left_share, 1 - left_share)
    log_probabilities = np.log(share * -np.expm1(-rate) / mass_in_range) - rate * steps
    return multiples, np.where(length < 1, np.inf, log_probabilities)


def _bisect(
    condition: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the least t from low to below high at which a monotone condition holds, else high."""
    for _ in range(int((high - low).max()).bit_length()):
        middle = np.floor((low + high) / 2)
        holds = condition(middle) | (low >= high)
        low, high = np.where(holds, low, middle + 1), np.where(holds, middle, high)
    return high
