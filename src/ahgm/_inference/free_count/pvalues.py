"""Exact p-values where one count is free.

A p-value is the weight of one or two tails over the total weight. Short fibres are listed whole.
On the others each tail is summed outward from its start, and the total outward from the mode.

The *near* tail starts at the observed table, and the *far* tail lies on the other side of the least
extreme table. All weights are multiples of that of the observed table.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base.across_tables import sorted_columns
from ahgm._inference.free_count.fibres import Fibres
from ahgm._inference.free_count.model import FreeCountModel
from ahgm._inference.free_count.orderings import FarTails, far_tails, likelier_side
from ahgm._inference.free_count.tails import sums_beyond
from ahgm._inference.pvalues import summed_log_pvalues

_SHORT_FIBRE = 32  # tables; up to so many are quicker to list than to sum from four starts
_LARGEST_LOG_WEIGHT = 600  # of a listed table; a sum of larger ones might overflow


class _LogWeights(NamedTuple):
    """The log weights of the whole fibre, of both tails, and of the far tail's first table."""

    total: np.ndarray
    tails: np.ndarray
    far_start: np.ndarray


def free_count_log_pvalues(
    model: FreeCountModel, counts: np.ndarray, alternative: str, statistic: str = "probability"
) -> np.ndarray:
    """Return the logarithms of the p-values and of the mid-p values, in the shape (2, tables).

    "two-sided" orders the tables by the statistic, and "central" doubles the smaller tail.
    "greater" is the tail of the large k, and "less" that of the small ones.
    """
    fibres = Fibres(model, counts)
    if not fibres.is_looked_up and (are_small := fibres.are_small()).any():
        logs = np.empty((2, counts.shape[1]))
        for group in (are_small, ~are_small):  # so that a large table does not slow the small ones
            part = counts.compress(group, axis=1)
            logs[:, group] = free_count_log_pvalues(model, part, alternative, statistic)
        return logs
    if alternative == "two-sided":
        return _two_sided(fibres, far_tails(fibres, statistic))
    return _one_sided(fibres, alternative)


def _two_sided(fibres: Fibres, far: FarTails) -> np.ndarray:
    weights = _log_weights(fibres, far)
    holds_every_table = far.distances == 1
    log_extreme = np.where(holds_every_table, 0, weights.tails - weights.total)
    log_tied = -weights.total
    if len(tied := far.is_tied.nonzero()[0]):
        log_tied[tied] += np.logaddexp(0, weights.far_start[tied])
    return summed_log_pvalues(log_extreme, log_tied)


def _one_sided(fibres: Fibres, alternative: str) -> np.ndarray:
    rises = likelier_side(fibres)
    steps = np.where(rises, fibres.last, -fibres.first)
    no_far_tails = FarTails(2 * rises - 1, steps + 1, steps, is_tied=np.zeros_like(rises))
    weights = _log_weights(fibres, no_far_tails)
    near = summed_log_pvalues(weights.tails - weights.total, -weights.total)
    # The other tail holds the mode, so it is large enough to be found by subtraction.
    beyond = np.expm1(weights.tails)  # the near tail's weight without the observed table
    other = np.log1p(-np.exp(-weights.total) * np.array([beyond, beyond + 0.5]))
    if alternative == "central":
        return np.asarray(np.minimum(np.minimum(near, other) + math.log(2), 0))
    return np.where(rises == (alternative == "less"), near, other)


def _log_weights(fibres: Fibres, far: FarTails) -> _LogWeights:
    """Return the weights from a list of each fibre if that is short, and else from tail sums."""
    listed = None
    if fibres.are_few:
        if (logs := fibres.listed_log_weights).max() < _LARGEST_LOG_WEIGHT:
            listed = np.exp(logs) * (np.arange(len(logs))[:, None] <= fibres.last - fibres.first)
    elif fibres.longest < _SHORT_FIBRE:
        listed = _list_from_ratios(fibres)
    return _by_tails(fibres, far) if listed is None else _by_listing(fibres, far, listed)


def _list_from_ratios(fibres: Fibres) -> np.ndarray | None:
    """Return the weights from the first k on, on any scale, if floats can hold them."""
    at_first = fibres.moved(fibres.first).astype(float)
    weights = np.ones((fibres.longest + 1, len(fibres.first)))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(fibres.longest):
            np.multiply(weights[step], fibres.model.ratios(at_first, step), out=weights[step + 1])
    observed = weights[-fibres.first, np.arange(len(fibres.first))]
    limit = math.exp(_LARGEST_LOG_WEIGHT / 2)
    return weights if weights.max() < limit and observed.min() > 1 / limit else None


def _by_listing(fibres: Fibres, far: FarTails, weights: np.ndarray) -> _LogWeights:
    """Return the weights from a list of the shape (steps, tables), on any scale."""
    tables, observed = np.arange(len(far.steps)), -fibres.first
    far_start = observed + far.inward * far.distances
    # Short integers compare quicker, and a list is never longer than they allow.
    lower_end, upper_start = sorted_columns(np.array([observed, far_start], np.int16))
    steps = np.arange(len(weights), dtype=np.int16)[:, None]
    tails = np.einsum("st,st->t", weights, (steps <= lower_end) | (steps >= upper_start))
    sums = np.array([weights.sum(axis=0), tails, weights[far.starts - fibres.first, tables]])
    with np.errstate(divide="ignore"):  # a far tail may start below the range of floats
        return _LogWeights(*np.log(sums / weights[observed, tables]))


def _by_tails(fibres: Fibres, far: FarTails) -> _LogWeights:
    """Return the weights from four sums: up and down from the mode, and along each tail."""
    model, tables, rises, starts = fibres.model, len(far.steps), far.inward > 0, far.starts
    at_mode = fibres.moved(fibres.modes)
    above = sums_beyond(model, np.hstack([at_mode, fibres.moved(starts * rises)]))[0]
    below = sums_beyond(model.backwards, np.hstack([at_mode, fibres.moved(starts * ~rises)]))[0]
    log_far_start = fibres.log_weights(starts) if far.log_weights is None else far.log_weights
    log_total = fibres.log_mode_weights + np.log1p(above[:tables] + below[:tables])
    near_tail = 1 + np.where(rises, below[tables:], above[tables:])
    far_tail = 1 + np.where(rises, above[tables:], below[tables:])
    log_far = np.where(far.distances <= far.steps, log_far_start, -np.inf)
    scale = np.maximum(log_far, 0)  # under X², the far tail may be much the likelier
    log_tails = scale + np.log(near_tail * np.exp(-scale) + far_tail * np.exp(log_far - scale))
    return _LogWeights(log_total, log_tails, log_far_start)
