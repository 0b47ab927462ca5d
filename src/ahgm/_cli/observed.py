"""A table from a file, with the law that the command line gives it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ahgm._base.errors import InputError
from ahgm._base.jobs import Options
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.table_builder import TableFile
from ahgm._files.table_file import read_table
from ahgm._files.weights_file import read_weights
from ahgm._stats.distributions import Distribution, distribution, two_way
from ahgm._stats.models import MODEL_NAMES, model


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
        if model_name != MODEL_NAMES[0] and table.entries.ndim < 3:
            raise InputError(f"--model {model_name} needs a table of three or more factors")
        if weights is None:
            return cls(table, model_name, None)
        own = Source.read(weights, source.encoding)
        grid = read_weights(own, reading, table)
        for position in np.flatnonzero(grid < 0)[:1]:
            raise own.error(
                f"the weight of ({', '.join(table.counts().labels.of_cell(position))}) is negative"
            )
        return cls(table, model_name, grid)

    def matrix(self) -> Any:
        """A of the model; None for independence, which the library knows by itself."""
        return None if self.model == MODEL_NAMES[0] else model(self.table.entries.shape, self.model)

    def law(self, options: Options) -> Distribution:
        """The law of tables with the same fixed margins, under the weights."""
        counts = self.table.entries
        if counts.ndim == 2:
            return two_way(counts.sum(axis=1), counts.sum(axis=0), self.weights, **options)
        matrix = model(counts.shape, self.model)
        x = None if self.weights is None else self.weights.ravel()
        return distribution(matrix, matrix @ counts.ravel(), x, **options)
