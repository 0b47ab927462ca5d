"""The entry for reading a file of cell weights, matched to the cells of a table."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._files.table_file import read_table

# Any other option applies to the table only, so it is no advice for the file of weights.
_TABLE_OPTION = re.compile(r" --(?!decimal|encoding)")


def read_weights(source: SourceFile, options: ReadingOptions, table: TableFile) -> np.ndarray:
    """Return weights in the shape and order of a table, matched by label where both have labels."""
    source = replace(source, notes=[])  # the notes would advise options for the table
    options = ReadingOptions(decimal=options.decimal, is_weights=True)
    # Labels such as 1, 2, 3 look like weights, so first try whether they are the table's labels.
    for header, row_labels in ((True, True), (True, False), (False, True)):
        with suppress(InputError):
            weights = read_table(source, replace(options, header=header, row_labels=row_labels))
            if weights.entries.shape == table.entries.shape and _have_same_labels(weights, table):
                return _reorder(source, weights, table)
    try:
        weights = read_table(source, options)
    except InputError as error:
        if not _TABLE_OPTION.search(str(error)):
            raise
        cause = str(error).partition("; ")[0]
        raise InputError(f"{cause}; save one full grid, with the table's labels or none") from None
    return _reorder(source, weights, table)


def _have_same_labels(weights: TableFile, table: TableFile) -> bool:
    labelled_axes = (axis for axis, is_labelled in enumerate(weights.labelled) if is_labelled)
    return all(set(weights.levels[axis]) == set(table.levels[axis]) for axis in labelled_axes)


def _reorder(source: SourceFile, weights: TableFile, table: TableFile) -> np.ndarray:
    """Return the weights with their axes and levels in the order of the table's."""
    axes = list(range(weights.entries.ndim))
    if sorted(weights.factors) == sorted(table.factors) and len(set(table.factors)) == len(axes):
        axes = [weights.factors.index(name) for name in table.factors]
    entries = weights.entries.transpose(axes)
    if entries.shape != table.entries.shape:
        raise source.error(
            f"the weights have shape {entries.shape}, but the table has {table.entries.shape}"
        )
    for axis, weights_axis in enumerate(axes):
        if weights.labelled[weights_axis] and table.labelled[axis]:
            levels = weights.levels[weights_axis]
            for label in table.levels[axis]:
                if label not in levels:
                    message = f"the table has the label {inputs.shown(label)}"
                    raise source.error(f"{message}, but the weights do not")
            entries = entries.take([levels.index(label) for label in table.levels[axis]], axis)
    return entries
