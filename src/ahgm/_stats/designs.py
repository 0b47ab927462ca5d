"""The linear sub-models of `cmle`: columns D with log x = Dθ."""

from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError

DESIGN_NAMES = ("common", "linear-by-linear")


def design_columns(counts: Counts, design: Any, scores: Any) -> dict[str, list[mpq]]:
    """The named columns of a sub-model, each with one entry for each cell."""
    if scores is not None and not (isinstance(design, str) and design == "linear-by-linear"):
        raise InputError('scores belong to design="linear-by-linear"')
    if not isinstance(design, str):
        return _given(counts, design)
    inputs.choice(design, "design", DESIGN_NAMES)
    if len(counts.shape) not in (2, 3):
        raise InputError(f'design="{design}" needs an R×C or K×R×C table')
    *_, rows, columns = (axis.ravel().tolist() for axis in np.indices(counts.shape))
    cells, (height, width) = list(zip(rows, columns, strict=True)), counts.shape[-2:]
    if design == "common" and len(counts.shape) == 3:
        row_names, column_names = counts.labels.names(1), counts.labels.names(2)
        return {
            f"common {row_names[i]}, {column_names[j]}": [mpq(cell == (i, j)) for cell in cells]
            for i in range(1, height)
            for j in range(1, width)
        }
    down, across = _scores(scores, height, width)
    return {design: [down[i] * across[j] for i, j in cells]}


def _scores(scores: Any, height: int, width: int) -> list[tuple[mpq, ...]]:
    given = (range(height), range(width)) if scores is None else scores
    if not inputs.is_sequence(given) or len(given := list(given)) != 2:
        raise InputError("scores must be a pair: the scores of the rows, and those of the columns")
    found = [
        inputs.array(side, f"scores[{k}]", inputs.rational, axes=1)[1]
        for k, side in enumerate(given)
    ]
    if tuple(map(len, found)) != (height, width):
        raise InputError(
            f"scores has lengths {len(found[0])} and {len(found[1])}, not {height} and {width}"
        )
    return found


def _given(counts: Counts, design: Any) -> dict[str, list[mpq]]:
    shape, entries = inputs.array(design, "design", inputs.rational)
    cells = len(counts.values)
    if not entries or not {shape, shape[:-1]} & {counts.shape, (cells,)}:
        raise InputError(
            f"design has shape {shape}; it needs ({cells}, p) or {counts.shape} + (p,)"
        )
    width = len(entries) // cells
    named = hasattr(design, "columns") and len(set(map(str, design.columns))) == width
    names = map(str, design.columns) if named else (f"design {j}" for j in range(width))
    return {name: list(entries[j::width]) for j, name in enumerate(names)}
