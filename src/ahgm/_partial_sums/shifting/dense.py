"""A stage with many options on a well-filled box, as products with a banded Toeplitz matrix.

Every option moves a key by a multiple of one stride. So with the box laid out in rows of that
length, the stage convolves each column with the options.
"""

from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.layers import Box, Layer, encoded, stride_of, volume
from ahgm._partial_sums.shifting.stages import Stage
from ahgm._partial_sums.shifting.steps import Step

LARGEST_BOX = 2**25
_BLOCK = 64  # rows
_PRODUCTS_A_CALL = 5e8


def seconds(size: Any, options: Any) -> Any:
    """The time of a stage on a box of this size."""
    return size * ((options + _BLOCK) * costs.PRODUCT / 2 + costs.ARC) + costs.STAGE


def wide_box(step: Step, stage: Stage) -> Box | None:
    """A box that holds every shift of every state, if the stage is quicker in it than by arcs."""
    box = {}
    for name in step.box:
        (low, high), move = step.spans.get(name, (0, 0)), stage.entries.get(name, 0) * stage.length
        box[name] = low + min(move, 0), high - low + abs(move) + 1
    if stage.ends or step.is_big or not (stage.entries and stage.length and step.total):
        return None
    if volume(box) > LARGEST_BOX:
        return None
    return box if seconds(volume(box), stage.length) < step.seconds() else None


def convolved(layer: Layer, step: Step, stage: Stage, box: Box, floor: float) -> Layer:
    """The next layer, in the box of the step, without the states that weigh `floor` or less."""
    stride, options, size = stride_of(box, stage), step.options, volume(box)
    keys = encoded(box, layer.coordinates(), len(layer.keys), np.int64)
    if stride < 0:
        keys, stride, options = keys + stride * stage.length, -stride, options[::-1]
    height = int(keys.max()) // stride + 1
    before = np.zeros(height * stride)
    before[keys] = layer.weights
    after = np.zeros(max(size, (height + stage.length) * stride))
    _add_shifts(before.reshape(height, stride), options, after)
    kept = tuple(
        slice(low - box[name][0], low - box[name][0] + own) for name, (low, own) in step.box.items()
    )
    shape = [own for _, own in box.values()]
    totals = after[:size].reshape(shape[::-1])[kept[::-1]].ravel()
    keys = np.flatnonzero(totals > floor)
    return Layer(step.box, keys, totals[keys])


def _add_shifts(before: np.ndarray, options: np.ndarray, after: np.ndarray) -> None:
    (height, stride), length = before.shape, len(options) - 1
    rows = after[: (height + length) * stride].reshape(-1, stride)
    if stride < 8 or length > 2**14:  # a matrix product would wait for memory
        piece = max(_BLOCK, int(_PRODUCTS_A_CALL / len(options)))
        for column, start in np.ndindex(stride, -(-height // piece)):
            deadline.check()
            part = np.convolve(before[start * piece : (start + 1) * piece, column], options)
            rows[start * piece : start * piece + len(part), column] += part
        return
    band = np.zeros((_BLOCK + length, _BLOCK))
    for place in range(_BLOCK):
        band[place : place + len(options), place] = options
    width = max(8, 2**17 // len(band))
    for start in range(0, height, _BLOCK):
        for column in range(0, stride, width):
            deadline.check()
            if (part := before[start : start + _BLOCK, column : column + width]).any():
                own = band[: len(part) + length, : len(part)] @ part
                rows[start : start + len(own), column : column + width] += own
