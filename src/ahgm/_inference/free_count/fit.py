"""The maximum likelihood counts of a model with one free count.

They are the point μ = u + t·move, for a real t, with Π μ^move = odds. Measured from the nearer end
of the segment on which μ ≥ 0, even a tiny fitted count keeps its digits. In the logarithm of that
distance the equation is convex and rising, so Newton's method converges from the segment's middle.
A fit next to the counts is measured from them, so that the residuals of large counts keep theirs.
"""

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._inference.free_count.model import FreeCountModel
from ahgm._poisson.statistic import FittedCounts

_MOST_STEPS = 100  # a guard against a loop; six are the rule
_LAST_STEP = 1e-8  # the error after so short a step is about its square
_SMALL_SLOPE = 0.01  # of the log weight at the counts; it bounds their relative residuals
_STEPS_FROM_COUNTS = 4  # each squares an error that starts below that
_SLOPE_ROUNDING = 4e-16  # for each of its terms; a smaller slope is that of a perfect fit


def fitted_counts(model: FreeCountModel, counts: np.ndarray) -> FittedCounts:
    """Return the fitted counts of each table, in the shape (cells, tables)."""
    values = counts.astype(float)
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    upper_end, lower_end = _end_of_segment(model, values), _end_of_segment(model.backwards, values)
    lengths = np.abs(upper_end[0] - lower_end[0]) / abs(model.move[0])  # the ranges of t
    positive = np.flatnonzero(counts.all(axis=0))
    slopes = np.full(counts.shape[1], np.inf)
    slopes[positive] = model.log_slopes(values[:, positive])
    is_near = np.abs(slopes) < _SMALL_SLOPE
    if is_near.any():
        values[:, is_near] = _fit_near_counts(model, values[:, is_near], slopes[is_near])
        logs[:, is_near] = np.log(values[:, is_near])
    varies = np.flatnonzero((lengths > 0) & ~is_near)
    middles = (upper_end + lower_end).take(varies, axis=1) / 2
    is_in_upper_half = (model.move_column * np.log(middles)).sum(axis=0) < model.log_odds
    for inward, end, tables in (
        (model.backwards, upper_end, varies[is_in_upper_half]),
        (model, lower_end, varies[~is_in_upper_half]),
    ):
        values[:, tables], logs[:, tables] = _fit_from(inward, end[:, tables], lengths[tables] / 2)
    return FittedCounts(values, logs)


def _fit_near_counts(model: FreeCountModel, counts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the fit of positive counts at which the log weight has these small slopes."""
    move, distances = model.move_column, np.zeros(len(slopes))
    rounding = _SLOPE_ROUNDING * (np.abs(move).sum() + abs(model.log_odds))
    slopes = np.where(np.abs(slopes) < rounding, 0, slopes)
    for _ in range(_STEPS_FROM_COUNTS):
        changes = move * distances
        remaining_slopes = slopes - (move * np.log1p(changes / counts)).sum(axis=0)
        distances += remaining_slopes * model.variances(counts + changes)
    return np.asarray(counts + move * distances)


def _end_of_segment(model: FreeCountModel, counts: np.ndarray) -> np.ndarray:
    """Return u + t·move at the largest real t that leaves no count negative."""
    move = np.array(model.move)
    falling = np.flatnonzero(move < 0)
    limiting = falling[(counts[falling] / -move[falling, None]).argmin(axis=0)]
    limit, rate = counts[limiting, np.arange(counts.shape[1])], -move[limiting]
    return np.asarray(np.maximum(counts * rate + model.move_column * limit, 0) / rate)


def _fit_from(model: FreeCountModel, end: np.ndarray, distances: np.ndarray) -> FittedCounts:
    """Return the fit, which lies within these distances from an end, in the move's direction."""
    move, is_zero = model.move_column, end == 0
    log_distances, is_solved = np.log(distances), False
    for _ in range(_MOST_STEPS):
        changes = move * np.exp(log_distances)
        values = end + changes
        positive = np.where(is_zero, np.abs(move), values)  # a cell that starts at 0 may underflow
        logs = np.log(positive) + is_zero * log_distances
        if is_solved:
            return FittedCounts(values, logs)
        slopes = (move * np.where(is_zero, 1, changes / positive)).sum(axis=0)
        steps = (model.log_odds - (move * logs).sum(axis=0)) / slopes
        log_distances += steps
        is_solved = bool((np.abs(steps) < _LAST_STEP).all())
    raise AccuracyError("the fit did not converge")
