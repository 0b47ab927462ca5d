"""Poisson, binomial and hypergeometric counts of any size.

NumPy tests its proposals with differences of log-factorials, which rounding spoils as counts grow:
by 1% at 10^14. Past 10^9 these laws are drawn here. Each is proportional to a product of one, two
or four Poisson probabilities, which do not cancel, and is log-concave, which gives an envelope.
"""

from typing import Any, NamedTuple

import numpy as np

from ahgm._poisson.log_pmf import LARGEST_TABULATED, neg_log_pmf
from ahgm._poisson.many_urns import many_hypergeometric

NUMPY_LIMIT = 10**9
_MANY_URNS = 3000  # for fewer, NumPy's own hypergeometric counts are the quicker
_FLAT_WIDTH = 1.2  # standard deviations on each side of the mode; about the best for a normal law
_STEEPEST_FALL = 700  # of the envelope's logarithm over that width, so that exp does not underflow


class _PoissonFactor(NamedTuple):
    """The probability that a Poisson count is offset + sign · k. The arrays are by draw."""

    offset: np.ndarray
    sign: int
    mean: np.ndarray


def poisson(mean: float, size: int, rng: np.random.Generator) -> np.ndarray:
    if mean < NUMPY_LIMIT:
        return rng.poisson(mean, size)
    factor = _PoissonFactor(np.zeros(size), 1, np.full(size, mean))
    return _draw_log_concave([factor], np.full(size, mean // 1), rng)


def binomial(trials: np.ndarray, probability: Any, rng: np.random.Generator) -> np.ndarray:
    """Return binomial counts in the shape of `trials`, for probabilities of at most a half."""
    if trials.max(initial=0) < NUMPY_LIMIT:
        return np.asarray(rng.binomial(trials, probability))
    n, p = (array.ravel() for array in np.broadcast_arrays(trials.astype(float), probability))
    factors = [_PoissonFactor(np.zeros(len(n)), 1, n * p), _PoissonFactor(n, -1, n * (1 - p))]
    return _draw_log_concave(factors, np.floor((n + 1) * p), rng).reshape(trials.shape)


def hypergeometric(
    good: np.ndarray, bad: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the numbers of good items among those taken from urns without replacement.

    The three arrays have one shape.
    """
    largest = int(max(good.max(initial=0), bad.max(initial=0)))
    if 2 * largest < LARGEST_TABULATED and good.size >= _MANY_URNS:
        return many_hypergeometric(good, bad, taken, rng)
    if largest < NUMPY_LIMIT:
        return np.asarray(rng.hypergeometric(good, bad, taken))
    # Draw the cell of the smaller row and column of the 2×2 table, whose mode floats do give.
    small_row = np.minimum(good, bad)
    small_column = np.minimum(taken, good + bad - taken)
    row, column, total = (a.ravel().astype(float) for a in (small_row, small_column, good + bad))
    share = column / np.maximum(total, 1)
    factors = [
        _PoissonFactor(np.zeros(len(row)), 1, row * share),
        _PoissonFactor(row, -1, row * (1 - share)),
        _PoissonFactor(column, -1, (total - row) * share),
        _PoissonFactor(total - row - column, 1, (total - row) * (1 - share)),
    ]
    modes = np.floor((row + 1) * (column + 1) / (total + 2))
    corner = _draw_log_concave(factors, modes, rng).reshape(small_row.shape)
    taken_of_small_row = np.where(small_column == taken, corner, small_row - corner)
    return np.asarray(np.where(good <= bad, taken_of_small_row, taken - taken_of_small_row))


def _draw_log_concave(
    factors: list[_PoissonFactor], modes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a draw of k for each mode, in proportion to the product of the factors.

    This is rejection from an envelope that is flat around the mode. Beyond, it is geometric, and
    follows the chord of the log-probability from the mode.
    """
    draws = modes.astype(np.int64)
    varying = np.flatnonzero(factors[0].mean > 0)
    factors = [_PoissonFactor(f.offset[varying], f.sign, f.mean[varying]) for f in factors]
    modes = modes[varying]

    def log_pmf(k: np.ndarray, which: np.ndarray) -> np.ndarray:
        logs = np.zeros(len(k))
        for offset, sign, mean in factors:
            counts = offset[which] + sign * k
            logs -= np.where(counts < 0, np.inf, neg_log_pmf(np.abs(counts), mean[which]))
        return logs

    waiting = np.arange(len(varying))
    deviations = sum(1 / np.maximum(factor.mean, 1e-300) for factor in factors) ** -0.5
    # With a width of at least 2 both chords fall, even where two counts share the mode.
    widths = 2 + np.floor(_FLAT_WIDTH * deviations)
    log_peaks = log_pmf(modes, waiting)
    falls = np.array([log_peaks - log_pmf(modes + side * widths, waiting) for side in (-1, 1)])
    rates = np.minimum(falls, _STEEPEST_FALL) / widths
    left_mass, right_mass = np.exp(-rates * widths) / -np.expm1(-rates)
    cumulative = np.cumsum([left_mass, right_mass, 2 * widths - 1], axis=0)
    while len(waiting):
        piece = rng.random(len(waiting)) * cumulative[2, waiting]
        is_left = piece < cumulative[0, waiting]
        is_flat = piece >= cumulative[1, waiting]
        rate = np.where(is_left, rates[0, waiting], rates[1, waiting])
        width = widths[waiting].astype(np.int64)
        tail_step = width + np.floor(rng.standard_exponential(len(waiting)) / rate)
        flat_step = rng.integers(1 - width, width)
        k = modes[waiting] + np.where(is_flat, flat_step, np.where(is_left, -tail_step, tail_step))
        log_envelope = log_peaks[waiting] - np.where(is_flat, 0, rate * tail_step)
        accepted = rng.standard_exponential(len(waiting)) >= log_envelope - log_pmf(k, waiting)
        draws[varying[waiting[accepted]]] = k[accepted]
        waiting = waiting[~accepted]
    return draws
