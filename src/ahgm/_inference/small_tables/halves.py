"""Tail probabilities of small tables, from the laws of the statistic in their two halves.

Once each row's sum is split between the left and the right columns, the halves are independent. So
a tail is a sum over the splits and over the left half's values, of a tail of the right half's law.
That law comes from its own halves in turn. It depends only on the half's margins, which recur in a
batch, so the tables share one network in the sense of Mehta and Patel's algorithm.

A *line* is a row or a column. It is held as one number, label × 2^8 + sum, where the label is what
`WholeStatistic` needs of that line to score its cells. Margins have the shape (lines, tables).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.across_tables import first_true, sorted_columns
from ahgm._base.budget import Budget
from ahgm._base.jobs import Job
from ahgm._geometry.integer_arrays import expand_ranges, range_pairs, stable_sort
from ahgm._inference.small_tables import costs
from ahgm._inference.small_tables.scores import Thresholds, WholeStatistic
from ahgm._inference.small_tables.stack import Stack, distinct_margins
from ahgm._partial_sums.work import OutOfReach, WorkCounter
from ahgm._poisson.log_pmf import log_factorials

_SUM_BITS = 8
LARGEST_TOTAL = 2**_SUM_BITS - 1  # which also masks the sum of a row or a column
_SEARCHES_PER_BLOCK = 2**15  # so that a block stays in the cache
_MOST_BYTES = 3e8  # of one step of a network
_BYTES_PER_LINE, _BYTES_PER_ENTRY = 32, 100  # of a split, and of a law in the making
_OVERRUN = 2  # the multiple of the time of single calls at which a network is given up
_PARTS = 4  # of a stack whose network is given up
_Score = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class _Laws(NamedTuple):
    """Laws laid end to end: law i has `lengths[i]` rising values from `starts[i]` on."""

    starts: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    probabilities: np.ndarray

    def select(self, laws: np.ndarray) -> "_Laws":
        """Return the laws at some positions, which share their entries with these."""
        return self._replace(starts=self.starts.take(laws), lengths=self.lengths.take(laws))

    def times(self, sign: int) -> "_Laws":
        """Return the laws of the statistic times 1 or −1, with their values still rising."""
        if sign > 0:
            return self
        starts = len(self.values) - self.starts - self.lengths
        return _Laws(starts, self.lengths, -self.values[::-1], self.probabilities[::-1].copy())


class _Splits(NamedTuple):
    """All splits of some tables: the table of each, its probability, and the laws of its halves."""

    tables: np.ndarray
    probabilities: np.ndarray
    left: _Laws
    right: _Laws


def tails_by_halves(stack: Stack, scores: WholeStatistic, thresholds: Thresholds) -> np.ndarray:
    """Return the probability of all the tails, with their ties and without, as (2, tables).

    Sparse margins can belie the estimate of the work. A stack that needs too much time or memory is
    taken in parts, and a single such table gets NaN.
    """
    count = len(stack.totals)
    allowed = Budget(gigabytes=min(_MOST_BYTES, deadline.memory_limit()) / 1e9)
    work = WorkCounter(_OVERRUN * costs.ALONE * count, Job(budget=allowed))
    with suppress(OutOfReach):
        return _tails_in_one_network(stack, scores, thresholds, work)
    if count == 1:
        return np.full((2, 1), np.nan)
    tails = []
    for part in np.array_split(np.arange(count), min(count, _PARTS)):
        part_thresholds = {sign: least[:, part] for sign, least in thresholds.items()}
        tails.append(tails_by_halves(stack.select(part), scores.select(part), part_thresholds))
    return np.hstack(tails)


def _tails_in_one_network(
    stack: Stack, scores: WholeStatistic, thresholds: Thresholds, work: WorkCounter
) -> np.ndarray:
    rows = stack.rows + (scores.row_labels << _SUM_BITS)
    columns = stack.columns + (scores.column_labels << _SUM_BITS)
    # The smaller columns go to the left half, whose values are taken one by one.
    order = np.argsort(stack.columns, axis=0, kind="stable")
    splits = _splits(rows, np.take_along_axis(columns, order, axis=0), scores.score, work)
    work.spend(costs.JOINED_ENTRY * float(splits.left.lengths.sum()))
    tails = np.zeros((2, len(stack.totals)))
    for sign, (least, beyond) in thresholds.items():  # the tail's start with ties, and without
        signed = splits._replace(left=splits.left.times(sign), right=splits.right.times(sign))
        tails += _upper_tails(signed, least, beyond)
    return tails


def _upper_tails(splits: _Splits, least: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Return P(statistic ≥ least) and P(statistic ≥ beyond), in the shape (2, tables)."""
    left, right = splits.left, splits.right
    right_tails = np.append(_tail_sums(right), 0)
    smallest = left.values.take(left.starts) + right.values.take(right.starts)
    is_all_beyond = smallest >= beyond.take(splits.tables)
    tails = np.zeros((2, len(least)))
    tails += np.bincount(splits.tables, splits.probabilities * is_all_beyond, len(least))
    for split, offsets in range_pairs(left.lengths * ~is_all_beyond, _SEARCHES_PER_BLOCK):
        entries, tables = left.starts.take(split) + offsets, splits.tables.take(split)
        weights = splits.probabilities.take(split) * left.probabilities.take(entries)
        left_values, positions = left.values.take(entries), right.starts.take(split)
        ends = positions + right.lengths.take(split)
        for tail, thresholds in zip(tails, (least, beyond), strict=True):
            _advance(positions, ends, right.values, thresholds.take(tables) - left_values)
            masses = weights * right_tails.take(positions) * (positions < ends)
            tail[tables[0] : tables[-1] + 1] += np.bincount(tables - tables[0], masses)
    return tails


