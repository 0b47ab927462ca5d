"""A p-value as a method finds it, and as the result of any test shows it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ahgm._base.results import Result
from ahgm._base.summary import pvalue_with_method

_ROUNDED_ONE = -1e-14  # a sum of probabilities with a larger logarithm is 1 but for rounding
PVALUE_ATTRIBUTES = (
    "pvalue",
    "log_pvalue",
    "mid_pvalue",
    "log_mid_pvalue",
    "method",
    "standard_error",
    "relative_error",
    "draws",
    "importance_sampling",
    "upper_bound",
)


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
        """Make an exact p-value from the log probabilities of the tail and of the ties in it."""
        log = 0.0 if log_extreme > _ROUNDED_ONE else log_extreme
        return cls(log, log + math.log1p(-math.exp(log_tied - log) / 2))


def summed_log_pvalues(log_extreme: np.ndarray, log_tied: np.ndarray) -> np.ndarray:
    """Return the two logarithms of `PValue.summed` for many tables, in the shape (2, tables)."""
    logs = np.where(log_extreme > _ROUNDED_ONE, 0.0, log_extreme)
    return np.array([logs, logs + np.log1p(-np.exp(np.minimum(log_tied - logs, 0)) / 2)])


class Tested(Result):
    """What the result of any test says of its p-value."""

    def __init__(self, pvalue: PValue) -> None:
        self._pvalue = pvalue

    @property
    def pvalue(self) -> float:
        """The probability of a table at least as extreme as the observed one."""
        return math.exp(self.log_pvalue)

    @property
    def log_pvalue(self) -> float:
        """The logarithm of the p-value, which does not underflow."""
        return self._pvalue.log

    @property
    def mid_pvalue(self) -> float:
        """The p-value less half the probability of the tables that tie with the observed one."""
        return math.exp(self.log_mid_pvalue)

    @property
    def log_mid_pvalue(self) -> float:
        """The logarithm of the mid-p value."""
        return self._pvalue.log_mid

    @property
    def method(self) -> str:
        """Either "exact" or "monte-carlo"."""
        return "monte-carlo" if self.draws or self.upper_bound else "exact"

    @property
    def upper_bound(self) -> bool:
        """Whether the p-value is no estimate, but only a bound: the true one may be far smaller."""
        return self._pvalue.upper_bound

    @property
    def importance_sampling(self) -> bool:
        """Whether the draws were aimed at the extreme tables, and weighted."""
        return self._pvalue.weighted

    @property
    def relative_error(self) -> float:
        """The standard error over the p-value; 0 when that is exact, and 1 for an upper bound."""
        return self._pvalue.relative_error

    @property
    def standard_error(self) -> float:
        """The standard error of the p-value: 0 if that is exact. It underflows with the p-value."""
        return self.relative_error * self.pvalue

    @property
    def draws(self) -> int:
        """How many tables were drawn; 0 when the p-value is exact."""
        return self._pvalue.draws

    def _fields(self) -> dict[str, Any]:
        return self._attributes(*PVALUE_ATTRIBUTES)

    def _pvalue_text(self) -> str:
        errors = self.standard_error, self.relative_error
        flags = self.importance_sampling, self.upper_bound
        return pvalue_with_method(self.log_pvalue, self.draws, *errors, *flags)
