"""The estimated time of each method for each table of a stack, and the choice between them.

This is `cheapest` for arrays of costs: a `Plan` for each table would take longer than its test.
"""

import math
from collections.abc import Iterator

import numpy as np

from ahgm._base import deadline
from ahgm._base.across_tables import sorted_columns
from ahgm._inference.small_tables import costs, halves, partial_tables
from ahgm._inference.small_tables.stack import Stack, distinct_margins
from ahgm._poisson.log_pmf import log_factorials

_MOST_FREE_COUNTS = 6  # for partial tables; with more, they are never the quickest
_SECONDS_PER_NETWORK = 0.02  # of work; a larger network loses more to memory than it shares
_SHARED_LAWS = 3  # tables with the same right columns need about so many times the laws of one
_LARGEST_LOG_COUNT = 100  # of tables; an estimate past this is out of reach anyway
_BUDGET_SHARE = 0.25  # of the time left, for one table whose time is only estimated
# Partial tables are filled in up to a squared distance from the mean of G² plus about this.
_SQUARED_MARGINS = {"probability": 2.0, "trend": 40.0}


def choose(stack: Stack, statistic: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield "partial tables" or "halves", with the positions of tables to take together by it.

    The statistic is "probability", "G2", "X2" or "trend". Tables that are too slow are left out.
    """
    height, width, count = stack.cells.shape
    free_counts = (height - 1) * (width - 1)
    fills_in = statistic in _SQUARED_MARGINS and free_counts <= _MOST_FREE_COUNTS
    can_fill_in = (stack.totals <= partial_tables.LARGEST_TOTAL) & fills_in
    by_halves, by_partial_tables = np.full((2, count), np.inf)  # seconds for each table
    if fills_in and free_counts == 2:  # a single row of corners is always the quickest
        by_partial_tables[can_fill_in] = 0
    else:
        if len(small := (stack.totals <= halves.LARGEST_TOTAL).nonzero()[0]):
            by_halves[small] = _halves_seconds(stack.select(small), statistic)
        is_slow = by_halves > costs.SECOND_ESTIMATE + costs.SECOND_ESTIMATE_CALLS / count
        if len(slow := (is_slow & can_fill_in).nonzero()[0]):
            by_partial_tables[slow] = _partial_tables_seconds(stack.select(slow), statistic)
    seconds_alone = costs.ALONE  # of a single call, which takes the tables that are left out
    if (statistic, height, width) == ("trend", 3, 3):
        affordable = _BUDGET_SHARE * deadline.remaining()
        seconds_alone = max(costs.ALONE, min(costs.TREND_3_BY_3_FACTOR * costs.ALONE, affordable))
    by_halves[by_halves > costs.ALONE] = np.inf
    if len(chosen := (by_partial_tables < np.minimum(by_halves, seconds_alone)).nonzero()[0]):
        yield "partial tables", chosen
    chosen = (np.isfinite(by_halves) & (by_halves <= by_partial_tables)).nonzero()[0]
    if by_halves[chosen].sum() > _SECONDS_PER_NETWORK:  # like margins go into one network
        chosen = chosen[np.lexsort(sorted_columns(stack.columns.take(chosen, axis=1)))]
        networks = by_halves[chosen].cumsum() // _SECONDS_PER_NETWORK
        for part in np.split(chosen, np.diff(networks).nonzero()[0] + 1):
            yield "halves", part
    elif len(chosen):
        yield "halves", chosen


def _halves_seconds(stack: Stack, statistic: str) -> np.ndarray:
    """Return the estimated time of `tails_by_halves` for each table among the others."""
    rows, columns = stack.rows, sorted_columns(stack.columns)
    left, right = columns[: len(columns) // 2], columns[len(columns) // 2 :]
    splits = _fibre_sizes(rows, np.array([left.sum(axis=0), right.sum(axis=0)]))
    left_size, right_size = _fibre_sizes(rows, left), _fibre_sizes(rows, right)
    listing = costs.LISTED_ENTRY * (left_size * (len(left) > 1) + right_size)
    rows_are_alike = statistic in ("probability", "G2")  # so that their order does not matter
    if rows.shape[1] > 1:  # tables with like margins share the work of listing their laws
        labelled_rows = rows[:0] if rows_are_alike else rows[1:-1]
        ranks, _ = distinct_margins([*right, *labelled_rows])
        listing *= np.minimum(_SHARED_LAWS / np.bincount(ranks).take(ranks), 1)
    seconds = costs.JOINED_ENTRY * left_size + listing
    if rows_are_alike:
        sparseness = costs.SPARSE_MEAN * len(rows) * len(columns) / np.maximum(stack.totals, 1)
        exponents = costs.MERGING_EXPONENT * np.minimum(sparseness, 1)
        seconds /= np.maximum(np.count_nonzero(rows, axis=0) - 1, 1) ** exponents
    return np.asarray(splits * (costs.SPLIT + seconds))


def _fibre_sizes(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return about the number of tables with these columns, and rows in these proportions.

    It is the number with those row sums, times the share of all tables with those column sums.
    """
    if len(columns) == 1:
        return np.ones(rows.shape[1])
    totals, cells = columns.sum(axis=0), len(rows) * len(columns)
    rows = np.rint(rows * (totals / np.maximum(rows.sum(axis=0), 1))).astype(np.int64)
    logs = log_factorials(int(totals.max()) + cells)

    def log_ways(sums: np.ndarray, parts: int) -> np.ndarray:
        """Return the log of the number of ways to share each sum among `parts` cells."""
        return np.asarray(logs.take(sums + (parts - 1)) - logs.take(sums) - logs[parts - 1])

    log_sizes = log_ways(rows, len(columns)).sum(axis=0) + log_ways(columns, len(rows)).sum(axis=0)
    return np.asarray(np.exp(np.clip(log_sizes - log_ways(totals, cells), 0, _LARGEST_LOG_COUNT)))


def _partial_tables_seconds(stack: Stack, statistic: str) -> np.ndarray:
    """Return the estimated time for the partial tables that are likelier than the floor.

    They fill a ball with one dimension less than the fibre. The determinant of the counts'
    covariance gives its scale.
    """
    height, width, _ = stack.cells.shape
    squared_radii = stack.likelihood_ratio_statistics() + _SQUARED_MARGINS[statistic]
    dimension = (height - 1) * (width - 1) - 1
    rows, columns = np.maximum(stack.rows, 1), np.maximum(stack.columns, 1)
    log_determinant = (width - 1) * np.log(rows).sum(axis=0)
    log_determinant += (height - 1) * np.log(columns).sum(axis=0)
    log_determinant -= (height * width - 1) * np.log(rows.sum(axis=0))
    radii = np.maximum(np.sqrt(squared_radii * np.exp(log_determinant / (dimension + 1))), 1)

    def ball_volumes(axes: int) -> np.ndarray:
        return np.asarray(math.pi ** (axes / 2) / math.gamma(axes / 2 + 1) * radii**axes)

    last_range = np.minimum(rows.min(axis=0), columns.min(axis=0)) + 1
    filling_seconds = costs.PARTIAL_TABLE * last_range * ball_volumes(dimension - 1)
    return np.asarray(filling_seconds + costs.LINE * ball_volumes(dimension))
