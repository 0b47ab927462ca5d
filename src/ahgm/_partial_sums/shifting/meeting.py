"""Where the two halves meet: states fit together if their partial sums add up to the targets."""

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.layers import (
    PLAIN,
    Arithmetic,
    Box,
    encoded,
    merged,
    spread,
    volume,
    whole_type,
)
from ahgm._partial_sums.shifting.stages import SCORE
from ahgm._partial_sums.shifting.sums import Halves

_BLOCK = 2**20  # entries of a matrix


def _groups(halves: Halves) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each half, keys that are equal for states that fit, and the partial statistic.

    The statistic is the last digit of a layer's keys, so the left ones rise and the right fall.
    """
    layers = halves.left.layer, halves.right.layer
    left, right = (layer.coordinates() for layer in layers)
    box: Box = {}
    for name in sorted(left.keys() - {SCORE}):
        (low, size), (other, other_size) = (layer.box[name] for layer in layers)
        top = halves.targets[name] - other
        least, most = min(low, top - other_size + 1), max(low + size - 1, top)
        box[name] = least, most - least + 1
        right[name] = halves.targets[name] - right[name].astype(
            whole_type(abs(halves.targets[name]) + abs(other) + other_size), copy=False
        )
    kind = whole_type(volume(box) * (1 + sum(abs(low) // size + 2 for low, size in box.values())))
    return [
        (encoded(box, own, len(layer.keys), kind), own.get(SCORE, np.zeros(len(layer.keys), int)))
        for own, layer in zip((left, right), layers, strict=True)
    ]


def is_empty(halves: Halves) -> bool:
    """Whether a half has no state left."""
    return not (len(halves.left.layer.keys) and len(halves.right.layer.keys))


def pairs(halves: Halves) -> tuple[np.ndarray, np.ndarray]:
    """The left and right states that fit, in a sum without a statistic."""
    if is_empty(halves):
        return np.zeros(0, int), np.zeros(0, int)
    (left, _), (right, _) = _groups(halves)
    places = np.minimum(left.searchsorted(right), len(left) - 1)
    found = np.flatnonzero(left[places] == right)
    return places[found], found


def by_value(halves: Halves, numbers: Arithmetic) -> tuple[np.ndarray, np.ndarray]:
    """The values of the statistic, and the weight of each."""
    if is_empty(halves):
        return np.zeros(0, int), np.zeros(0)
    (keys, values), (other_keys, other_values) = _groups(halves)
    weights, other_weights = halves.left.layer.weights, halves.right.layer.weights[::-1]
    other_keys, other_values = other_keys[::-1], other_values[::-1]
    firsts = other_keys.searchsorted(keys)
    counts = other_keys.searchsorted(keys, "right") - firsts
    lows = int(values.min()), int(other_values.min())
    size = int(values.max()) + int(other_values.max()) - sum(lows) + 1
    kind, total = whole_type(size + abs(lows[0]) + abs(lows[1])), int(counts.sum())
    values, other_values = values.astype(kind) - lows[0], other_values.astype(kind) - lows[1]
    widths = int(values.max()) + 1, int(other_values.max()) + 1
    shared = keys[counts > 0][np.diff(firsts[counts > 0], prepend=-1) != 0]
    groups = len(shared)
    if (
        numbers is PLAIN
        and widths[0] * widths[1] < 30 * total
        and widths[0] * widths[1] * (groups + 10) * costs.PRODUCT < total * costs.ARC
        and groups * sum(widths) < 32 * _BLOCK
    ):
        totals = _convolved(
            _matrix(shared, keys, values, weights, widths[0]),
            _matrix(shared, other_keys, other_values, other_weights, widths[1]),
        )
        found = np.flatnonzero(totals)
        return found.astype(kind) + sum(lows), totals[found]
    chunks = (
        (
            values[part].repeat(counts[part]) + other_values[others],
            numbers.times(weights[part].repeat(counts[part]), other_weights[others]),
        )
        for part, others in spread(firsts, counts)
    )
    found, totals = merged(chunks, size, total, numbers)
    present = totals != numbers.zero
    return found[present].astype(kind) + sum(lows), totals[present]


def _matrix(
    shared: np.ndarray, keys: np.ndarray, values: np.ndarray, weights: np.ndarray, width: int
) -> np.ndarray:
    """The weights by value and by group."""
    places = np.minimum(shared.searchsorted(keys), len(shared) - 1)
    fits, matrix = shared[places] == keys, np.zeros((width, len(shared)))
    matrix[values[fits].astype(np.int64), places[fits]] = weights[fits]
    return matrix


def _convolved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of the convolutions of the columns, by matrix products."""
    one, other = sorted((one, other), key=len)
    totals, height = np.zeros(len(one) + len(other) - 1), max(1, _BLOCK // len(other))
    for start in range(0, len(one), height):
        deadline.check()
        for shift, row in enumerate(one[start : start + height] @ other.T, start):
            totals[shift : shift + len(row)] += row
    return totals
