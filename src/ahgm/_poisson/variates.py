"""Poisson, binomial and hypergeometric counts of any size.

NumPy tests its proposals with differences of log-factorials, which rounding spoils as counts grow:
by 1% at 10^14. Past 10^9 these laws are drawn here, from Poisson probabilities that do not cancel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ahgm._poisson.log_pmf import surprise

NUMPY_LIMIT = 10**9
Cells = list[tuple[np.ndarray, int, np.ndarray]]  # each count is start + sign · k; and its mean


def poisson(mean: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts."""
    if mean < NUMPY_LIMIT:
        return rng.poisson(mean, size)
    return _log_concave([(np.zeros(size), 1, np.full(size, mean))], np.full(size, mean // 1), rng)


def binomial(trials: np.ndarray, chance: Any, rng: np.random.Generator) -> np.ndarray:
    """Binomial counts, for chances of at most a half."""
    if trials.max(initial=0) < NUMPY_LIMIT:
        return np.asarray(rng.binomial(trials, chance))
    n, p = (array.ravel() for array in np.broadcast_arrays(trials.astype(float), chance))
    cells = [(0 * n, 1, n * p), (n, -1, n * (1 - p))]
    return _log_concave(cells, np.floor((n + 1) * p), rng).reshape(trials.shape)


def hypergeometric(
    good: np.ndarray, bad: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The number of good items among those taken."""
    if max(good.max(initial=0), bad.max(initial=0)) < NUMPY_LIMIT:
        return np.asarray(rng.hypergeometric(good, bad, taken))
    # Draw the smallest cell of the 2×2 table, whose mode floats do give.
    few, fewer = np.minimum(good, bad), np.minimum(taken, good + bad - taken)
    row, column, total = (array.ravel().astype(float) for array in (few, fewer, good + bad))
    share = column / np.maximum(total, 1)
    cells = [
        (0 * row, 1, row * share),
        (row, -1, row * (1 - share)),
        (column, -1, (total - row) * share),
        (total - row - column, 1, (total - row) * (1 - share)),
    ]
    smallest = _log_concave(cells, np.floor((row + 1) * (column + 1) / (total + 2)), rng)
    of_few = np.where(
        fewer == taken, smallest.reshape(few.shape), few - smallest.reshape(few.shape)
    )
    return np.asarray(np.where(good <= bad, of_few, taken - of_few))


def _log_law(cells: Cells) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    def at(k: np.ndarray, places: np.ndarray) -> np.ndarray:
        logs = np.zeros(len(k))
        for start, sign, mean in cells:
            counts = start[places] + sign * k
            logs -= np.where(counts < 0, np.inf, surprise(np.abs(counts), mean[places]))
        return logs

    return at


def _log_concave(cells: Cells, mode: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of k with the product of the cells' Poisson probabilities, by rejection.

    The envelope is flat around the mode. Beyond, it follows the chord from the mode.
    """
    result, waiting = mode.astype(np.int64), np.flatnonzero(cells[0][2] > 0)
    log_law, mode = _log_law(cells), mode[waiting]
    spread = sum(1 / np.maximum(mean[waiting], 1e-300) for _, _, mean in cells) ** -0.5
    width = 2 + np.floor(1.2 * spread)  # both chords fall, even where two counts share the mode
    top = log_law(mode, waiting)
    falls = np.array([top - log_law(mode + side * width, waiting) for side in (-1, 1)]) / width
    falls = np.minimum(falls, 700 / width)
    masses = np.cumsum([*(np.exp(-falls * width) / -np.expm1(-falls)), 2 * width - 1], axis=0)
    own = np.arange(len(waiting))
    while len(own):
        pick = rng.random(len(own)) * masses[2, own]
        left, flat = pick < masses[0, own], pick >= masses[1, own]
        fall, reach = np.where(left, falls[0, own], falls[1, own]), width[own]
        outward = reach + np.floor(rng.standard_exponential(len(own)) / fall)
        inside = rng.integers(1 - reach.astype(np.int64), reach.astype(np.int64))
        k = mode[own] + np.where(flat, inside, np.where(left, -outward, outward))
        envelope = top[own] - np.where(flat, 0, fall * outward)
        accepted = rng.standard_exponential(len(own)) >= envelope - log_law(k, waiting[own])
        result[waiting[own[accepted]]] = k[accepted]
        own = own[~accepted]
    return result
