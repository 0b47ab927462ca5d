"""The conditional estimate and the exact limits of the log odds ratio θ of single 2×2 tables.

Each solves an equation between two sums, of the tables above the observed one and of those below.
The logarithm of their ratio rises almost linearly with θ, so Newton's method needs a few steps.
The definitions are those of `one_parameter`, which serves strata.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._inference.free_count.model import FOURFOLD, SWAPPED_COLUMNS
from ahgm._inference.free_count.tails import sums_beyond
from ahgm._inference.odds_ratios.law import FirstCellsLaw, FourfoldMargins
from ahgm._inference.one_parameter import ExactInference

_MOST_STEPS = 200  # a guard against a loop; four are the rule
_LAST_STEP = 1e-6  # standard errors; the error after so short a step is about its square
# A longer step could overshoot to where the sums overflow.
_LONGEST_STEP, _MOST_STANDARD_ERRORS_PER_STEP = 1.0, 2.0
_LONGEST_FIRST_STEP = 2.0  # from the sample log odds ratio to the first guess of a limit
_LEAST_TAIL = 1e-15  # for a smaller one, the mode lies too far from the observed table

# An equation takes the sums `above` and `below` the observed table, and returns its value and its
# slope in θ. Row p of a sum is Σ |k|^p weight(k) / weight(0) at that θ, for p = 0, 1, 2.
_Equation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def log_estimates(counts: np.ndarray) -> np.ndarray:
    """Return the θ with the observed first cell as its mean; NaN where the margins fix it."""

    def mean_is_observed(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(above[1] / below[1]), above[2] / above[1] + below[2] / below[1]

    can_fall, can_rise = _can_fall_and_rise(counts)
    thetas = np.where(can_fall, np.inf, np.where(can_rise, -np.inf, np.nan))
    inside = counts.compress(can_fall & can_rise, axis=1)
    thetas[can_fall & can_rise] = _solve(mean_is_observed, inside, _sample_log_odds_ratios(inside))
    return thetas


def log_median_unbiased_estimates(counts: np.ndarray) -> np.ndarray:
    """Return the θ with equal mid-p tails; at an end of the fibre, that with P(observed) = ½."""

    def tails_are_equal(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(above[0] / below[0]), above[1] / above[0] + below[1] / below[0]

    can_fall, can_rise = _can_fall_and_rise(counts)
    thetas = np.full(counts.shape[1], np.nan)
    inside = counts.compress(can_fall & can_rise, axis=1)
    thetas[can_fall & can_rise] = _solve(tails_are_equal, inside, _sample_log_odds_ratios(inside))
    is_last, is_first = can_fall & ~can_rise, can_rise & ~can_fall
    thetas[is_last] = _lower_limits(counts[:, is_last], 0.5)
    thetas[is_first] = -_lower_limits(counts[SWAPPED_COLUMNS][:, is_first], 0.5)
    return thetas


def log_intervals(counts: np.ndarray, tails: tuple[float, float]) -> np.ndarray:
    """Return the limits that leave these probabilities below and above, as (2, tables)."""
    below, above = tails
    swapped = counts[SWAPPED_COLUMNS]
    if below == above:  # one call has half the overhead of two
        low, high = np.split(_lower_limits(np.hstack([counts, swapped]), below), 2)
    else:
        low, high = _lower_limits(counts, below), _lower_limits(swapped, above)
    return np.array([low, -high])


def _can_fall_and_rise(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether the margins allow a smaller first cell, and whether a larger one."""
    return FOURFOLD.backwards.last_step(counts) > 0, FOURFOLD.last_step(counts) > 0


def _sample_log_odds_ratios(counts: np.ndarray) -> np.ndarray:
    return np.asarray((FOURFOLD.move_column * np.log(counts)).sum(axis=0))


def _lower_limits(counts: np.ndarray, tail: float) -> np.ndarray:
    """Return the θ at which a first cell at least as large has the probability `tail`."""
    thetas = np.full(counts.shape[1], -np.inf)
    can_fall, _ = _can_fall_and_rise(counts)
    if not tail or not can_fall.any():
        return thetas
    counts = counts.compress(can_fall, axis=1)
    if min(tail, 1 - tail) < _LEAST_TAIL:
        thetas[can_fall] = [_remote_lower_limit(cells, tail) for cells in counts.T.tolist()]
        return thetas

    def has_this_tail(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at_least = 1 + above[0]
        log_odds = np.log(at_least / below[0]) - math.log(tail / (1 - tail))
        return log_odds, above[1] / at_least + below[1] / below[0]

    # The search starts at Wald's limit, with a correction for continuity.
    corrected = counts - FOURFOLD.move_column / 2
    offsets = NormalDist().inv_cdf(tail) / np.sqrt(FOURFOLD.variances(corrected + 0.5))
    offsets = np.clip(offsets, -_LONGEST_FIRST_STEP, _LONGEST_FIRST_STEP)
    thetas[can_fall] = _solve(has_this_tail, counts, _sample_log_odds_ratios(corrected) + offsets)
    return thetas


def _remote_lower_limit(cells: list[int], tail: float) -> float:
    """Return the limit of one table by the method for strata, which takes any tail."""
    a, _, _, d = cells
    law = FirstCellsLaw([FourfoldMargins.of(*cells)])
    return ExactInference(law, min(a, d)).interval((tail, 0.0))[0]


def _solve(equation: _Equation, counts: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return each table's root of a rising equation, by Newton's method within brackets."""
    roots, unsolved = np.empty(len(guesses)), np.arange(len(guesses))
    low, high = np.full(len(guesses), -np.inf), np.full(len(guesses), np.inf)
    errors = 1 / np.sqrt(FOURFOLD.variances(counts + 0.5))  # about the standard errors of θ
    for _ in range(_MOST_STEPS):
        if not len(unsolved):
            return roots
        both_ways = np.concatenate([counts, counts[SWAPPED_COLUMNS]], axis=1)
        sums = sums_beyond(FOURFOLD, both_ways, np.concatenate([guesses, -guesses]), powers=3)
        values, slopes = equation(sums[:, : len(guesses)], sums[:, len(guesses) :])
        low, high = np.where(values < 0, guesses, low), np.where(values > 0, guesses, high)
        longest = np.minimum(_LONGEST_STEP, _MOST_STANDARD_ERRORS_PER_STEP * errors)
        steps = np.minimum(np.maximum(-values / slopes, -longest), longest)
        roots[unsolved] = guesses = guesses + steps
        kept = np.flatnonzero(~(np.abs(steps) <= _LAST_STEP * errors))
        unsolved, counts, errors = unsolved[kept], counts.take(kept, axis=1), errors[kept]
        guesses, low, high = guesses[kept], low[kept], high[kept]
        overshot = (guesses <= low) | (guesses >= high)
        guesses[overshot] = (low[overshot] + high[overshot]) / 2
    raise AccuracyError("the estimate did not converge")