def _advance(
    positions: np.ndarray, ends: np.ndarray, values: np.ndarray, thresholds: np.ndarray
) -> None:
    """Move each position on to the first value that reaches its threshold, or to its end."""
    short = ((values.take(positions, mode="clip") < thresholds) & (positions < ends)).nonzero()[0]
    thresholds = thresholds.take(short)
    positions[short] = first_true(
        lambda probes: values.take(probes) >= thresholds,
        positions.take(short) + 1,
        ends.take(short),
    )


def _splits(rows: np.ndarray, columns: np.ndarray, score: _Score, work: WorkCounter) -> _Splits:
    """Return every way to share the rows' sums between the two halves of the columns.

    The left half's shares are multivariate hypergeometric, and are listed a row at a time.
    """
    half, sums, logs = len(columns) // 2, rows & LARGEST_TOTAL, log_factorials(LARGEST_TOTAL)
    # `to_share` is what the left half still lacks, and `later_rows` the total of the rows to come.
    to_share, later_rows = (columns[:half] & LARGEST_TOTAL).sum(axis=0), sums.sum(axis=0)
    log_choices = logs.take(later_rows) - logs.take(to_share) - logs.take(later_rows - to_share)
    log_factors = logs.take(sums).sum(axis=0) - log_choices
    tables, shares = np.arange(len(to_share)), list[np.ndarray]()
    for row_sums in sums[:-1]:
        later_rows = later_rows - row_sums
        fewest = np.maximum(to_share - later_rows.take(tables), 0)
        options = np.minimum(row_sums.take(tables), to_share) - fewest + 1
        size = float(options.sum())
        work.check_budget(costs.SPLIT * size, _BYTES_PER_LINE * size * (len(rows) + len(columns)))
        shares = [*(share.repeat(options) for share in shares), expand_ranges(fewest, options)]
        tables, to_share = tables.repeat(options), to_share.repeat(options) - shares[-1]
    work.spend(costs.SPLIT * len(tables))
    left_sums = np.array([*shares, to_share])
    right_rows = rows.take(tables, axis=1) - left_sums
    right_sums = right_rows & LARGEST_TOTAL
    log_terms = (logs.take(left_sums) + logs.take(right_sums)).sum(axis=0)
    left_rows = right_rows - right_sums + left_sums  # the same labels, with the left half's sums
    left = _laws(left_rows, columns[:half].take(tables, axis=1), score, work)
    right = _laws(right_rows, columns[half:].take(tables, axis=1), score, work)
    return _Splits(tables, np.exp(log_factors.take(tables) - log_terms), left, right)


