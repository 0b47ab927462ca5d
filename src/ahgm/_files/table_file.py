"""The entry for reading a table of counts, or of weights, from a file in any form."""

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.forms.recognition import read_grid
from ahgm._files.limits import require_small_table
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_json, read_json
from ahgm._files.readings.choice import choose_layout
from ahgm._files.readings.layout import AmbiguityError
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableBuilder, TableFile, numbered_levels


def read_table(source: SourceFile, options: ReadingOptions) -> TableFile:
    """Recognise the form of a file, choose the layout that fits, and return the table."""
    if is_json(source):
        return _read_json_table(source, options)
    grid = read_grid(source, options, may_stream=options.factors is not None)
    try:
        layout = choose_layout(grid, options)
    except AmbiguityError as ambiguity:  # callers get the public type, with the same message
        raise InputError(str(ambiguity)) from None
    return TableBuilder(grid, layout, options).build()


def _read_json_table(source: SourceFile, options: ReadingOptions) -> TableFile:
    fields = read_json(source)
    key = "weights" if options.is_weights and "weights" in fields else "counts"
    if key not in fields:
        raise source.error('give a list of rows, or an object with the key "counts"')
    convert = inputs.rational if options.is_weights else inputs.count
    shape, entries = inputs.array(fields[key], key, convert)
    if len(shape) < 2 or not entries:
        raise source.error(f"{key} must be a list of rows of numbers")
    require_small_table(source, shape)
    return TableFile(
        entries=np.array(entries, object).reshape(shape),
        factors=[""] * len(shape),
        levels=[numbered_levels(length) for length in shape],
        labelled=[False] * len(shape),
        reading=f"nested lists; a {'×'.join(map(str, shape))} table",
    )
