"""What the methods of the score test need to know of a table or of a regression."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base.errors import AccuracyError
from ahgm._inference.pvalues import PValue
from ahgm._inference.score.quadratic_form import QuadraticForm
from ahgm._inference.trend.scores import intended_fractions, least_integers
from ahgm._partial_sums.shifting.lines import Cells
from ahgm._sampling.sampler import TableSampler

_LARGEST_STATISTIC = 2**58  # so that sums and differences of a few stay within 64 bits
_LARGEST_SCORE = 2**44  # leaves a float's last digits, which are rounding errors, out of play
_COARSEST_ROUNDING = 2**24  # steps in the range of a column, which leaves Q seven digits


class WholeDesign(NamedTuple):
    """The tested columns in machine integers, of shape (cells, components).

    Scaling a column does not change Q. Where a column had to be rounded as well, `rounding` bounds
    the error of its component of T; for the other columns it is 0.
    """

    columns: np.ndarray
    rounding: np.ndarray

    @classmethod
    def of(cls, columns: Sequence[Sequence[int | mpq]], total: int) -> "WholeDesign":
        """Return the design of some exact columns, for counts that add up to about `total`."""
        scaled, rounded = zip(*(_whole_column(column, total) for column in columns), strict=True)
        return cls(np.array(scaled, np.int64).T, total * np.array(rounded, float))

    def select(self, components: Sequence[int]) -> "WholeDesign":
        """Return the design of some of the columns."""
        return WholeDesign(self.columns[:, components], self.rounding[list(components)])


def _whole_column(column: Sequence[int | mpq], total: int) -> tuple[list[int], bool]:
    """Return small integers in proportion to a column, and whether they are rounded."""
    limit = min(_LARGEST_SCORE, _LARGEST_STATISTIC // max(total, 1))
    values = list(dict.fromkeys([0, *column]))  # 0 comes first, so that it can be kept at 0
    integers = least_integers(list(map(mpq, values)))
    if max(integers) > limit:
        integers = least_integers(intended_fractions(list(map(mpq, values))))
    if is_rounded := (largest := max(integers)) > limit:
        if limit < _COARSEST_ROUNDING:
            raise AccuracyError("the scores have too many digits for counts this large; round them")
        # This is the nearest integer to integer × limit / largest.
        integers = tuple((2 * integer * limit + largest) // (2 * largest) for integer in integers)
    scaled = {value: int(n - integers[0]) for value, n in zip(values, integers, strict=True)}
    return [scaled[value] for value in column], is_rounded


class DrawnCells(NamedTuple):
    """A sampler, and the cells that it draws. T depends on no other cell that can vary.

    Unless its draws `are_independent`, only its batches are.
    """

    sampler: TableSampler
    cells: np.ndarray
    are_independent: bool = True


class ScoreProblem(NamedTuple):
    """The observed counts of a fibre, and the design of T.

    `form` is given where the moments of T have a closed form. `equations()` returns the fibre for
    an exact sum, and `sampler(size, seconds)` plans about so many draws in about so much time.
    """

    observed: np.ndarray
    design: WholeDesign
    form: QuadraticForm | None
    equations: Callable[[], Cells]
    sampler: Callable[[int, float], DrawnCells]


class ScoreOutcome(NamedTuple):
    """A p-value, with the observed Q and the rank of the covariance of T.

    Where Q too is estimated from the draws, `estimation` says in words how the p-value was found.
    """

    pvalue: PValue
    statistic: float
    degrees_of_freedom: int
    estimation: str = ""


CERTAIN = ScoreOutcome(PValue.summed(0.0, 0.0), 0.0, 0)  # where T cannot vary
