"""Hypergeometric counts from many urns at once, two to five times quicker than NumPy's.

An urn is three numbers: its good items, its bad items, and how many are taken. Its *code* packs
them into one index. Small urns, and urns that recur often, are drawn by inversion of their
tabulated laws. The others come from Stadlober's ratio of uniforms, which NumPy uses too, but here
across the urns.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson.log_pmf import log_factorials

_URNS_PER_BLOCK = 2**16  # so that a block stays in the cache
_FEW_URNS = 500  # which NumPy finishes quicker than further rounds would
_SMALL_URN = 64  # with fewer items of each kind; the laws of all such urns take 55 MB
_MOST_CODES_PER_URN = 8  # the possible urns, for each one drawn, that a table may have room for
_SAMPLE_SIZE = 1000  # urns that are looked at to tell how many different ones occur
_MOST_KINDS_IN_SAMPLE = 300  # with more different urns, the sample misses many others
_GUIDE_PARTS = 64  # a power of 2, so that a product with it does not round
# The width of Stadlober's envelope is linear in √(variance + ½).
_WIDTH_SLOPE, _WIDTH_OFFSET = 2 * math.sqrt(2 / math.e), 3 - 2 * math.sqrt(3 / math.e)

_Urns = Sequence[np.ndarray]  # the good items, the bad ones, and the number taken
_Method = Callable[[_Urns, np.random.Generator], np.ndarray]
_of_this_thread = threading.local()


def many_hypergeometric(
    good: np.ndarray, bad: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the numbers of good items among those taken. The three arrays have one shape."""
    urns = [good.ravel(), bad.ravel(), taken.ravel()]
    is_small = (urns[0] | urns[1]) < _SMALL_URN  # it is a power of 2, so this tests both numbers
    if is_small.all():
        return _in_blocks(_small_urns().draw, urns, rng).reshape(good.shape)
    if 2 * np.count_nonzero(is_small) < len(is_small):
        return _in_blocks(_method_for_large(urns), urns, rng).reshape(good.shape)
    # The large urns are first drawn as empty ones, and their counts are then replaced.
    counts = _in_blocks(_small_urns().draw, [values * is_small for values in urns], rng)
    large = (~is_small).nonzero()[0]
    counts[large] = _in_blocks(_by_ratio_of_uniforms, [values.take(large) for values in urns], rng)
    return counts.reshape(good.shape)


def _in_blocks(draw: _Method, urns: _Urns, rng: np.random.Generator) -> np.ndarray:
    starts = range(0, len(urns[0]), _URNS_PER_BLOCK)
    blocks = ([values[start : start + _URNS_PER_BLOCK] for values in urns] for start in starts)
    return np.concatenate([draw(block, rng) for block in blocks])


def _small_urns() -> "_TabulatedUrns":
    """Return this thread's laws of the small urns. No draw depends on which are tabulated yet."""
    if not hasattr(_of_this_thread, "urns"):
        _of_this_thread.urns = _TabulatedUrns([0, 0, 0], [_SMALL_URN, _SMALL_URN, 2 * _SMALL_URN])
    urns: _TabulatedUrns = _of_this_thread.urns
    return urns


