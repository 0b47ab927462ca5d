"""A table from a file, with the law that the command line gives it."""

from dataclasses import dataclass

import numpy as np

import ahgm
from ahgm._base.jobs import Options
from ahgm._base.margins import partitions
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.table_builder import TableFile
from ahgm._files.table_file import read_table
from ahgm._files.weights_file import read_weights


@dataclass(frozen=True)
class Observed:
    """The table, the name of its model, and its weights if any."""

    table: TableFile
    model: str
    weights: np.ndarray | None

    @classmethod
    def read(
        cls, source: Source, reading: Reading, model_name: str, weights: str | None
    ) -> "Observed":
        """Read the table and the file of weights."""
        table = read_table(source, reading)
        partitions(table.entries.shape, model_name)  # it refuses a model that does not fit
        if weights is None:
            return cls(table, model_name, None)
        own = Source.read(weights, source.encoding)
        grid = read_weights(own, reading, table)
        for position in np.flatnonzero(grid < 0)[:1]:
            raise own.error(
                f"the weight of ({', '.join(table.counts().labels.of_cell(position))}) is negative"
            )
        return cls(table, model_name, grid)

    def law(self, options: Options, rtol: float = 1e-10) -> ahgm.Distribution:
        """The law of tables with the same fixed margins, under the weights."""
        counts = self.table.entries
        if counts.ndim == 2 and self.model == "independence":
            sums = counts.sum(axis=1), counts.sum(axis=0)
            return ahgm.two_way(*sums, self.weights, rtol=rtol, **options)
        matrix = ahgm.model(counts.shape, self.model)
        x = None if self.weights is None else self.weights.ravel()
        beta = [counts.ravel()[row > 0].sum() for row in matrix]
        return ahgm.distribution(matrix, beta, x, rtol=rtol, **options)
