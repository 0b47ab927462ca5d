"""A table from a file or from Python, with its model and weights, and the law that they give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ahgm
from ahgm._base import inputs
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.jobs import Options
from ahgm._base.margins import MODEL_NAMES, SQUARE_MODELS, require_shape
from ahgm._base.summary import shape_text
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._files.table_file import read_table
from ahgm._files.weights_file import read_weights


@dataclass(frozen=True)
class ObservedTable:
    """A table of counts comes with the name of its model, and perhaps with cell weights."""

    table: TableFile
    model: str
    weights: np.ndarray | None

    @classmethod
    def read(
        cls, source: SourceFile, reading: ReadingOptions, model: str, weights_path: str | None
    ) -> "ObservedTable":
        """Read the table and the file of weights, and raise if the model does not fit its shape."""
        table = read_table(source, reading)
        require_shape(model, table.entries.shape)
        if weights_path is None:
            return cls(table, model, None).paired()
        weights_source = SourceFile.read(weights_path, source.encoding)
        weights = read_weights(weights_source, reading, table)
        if len(negative := np.flatnonzero(weights < 0)):
            cell = ", ".join(table.counts().labels.of_cell(negative[0]))
            raise weights_source.error(f"the weight of ({cell}) is negative")
        return cls(table, model, weights).paired()

    @classmethod
    def checked(cls, given: Any, model: str | None, weights: Any) -> "ObservedTable":
        """Return the table, the model and the weights that a user passed, or raise."""
        counts = Counts.checked(given, "table")
        if len(counts.shape) < 2:
            raise InputError("table must have rows and columns; exact_test takes a list of counts")
        model = "independence" if model is None else inputs.choice(model, "model", MODEL_NAMES)
        require_shape(model, counts.shape)
        axes = range(len(counts.shape))
        levels = [counts.labels.names(axis) for axis in axes]
        is_labelled = [counts.labels.named for _ in axes]
        table = TableFile(counts.array(), counts.labels.factor_names(), levels, is_labelled)
        x = None if weights is None else _checked_weights(weights, counts)
        return cls(table, model, x).paired()

    def paired(self) -> "ObservedTable":
        """Return the table with its columns in the rows' order, if the model pairs their labels."""
        *strata, rows, columns = self.table.levels
        has_same_levels = len(set(rows)) == len(rows) and sorted(rows) == sorted(columns)
        if self.model not in SQUARE_MODELS or not has_same_levels:
            return self
        order = [columns.index(level) for level in rows]
        entries = self.table.entries[..., order]
        table = replace(self.table, entries=entries, levels=[*strata, rows, rows])
        weights = None if self.weights is None else self.weights[..., order]
        return ObservedTable(table, self.model, weights)

    def law(self, options: Options, rtol: float = 1e-10) -> ahgm.Distribution:
        """Return the law, under the weights, of the tables that share the model's fixed margins."""
        counts = self.table.entries
        if counts.ndim == 2 and self.model == "independence":
            sums = counts.sum(axis=1), counts.sum(axis=0)
            return ahgm.two_way(*sums, self.weights, rtol=rtol, **options)
        matrix = ahgm.model(counts.shape, self.model)
        x = None if self.weights is None else self.weights.ravel()
        beta = [row[row > 0].astype(object) @ counts.ravel()[row > 0] for row in matrix]
        return ahgm.distribution(matrix, beta, x, rtol=rtol, **options)


def _checked_weights(given: Any, counts: Counts) -> np.ndarray:
    """Return the weights as exact rationals in the table's shape."""
    shape, weights = inputs.array(given, "weights", inputs.rational)
    if shape != counts.shape:
        raise InputError(
            f"the shape of weights is {shape_text(shape)}, not {shape_text(counts.shape)}"
        )
    labels = Labels.of(given, shape)
    if labels.named and counts.labels.named:
        for axis in range(len(shape)):
            if labels.names(axis) != counts.labels.names(axis):
                raise InputError("weights must have the labels of the table, in the same order")
    if min(weights) < 0:
        cell = inputs.subscript(weights.index(min(weights)), shape)
        raise InputError(f"weights{cell} is negative")
    return np.array(weights, object).reshape(shape)
