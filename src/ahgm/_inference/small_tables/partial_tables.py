"""Tail probabilities of tables with few free counts, as sums of the tails of 2×2 tables.

The cells are filled in one at a time, each with its hypergeometric probability, until only the last
2×2 *corner* is open. That has one free count, whose tails `sums_beyond` gives.

Each observed table sets a *floor*, a probability below which a partial table is not filled in
further. In the test by probability it is that of the observed table, so all completions of such a
partial table are extreme. In the test of trend it is so low that they are negligible.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ahgm._base.across_tables import first_true, sorted_columns
from ahgm._geometry.integer_arrays import range_pairs
from ahgm._inference.free_count.model import FOURFOLD, SWAPPED_COLUMNS
from ahgm._inference.free_count.tails import sums_beyond
from ahgm._inference.small_tables.scores import Thresholds, WholeStatistic, factorial_fingerprints
from ahgm._inference.small_tables.stack import Stack
from ahgm._poisson.log_pmf import log_factorials

LARGEST_TOTAL = 2**14 - 1  # log-factorials up to here are within 2e-11 as floats
_CLOSE = 1e-9  # rounding could reverse a smaller difference of log probabilities
_LOG_NEGLIGIBLE = -33  # all parts of a tail this much rarer than the observed table add up to 1e-11
_PARTIAL_TABLES_PER_BLOCK = 2**14  # so that a block stays in the cache
_CellScore = Callable[[np.ndarray, int, int, np.ndarray], np.ndarray]  # counts, row, column, tables


class _PartialTables(NamedTuple):
    """Tables of which some cells are filled in. The last axis of each field runs over them.

    `rows` and `columns` hold what is left of the margins, and `tables` says which observed table
    each belongs to. `log_weights` are the logarithms of their probabilities over that table's
    floor, and `statistics` the sums of the filled cells' scores.
    """

    rows: np.ndarray
    columns: np.ndarray
    tables: np.ndarray
    log_weights: np.ndarray
    statistics: np.ndarray

    def select(self, positions: np.ndarray) -> "_PartialTables":
        return _PartialTables(*(field.take(positions, axis=-1) for field in self))

    def likeliest_corners(self) -> np.ndarray:
        """Return the mode of each open 2×2 corner, in the shape (4, partial tables)."""
        (upper, lower), left = self.rows[-2:], self.columns[-2]
        first = (upper + 1) * (left + 1) // (upper + lower + 2)
        return np.array([first, upper - first, left - first, lower - left + first])


class _Filling:
    """The enumeration of the partial tables that have the margins of some observed tables.

    `dropped` holds, for each observed table, the total weight of the partial tables that were given
    up below its floor.
    """

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, log_floors: np.ndarray, score: _CellScore
    ) -> None:
        count, self._score = len(log_floors), score
        self.logs = log_factorials(int(rows.sum(axis=0).max()))
        self.dropped = np.zeros(count)
        self._empty = _PartialTables(
            rows, columns, np.arange(count), -log_floors, np.zeros(count, np.int64)
        )
        height, width = len(rows), len(columns)
        self._free_cells = [(i, j) for j in range(width - 1) for i in range(height - 1)][:-1]

    def log_probabilities(self, cells: np.ndarray) -> np.ndarray:
        """Return the log probability, given the margins, of 2×2 tables held as (4, tables)."""
        a, b, c, d = cells
        logs = self.logs
        of_margins = logs.take(a + b) + logs.take(c + d) + logs.take(a + c) + logs.take(b + d)
        return np.asarray(of_margins - logs.take(a + b + c + d) - logs.take(cells).sum(axis=0))

    def drop(self, partial: _PartialTables, log_bounds: np.ndarray) -> _PartialTables:
        """Return the partial tables that may reach the floor, and add the others to `dropped`.

        `log_bounds` holds for each an upper bound on the log weight of any of its completions.
        """
        is_low = log_bounds < -_CLOSE
        weights = np.exp(partial.log_weights * is_low) * is_low
        self.dropped += np.bincount(partial.tables, weights, len(self.dropped))
        return partial.select((~is_low).nonzero()[0])

    def blocks(
        self, partial: _PartialTables | None = None, filled: int = 0
    ) -> Iterator[_PartialTables]:
        """Yield, a block at a time, the partial tables in which only the corner is open."""
        partial = partial or self._empty
        if filled == len(self._free_cells):
            yield partial
            return
        row, column = self._free_cells[filled]
        in_row, in_column = partial.rows[row], partial.columns[column]
        below = partial.rows[row + 1 :].sum(axis=0)
        fewest = np.maximum(in_column - below, 0)
        options = np.minimum(in_row, in_column) - fewest + 1
        for parents, offsets in range_pairs(options, _PARTIAL_TABLES_PER_BLOCK):
            block = partial.select(parents)
            counts = fewest.take(parents) + offsets
            block.rows[row] -= counts
            block.columns[column] -= counts
            rest = block.columns[column]
            # The count's law is that of this 2×2 table, in which later rows and columns are pooled.
            cells = np.array([counts, block.rows[row], rest, below.take(parents) - rest])
            block.log_weights[:] += self.log_probabilities(cells)
            block.statistics[:] += self._score(counts, row, column, block.tables)
            block = self.drop(block, block.log_weights)
            self._fill_settled_cells(block, row, column)
            if len(block.tables):
                yield from self.blocks(block, filled + 1)

    def _fill_settled_cells(self, block: _PartialTables, row: int, column: int) -> None:
        """Fill in the last cell of a column or of a row, if this cell was the last free one."""
        last_row, last_column = len(block.rows) - 1, len(block.columns) - 1
        settled = []
        if row == last_row - 1:
            settled.append((last_row, column, block.columns[column]))
        if column == last_column - 1:
            settled.append((row, last_column, block.rows[row]))
        for i, j, left_over in settled:
            counts = left_over.copy()
            block.rows[i] -= counts
            block.columns[j] -= counts
            block.statistics[:] += self._score(counts, i, j, block.tables)


def log_tails_by_probability(stack: Stack) -> np.ndarray:
    """Return the log probabilities of the tables that are no likelier, and of those that tie.

    The shape is (2, tables). Tables tie if their `factorial_fingerprints` agree. The result is NaN
    where a table does not tie, but is too close to the observed one for floats to order them.
    """
    count, log_observed = len(stack.totals), stack.log_probabilities()
    fingerprints = factorial_fingerprints(1 << int(stack.totals.max()).bit_length())
    observed_fingerprints = fingerprints.take(stack.cells).sum(axis=(0, 1))
    # With the largest rows and columns in the corner, the partial tables are fewest.
    rows, columns = sorted_columns(stack.rows), sorted_columns(stack.columns)
    filling = _Filling(rows, columns, log_observed, lambda counts, *_: fingerprints.take(counts))
    extreme, ties = np.zeros(count), np.zeros(count)  # in multiples of the observed probability
    for block in filling.blocks():
        log_modes = block.log_weights + filling.log_probabilities(block.likeliest_corners())
        block = filling.drop(block, log_modes)
        cells, log_weights, positions = _starts_of_tails(block, filling)
        owners = block.tables.take(positions)
        masses = np.exp(log_weights) * (1 + sums_beyond(FOURFOLD, cells)[0])
        extreme += np.bincount(owners, masses, count)
        close = (log_weights >= -_CLOSE).nonzero()[0]
        corner_fingerprints = fingerprints.take(cells[:, close]).sum(axis=0)
        table_fingerprints = block.statistics[positions[close]] + corner_fingerprints
        is_tied = table_fingerprints == observed_fingerprints[owners[close]]
        one_if_tied = np.where(is_tied, 1, np.nan)
        ties += np.bincount(owners[close], one_if_tied, count)
    extreme = np.where(np.isnan(ties), np.nan, extreme + filling.dropped)
    return np.asarray(np.log([extreme, ties]) + log_observed)


def _starts_of_tails(
    block: _PartialTables, filling: _Filling
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first corner at or below the floor on each side of each mode, where there is one.

    Lower tails have their columns swapped, so that all tails run towards a larger first cell. The
    corners have the shape (4, tails). With them come their log weights, and the positions of their
    partial tables in the block.
    """
    modes = block.likeliest_corners()
    log_modes = block.log_weights + filling.log_probabilities(modes)
    cells, logs = np.hstack([modes, modes[SWAPPED_COLUMNS]]), filling.logs
    a, b, c, d = cells
    log_scales = np.tile(log_modes, 2) + logs.take(cells).sum(axis=0)

    def log_weights(k: np.ndarray) -> np.ndarray:
        terms = logs.take(a + k) + logs.take(b - k) + logs.take(c - k) + logs.take(d + k)
        return np.asarray(log_scales - terms)

    last = np.minimum(b, c)
    first = np.repeat([0, 1], len(log_modes))  # the mode itself goes with the upper tail
    steps = first_true(lambda k: log_weights(k) <= _CLOSE, first, last + 1)
    in_range = (steps <= last).nonzero()[0]
    starts = (cells + FOURFOLD.move_column * steps).take(in_range, axis=1)
    return (
        starts,
        log_weights(np.minimum(steps, last)).take(in_range),
        in_range % max(len(log_modes), 1),
    )


