"""What the methods of a test find, and the result that users get."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ahgm._base.counts import Labels
from ahgm._base.public import public
from ahgm._base.summary import number, tested_text

if TYPE_CHECKING:
    import pandas


class PValue(NamedTuple):
    """The logarithms of a p-value and of its mid-p value. The defaults say that they are exact."""

    log: float
    log_mid: float
    draws: int = 0
    relative_error: float = 0.0
    weighted: bool = False
    upper_bound: bool = False

    @classmethod
    def summed(cls, log_extreme: float, log_tied: float) -> "PValue":
        """From the probability of the tables at least as extreme, and of the ties among them."""
        log = 0.0 if log_extreme > -1e-14 else log_extreme
        return cls(log, log + math.log1p(-math.exp(log_tied - log) / 2))


class Tested:
    """What the result of any test says of its p-value."""

    def __init__(self, found: PValue) -> None:
        self._found = found

    @property
    def pvalue(self) -> float:
        """The probability of a table at least as extreme as the observed one."""
        return math.exp(self.log_pvalue)

    @property
    def log_pvalue(self) -> float:
        """Its logarithm, which does not underflow."""
        return self._found.log

    @property
    def mid_pvalue(self) -> float:
        """The p-value less half the probability of the tables that tie with the observed one."""
        return math.exp(self.log_mid_pvalue)

    @property
    def log_mid_pvalue(self) -> float:
        """Its logarithm."""
        return self._found.log_mid

    @property
    def method(self) -> str:
        """Either "exact" or "monte-carlo"."""
        return "monte-carlo" if self.draws or self.upper_bound else "exact"

    @property
    def upper_bound(self) -> bool:
        """Whether the p-value is no estimate, but only a bound: the true one may be far smaller."""
        return self._found.upper_bound

    @property
    def importance_sampling(self) -> bool:
        """Whether the draws were aimed at the extreme tables, and weighted."""
        return self._found.weighted

    @property
    def relative_error(self) -> float:
        """The standard error over the p-value; 0 when that is exact, and 1 for an upper bound."""
        return self._found.relative_error

    @property
    def standard_error(self) -> float:
        """Of the p-value; 0 when that is exact. It underflows where the p-value does."""
        return self.relative_error * self.pvalue

    @property
    def draws(self) -> int:
        """How many tables were drawn; 0 when the p-value is exact."""
        return self._found.draws

    def _pvalue_text(self) -> str:
        errors = self.standard_error, self.relative_error
        kinds = self.importance_sampling, self.upper_bound
        return tested_text(self.log_pvalue, self.draws, *errors, *kinds)


@public
class ExactTest(Tested):
    """The result of `exact_test`."""

    def __init__(
        self,
        found: PValue,
        statistic: float | None,
        expected: np.ndarray,
        labels: Labels,
        title: str,
    ) -> None:
        super().__init__(found)
        self._statistic, self._title = statistic, title
        self._expected, self._labels = expected, labels

    @property
    def statistic(self) -> float | None:
        """The observed G² or X²; None for probability ordering."""
        return self._statistic

    @property
    def expected(self) -> "np.ndarray | pandas.DataFrame | pandas.Series":
        """The maximum likelihood counts under the model and its weights."""
        return self._labels.on(self._expected)

    def __repr__(self) -> str:
        lines = [self._title, f"p-value    {self._pvalue_text()}"]
        if self.statistic is not None:
            lines.insert(1, f"statistic  {number(self.statistic)}")
        return "\n".join(lines)
