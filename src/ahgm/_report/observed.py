"""A table from a file, with the law that the command line gives it."""

from dataclasses import dataclass

import numpy as np

import ahgm
from ahgm._base.jobs import Options
from ahgm._base.margins import require_shape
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
            return cls(table, model, None)
        weights_source = SourceFile.read(weights_path, source.encoding)
        weights = read_weights(weights_source, reading, table)
        if len(negative := np.flatnonzero(weights < 0)):
            cell = ", ".join(table.counts().labels.of_cell(negative[0]))
            raise weights_source.error(f"the weight of ({cell}) is negative")
        return cls(table, model, weights)

    def law(self, options: Options, rtol: float = 1e-10) -> ahgm.Distribution:
        """Return the law, under the weights, of the tables that share the model's fixed margins."""
        counts = self.table.entries
        if counts.ndim == 2 and self.model == "independence":
            sums = counts.sum(axis=1), counts.sum(axis=0)
            return ahgm.two_way(*sums, self.weights, rtol=rtol, **options)
        matrix = ahgm.model(counts.shape, self.model)
        x = None if self.weights is None else self.weights.ravel()
        beta = [counts.ravel()[row > 0].sum() for row in matrix]
        return ahgm.distribution(matrix, beta, x, rtol=rtol, **options)