def tails_by_trend(stack: Stack, scores: WholeStatistic, thresholds: Thresholds) -> np.ndarray:
    """Return what `tails_by_halves` does, for the statistic Σ row label × column label × count.

    What is negligible beside the probability of the observed table is left out.
    """
    # With rows and columns in the order of their scores, the statistic rises with the free count.
    rows, row_scores = _in_order_of_scores(stack.rows, scores.row_labels)
    columns, column_scores = _in_order_of_scores(stack.columns, scores.column_labels)
    cell_scores = row_scores[:, None] * column_scores
    corner_scores = cell_scores[-2:, -2:].reshape(4, -1)
    rises = (FOURFOLD.move_column * corner_scores).sum(axis=0)

    def score(counts: np.ndarray, row: int, column: int, tables: np.ndarray) -> np.ndarray:
        return np.asarray(counts * cell_scores[row, column].take(tables))

    log_floors = stack.log_probabilities() + _LOG_NEGLIGIBLE
    filling, tails = _Filling(rows, columns, log_floors, score), np.zeros((2, len(log_floors)))
    for block in filling.blocks():
        tables, modes = block.tables, block.likeliest_corners()
        at_modes = block.statistics + (modes * corner_scores.take(tables, axis=1)).sum(axis=0)
        weights = np.exp(block.log_weights + log_floors.take(tables))
        for sign, tail_starts in thresholds.items():
            gains = tail_starts.take(tables, axis=1) - sign * at_modes
            corners = modes if sign > 0 else modes[SWAPPED_COLUMNS]
            chances = _chances_to_gain(block, corners, gains, rises.take(tables), filling)
            tails += [np.bincount(tables, weights * chance, tails.shape[1]) for chance in chances]
    return tails