def _laws(rows: np.ndarray, columns: np.ndarray, score: _Score, work: WorkCounter) -> _Laws:
    """Return the law of the statistic in each of the tables with these margins."""
    count = rows.shape[1]
    if len(columns) == 1:
        values = score(rows & LARGEST_TOTAL, rows >> _SUM_BITS, columns >> _SUM_BITS).sum(axis=0)
        return _Laws(np.arange(count), np.ones(count, np.int64), values, np.ones(count))
    rows = sorted_columns(rows)
    # The other sums fix that of the last row, so only its label can tell margins apart.
    ranks, distinct = distinct_margins([*columns, *rows[:-1], rows[-1] >> _SUM_BITS])
    splits = _splits(rows.take(distinct, axis=1), columns.take(distinct, axis=1), score, work)
    split, probabilities = np.arange(len(splits.tables)), splits.probabilities
    values = np.zeros(len(split), np.int64)
    for laws in (splits.left, splits.right):  # each value of one half meets each of the other
        entries, lengths = laws.starts.take(split), laws.lengths.take(split)
        if (size := int(lengths.sum())) > len(lengths):
            work.check_budget(0, _BYTES_PER_ENTRY * size)
            work.spend(costs.LISTED_ENTRY * (size - len(lengths)))
            entries = expand_ranges(entries, lengths)
            split, values = split.repeat(lengths), values.repeat(lengths)
            probabilities = probabilities.repeat(lengths)
        values = values + laws.values.take(entries)
        probabilities = probabilities * laws.probabilities.take(entries)
    return _merged(splits.tables.take(split), values, probabilities).select(ranks)


def _merged(laws: np.ndarray, values: np.ndarray, probabilities: np.ndarray) -> _Laws:
    """Return the laws with their values sorted, and equal ones merged.

    `laws` numbers the law of each entry from 0 on, in rising order.
    """
    deadline.check()
    # A sort by the leading bits of the values is several times quicker, and nearly always right.
    index_bits = len(laws).bit_length()
    value_bits = 63 - index_bits - int(laws[-1]).bit_length()
    above_least = values - values.min()
    leading = above_least >> max(int(above_least.max()).bit_length() - value_bits, 0)
    order, _ = stable_sort((laws << value_bits) | leading, index_bits)
    values, probabilities = values.take(order), probabilities.take(order)
    laws, values, probabilities = _without_repeats(laws, values, probabilities)
    is_misplaced = (values[1:] < values[:-1]) & (laws[1:] == laws[:-1])
    if is_misplaced.any():
        entries = np.isin(laws, laws[1:][is_misplaced]).nonzero()[0]
        order = entries.take(np.lexsort((values.take(entries), laws.take(entries))))
        values[entries], probabilities[entries] = values.take(order), probabilities.take(order)
    lengths = np.bincount(laws)
    return _Laws(lengths.cumsum() - lengths, lengths, values, probabilities)


def _without_repeats(
    laws: np.ndarray, values: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge each run of entries that have the same law and value."""
    is_new = np.ones(len(values), bool)
    is_new[1:] = (values[1:] != values[:-1]) | (laws[1:] != laws[:-1])
    firsts = is_new.nonzero()[0]
    return laws.take(firsts), values.take(firsts), np.add.reduceat(probabilities, firsts)


def _tail_sums(laws: _Laws) -> np.ndarray:
    """Return the probability of each entry and of the later ones of its law.

    The sums double their reach in each round. Differences of one running sum would be quicker, but
    would lose the small tails.
    """
    is_last = np.zeros(len(laws.values), bool)
    is_last[laws.starts + laws.lengths - 1] = True
    sums, reach, longest = laws.probabilities.copy(), 1, laws.lengths.max()
    goes_on = ~is_last  # whether the entry `reach` places later belongs to the same law
    while reach < longest:
        sums[:-reach] += sums[reach:] * goes_on[:-reach]
        goes_on[:-reach] = goes_on[:-reach] & goes_on[reach:]
        reach *= 2
    return sums
