"""A stack of two-way tables with its margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ahgm._geometry.integer_arrays import distinct_points
from ahgm._poisson.log_pmf import log_factorials

_MOST_CODES_PER_POINT = 16  # with more possible margins, sorting is quicker than marking them


class Stack(NamedTuple):
    """Counts of the shape (rows, columns, tables), with their margins as (lines, tables)."""

    cells: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, tables: np.ndarray) -> "Stack":
        """Return the stack of tables of the shape (tables, rows, columns)."""
        cells = np.ascontiguousarray(tables.transpose(1, 2, 0))  # NumPy is slow along short axes
        rows = cells.sum(axis=1)
        return cls(cells, rows, cells.sum(axis=0), rows.sum(axis=0))

    def select(self, positions: np.ndarray) -> "Stack":
        """Return the tables at some positions."""
        return Stack(*(field.take(positions, axis=-1) for field in self))

    def log_probabilities(self) -> np.ndarray:
        """Return the log probability of each table, given its margins."""
        logs = log_factorials(int(self.totals.max()))
        of_margins = logs.take(self.rows).sum(axis=0) + logs.take(self.columns).sum(axis=0)
        return np.asarray(
            of_margins - logs.take(self.totals) - logs.take(self.cells).sum(axis=(0, 1))
        )

    def likelihood_ratio_statistics(self) -> np.ndarray:
        """Return G², without the care for rounding that a test needs."""
        means = self.rows[:, None] * (self.columns / np.maximum(self.totals, 1))
        ratios = np.divide(self.cells, means, out=np.ones(means.shape), where=self.cells > 0)
        return np.asarray(2 * (self.cells * np.log(ratios)).sum(axis=(0, 1)))


def distinct_margins(lines: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each table's rank among the distinct margins, and one table for each of those.

    This is `distinct_points`, but without a sort where the lines have few values.
    """
    count, lows = len(lines[0]), [int(line.min()) for line in lines]
    spans = [int(line.max()) - low + 1 for line, low in zip(lines, lows, strict=True)]
    if math.prod(spans) > _MOST_CODES_PER_POINT * count:
        return distinct_points(lines)
    codes = lines[0] - lows[0]
    for line, low, span in zip(lines[1:], lows[1:], spans[1:], strict=True):
        if span > 1:
            codes = codes * span + (line - low)
    at_code = np.full(math.prod(spans), -1, np.int32)
    at_code[codes] = np.arange(count)
    present = (at_code >= 0).nonzero()[0]
    representatives = at_code.take(present).astype(np.int64)
    at_code[present] = np.arange(len(present))
    return at_code.take(codes).astype(np.int64), representatives
