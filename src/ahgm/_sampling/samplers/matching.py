"""Draws of a regression's responses given many sufficient statistics, by matching partial draws.

With several finely graded covariates, free draws of all the rows meet the observed statistics once
in 10^10 times or more. So the rows are dealt into 2^k parts, and each part gets a list of n free
draws. That makes n^(2^k) combinations, and those that meet the statistics are found as in the
generalized birthday problem. At each of k *levels* the lists are joined in pairs, keeping the
combinations whose statistics have a prescribed linear hash modulo a prime q ≤ n. These are thinned
to about n: each entry falls in a random *bucket*, and only entries of one bucket are combined. The
prescribed hashes of a level are random, but add up to that of the observed statistics. The last
join matches the statistics themselves.

Every point of the fibre passes the hashes with the same chance, so the expected number of its
matches is in proportion to its probability. The matches of one *run* share partial draws and depend
on each other. Different runs are independent. A run has about n² q^(k−1) P(statistics) matches. The
least q that gives n of them is the best, since it leaves the partial sums the most varied.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import gmpy2
import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.errors import AccuracyError
from ahgm._geometry.integer_arrays import expand_ranges, product
from ahgm._sampling import costs
from ahgm._sampling.sampler import TableSampler
from ahgm._sampling.samplers.responses import Responses

_SHORTEST_LIST = 2**8  # however little time there is
_USUAL_LIST = 2**12  # the first length that is tried, if the time allows it
_LONGEST_LIST = 2**17  # if even such lists give too few matches, the draws are refused
_GROWTH = 4  # the factor on the length of the lists, where no number of levels gives matches
_MOST_LEVELS = 6  # that is, 64 parts
_MOST_ENTRIES = 2**24  # of the lists of a run, which is 128 MB
_BYTES_PER_ENTRY = 40  # of a list, with its copies
_BUDGET_SHARE = 0.5  # for the longest lists, since their time is only estimated
LEAST_RUNS = 16  # so that their spread shows the error
_LEAST_YIELD = 1 / 8  # matches for each entry of a list; with fewer, another level pays
_UNEVEN = 4  # the factor by which a joined list may differ from n, if the hashes spread evenly
_OVERFLOWING = 64  # the factor by which a list may pass n at all
_LEAST_PRIME = 31  # a smaller one would leave whole runs empty by chance
TOO_THIN = (
    "too few responses share the sufficient statistics of the other terms to be drawn; round "
    "their covariates to fewer digits, or leave one out"
)


class _List(NamedTuple):
    """Combinations of partial draws, one for each entry.

    `hashes`, of shape (entries, levels), are those of the statistics less the observed ones.
    `picks`, of shape (entries, parts), says which free draw each of its parts contributes.
    """

    hashes: np.ndarray
    picks: np.ndarray


class _Pairs(NamedTuple):
    """The left entry i matches `counts[i]` right entries, from `starts[i]` on in their `order`."""

    order: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls, left_keys: np.ndarray, right_keys: np.ndarray, buckets: int, rng: np.random.Generator
    ) -> "_Pairs":
        """Return the pairs of entries whose keys are equal, and which fall in one random bucket."""
        left_keys = left_keys * buckets + rng.integers(buckets, size=len(left_keys))
        right_keys = right_keys * buckets + rng.integers(buckets, size=len(right_keys))
        order = np.argsort(right_keys, kind="stable")
        starts = right_keys[order].searchsorted(left_keys)
        return cls(order, starts, right_keys[order].searchsorted(left_keys, "right") - starts)

    def joined(self, left: _List, right: _List, length: int) -> _List:
        """Return the list of all the pairs, which should have about this length."""
        if self.counts.sum() > _OVERFLOWING * length:
            raise AccuracyError(TOO_THIN)
        lefts = np.arange(len(self.counts)).repeat(self.counts)
        rights = self.order[expand_ranges(self.starts, self.counts)]
        picks = np.hstack((left.picks[lefts], right.picks[rights]))
        return _List(left.hashes[lefts] + right.hashes[rights], picks)


class _Run:
    """The free draws of each part, and the two lists that are left before the last join."""

    def __init__(self, plan: "_Matching", rng: np.random.Generator) -> None:
        self.parts = [plan.responses.select(rows).draw(plan.length, rng) for rows in plan.parts]
        hashes, entries = plan.row_hashes(rng), np.arange(plan.length)[:, None]
        self.lists = [
            _List((draws - plan.responses.observed[rows]) @ hashes[rows], entries)
            for draws, rows in zip(self.parts, plan.parts, strict=True)
        ]
        self.joined_lengths: list[int] = []
        for level in deadline.checked(range(1, plan.levels)):
            targets = rng.integers(plan.prime, size=len(self.lists) // 2)
            targets[-1] = -targets[:-1].sum()  # the observed statistics have the hash 0
            pairs = zip(self.lists[::2], self.lists[1::2], targets, strict=True)
            self.lists = []
            for left, right, target in pairs:
                needed = (target - left.hashes[:, level]) % plan.prime
                offered = right.hashes[:, level] % plan.prime
                matches = _Pairs.of(needed, offered, plan.length // plan.prime, rng)
                self.lists.append(matches.joined(left, right, plan.length))
                self.joined_lengths.append(len(self.lists[-1].picks))

    def last_pairs(self, buckets: int, rng: np.random.Generator) -> _Pairs:
        """Return the pairs whose statistics seem to match, thinned to one in `buckets`."""
        left, right = (side.hashes[:, 0] for side in self.lists)
        return _Pairs.of(-left, right, buckets, rng)


class _Matching:
    """The plan of the runs with 2^levels `parts`, each an array of rows.

    The `prime` is the first past `modulus`, and the `length` of the lists is a multiple of it. The
    last join keeps one match in `buckets`.
    """

    def __init__(
        self, responses: Responses, covariates: np.ndarray, length: int, levels: int, modulus: float
    ) -> None:
        self.responses, self._covariates = responses, covariates
        self.levels = levels
        self.prime = int(gmpy2.next_prime(int(max(modulus, _LEAST_PRIME - 1))))
        self.length = max(1, round(length / self.prime)) * self.prime
        sets, count = responses.independent_sets(), 2**levels
        # Dealt in the order of a factorial design, each part would lack whole levels of a factor.
        sets = [sets[index] for index in np.random.default_rng(0).permutation(len(sets))]
        self.parts = [np.concatenate(sets[first::count]) for first in range(count)]
        exact = covariates.astype(object)
        self._residues = (exact % self.prime).astype(np.int64)
        self._words = (exact % 2**64).astype(np.uint64).view(np.int64)
        self.buckets = 1

    def row_hashes(self, rng: np.random.Generator) -> np.ndarray:
        """Return what a count of each row adds to each level's hash, of shape (rows, levels).

        The first is that of the last join, and wraps around at 64 bits.
        """
        width = self._covariates.shape[1]
        multipliers = rng.integers(1, self.prime, size=(width, self.levels))
        hashes = self._residues @ multipliers % self.prime
        hashes[:, 0] = self._words @ (rng.integers(2**63, size=width) | 1)
        return np.asarray(hashes)

    def pilot_matches(self) -> float:
        """Return the matches of a trial run without thinning; 0 if its lists are uneven."""
        rng = np.random.default_rng(self.length + self.levels)  # so that plans are reproducible
        try:
            run = _Run(self, rng)
        except AccuracyError:
            return 0.0
        if not all(1 / _UNEVEN < length / self.length < _UNEVEN for length in run.joined_lengths):
            return 0.0
        return float(run.last_pairs(1, rng).counts.sum())

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return the matches of one run, however many they are, of shape (matches, rows)."""
        run = _Run(self, rng)
        left, right = run.lists
        picks = run.last_pairs(self.buckets, rng).joined(left, right, self.length).picks
        counts = np.empty((len(picks), len(self.responses.observed)), np.int64)
        for rows, draws, part_picks in zip(self.parts, run.parts, picks.T, strict=True):
            counts[:, rows] = draws[part_picks]
        residuals = product(counts - self.responses.observed, self._covariates)
        return np.asarray(counts[(residuals == 0).all(axis=1)])  # a hash can agree by chance