def _in_order_of_scores(sums: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(scores, axis=0)
    return np.take_along_axis(sums, order, axis=0), np.take_along_axis(scores, order, axis=0)


def _chances_to_gain(
    block: _PartialTables,
    modes: np.ndarray,
    gains: np.ndarray,
    rises: np.ndarray,
    filling: _Filling,
) -> np.ndarray:
    """Return the probability that each corner's statistic exceeds its mode's by at least `gains`.

    `gains` and the result have the shape (2, corners): with the ties, and without. The two tails
    differ by one step of the free count at most. Each step from the `modes` adds `rises` to the
    statistic.
    """
    steps, steps_past_ties = -(-gains // np.maximum(rises, 1))  # rounded up
    holds_mode = steps <= 0  # then the opposite tail is the one that falls
    # Each falling tail is summed from beyond the corner at `steps`, which may tie.
    cells = np.where(holds_mode, modes[SWAPPED_COLUMNS], modes)
    distances, last = np.abs(steps), FOURFOLD.last_step(cells)
    cells += FOURFOLD.move_column * np.minimum(distances, last)
    log_first = filling.log_probabilities(cells)
    first, beyond = np.exp(log_first) * (distances <= last), np.zeros(len(steps))
    summed = ((distances < last) & (block.log_weights + log_first > 0)).nonzero()[0]
    beyond[summed] = first.take(summed) * sums_beyond(FOURFOLD, cells.take(summed, axis=1))[0]
    with_ties = np.where(holds_mode, 1 - beyond, first + beyond)
    chances = np.array([with_ties, with_ties - first * (steps_past_ties > steps)])
    return chances if rises.all() else np.where(rises > 0, chances, gains <= 0)
