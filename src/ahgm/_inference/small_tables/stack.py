"""A stack of two-way tables with its margins, and the estimated time of each method for it."""

import math

import numpy as np

from ahgm._geometry.integer_arrays import distinct_points
from ahgm._inference.small_tables import costs
from ahgm._poisson.log_pmf import log_factorials

_SHARED_LAWS = 2  # tables with the same right columns need about so many times the laws of one
_LARGEST_LOG_COUNT = 100  # of tables; an estimate past this is out of reach anyway


def margins(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of the rows and of the columns, in the shape (lines, tables)."""
    cells = np.ascontiguousarray(tables.transpose(1, 2, 0))
    return cells.sum(axis=1), cells.sum(axis=0)


def halves_seconds(rows: np.ndarray, columns: np.ndarray, shares_laws: bool) -> np.ndarray:
    """Return the estimated time of `tails_by_halves` for each table among the others."""
    columns = np.sort(columns, axis=0)
    left, right = columns[: len(columns) // 2], columns[len(columns) // 2 :]
    splits = _fibre_sizes(rows, np.array([left.sum(axis=0), right.sum(axis=0)]))
    left_size, right_size = _fibre_sizes(rows, left), _fibre_sizes(rows, right)
    listing = costs.LISTED_ENTRY * (left_size * (len(left) > 1) + right_size)
    if rows.shape[1] > 1:
        ranks, _ = distinct_points([*right] if shares_laws else [*right, *rows[1:-1]])
        listing *= np.minimum(_SHARED_LAWS / np.bincount(ranks).take(ranks), 1)
    return np.asarray(splits * (costs.SPLIT + costs.JOINED_ENTRY * left_size + listing))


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
        return np.asarray(logs.take(sums + (parts - 1)) - logs.take(sums) - logs[parts - 1])

    log_sizes = log_ways(rows, len(columns)).sum(axis=0) + log_ways(columns, len(rows)).sum(axis=0)
    return np.asarray(np.exp(np.clip(log_sizes - log_ways(totals, cells), 0, _LARGEST_LOG_COUNT)))


def partial_tables_seconds(
    rows: np.ndarray, columns: np.ndarray, squared_radii: np.ndarray
) -> np.ndarray:
    """Return the estimated time for the partial tables within some standard deviations of the mean.

    They fill a ball with one dimension less than the fibre. The determinant of the counts'
    covariance gives its scale.
    """
    height, width = len(rows), len(columns)
    dimension = (height - 1) * (width - 1) - 1
    rows, columns = np.maximum(rows, 1), np.maximum(columns, 1)
    log_determinant = (width - 1) * np.log(rows).sum(axis=0)
    log_determinant += (height - 1) * np.log(columns).sum(axis=0)
    log_determinant -= (height * width - 1) * np.log(rows.sum(axis=0))
    radii = np.maximum(np.sqrt(squared_radii * np.exp(log_determinant / (dimension + 1))), 1)

    def ball(axes: int) -> np.ndarray:
        return np.asarray(math.pi ** (axes / 2) / math.gamma(axes / 2 + 1) * radii**axes)

    last_range = np.minimum(rows.min(axis=0), columns.min(axis=0)) + 1
    filling = costs.PARTIAL_TABLE * last_range * ball(dimension - 1)
    return np.asarray(filling + costs.LINE * ball(dimension))