def least_matching_cost(rows: int) -> Cost:
    """Return the least that enough runs cost for so many rows."""
    entries = _SHORTEST_LIST * rows
    seconds = LEAST_RUNS * entries * (costs.BINARY_RESPONSE + costs.MATCHED_RESPONSE)
    return Cost(seconds, _BYTES_PER_ENTRY * entries, floor=True)


def matching_sampler(
    responses: Responses, covariates: np.ndarray, seconds: float, budget: Budget
) -> TableSampler:
    """Return draws that keep the statistics of the `covariates`, of shape (rows, statistics).

    Each batch is one run, and has about `batch_size` draws. Enough runs should take about
    `seconds`, and must fit the budget.
    """
    rows, most_levels = len(covariates), math.log2(len(responses.independent_sets()))
    entry_seconds = responses.seconds_per_draw + costs.MATCHED_RESPONSE * rows
    most_seconds = _BUDGET_SHARE * budget.seconds
    for length in _list_lengths(rows, entry_seconds, seconds, most_seconds):
        for levels in range(1, int(min(most_levels, _MOST_LEVELS)) + 1):
            matching = _Matching(responses, covariates, length, levels, modulus=length)
            if (matches := matching.pilot_matches()) < _LEAST_YIELD * length:
                continue
            if levels > 1 and matches > 2 * length:
                # The matches go as q^(levels − 1), so this q leaves about `length` of them.
                modulus = length * (length / matches) ** (1 / (levels - 1))
                varied = _Matching(responses, covariates, length, levels, modulus)
                if (varied_matches := varied.pilot_matches()) >= _LEAST_YIELD * length:
                    matching, matches = varied, varied_matches
            matching.buckets = max(1, round(matches / length))
            run_seconds = matching.length * (entry_seconds + costs.MATCHED_ENTRY * 2**levels)
            draws = int(matches / matching.buckets)
            sampler = TableSampler(matching.draw, rows, run_seconds / draws)
            sampler.batch_size = draws
            return sampler
    raise AccuracyError(TOO_THIN)


def _list_lengths(
    rows: int, entry_seconds: float, seconds: float, most_seconds: float
) -> Iterator[int]:
    """Yield the lengths of lists to try, from one that is quick to the longest affordable."""
    quick_length = seconds / LEAST_RUNS / entry_seconds
    length = int(min(max(quick_length, _SHORTEST_LIST), _USUAL_LIST))
    longest = min(most_seconds / LEAST_RUNS / entry_seconds, _MOST_ENTRIES / rows, _LONGEST_LIST)
    yield length
    while (length := _GROWTH * length) <= longest:
        yield length
