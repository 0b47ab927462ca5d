"""One stage of a sum: every state is shifted by every option of a line, and equal states merge.

A state is a key, in mixed radix over the box of its coordinates. The options that keep it within
the bounds, and likely enough, form an interval, so no arc is made only to be thrown away.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._numeric.shifting import costs
from ahgm._numeric.shifting.stages import LARGEST_KEY, Stage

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


def whole_type(largest: int) -> Any:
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


def fills_array(size: float, terms: float) -> Any:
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


class Step:
    """The arcs of a stage: from state i, `counts[i]` options from `firsts[i]` on.

    The options at either end of a state that weigh less than `floor` together are dropped, and
    `lost` bounds the weight of them all.
    """

    def __init__(self, layer: Layer, stage: Stage, options: np.ndarray, floor: float) -> None:
        self.line, self.options, self.weights = stage.line, options, layer.weights
        states, coordinates = len(layer.keys), layer.coordinates()
        spans = {name: (int(own.min()), int(own.max())) for name, own in coordinates.items()}
        firsts, lasts = np.zeros(states, np.int64), np.full(states, stage.length)
        self.lost = 0.0
        if floor and layer.weights.min() * min(options[0], options[-1]) < floor:
            limits, self.lost = floor / layer.weights, 2 * floor * states
            firsts = options.cumsum().searchsorted(limits)
            lasts = stage.length - options[::-1].cumsum().searchsorted(limits)
        firsts, lasts = _bounded(stage, coordinates, spans, firsts, lasts)
        self.firsts, self.counts = firsts, np.maximum(lasts - firsts + 1, 0)
        self.total = int(self.counts.sum())
        self.box, largest = _box_after(stage, spans)
        self._kind = whole_type(largest)
        self._keys = encoded(self.box, coordinates, states, self._kind)
        self._stride, radix = 0, 1
        for name, (_, size) in self.box.items():
            self._stride, radix = self._stride + radix * stage.entries.get(name, 0), radix * size

    def seconds(self) -> float:
        """The time that its arcs take."""
        each = costs.ARC if fills_array(volume(self.box), self.total) else costs.SORTED_ARC
        return self.total * (costs.BIG_ARC if self._kind is object else each)

    def _shifted(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for part, js in spread(self.firsts, self.counts):
            shifts = js.astype(self._kind, copy=False) * self._stride
            yield part, js, self._keys[part].repeat(self.counts[part]) + shifts

    def taken(self, numbers: Arithmetic) -> Layer:
        """The next layer."""
        chunks = (
            (keys, numbers.times(self.weights[part].repeat(self.counts[part]), self.options[js]))
            for part, js, keys in self._shifted()
        )
        return Layer(self.box, *merged(chunks, volume(self.box), self.total, numbers))

    def arcs(self, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The source, option and target of each arc, given the keys of the next layer."""
        places = None
        if self._kind is not object and fills_array(volume(self.box), self.total):
            places = np.full(volume(self.box), -1, np.int32)
            places[keys] = np.arange(len(keys))
        for part, js, reached in self._shifted():
            sources = np.arange(part.start, part.stop).repeat(self.counts[part])
            targets = keys.searchsorted(reached) if places is None else places[reached]
            if places is not None and targets.min(initial=0) < 0:  # its weight underflowed
                sources, js, targets = (own[targets >= 0] for own in (sources, js, targets))
            yield sources, js, targets


def _bounded(
    stage: Stage,
    coordinates: dict[int, np.ndarray],
    spans: dict[int, tuple[int, int]],
    firsts: np.ndarray,
    lasts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Narrow the options of each state by the bounds that can bind."""
    for combination, constant, entry, least, most in stage.bounds:
        parts = [(name, combination[name]) for name in spans if name in combination]
        ends = [sorted(times * end for end in spans[name]) for name, times in parts]
        low = constant + sum(end for end, _ in ends) + min(0, entry * stage.length)
        high = constant + sum(end for _, end in ends) + max(0, entry * stage.length)
        binding = [(1, least)] * (low < least) + [(-1, most)] * (high > most)
        if not binding:
            continue
        deadline.check()
        kind = whole_type(abs(low) + abs(high) + abs(entry) + max(abs(b) for _, b in binding))
        sums = np.zeros(1, kind)
        for name, times in parts:
            own = coordinates[name].astype(kind, copy=False)
            sums = sums + (own if times == 1 else times * own)
        for side, limit in binding:
            room = sums - (limit - constant) if side > 0 else (limit - constant) - sums
            room = room if abs(entry) == 1 else room // abs(entry)
            if kind is object:
                room = np.clip(room, -stage.length - 1, stage.length).astype(np.int64)
            if side * entry > 0:
                firsts = np.maximum(firsts, -room)
            else:
                lasts = np.minimum(lasts, room)
    return firsts, lasts


def _box_after(stage: Stage, spans: dict[int, tuple[int, int]]) -> tuple[Box, int]:
    """The box of the next layer, and a bound on the integers that make its keys."""
    limits = {
        next(iter(bound.combination)): (bound.least, bound.most)
        for bound in stage.bounds
        if list(bound.combination.values()) == [1] and not bound.constant
    }
    box, radix, largest = {}, 1, 0
    for name in sorted((spans.keys() | stage.entries.keys()).difference(stage.ends)):
        (low, high), entry = spans.get(name, (0, 0)), stage.entries.get(name, 0)
        largest += 2 * radix * (max(-low, high) + abs(entry) * (stage.length + 1) + 1)
        least, most = limits.get(name, (-math.inf, math.inf))
        low = int(max(least, low + min(0, entry * stage.length)))
        high = int(min(most, high + max(0, entry * stage.length)))
        box[name] = low, max(1, high - low + 1)
        radix *= box[name][1]
    return box, max(largest, radix)
