"""Exact p-values where one count is free, with ties settled exactly.

The observed table starts the *near* tail, which runs away from the mode. The tables that are no
likelier on the other side of the mode are the *far* tail. A search in floats finds its start, and
whole numbers decide what is close. The total weight is two more such sums, from the mode outward.
"""

import math
from bisect import bisect_left

import numpy as np

from ahgm._base import deadline
from ahgm._inference.free_count.model import (
    LARGEST_LOOKUP,
    FreeCountModel,
    first_true,
    sorted_columns,
)
from ahgm._inference.free_count.tails import sums_beyond
from ahgm._inference.pvalues import summed_log_pvalues

# Rounding could reverse a difference of log weights below this, plus that share of their size.
_CLOSE, _CLOSE_SHARE = 1e-9, 1e-13


def free_count_log_pvalues(
    model: FreeCountModel, counts: np.ndarray, alternative: str
) -> np.ndarray:
    """Return the logarithms of the p-values and of the mid-p values, in the shape (2, tables).

    "two-sided" orders the tables by probability, and "central" doubles the smaller tail.
    "greater" is the tail of the large k, and "less" that of the small ones.
    """
    first, last = -model.backwards.last_step(counts), model.last_step(counts)
    largest = np.maximum(counts + model.move_column * first, counts + model.move_column * last)
    largest = largest.max(axis=0)
    is_small = largest < LARGEST_LOOKUP
    if is_small.all() or not is_small.any():
        return _Fibres(model, counts, first, last, int(largest.max())).log_pvalues(alternative)
    logs = np.empty((2, counts.shape[1]))
    for group in (is_small, ~is_small):  # so that a large table does not slow the small ones
        logs[:, group] = free_count_log_pvalues(model, counts.compress(group, axis=1), alternative)
    return logs


class _Fibres:
    """The fibres of some observed tables, on which k runs from `first` to `last`.

    Weights are multiples of the observed table's, which has k = 0. `inward` is the sign of the k
    of its likelier neighbour.
    """

    def __init__(
        self,
        model: FreeCountModel,
        counts: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        largest_count: int,
    ) -> None:
        self._model, self._counts = model, counts
        self._modes = model.modes(counts, first, last)
        self._log_weight = model.log_weights(counts, self._modes, largest_count)
        self._log_mode_weight = self._log_weight(self._modes)
        floats, start = counts.astype(float), np.zeros(1)
        self._rises = model.ratios(floats, start) > model.backwards.ratios(floats, start)
        self._inward = 2 * self._rises - 1
        self._inward_steps = np.where(self._rises, last, -first)

    def log_pvalues(self, alternative: str) -> np.ndarray:
        """Return what `free_count_log_pvalues` does."""
        if alternative == "two-sided":
            return self._by_probability()
        log_total, near_tail, _ = self._sum_tails(self._inward * self._inward_steps)
        near = summed_log_pvalues(np.log(near_tail) - log_total, -log_total)
        # The other tail holds the mode, so it is large enough to be found by subtraction.
        observed = np.exp(-log_total)
        other = np.log1p(-observed * np.array([near_tail - 1, near_tail - 0.5]))
        if alternative == "central":
            return np.asarray(np.minimum(np.minimum(near, other) + math.log(2), 0))
        return np.where(self._rises == (alternative == "less"), near, other)

    def _by_probability(self) -> np.ndarray:
        distances, log_far_weight, is_tied = self._start_of_far_tail()
        far_start = self._inward * np.minimum(distances, self._inward_steps)
        log_total, near_tail, far_tail = self._sum_tails(far_start)
        far_weight = np.exp(log_far_weight) * (distances <= self._inward_steps)
        log_extreme = np.log(near_tail + far_weight * far_tail) - log_total
        log_extreme[distances == 1] = 0  # the two tails hold every table
        return summed_log_pvalues(log_extreme, math.log(2) * is_tied - log_total)

    def _sum_tails(self, far_start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log of the total weight, and each tail as a multiple of its first weight."""
        model, tables = self._model, len(far_start)
        at_mode = self._counts + model.move_column * self._modes
        sums = []
        for direction, start in (
            (model, far_start * self._rises),
            (model.backwards, far_start * ~self._rises),
        ):
            starts = np.concatenate([at_mode, self._counts + model.move_column * start], axis=1)
            sums.append(sums_beyond(direction, starts)[0])
        above, below = sums
        log_total = self._log_mode_weight + np.log1p(above[:tables] + below[:tables])
        near_tail = 1 + np.where(self._rises, below[tables:], above[tables:])
        far_tail = 1 + np.where(self._rises, above[tables:], below[tables:])
        return log_total, near_tail, far_tail

    def _start_of_far_tail(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return its distance from the observed table, its log weight, and whether it is a tie.

        Where there is no far tail, the distance is one step past the end of the fibre.
        """
        inward, steps = self._inward, self._inward_steps
        close = _CLOSE + _CLOSE_SHARE * np.abs(self._log_mode_weight)
        distances = first_true(
            lambda distance: self._log_weight(inward * distance) <= close,
            np.ones_like(steps),
            steps + 1,
        )
        log_weights = self._log_weight(inward * np.minimum(distances, steps))
        is_tied = (distances <= steps) & (log_weights >= -close)
        if len(doubtful := is_tied.nonzero()[0]):
            doubtful = doubtful[~self._is_mirror_image(doubtful, (inward * distances)[doubtful])]
        for table in deadline.checked(doubtful.tolist()):
            distances[table], is_tied[table] = self._settle(table, int(distances[table]))
        if len(doubtful):
            log_weights = self._log_weight(inward * np.minimum(distances, steps))
        return distances, np.minimum(log_weights, 0) * ~is_tied, is_tied

    def _is_mirror_image(self, tables: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return whether the table k ties because it has the observed counts in other cells."""
        counts = self._counts.take(tables, axis=1)
        moved = counts + self._model.move_column * k
        is_rearranged = (sorted_columns(counts) == sorted_columns(moved)).all(axis=0)
        return np.asarray(is_rearranged & (self._model.odds == 1))

    def _settle(self, table: int, least: int) -> tuple[int, bool]:
        """Return the exact distance of one far tail, known to be ≥ `least`, and whether it ties."""
        counts, inward = self._counts[:, table].tolist(), int(self._inward[table])
        distances = range(int(self._inward_steps[table]) + 1)

        def compare(distance: int) -> int:
            return self._model.compare_exactly(counts, inward * distance)

        if (sign := compare(least)) <= 0:
            return least, sign == 0
        reach = 1  # the start is near, so the bisection's range grows from there
        while least + reach in distances and compare(least + reach) > 0:
            least, reach = least + reach, 2 * reach
        most = min(least + reach, len(distances))
        start = bisect_left(distances, True, least + 1, most, key=lambda d: compare(d) <= 0)
        return start, start in distances and compare(start) == 0
