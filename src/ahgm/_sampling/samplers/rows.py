"""Draws of a weighted two-way table by rows, with an acceptance that hardly depends on its size.

This is rejection with a nesting bound on permanents. Give each item of a row with fitted means m
and sum r the weights p = m/r. The tables of some rows with column sums c weigh per(c)/c!, for the
permanent per(c) of their items against those of the columns. If per(c) ≤ G·y^c, then with one more
item per(c) ≤ G·y^c Σ p_j c_j/y_j, which is at most (G/e)·(y·e^(p/y))^c. So from the last row up,
each set of rows has a *bound* y′ that nests the bound y of the rows after its first.

Under the bound y of the later rows, a row is Binomial(c, m/(m + y)) given its sum. It is accepted
with the probability P(sum = r)/Poisson(r; r) · ((m + y)/y′)^c, which the nesting keeps below 1.
For R rows and a mean square contingency φ² of the fit, about R^(−φ²/2) or more get through.
A row's *excess* is y′ − (m + y). `_poisson.binomials` draws a row in *stages* of columns.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.tables import TableMargins
from ahgm._poisson.binomials import ConditionalBinomials, stage_ends
from ahgm._poisson.log_pmf import neg_log_pmf
from ahgm._poisson.variates import NUMPY_LIMIT
from ahgm._sampling import costs
from ahgm._sampling.samplers.rejection import Accepted, RejectionSampler

_ITEMS_ADDED_SINGLY = 32  # to a bound; a closed form covers the rest of a row
_TINY = 1e-300  # keeps a quotient finite where a column has only zero weights so far


@dataclass(frozen=True)
class _RowLaw:
    """How one row is proposed and accepted."""

    index: int
    total: int
    columns: np.ndarray  # in order of rising variance, which the next three fields follow
    means: np.ndarray  # m
    later_bound: np.ndarray  # y
    stage_ends: list[int]
    log_ratios: np.ndarray  # log((m + y)/y′), in the table's order of columns

    def binomials(self, column_sums: np.ndarray) -> ConditionalBinomials:
        """Return the row's binomials, for remaining column sums of shape (draws, columns)."""
        trials = column_sums[:, self.columns]
        return ConditionalBinomials.from_weights(trials, self.means, self.later_bound)


class RowSampler(RejectionSampler):
    """Proposes a table a row at a time, or a column at a time if `transposed`.

    `means` has the fitted means of the table's cells.
    """

    def __init__(
        self, table: TableMargins, means: np.ndarray, log_total: float, transposed: bool
    ) -> None:
        self._cell_rows, self._cell_columns = np.array(table.cells).T
        row_sums, column_sums = np.array(table.row_sums), np.array(table.column_sums)
        if transposed:
            self._cell_rows, self._cell_columns = self._cell_columns, self._cell_rows
            row_sums, column_sums = column_sums, row_sums
        self._column_sums = column_sums
        grid = np.zeros((len(row_sums), len(column_sums)))
        grid[self._cell_rows, self._cell_columns] = means
        self._rows, total_excess = _row_laws(grid, row_sums, column_sums)

        margins = np.array([*(row.total for row in self._rows[:-1]), *column_sums])
        log_envelope = total_excess - neg_log_pmf(margins, margins).sum()
        # The test of a row takes about half as long as a stage of its draw.
        stages = sum(len(row.stage_ends) + 0.5 for row in self._rows[:-1])
        seconds = costs.ROW_STAGE * stages + costs.ROW_CELL * (grid.size - len(column_sums))
        if column_sums.max() >= NUMPY_LIMIT:
            seconds += costs.HUGE_COUNT * grid.size
        super().__init__(
            log_envelope,
            log_total,
            seconds_per_proposal=seconds,
            seconds_per_call=costs.ROW_STAGE_CALLS * costs.CALL * stages,
            entries_per_proposal=grid.size,
        )

    def propose(self, size: int, rng: np.random.Generator) -> Accepted:
        """Make `size` proposals, and test each before every row but the first."""
        *drawn_rows, last_row = self._rows
        tables = np.empty((len(self._rows), size, len(self._column_sums)), np.int64)
        remaining = np.tile(self._column_sums, (size, 1))
        alive = np.arange(size)
        seconds = 0.0
        for row in drawn_rows:
            if row is not drawn_rows[0]:  # there the acceptance would be a constant
                acceptance = row.binomials(remaining).total_probability(row.total)
                acceptance *= np.exp(remaining @ row.log_ratios + neg_log_pmf(row.total, row.total))
                kept = rng.random(len(alive)) < acceptance
                remaining, alive = remaining[kept], alive[kept]
            if not len(alive):
                break
            seconds += len(alive) * self._seconds_per_proposal / len(drawn_rows)
            counts = row.binomials(remaining).draw_in_stages(row.total, row.stage_ends, rng)
            counts = counts[:, np.argsort(row.columns)]
            tables[row.index, alive] = counts
            remaining = remaining - counts
        tables[last_row.index, alive] = remaining
        alive = alive[rng.random(len(alive)) < np.exp(remaining @ last_row.log_ratios)]
        return Accepted(tables[self._cell_rows, alive[:, None], self._cell_columns], seconds)


