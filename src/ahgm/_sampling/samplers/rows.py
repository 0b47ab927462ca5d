"""Draws of a weighted two-way table by rows, with an acceptance that hardly depends on its size.

Give each item of a row with fitted means m and sum r the weights p = m/r. The tables of some rows
with column sums c weigh per(c)/c!, for the permanent per(c) of their items against those of the
columns. If per(c) ≤ G·y^c, then with one more item per(c) ≤ G·y^c Σ p_j c_j/y_j, which is at most
(G/e)·(y·e^(p/y))^c. So from the last row up, each set of rows has a bound y′ that nests the next.

Under the bound y of the later rows, a row is Binomial(c, m/(m + y)) given its sum. It is accepted
with the probability P(sum = r)/Poisson(r; r) · ((m + y)/y′)^c, which the nesting keeps below 1.
For R rows and a mean square contingency φ² of the fit, about R^(−φ²/2) or more get through.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.tables import Table
from ahgm._poisson import binomial_draws as binomial_sums
from ahgm._poisson.binomial_draws import SumLaw
from ahgm._poisson.log_pmf import surprise
from ahgm._poisson.variates import NUMPY_LIMIT
from ahgm._sampling import costs
from ahgm._sampling.samplers.acceptance import RejectionSampler

_ITEMS_SINGLY = 32
_TINY = 1e-300


@dataclass(frozen=True)
class _Row:
    """A row, with its columns in an order of their own. A sign of −1 counts what is not taken."""

    index: int
    total: int
    columns: np.ndarray
    chances: np.ndarray
    signs: np.ndarray
    ends: list[int]
    log_ratios: np.ndarray  # log((m + y)/y′), in the table's order


def _excess(bound: np.ndarray, weights: np.ndarray, items: int) -> np.ndarray:
    """At least how far y ← y·e^(p/y), once for each item, goes past y + items·p."""
    excess = np.zeros(len(bound))
    for done in range(singly := min(items, _ITEMS_SINGLY)):
        grown = bound + done * weights + excess
        excess += grown * np.expm1(weights / grown) - weights
    # For x = y/p ≥ 32, an item adds less than 1 to x − (log x)/2 + 1/(5x).
    inverse, more = weights / (bound + singly * weights + excess), np.zeros(len(bound))
    for _ in range(6):
        growth = (items - singly + more) * inverse
        more = np.log1p(growth) / 2 + inverse * growth / (1 + growth) / 5
    return np.asarray(np.maximum(excess, 0) + weights * more)


class Rows(RejectionSampler):
    """The sampler, from the fitted means of a table's cells. `across` takes it by columns."""

    def __init__(self, table: Table, means: np.ndarray, log_total: float, across: bool) -> None:
        lines = tuple(np.array(table.cells).T)
        self._cells = lines[::-1] if across else lines
        totals, self._sums = map(
            np.array, (table.row_sums, table.column_sums)[:: -1 if across else 1]
        )
        grid = np.zeros((len(totals), len(self._sums)))
        grid[self._cells] = means
        weights = grid / totals[:, None]
        # Rows that are large and typical come last, where a row's own weights matter most.
        unusual = (weights**2 / (self._sums / totals.sum())).sum(axis=1) - 1
        order = np.argsort((unusual + 1e-6) / totals, kind="stable").tolist()
        self._rows: list[_Row] = []
        bound, log_envelope = np.zeros(len(self._sums)), 0.0
        for index, above in zip(order, [*order[1:], order[-1]], strict=True):
            deadline.check()
            total, joint = int(totals[index]), np.maximum(grid[index] + bound, _TINY)
            excess = _excess(bound, weights[index], total) if self._rows else 0 * joint
            excess = np.maximum(excess, weights[above] - joint)  # y·e^(p/y) is least at y = p
            chances = np.minimum(grid[index], bound) / joint
            variances = joint * chances * (1 - chances)
            columns = np.argsort(variances, kind="stable")
            signs = np.where(grid[index] > bound, -1, 1)[columns]
            ends, log_ratios = binomial_sums.stages(variances[columns]), -np.log1p(excess / joint)
            self._rows.insert(
                0, _Row(index, total, columns, chances[columns], signs, ends, log_ratios)
            )
            bound, log_envelope = joint + excess, log_envelope + excess.sum()
        margins = np.concatenate([totals[order[1:]], self._sums])
        log_envelope -= surprise(margins, margins).sum()
        stages = sum(len(row.ends) + 0.5 for row in self._rows[:-1])
        each = costs.ROW_STAGE * stages + costs.ROW_CELL * (grid.size - len(self._sums))
        each += costs.HUGE_COUNT * grid.size * (self._sums.max() >= NUMPY_LIMIT)
        super().__init__(log_envelope, log_total, each, 150 * costs.CALL * stages, grid.size)

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        tables = np.empty((len(self._rows), size, len(self._sums)), np.int64)
        left, alive, work = np.tile(self._sums, (size, 1)), np.arange(size), 0.0
        for row in self._rows[:-1]:
            trials = left[:, row.columns]
            sums = row.total - trials @ (row.signs < 0)
            if row is not self._rows[0]:  # there the acceptance would be a constant
                chances = SumLaw(trials, row.chances, row.signs).at(sums, np.arange(len(sums)))
                chances *= np.exp(left @ row.log_ratios + surprise(row.total, row.total))
                kept = rng.random(len(sums)) < chances
                left, alive, trials, sums = (array[kept] for array in (left, alive, trials, sums))
            if not len(alive):
                break
            work += len(alive) * self._each / (len(self._rows) - 1)
            counts = binomial_sums.given_sum(trials, row.chances, row.signs, sums, row.ends, rng)
            counts = np.where(row.signs < 0, trials - counts, counts)[:, np.argsort(row.columns)]
            tables[row.index, alive], left = counts, left - counts
        last = self._rows[-1]
        tables[last.index, alive] = left
        alive = alive[rng.random(len(alive)) < np.exp(left @ last.log_ratios)]
        return tables[self._cells[0], alive[:, None], self._cells[1]], work
