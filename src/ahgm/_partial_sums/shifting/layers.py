"""Layers of states, and the shift that leads from one layer to the next.

A state, a vector of partial sums, is held as one key in mixed radix over a box. A stage shifts each
state by every count j of a line, weighted by the probability of j, and equal states merge. Each j
moves a key by j times one stride. There are two ways to do it:

- By arcs, one for each state and count. The counts that keep a state within the bounds, and likely
  enough, form an interval, so no arc is made only to be thrown away.
- By convolution, for a long line on a well-filled box. With the box laid out in rows as long as the
  stride, the stage convolves each column with the law of j: a product with a Toeplitz matrix.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._geometry.integer_arrays import expand_ranges, split_ranges
from ahgm._partial_sums.semiring import Semiring
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.stages import LARGEST_KEY, ForcedStage, Stage

Box = dict[int, tuple[int, int]]  # for each coordinate, its least value and its number of values
Spans = dict[int, tuple[int, int]]  # for each coordinate, its least and its largest value
Coordinates = dict[int, np.ndarray]  # for each coordinate, its value in each state

ARCS_A_CHUNK = 2**15  # they stay in the cache
LARGEST_CONVOLVED_BOX = 2**25  # states; its arrays take 1 GB
_LARGEST_ARRAY = 2**24  # of totals by key, which is 128 MB
_BYTES_A_SOURCE = 40  # a state that arcs leave: its two keys, its weight and its range of counts
_BAND_ROWS = 64  # of the box, in one product with the Toeplitz matrix
_BAND_ENTRIES = 2**17  # of such a product, so that it stays in the cache
_PRODUCTS_A_CALL = 5e8  # between two checks of the deadline


def volume(box: Box) -> int:
    """Return the number of keys of a box."""
    return math.prod(size for _, size in box.values())


def integer_dtype(largest: float) -> Any:
    """Return the dtype that safely holds integers up to this size."""
    return np.int64 if largest < LARGEST_KEY // 2 else object


class StateLayer(NamedTuple):
    """The sorted keys of some states, with their weights."""

    box: Box
    keys: np.ndarray
    weights: np.ndarray

    @property
    def bytes(self) -> int:
        """Return the memory of its arrays."""
        return self.keys.nbytes + self.weights.nbytes

    def decoding_cost(self) -> Cost:
        """Estimate the cost of finding the arcs that leave this layer."""
        entries, is_big = len(self.keys) * (len(self.box) + 2), self.keys.dtype == object
        seconds = entries * (costs.DECODED_BIG_COORDINATE if is_big else costs.COORDINATE)
        return Cost(seconds, len(self.keys) * (240 if is_big else 70) + 8 * entries)

    def coordinates(self) -> Coordinates:
        """Decode the keys."""
        coordinates, rest = {}, self.keys
        for coordinate, (low, size) in self.box.items():
            deadline.check()
            higher = rest // size
            digits = (rest - higher * size).astype(integer_dtype(abs(low) + size), copy=False)
            coordinates[coordinate], rest = digits + low, higher
        return coordinates


def encode(box: Box, coordinates: Coordinates, state_count: int, dtype: Any) -> np.ndarray:
    """Return the keys of some states. A coordinate that is absent is 0."""
    keys, radix, offset = np.zeros(state_count, dtype), 1, 0
    for coordinate, (low, size) in box.items():
        if coordinate in coordinates:
            deadline.check()
            keys += coordinates[coordinate].astype(dtype, copy=False) * radix
        offset += low * radix
        radix *= size
    return keys - offset


def _stride(box: Box, stage: Stage) -> int:
    """Return how far one count of a line moves a key."""
    stride, radix = 0, 1
    for coordinate, (_, size) in box.items():
        stride += radix * stage.entries.get(coordinate, 0)
        radix *= size
    return stride


def fills_array(key_count: Any, term_count: Any) -> Any:
    """Return whether terms merge faster in an array of all possible keys than by sorting."""
    return (key_count <= 20 * term_count + 4000) & (key_count <= _LARGEST_ARRAY)


def sum_by_key(
    chunks: Iterable[tuple[np.ndarray, np.ndarray]],
    key_count: int,
    term_count: int,
    semiring: Semiring,
    other_bytes: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct keys in chunks of (keys, weights), and the total of each.

    `other_bytes` of the budget's memory are already in use.
    """
    if fills_array(key_count, term_count):
        # Zeros cost nothing until their pages are touched.
        totals = np.full(key_count, semiring.zero) if semiring.zero else np.zeros(key_count)
        for keys, weights in chunks:
            semiring.add.at(totals, keys.astype(np.int64, copy=False), weights)
        keys = np.flatnonzero(totals != semiring.zero)
        return keys, totals[keys]
    held, unmerged = [(np.zeros(0, integer_dtype(key_count)), np.zeros(0))], 0
    bytes_a_term = 64 if key_count < LARGEST_KEY else 160
    for chunk in chunks:
        held.append(chunk)
        unmerged += len(chunk[0])
        merged = len(held[0][0])
        deadline.require_memory(other_bytes + (unmerged + merged) * bytes_a_term)
        if unmerged > merged + 32 * ARCS_A_CHUNK:  # so that each term is sorted only a few times
            held, unmerged = [_sum_by_sorting(held, semiring)], 0
    return _sum_by_sorting(held, semiring)


