"""The p-values of a stack of small two-way tables, each by the method that is quickest for it.

Both functions return the logarithms of the p-values and of the mid-p values, in the shape
(2, tables). They give NaN for a table that a single call would test as quickly.
"""

import numpy as np

from ahgm._inference.pvalues import summed_log_pvalues
from ahgm._inference.small_tables import partial_tables
from ahgm._inference.small_tables.choice import choose
from ahgm._inference.small_tables.halves import tails_by_halves
from ahgm._inference.small_tables.scores import (
    Thresholds,
    WholeStatistic,
    named_scores,
    product_score,
)
from ahgm._inference.small_tables.stack import Stack

_MOST_CELLS = 64  # of a small table
_LEAST_PVALUE = 1e-280  # a sum of plain probabilities below it may have lost terms
_PRODUCT_LIMIT = 2**62  # twice a smaller product still fits in a 64-bit integer
_SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}


def is_small_shape(shape: tuple[int, ...]) -> bool:
    """Return whether these methods apply to tables of a shape."""
    return len(shape) == 2 and min(shape) > 1 and 4 < shape[0] * shape[1] <= _MOST_CELLS


def small_table_log_pvalues(tables: np.ndarray, statistic: str) -> np.ndarray:
    """Return the tests of independence by "probability", "G2" or "X2"."""
    stack = Stack.of(tables if tables.shape[1] <= tables.shape[2] else tables.transpose(0, 2, 1))
    logs = np.full((2, len(tables)), np.nan)
    for method, chosen in choose(stack, statistic):
        part = stack.select(chosen)
        if method == "partial tables":
            logs[:, chosen] = summed_log_pvalues(*partial_tables.log_tails_by_probability(part))
        else:
            scores = named_scores(statistic, part)
            observed = scores.of(part)
            upper_tail = {1: scores.around(observed, observed)}
            logs[:, chosen] = _logs(tails_by_halves(part, scores, upper_tail))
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
    stack = Stack.of(tables)
    all_scores = WholeStatistic(product_score, row_scores, column_scores, stack.totals * is_rounded)
    logs = np.full((2, len(tables)), np.nan)
    for method, chosen in choose(stack, "trend"):
        part, scores = stack.select(chosen), all_scores.select(chosen)
        tails = partial_tables.tails_by_trend if method == "partial tables" else tails_by_halves
        logs[:, chosen] = _logs(tails(part, scores, _trend_thresholds(part, scores, alternative)))
    return logs


def _trend_thresholds(stack: Stack, scores: WholeStatistic, alternative: str) -> Thresholds:
    """Return where the tails start: at the observed value, or at its mirror image in the mean."""
    observed = scores.of(stack)
    row_score_sums = (stack.rows * scores.row_labels).sum(axis=0)
    column_score_sums = (stack.columns * scores.column_labels).sum(axis=0)
    if int(row_score_sums.max()) * int(column_score_sums.max()) >= _PRODUCT_LIMIT:
        row_score_sums = row_score_sums.astype(object)
    thresholds = {}
    for sign in _SIGNS[alternative]:
        floor = ceiling = signed = sign * observed
        if alternative == "two-sided":
            # The mirror image is twice the mean, which is this fraction, less the observed value.
            numerators = 2 * sign * row_score_sums * column_score_sums
            totals = np.maximum(stack.totals, 1)
            rounded_down, rounded_up = numerators // totals, -(-numerators // totals)
            floor = np.maximum(signed, rounded_down.astype(np.int64) - signed)
            ceiling = np.maximum(signed, rounded_up.astype(np.int64) - signed)
        thresholds[sign] = scores.around(floor, ceiling)
    return thresholds


def _logs(tails: np.ndarray) -> np.ndarray:
    """Return the log p-values and log mid-p values, from the tails with ties and without."""
    with_ties = np.where(tails[0] > _LEAST_PVALUE, np.minimum(tails[0], 1), np.nan)
    with np.errstate(divide="ignore"):  # ties may be too rare to show
        return summed_log_pvalues(np.log(with_ties), np.log(np.maximum(with_ties - tails[1], 0)))
