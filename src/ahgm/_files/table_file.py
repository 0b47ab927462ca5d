"""A table of counts, or of weights, from a file in any of the supported forms."""

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.forms.recognition import read_grid
from ahgm._files.limits import require_small
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_json, read_json
from ahgm._files.readings.choice import layout_of
from ahgm._files.readings.layout import Doubt
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import Builder, TableFile, numbered


def read_table(source: SourceFile, reading: ReadingOptions) -> TableFile:
    """Recognise the form, find the reading that fits the cells, and take the numbers."""
    if is_json(source):
        return _from_json(source, reading)
    grid = read_grid(source, reading, some_columns=reading.factors is not None)
    try:
        layout = layout_of(grid, reading)
    except Doubt as doubt:
        raise InputError(str(doubt)) from None
    return Builder(grid, layout, reading).table()


def _from_json(source: SourceFile, reading: ReadingOptions) -> TableFile:
    found = read_json(source)
    key = "weights" if reading.is_weights and "weights" in found else "counts"
    if key not in found:
        raise source.error('give a list of rows, or an object with the key "counts"')
    shape, entries = inputs.array(
        found[key], key, inputs.rational if reading.is_weights else inputs.count
    )
    if len(shape) < 2 or not entries:
        raise source.error(f"{key} must be a list of rows of numbers")
    require_small(source, shape)
    levels = [numbered(length) for length in shape]
    return TableFile(
        np.array(entries, object).reshape(shape),
        [""] * len(shape),
        levels,
        [False] * len(shape),
        f"nested lists; a {'×'.join(map(str, shape))} table",
    )
