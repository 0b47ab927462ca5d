"""`Distribution.law`: the law of an integer linear statistic of the counts."""

from collections.abc import Sequence

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError
from ahgm._base.public import public
from ahgm._exact.solution import Solution
from ahgm._partial_sums.shifting.alike import merged_cells
from ahgm._partial_sums.shifting.whole_law import whole_law
from ahgm._partial_sums.shifting.windows import shifted


@public
class Law:
    """The values of Σ scores·U that have a positive probability, and those probabilities."""

    def __init__(self, values: np.ndarray, logpmf: np.ndarray) -> None:
        self._values, self._logpmf = values, logpmf

    @property
    def values(self) -> np.ndarray:
        """The values, rising; Python integers where they are past 2⁶¹."""
        return self._values.copy()

    @property
    def logpmf(self) -> np.ndarray:
        """The logarithm of the probability of each, accurate far below the range of floats."""
        return self._logpmf.copy()

    @property
    def pmf(self) -> np.ndarray:
        """The probability of each."""
        return np.asarray(np.exp(self._logpmf))

    def __repr__(self) -> str:
        least, most = (inputs.shown(int(value)) for value in self._values[[0, -1]])
        if len(self._values) == 1:
            return f"Law of a statistic that is always {least}"
        return f"Law of a statistic with {len(self._values):,} values from {least} to {most}"


def law_of(exact: Solution, scores: Sequence[int], rtol: float = 1e-10) -> Law:
    """The law of a statistic with a score for each cell of a problem."""
    if min(exact.problem.x) < 0:
        raise InputError("a weight is negative, so there is no law")
    with deadline.within(exact.job.budget, "The exact law"):
        if not (
            moving := {cell for p in exact.require_points() for own in p.cells for cell in own}
        ):
            return Law(np.zeros(1, np.int64), np.zeros(1))
        cells, constant = merged_cells(exact.problem, scores, moving)
        values, logpmf = whole_law(cells, min(rtol, 1e-3) / 4, exact.job)
        return Law(shifted(values, constant), logpmf)
