"""Layers of states. A state is a key, in mixed radix over the box of its coordinates."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.stages import LARGEST_KEY, Stage

Box = dict[int, tuple[int, int]]  # the least value of each coordinate, and how many it has
_CHUNK = 2**15  # arcs; they stay in the cache
_LARGEST_ARRAY = 2**24


class Arithmetic(NamedTuple):
    """Sums and products of probabilities, or of their logarithms."""

    add: np.ufunc
    times: np.ufunc
    zero: float
    one: float


PLAIN = Arithmetic(np.add, np.multiply, 0.0, 1.0)
LOGARITHMS = Arithmetic(np.logaddexp, np.add, -math.inf, 0.0)


def volume(box: Box) -> int:
    """The number of keys."""
    return math.prod(size for _, size in box.values())


def whole_type(largest: float) -> Any:
    """The dtype for integers up to this size."""
    return np.int64 if largest < LARGEST_KEY // 2 else object


class Layer(NamedTuple):
    """Sorted states with their weights."""

    box: Box
    keys: np.ndarray
    weights: np.ndarray

    def cost(self) -> Cost:
        """Of finding the arcs that leave it."""
        entries, big = len(self.keys) * (len(self.box) + 2), self.keys.dtype == object
        each = costs.BIG_ARC / 8 if big else costs.COORDINATE
        return Cost(entries * each, len(self.keys) * (240 if big else 70) + 8 * entries)

    def coordinates(self) -> dict[int, np.ndarray]:
        """The partial sum of each open row, in each state."""
        found, rest = {}, self.keys
        for name, (low, size) in self.box.items():
            deadline.check()
            higher = rest // size
            digits = (rest - higher * size).astype(whole_type(abs(low) + size), copy=False)
            found[name], rest = digits + low, higher
        return found


def encoded(box: Box, coordinates: dict[int, Any], count: int, kind: Any) -> np.ndarray:
    """The keys of `count` states. A coordinate that is absent is 0."""
    keys, radix, offset = np.zeros(count, kind), 1, 0
    for name, (low, size) in box.items():
        if name in coordinates:
            deadline.check()
            keys += coordinates[name].astype(kind, copy=False) * radix
        radix, offset = radix * size, offset + low * radix
    return keys - offset


def stride_of(box: Box, stage: Stage) -> int:
    """How far one count of a line moves a key."""
    stride, radix = 0, 1
    for name, (_, size) in box.items():
        stride, radix = stride + radix * stage.entries.get(name, 0), radix * size
    return stride


def spread(firsts: np.ndarray, counts: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The ranges of these starts and lengths, end to end, for a slice of them at a time."""
    ends = np.cumsum(counts)
    start, done = 0, 0
    while start < len(counts):
        deadline.check()
        stop = max(start + 1, int(ends.searchsorted(done + _CHUNK, "right")))
        part, reached = slice(start, stop), int(ends[stop - 1])
        shifts = firsts[part] + counts[part] - ends[part]
        yield part, shifts.repeat(counts[part]) + np.arange(done, reached)
        start, done = stop, reached


def fills_array(size: Any, terms: Any) -> Any:
    """Whether so many terms merge faster in an array of this size than by sorting."""
    return (size <= 20 * terms + 4000) & (size <= _LARGEST_ARRAY)


def merged(
    chunks: Iterable[tuple[np.ndarray, np.ndarray]], size: int, terms: int, numbers: Arithmetic
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct keys, all below `size`, and the sum of the terms of each."""
    if fills_array(size, terms):
        totals = np.full(size, numbers.zero) if numbers.zero else np.zeros(size)
        for keys, weights in chunks:
            numbers.add.at(totals, keys.astype(np.int64, copy=False), weights)
        keys = np.flatnonzero(totals != numbers.zero)
        return keys, totals[keys]
    held, waiting = [(np.zeros(0, whole_type(size)), np.zeros(0))], 0
    for chunk in chunks:
        held.append(chunk)
        waiting += len(chunk[0])
        deadline.require_memory((waiting + len(held[0][0])) * (64 if size < LARGEST_KEY else 160))
        if waiting > len(held[0][0]) + 32 * _CHUNK:
            held, waiting = [_by_sorting(held, numbers)], 0
    return _by_sorting(held, numbers)


def _by_sorting(
    chunks: list[tuple[np.ndarray, np.ndarray]], numbers: Arithmetic
) -> tuple[np.ndarray, np.ndarray]:
    keys, weights = map(np.concatenate, zip(*chunks, strict=True))
    if not len(keys):
        return keys, weights
    order = np.argsort(keys, kind="stable")
    deadline.check()
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    return keys[starts], numbers.add.reduceat(weights[order], starts)
