"""The p-values of a stack of small two-way tables, each by the method that is quickest for it.

Both functions return the logarithms of the p-values and of the mid-p values, in the shape
(2, tables). They give NaN for a table that a single call would test as quickly.
"""

from collections.abc import Iterator

import numpy as np

from ahgm._inference.pvalues import summed_log_pvalues
from ahgm._inference.small_tables import costs, halves, partial_tables
from ahgm._inference.small_tables.scores import CellScores, named_scores, product_score
from ahgm._inference.small_tables.stack import halves_seconds, margins, partial_tables_seconds
from ahgm._poisson.log_pmf import deviance

_MOST_CELLS = 64  # of a small table
_MOST_FREE_COUNTS = 6  # for partial tables; with more, they are never the quickest
_SECONDS_PER_NETWORK = 0.15  # of work; it bounds the memory of the laws that tables share
_LEAST_PVALUE = 1e-280  # a sum of plain probabilities below it may have lost terms
# Partial tables are filled in up to a squared distance of G² from the mean, plus about this.
_SQUARED_MARGIN, _SQUARED_MARGIN_FOR_TREND = 2.0, 40.0


def is_small_shape(shape: tuple[int, ...]) -> bool:
    """Return whether these methods apply to tables of a shape."""
    return len(shape) == 2 and min(shape) > 1 and 4 < shape[0] * shape[1] <= _MOST_CELLS


def small_table_log_pvalues(tables: np.ndarray, statistic: str) -> np.ndarray:
    """Return the tests of independence by "probability", "G2" or "X2"."""
    if tables.shape[1] > tables.shape[2]:
        tables = tables.transpose(0, 2, 1)
    rows, columns = margins(tables)
    margin = _SQUARED_MARGIN if statistic == "probability" else None
    choice = _Choice(tables, rows, columns, margin, statistic != "X2")
    logs = np.full((2, len(tables)), np.nan)
    if len(chosen := choice.by_partial_tables):
        lines = rows.take(chosen, axis=1), columns.take(chosen, axis=1)
        log_tails = partial_tables.log_tails_by_probability(tables[chosen], *lines)
        logs[:, chosen] = summed_log_pvalues(*log_tails)
    for chosen in choice.networks():
        lines = rows.take(chosen, axis=1), columns.take(chosen, axis=1)
        scores = named_scores(statistic, *lines)
        observed = scores.of(tables[chosen])
        thresholds = observed - scores.tolerance, observed + scores.tolerance + 1
        logs[:, chosen] = _logs(halves.tails_by_halves(*lines, scores, *thresholds))
    return logs


def small_trend_log_pvalues(
    tables: np.ndarray,
    row_scores: np.ndarray,
    column_scores: np.ndarray,
    alternative: str,
    is_rounded: bool,
) -> np.ndarray:
    """Return the tests of trend for whole scores from 0 to 2^44, of the shape (lines, tables).

    If the scores are rounded, statistics tie within the table's total, as in `whole_scores`.
    """
    if tables.shape[1] > tables.shape[2]:
        tables, row_scores, column_scores = tables.transpose(0, 2, 1), column_scores, row_scores
    rows, columns = margins(tables)
    choice = _Choice(tables, rows, columns, _SQUARED_MARGIN_FOR_TREND, False)
    # A lower tail is the upper tail under reversed scores of the rows.
    reversed_scores = row_scores.max(axis=0) - row_scores
    sides = {"greater": [row_scores], "less": [reversed_scores]}.get(
        alternative, [row_scores, reversed_scores]
    )
    tails = np.zeros((2, len(tables)))
    for side in sides:
        scores = CellScores(product_score, side, column_scores, rows.sum(axis=0) * is_rounded)
        for chosen, by_halves in [
            (choice.by_partial_tables, False),
            *((c, True) for c in choice.networks()),
        ]:
            if len(chosen):
                tails[:, chosen] += _trend_tails(
                    tables[chosen], scores.select(chosen), len(sides), by_halves
                )
    return _logs(tails)


def _trend_tails(tables: np.ndarray, scores: CellScores, sides: int, by_halves: bool) -> np.ndarray:
    """Return the probability of the upper tail of a test of trend, with its ties and without."""
    rows, columns = margins(tables)
    least = most = observed = scores.of(tables)
    if sides == 2:  # the tail starts at the observed value or at its mirror image in the mean
        totals = np.maximum(rows.sum(axis=0), 1)
        row_sums = (rows * scores.row_labels).sum(axis=0)
        column_sums = (columns * scores.column_labels).sum(axis=0)
        if int(row_sums.max()) * int(column_sums.max()) >= 2**62:
            row_sums = row_sums.astype(object)
        doubled = 2 * row_sums * column_sums  # twice the mean, times the total
        least = np.maximum(observed, (-(-doubled // totals)).astype(np.int64) - observed)
        most = np.maximum(observed, (doubled // totals).astype(np.int64) - observed)
    thresholds = np.array([least - scores.tolerance, most + scores.tolerance + 1])
    if by_halves:
        return halves.tails_by_halves(rows, columns, scores, *thresholds)
    log_observed = partial_tables.log_probabilities(tables, rows, columns)
    return partial_tables.tails_by_trend(rows, columns, scores, thresholds, log_observed)


def _logs(tails: np.ndarray) -> np.ndarray:
    """Return the logarithms, from the probabilities of the tails with ties and without."""
    with_ties = np.where(tails[0] > _LEAST_PVALUE, np.minimum(tails[0], 1), np.nan)
    with np.errstate(divide="ignore"):  # ties may be too rare to show
        return summed_log_pvalues(np.log(with_ties), np.log(np.maximum(with_ties - tails[1], 0)))


class _Choice:
    """The positions of the tables that each method takes: `cheapest` for arrays of costs.

    Without a `squared_margin`, partial tables do not apply.
    """

    def __init__(
        self,
        tables: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        squared_margin: float | None,
        shares_laws: bool,
    ) -> None:
        totals, self._columns = rows.sum(axis=0), columns
        self._seconds = by_halves = np.full(len(tables), np.inf)
        if len(small := (totals <= halves.LARGEST_TOTAL).nonzero()[0]):
            lines = rows.take(small, axis=1), columns.take(small, axis=1)
            by_halves[small] = halves_seconds(*lines, shares_laws)
        by_partial_tables = np.full(len(tables), np.inf)
        if squared_margin and (len(rows) - 1) * (len(columns) - 1) <= _MOST_FREE_COUNTS:
            means = rows.T[:, :, None] * (columns / np.maximum(totals, 1)).T[:, None]
            squared_radii = 2 * deviance(tables, means).sum(axis=(1, 2)) + squared_margin
            seconds = partial_tables_seconds(rows, columns, squared_radii)
            by_partial_tables = np.where(totals <= partial_tables.LARGEST_TOTAL, seconds, np.inf)
        self.by_partial_tables = (by_partial_tables < np.minimum(by_halves, costs.ALONE)).nonzero()[
            0
        ]
        self._by_halves = (by_halves <= np.minimum(by_partial_tables, costs.ALONE)).nonzero()[0]

    def networks(self) -> Iterator[np.ndarray]:
        """Yield the groups of tables that go by halves together, in the order of their margins."""
        chosen = self._by_halves
        if self._seconds[chosen].sum() > _SECONDS_PER_NETWORK:
            chosen = chosen[np.lexsort(np.sort(self._columns.take(chosen, axis=1), axis=0))]
            groups = self._seconds[chosen].cumsum() // _SECONDS_PER_NETWORK
            yield from np.split(chosen, np.diff(groups).nonzero()[0] + 1)
        elif len(chosen):
            yield chosen