def _method_for_large(urns: _Urns) -> _Method:
    """Return inversion if a sample shows few different urns, and else the ratio of uniforms."""
    lows, highs = [int(values.min()) for values in urns], [int(values.max()) for values in urns]
    spans = [high - low + 1 for low, high in zip(lows, highs, strict=True)]
    if math.prod(spans) <= _MOST_CODES_PER_URN * len(urns[0]):
        sample = [values[:: len(values) // _SAMPLE_SIZE + 1] for values in urns]
        kinds = len(distinct((sample[0] * spans[1] + sample[1]) * spans[2] + sample[2]))
        entries = kinds * (min(highs) + _GUIDE_PARTS)
        if kinds < _MOST_KINDS_IN_SAMPLE and entries < len(urns[0]):
            return _TabulatedUrns(lows, spans).draw
    return _by_ratio_of_uniforms


@cache
def _padded_table(bits: int) -> np.ndarray:
    return np.concatenate([[np.inf], log_factorials(2**bits - 1)])


def _padded_log_factorials(largest: int) -> np.ndarray:
    """Return log u! from u = −1, where it is infinite, to at least `largest`."""
    return _padded_table(largest.bit_length())


def _neg_log_weights(corners: list[np.ndarray], counts: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return the sum of the log-factorials of the urns' 2×2 tables; infinity if a cell is negative.

    `corners` are the positions in `logs` of the other three cells where the count is 0.
    """
    total: np.ndarray = logs.take(counts + 1, mode="clip")
    total += logs.take(corners[0] - counts, mode="clip")
    total += logs.take(corners[1] - counts, mode="clip")
    total += logs.take(corners[2] + counts, mode="clip")
    return total


def _corners(good: np.ndarray, bad: np.ndarray, taken: np.ndarray) -> list[np.ndarray]:
    """Return the good items left, the bad ones taken and the bad ones left, at a count of 0.

    Each has 1 added, since the padded log-factorials start at u = −1.
    """
    return [good + 1, taken + 1, bad - taken + 1]


class _TabulatedUrns:
    """The cumulative laws of the urns whose three numbers lie within `spans` from `lows` on.

    A law is tabulated when its urn first occurs, and the laws lie end to end. Each has a guide, as
    in Chen and Asau's method: for each of some equal parts of [0, 1], the count in which it begins.
    Most parts lie within one count. For the others, the guide holds −1 − count, to start a search.
    """

    def __init__(self, lows: list[int], spans: list[int]) -> None:
        self._lows, self._spans = lows, spans
        self._logs = _padded_log_factorials(sum(lows[:2]) + sum(spans[:2]))
        self._law_of_urn = np.full(math.prod(spans), -1, np.int32)  # by code; −1 until tabulated
        self._guides = _GrowingArray(np.min_scalar_type(-lows[0] - spans[0]))
        self._cumulative = _GrowingArray(np.float64)
        self._origins = _GrowingArray(np.int64)  # where each law's count 0 is, or would be

    def draw(self, urns: _Urns, rng: np.random.Generator) -> np.ndarray:
        """Return a count for each urn, by inversion."""
        good, bad, taken = (
            values - low if low else values for values, low in zip(urns, self._lows, strict=True)
        )
        codes = (good * self._spans[1] + bad) * self._spans[2] + taken
        laws = self._law_of_urn.take(codes)
        if len(new := (laws < 0).nonzero()[0]):
            self._tabulate(distinct(codes[new]))
            laws[new] = self._law_of_urn.take(codes[new])
        uniforms = rng.random(len(codes))
        counts = self._guides.values.take(
            laws * _GUIDE_PARTS + (uniforms * _GUIDE_PARTS).astype(int)
        )
        searched = (counts < 0).nonzero()[0]
        origins, uniforms = self._origins.values.take(laws.take(searched)), uniforms.take(searched)
        # ~ undoes the guide's −1 − count. A search ends at the first entry above its uniform.
        entries, going = origins + ~counts.take(searched), np.arange(len(searched))
        while len(going):
            is_below = self._cumulative.values.take(entries.take(going)) <= uniforms.take(going)
            going = going.compress(is_below)
            entries[going] += 1
        counts[searched] = entries - origins
        return np.asarray(counts, np.int64)

    def _tabulate(self, codes: np.ndarray) -> None:
        """Add the laws and the guides of the urns with these codes."""
        indices = zip(np.unravel_index(codes, self._spans), self._lows, strict=True)
        good, bad, taken = (index[:, None] + low for index, low in indices)
        fewest = np.maximum(taken - bad, 0)
        counts = fewest + np.arange((np.minimum(good, taken) - fewest).max() + 1)
        neg_logs = _neg_log_weights(_corners(good, bad, taken), counts, self._logs)
        cumulative = np.exp(neg_logs.min(axis=1, keepdims=True) - neg_logs).cumsum(axis=1)
        cumulative /= cumulative[:, -1:].copy()
        # `ending[law, j]` is the number of counts whose cumulative probability lies within the
        # part j − 1, or just where the part j begins.
        ends = np.ceil(cumulative * _GUIDE_PARTS).astype(np.int64)
        ends += (_GUIDE_PARTS + 1) * np.arange(len(codes))[:, None]
        ending = np.bincount(ends.ravel()).reshape(len(codes), -1)
        guides = fewest + ending[:, :-1].cumsum(axis=1)
        guides = np.where(ending[:, 1:] > 0, ~guides, guides)
        is_possible = neg_logs < np.inf
        lengths = is_possible.sum(axis=1)
        starts = self._cumulative.extend(cumulative[is_possible]) + lengths.cumsum() - lengths
        first_law = self._origins.extend(starts - fewest[:, 0])
        self._guides.extend(guides.ravel(), first_law * _GUIDE_PARTS)
        self._law_of_urn[codes] = first_law + np.arange(len(codes))


class _GrowingArray:
    """An array that doubles when it is full. `values` goes on past what has been added."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.values, self._length = np.empty(0, dtype), 0

    def extend(self, values: np.ndarray, start: int | None = None) -> int:
        """Write values from `start` on, by default after the others, and return that position."""
        start = self._length if start is None else start
        end = start + len(values)
        if end > len(self.values):
            larger = np.empty(2 * end, self.values.dtype)
            larger[: self._length] = self.values[: self._length]
            self.values = larger
        self.values[start:end] = values
        self._length = end
        return start


def _by_ratio_of_uniforms(urns: _Urns, rng: np.random.Generator) -> np.ndarray:
    """Return the counts by rejection. Each round proposes again for the urns that still wait."""
    good, bad, taken = urns
    logs = _padded_log_factorials(int(good.max() + bad.max()))
    float_good, float_taken = good.astype(float), taken.astype(float)
    totals = (good + bad).astype(float)
    modes = ((float_good + 1) * (float_taken + 1) / (totals + 2)).astype(np.int64)
    divisors = np.maximum(totals, 1)
    means = float_good * float_taken / divisors
    variances = (
        means
        * (totals - float_good)
        * (totals - float_taken)
        / (divisors * np.maximum(totals - 1, 1))
    )
    centres, widths = means + 0.5, _WIDTH_SLOPE * np.sqrt(variances + 0.5) + _WIDTH_OFFSET
    corners = _corners(good, bad, taken)
    at_modes = _neg_log_weights(corners, modes, logs)
    counts, waiting = np.empty(len(good), np.int64), np.arange(len(good))
    while len(waiting) > _FEW_URNS:
        heights, offsets = 1 - rng.random(len(waiting)), rng.random(len(waiting)) - 0.5
        proposals = np.floor(centres + widths * offsets / heights).astype(np.int64)
        counts[waiting] = proposals
        log_ratios = at_modes - _neg_log_weights(corners, proposals, logs)
        rejected = (2 * np.log(heights) > log_ratios).nonzero()[0]
        waiting, centres, widths, at_modes, *corners = (
            values.take(rejected) for values in (waiting, centres, widths, at_modes, *corners)
        )
    counts[waiting] = rng.hypergeometric(good[waiting], bad[waiting], taken[waiting])
    return counts
