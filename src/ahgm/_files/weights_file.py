"""A file of weights, matched to the cells of a table."""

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

_TABLE_OPTION = re.compile(r" --(?!decimal|encoding)")  # no advice for the file of weights


def read_weights(source: SourceFile, reading: ReadingOptions, table: TableFile) -> np.ndarray:
    """Weights in the order of a table's cells. Where both have labels, those match them up."""
    own = ReadingOptions(decimal=reading.decimal, is_weights=True)
    for header, row_labels in ((True, True), (True, False), (False, True)):
        with suppress(InputError):  # labels that are numbers, recognised as those of the table
            labelled = read_table(
                replace(source, notes=[]), replace(own, header=header, row_labels=row_labels)
            )
            if labelled.entries.shape == table.entries.shape and _same_labels(labelled, table):
                return _aligned(source, labelled, table)
    try:
        weights = read_table(replace(source, notes=[]), own)
    except InputError as error:
        if not _TABLE_OPTION.search(str(error)):
            raise
        cause = str(error).partition("; ")[0]
        raise InputError(f"{cause}; save one full grid, with the table's labels or none") from None
    return _aligned(source, weights, table)


def _same_labels(weights: TableFile, table: TableFile) -> bool:
    sides = zip(weights.labelled, weights.levels, table.levels, strict=True)
    return all(set(own) == set(other) for labelled, own, other in sides if labelled)


def _aligned(source: SourceFile, weights: TableFile, table: TableFile) -> np.ndarray:
    axes = list(range(weights.entries.ndim))
    if sorted(weights.factors) == sorted(table.factors) and len(set(table.factors)) == len(axes):
        axes = [weights.factors.index(name) for name in table.factors]
    entries = weights.entries.transpose(axes)
    if entries.shape != table.entries.shape:
        raise source.error(
            f"the weights have shape {entries.shape}, but the table has {table.entries.shape}"
        )
    for axis, (own, wanted) in enumerate(zip(axes, table.levels, strict=True)):
        if weights.labelled[own] and table.labelled[axis]:
            for label in (label for label in wanted if label not in weights.levels[own]):
                raise source.error(
                    f"the table has the label {inputs.shown(label)}, but the weights do not"
                )
            entries = entries.take([weights.levels[own].index(label) for label in wanted], axis)
    return entries