def _sum_by_sorting(
    chunks: list[tuple[np.ndarray, np.ndarray]], semiring: Semiring
) -> tuple[np.ndarray, np.ndarray]:
    keys, weights = map(np.concatenate, zip(*chunks, strict=True))
    if not len(keys):
        return keys, weights
    order = np.argsort(keys, kind="stable")
    deadline.check()
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    return keys[starts], semiring.add.reduceat(weights[order], starts)


class StageArcs:
    """The arcs of a stage: state i takes `lengths[i]` counts of the line, from `firsts[i]` on.

    The counts at either end of a state that weigh less than `floor` together are dropped, and
    `lost` bounds the weight of them all. `weights` are the states', and `box` is the next layer's.
    """

    def __init__(
        self, layer: StateLayer, stage: Stage, pmfs: Sequence[np.ndarray], floor: float
    ) -> None:
        self.line, self.weights = stage.line, layer.weights
        self.pmf = pmf = pmfs[stage.line]
        state_count, coordinates = len(layer.keys), layer.coordinates()
        least_probability = min(pmf[[0, -1]])
        self._forced = None
        if forced := stage.forced:
            forced_pmf = pmfs[forced.stage.line]
            intercepts = _apply_forced_stage(forced, coordinates, state_count)
            self._forced = forced_pmf, intercepts, stage.entries[forced.row]
            least_probability *= forced_pmf.min()
        self.spans = {c: (int(sums.min()), int(sums.max())) for c, sums in coordinates.items()}
        firsts, lasts = np.zeros(state_count, np.int64), np.full(state_count, stage.length)
        self.lost = 0.0
        if floor and layer.weights.min() * least_probability < floor:
            negligible_tails = floor / layer.weights
            firsts = pmf.cumsum().searchsorted(negligible_tails)
            lasts = stage.length - pmf[::-1].cumsum().searchsorted(negligible_tails)
            self.lost = 2 * floor * state_count
        self.firsts, lasts = _within_bounds(stage, coordinates, self.spans, firsts, lasts)
        self.lengths = np.maximum(lasts - self.firsts + 1, 0)
        self.arc_count = int(self.lengths.sum())
        self.box, largest_key = _box_after(stage, self.spans)
        self._dtype = integer_dtype(largest_key)
        self.has_big_keys = self._dtype is object
        self._keys = encode(self.box, coordinates, state_count, self._dtype)
        self._stride = _stride(self.box, stage)

    def estimated_seconds(self) -> float:
        """Return the time that `next_layer` takes."""
        if self.has_big_keys:
            return self.arc_count * costs.BIG_ARC
        in_array = fills_array(volume(self.box), self.arc_count)
        return self.arc_count * (costs.ARC if in_array else costs.SORTED_ARC)

    def _chunks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield some states, how many arcs each has here, and each arc's count and target key."""
        for states, firsts, lengths in split_ranges(self.firsts, self.lengths, ARCS_A_CHUNK):
            js = expand_ranges(firsts, lengths)
            shifts = js.astype(self._dtype, copy=False) * self._stride
            yield states, lengths, js, self._keys[states].repeat(lengths) + shifts

    def next_layer(self, semiring: Semiring, other_bytes: float) -> StateLayer:
        """Follow all arcs and merge their targets, while other layers hold `other_bytes`."""

        def weighted_targets() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for states, lengths, js, keys in self._chunks():
                weights = semiring.multiply(self.weights[states].repeat(lengths), self.pmf[js])
                if self._forced:
                    forced_pmf, intercepts, slope = self._forced
                    js = js.astype(integer_dtype(abs(slope) * len(self.pmf)), copy=False)
                    forced_js = intercepts[states].repeat(lengths) + js * slope
                    forced_js = forced_js.astype(np.int64, copy=False)
                    weights = semiring.multiply(weights, forced_pmf[forced_js])
                yield keys, weights

        other_bytes += _BYTES_A_SOURCE * len(self.weights)
        keys, weights = sum_by_key(
            weighted_targets(), volume(self.box), self.arc_count, semiring, other_bytes
        )
        return StateLayer(self.box, keys, weights)

    def listed(self, next_keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the source, the count and the target of each arc, in chunks; states by index."""
        index_of_key = None
        if not self.has_big_keys and fills_array(volume(self.box), self.arc_count):
            index_of_key = np.full(volume(self.box), -1, np.int32)
            index_of_key[next_keys] = np.arange(len(next_keys))
        for states, lengths, js, keys in self._chunks():
            sources = np.arange(states.start, states.stop).repeat(lengths)
            targets = next_keys.searchsorted(keys) if index_of_key is None else index_of_key[keys]
            if index_of_key is not None and targets.min(initial=0) < 0:  # its weight underflowed
                exists = targets >= 0
                sources, js, targets = sources[exists], js[exists], targets[exists]
            yield sources, js, targets


def _apply_forced_stage(
    forced: ForcedStage, coordinates: Coordinates, state_count: int
) -> np.ndarray:
    """Return the count of the forced line where the first line takes 0, and shift states by it."""
    stage, row, target = forced
    partial_sums = coordinates.get(row, np.zeros(state_count, np.int64))
    largest = abs(target) + int(np.abs(partial_sums).max()) + stage.length
    js = stage.entries[row] * (target - partial_sums.astype(integer_dtype(largest), copy=False))
    for coordinate, entry in stage.entries.items():
        sums = coordinates.get(coordinate, np.zeros(1, np.int64))
        dtype = integer_dtype(abs(entry) * (largest + 1) + int(np.abs(sums).max()))
        shifts = entry * js.astype(dtype, copy=False)
        coordinates[coordinate] = sums.astype(dtype, copy=False) + shifts
    coordinates[row] = js
    return np.asarray(js)


def _within_bounds(
    stage: Stage, coordinates: Coordinates, spans: Spans, firsts: np.ndarray, lasts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Narrow the first and last count of each state by those bounds of a stage that can bind."""
    for combination, constant, entry, least, most in stage.bounds:
        terms = {c: combination[c] for c in spans if c in combination}
        ends = [sorted(times * end for end in spans[c]) for c, times in terms.items()]
        low = constant + sum(end for end, _ in ends) + min(0, entry * stage.length)
        high = constant + sum(end for _, end in ends) + max(0, entry * stage.length)
        binding = [(1, least)] if low < least else []
        if high > most:
            binding.append((-1, most))
        if not binding:
            continue
        deadline.check()
        largest_limit = max(abs(limit) for _, limit in binding)
        dtype = integer_dtype(abs(low) + abs(high) + abs(entry) + largest_limit)
        sums = np.zeros(1, dtype)
        for coordinate, times in terms.items():
            values = coordinates[coordinate].astype(dtype, copy=False)
            sums = sums + (values if times == 1 else times * values)
        for side, limit in binding:
            slack = sums - (limit - constant) if side > 0 else (limit - constant) - sums
            slack = slack if abs(entry) == 1 else slack // abs(entry)
            if dtype is object:
                slack = np.clip(slack, -stage.length - 1, stage.length).astype(np.int64)
            if side * entry > 0:
                firsts = np.maximum(firsts, -slack)
            else:
                lasts = np.minimum(lasts, slack)
    return firsts, lasts


def _box_after(stage: Stage, spans: Spans) -> tuple[Box, int]:
    """Return the box of the next layer, and a bound on the integers that make its keys."""
    limits = {bound.single_coordinate(): (bound.least, bound.most) for bound in stage.bounds}
    box, radix, largest = {}, 1, 0
    for coordinate in sorted((spans.keys() | stage.entries.keys()).difference(stage.finished_rows)):
        low, high = spans.get(coordinate, (0, 0))
        entry = stage.entries.get(coordinate, 0)
        largest += 2 * radix * (max(-low, high) + abs(entry) * (stage.length + 1) + 1)
        least, most = limits.get(coordinate, (-math.inf, math.inf))
        low = int(max(least, low + min(0, entry * stage.length)))
        high = int(min(most, high + max(0, entry * stage.length)))
        size = max(1, high - low + 1)
        box[coordinate] = low, size
        radix *= size
    return box, max(largest, radix)


def convolution_seconds(box_volume: Any, line_length: Any) -> Any:
    """Estimate the time of a stage by convolution."""
    a_state = (line_length + _BAND_ROWS) * costs.PRODUCT / 2 + costs.ARC
    return box_volume * a_state + costs.STAGE


def convolution_box(arcs: StageArcs, stage: Stage) -> Box | None:
    """Return a box that holds every shift of every state, if convolution beats the arcs."""
    if stage.finished_rows or arcs.has_big_keys:
        return None
    if not (stage.entries and stage.length and arcs.arc_count):
        return None
    box = {}
    for coordinate in arcs.box:
        low, high = arcs.spans.get(coordinate, (0, 0))
        move = stage.entries.get(coordinate, 0) * stage.length
        box[coordinate] = low + min(move, 0), high - low + abs(move) + 1
    if volume(box) > LARGEST_CONVOLVED_BOX:
        return None
    return (
        box if convolution_seconds(volume(box), stage.length) < arcs.estimated_seconds() else None
    )


def convolve_layer(
    layer: StateLayer, arcs: StageArcs, stage: Stage, box: Box, floor: float
) -> StateLayer:
    """Return the next layer by convolution in a box, without the states of weight ≤ `floor`."""
    stride, pmf, size = _stride(box, stage), arcs.pmf, volume(box)
    keys = encode(box, layer.coordinates(), len(layer.keys), np.int64)
    if stride < 0:  # count from the other end of the line
        keys = keys + stride * stage.length
        stride, pmf = -stride, pmf[::-1]
    height = int(keys.max()) // stride + 1
    before = np.zeros(height * stride)
    before[keys] = layer.weights
    after = np.zeros(max(size, (height + stage.length) * stride))
    rows_after = after[: (height + stage.length) * stride].reshape(-1, stride)
    _convolve_columns(before.reshape(height, stride), pmf, rows_after)
    within_bounds = tuple(
        slice(low - box[coordinate][0], low - box[coordinate][0] + width)
        for coordinate, (low, width) in arcs.box.items()
    )
    shape = [width for _, width in box.values()]
    # The first coordinate is the last digit of a key, and so the last axis.
    totals = after[:size].reshape(shape[::-1])[within_bounds[::-1]].ravel()
    keys = np.flatnonzero(totals > floor)
    return StateLayer(arcs.box, keys, totals[keys])


def _convolve_columns(before: np.ndarray, pmf: np.ndarray, after: np.ndarray) -> None:
    """Add the convolution of each column of `before` with the pmf to that column of `after`."""
    height, width = before.shape
    length = len(pmf) - 1
    if width < 8 or length > 2**14:  # a matrix product would wait for memory
        rows_a_call = max(_BAND_ROWS, int(_PRODUCTS_A_CALL / len(pmf)))
        for column in range(width):
            for start in range(0, height, rows_a_call):
                deadline.check()
                convolved = np.convolve(before[start : start + rows_a_call, column], pmf)
                after[start : start + len(convolved), column] += convolved
        return
    toeplitz = np.zeros((_BAND_ROWS + length, _BAND_ROWS))
    for row in range(_BAND_ROWS):
        toeplitz[row : row + len(pmf), row] = pmf
    columns_a_call = max(8, _BAND_ENTRIES // len(toeplitz))
    for start in range(0, height, _BAND_ROWS):
        for column in range(0, width, columns_a_call):
            deadline.check()
            columns = slice(column, column + columns_a_call)
            if (tile := before[start : start + _BAND_ROWS, columns]).any():
                convolved = toeplitz[: len(tile) + length, : len(tile)] @ tile
                after[start : start + len(convolved), columns] += convolved