def _row_laws(
    means: np.ndarray, row_sums: np.ndarray, column_sums: np.ndarray
) -> tuple[list[_RowLaw], float]:
    """Return the rows in the order of drawing, and their total excess over all columns."""
    weights = means / row_sums[:, None]
    # Rows that are large and typical are drawn last, where a row's own weights matter most.
    contingency = (weights**2 / (column_sums / row_sums.sum())).sum(axis=1) - 1
    last_first = np.argsort((contingency + 1e-6) / row_sums, kind="stable").tolist()
    rows: list[_RowLaw] = []
    bound = np.zeros(len(column_sums))
    total_excess = 0.0
    for index, earlier in zip(last_first, [*last_first[1:], last_first[-1]], strict=True):
        deadline.check()
        total = int(row_sums[index])
        mean_plus_bound = np.maximum(means[index] + bound, _TINY)
        excess = _bound_excess(bound, weights[index], total) if rows else np.zeros(len(bound))
        # y·e^(p/y) is least at y = p, so y′ is raised to the earlier row's p.
        excess = np.maximum(excess, weights[earlier] - mean_plus_bound)
        probabilities = np.minimum(means[index], bound) / mean_plus_bound
        variances = mean_plus_bound * probabilities * (1 - probabilities)
        columns = np.argsort(variances, kind="stable")
        ends = stage_ends(variances[columns])
        log_ratios = -np.log1p(excess / mean_plus_bound)
        rows.append(
            _RowLaw(index, total, columns, means[index, columns], bound[columns], ends, log_ratios)
        )
        bound = mean_plus_bound + excess
        total_excess += excess.sum()
    return rows[::-1], total_excess


def _bound_excess(bound: np.ndarray, weights: np.ndarray, items: int) -> np.ndarray:
    """Return a tight upper bound on how far y ← y·e^(p/y), once per item, passes y + items·p."""
    excess = np.zeros(len(bound))
    single_items = min(items, _ITEMS_ADDED_SINGLY)
    for added in range(single_items):
        bound_so_far = bound + added * weights + excess
        excess += bound_so_far * np.expm1(weights / bound_so_far) - weights
    # For x = y/p ≥ 32, an item adds less than 1 to x − (log x)/2 + 1/(5x). A few fixed-point
    # steps solve that for the further excess of x.
    inverse_x = weights / (bound + single_items * weights + excess)
    excess_of_x = np.zeros(len(bound))
    for _ in range(6):
        x_rise_ratio = (items - single_items + excess_of_x) * inverse_x
        excess_of_x = np.log1p(x_rise_ratio) / 2 + inverse_x * x_rise_ratio / (1 + x_rise_ratio) / 5
    return np.asarray(np.maximum(excess, 0) + weights * excess_of_x)
