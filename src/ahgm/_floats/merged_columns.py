"""From the moments of a block's columns to those of its problem's cells.

Cells with equal columns of A were merged into one column of the block. Given that column's count,
its cells are multinomial, with probabilities in proportion to their weights.
"""

import numpy as np

from ahgm._base.estimate import Bounded
from ahgm._base.inputs import Weights
from ahgm._base.precision import to_floats
from ahgm._geometry.blocks import Part


class MultinomialSplit:
    """The `cells` of a part, and the block's column that each is in (`columns`)."""

    def __init__(self, x: Weights, part: Part) -> None:
        self.cells = np.array([cell for merged in part.cells for cell in merged])
        cells_per_column = list(map(len, part.cells))
        self.columns = np.repeat(np.arange(len(part.cells)), cells_per_column)
        self._column_starts = np.cumsum(cells_per_column) - cells_per_column
        self.has_merged_cells = len(self.cells) > len(part.cells)
        self._probabilities, self._complements = np.ones(len(self.cells)), np.zeros(len(self.cells))
        if self.has_merged_cells:
            exact = [x[i] / part.block.x[j] for i, j in zip(self.cells, self.columns, strict=True)]
            self._probabilities = to_floats(exact)
            self._complements = to_floats([1 - probability for probability in exact])

    def cell_means(self, column_means: np.ndarray) -> np.ndarray:
        return np.asarray(self._probabilities * column_means[self.columns])

    def cell_cov(
        self, column_cov: Bounded, column_means: np.ndarray | None, rtol: float
    ) -> Bounded:
        """Return the cells' covariance. Merged cells need `column_means`, accurate to `rtol`."""
        if not self.has_merged_cells:
            return column_cov
        assert column_means is not None
        products = np.outer(self._probabilities, self._probabilities)
        multinomial = -products * np.equal.outer(self.columns, self.columns)
        np.fill_diagonal(multinomial, self._probabilities * self._complements)
        multinomial *= column_means[self.columns]
        pairs = np.ix_(self.columns, self.columns)
        return Bounded(
            column_cov.value[pairs] * products + multinomial,
            column_cov.error[pairs] * products + rtol * np.abs(multinomial),
        )

    def column_statistics(self, rows: np.ndarray) -> np.ndarray:
        """Return the matrix that gives this part's E(rows·U | columns) from the columns' counts."""
        weighted = rows[:, self.cells] * self._probabilities
        return np.add.reduceat(weighted, self._column_starts, axis=1)

    def within_column_cov(self, rows: np.ndarray, column_means: Bounded) -> Bounded:
        """Return this part's E Cov(rows·U | columns), which the splitting adds to a covariance."""
        residuals = rows[:, self.cells] - self.column_statistics(rows)[:, self.columns]
        return Bounded(
            (residuals * self.cell_means(column_means.value)) @ residuals.T,
            (np.abs(residuals) * self.cell_means(column_means.error)) @ np.abs(residuals).T,
        )
