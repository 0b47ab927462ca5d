"""One stage of a sum: every state is shifted by every option of a line, and equal states merge.

The options that keep a state within the bounds, and likely enough, form an interval, so no arc is
made only to be thrown away.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.layers import (
    Arithmetic,
    Box,
    Layer,
    encoded,
    fills_array,
    merged,
    spread,
    stride_of,
    volume,
    whole_type,
)
from ahgm._partial_sums.shifting.stages import Forced, Stage, own_row


class Step:
    """The arcs of a stage: from state i, `counts[i]` options from `firsts[i]` on.

    The options at either end of a state that weigh less than `floor` together are dropped, and
    `lost` bounds the weight of them all.
    """

    def __init__(
        self, layer: Layer, stage: Stage, tables: Sequence[np.ndarray], floor: float
    ) -> None:
        options = self.options = tables[stage.line]
        self.line, self.weights, self._forced = stage.line, layer.weights, None
        states, coordinates, least = len(layer.keys), layer.coordinates(), min(options[[0, -1]])
        if forced := stage.forced:
            others, offsets = tables[forced.stage.line], _force(forced, coordinates, states)
            self._forced, least = (others, offsets, stage.entries[forced.row]), least * others.min()
        spans = {name: (int(own.min()), int(own.max())) for name, own in coordinates.items()}
        firsts, lasts = np.zeros(states, np.int64), np.full(states, stage.length)
        self.lost = 0.0
        if floor and layer.weights.min() * least < floor:
            limits, self.lost = floor / layer.weights, 2 * floor * states
            firsts = options.cumsum().searchsorted(limits)
            lasts = stage.length - options[::-1].cumsum().searchsorted(limits)
        firsts, lasts = _bounded(stage, coordinates, spans, firsts, lasts)
        self.firsts, self.counts = firsts, np.maximum(lasts - firsts + 1, 0)
        self.total = int(self.counts.sum())
        self.box, largest = _box_after(stage, spans)
        self._kind = whole_type(largest)
        self._keys = encoded(self.box, coordinates, states, self._kind)
        self.spans, self.is_big = spans, self._kind is object
        self._stride = stride_of(self.box, stage)

    def seconds(self) -> float:
        """The time that its arcs take."""
        each = costs.ARC if fills_array(volume(self.box), self.total) else costs.SORTED_ARC
        return self.total * (costs.BIG_ARC if self.is_big else each)

    def _shifted(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for part, js in spread(self.firsts, self.counts):
            shifts = js.astype(self._kind, copy=False) * self._stride
            yield part, js, self._keys[part].repeat(self.counts[part]) + shifts

    def taken(self, numbers: Arithmetic) -> Layer:
        """The next layer."""

        def chunks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for part, js, keys in self._shifted():
                counts = self.counts[part]
                weights = numbers.times(self.weights[part].repeat(counts), self.options[js])
                if self._forced:
                    others, offsets, slope = self._forced
                    places = (
                        offsets[part].repeat(counts)
                        + js.astype(whole_type(abs(slope) * len(self.options)), copy=False) * slope
                    )
                    weights = numbers.times(weights, others[places.astype(np.int64, copy=False)])
                yield keys, weights

        return Layer(self.box, *merged(chunks(), volume(self.box), self.total, numbers))

    def arcs(self, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The source, option and target of each arc, given the keys of the next layer."""
        places = None
        if not self.is_big and fills_array(volume(self.box), self.total):
            places = np.full(volume(self.box), -1, np.int32)
            places[keys] = np.arange(len(keys))
        for part, js, reached in self._shifted():
            sources = np.arange(part.start, part.stop).repeat(self.counts[part])
            targets = keys.searchsorted(reached) if places is None else places[reached]
            if places is not None and targets.min(initial=0) < 0:  # its weight underflowed
                sources, js, targets = (own[targets >= 0] for own in (sources, js, targets))
            yield sources, js, targets


def _force(forced: Forced, coordinates: dict[int, np.ndarray], states: int) -> np.ndarray:
    """Shift the states by the option that the second line takes when the first takes 0."""
    stage, row, target = forced
    partial = coordinates.get(row, np.zeros(states, np.int64))
    size = abs(target) + int(np.abs(partial).max()) + stage.length
    offsets = stage.entries[row] * (target - partial.astype(whole_type(size), copy=False))
    for name, entry in stage.entries.items():
        own = coordinates.get(name, np.zeros(1, np.int64))
        kind = whole_type(abs(entry) * (size + 1) + int(np.abs(own).max()))
        coordinates[name] = own.astype(kind, copy=False) + entry * offsets.astype(kind, copy=False)
    coordinates[row] = offsets
    return np.asarray(offsets)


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
    limits = {own_row(bound): (bound.least, bound.most) for bound in stage.bounds}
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
