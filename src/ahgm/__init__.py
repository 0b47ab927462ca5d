"""Exact A-hypergeometric polynomials, and conditional inference for contingency tables."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ahgm._base.budget import Budget
from ahgm._base.errors import AccuracyError, AhgmError, BudgetError, InputError
from ahgm._base.summary import Interval
from ahgm._stats.distribution_arguments import distribution, two_way
from ahgm._stats.distributions import Distribution
from ahgm._stats.evaluation import evaluate
from ahgm._stats.exact_tests import ExactTest, exact_test
from ahgm._stats.explanation import Explanation
from ahgm._stats.laws import Law
from ahgm._stats.models import model
from ahgm._stats.odds_ratios import OddsRatio, odds_ratio
from ahgm._stats.regression.functions import logistic_regression, poisson_regression
from ahgm._stats.regression.results import Regression

if TYPE_CHECKING:
    from ahgm._algebra.rational_function import RationalFunction
    from ahgm._stats.conditional_mle import cmle
    from ahgm._stats.estimates import ConditionalMLE
    from ahgm._stats.trend.trend_tests import TrendTest, trend_test
    from ahgm._system.results import (
        Binomials,
        Contiguity,
        ExactMatrix,
        Monomials,
        Operator,
        Operators,
        Path,
    )
    from ahgm._system.system import System

__version__ = "0.1.0"
__all__ = [
    "AccuracyError",
    "AhgmError",
    "Binomials",
    "Budget",
    "BudgetError",
    "ConditionalMLE",
    "Contiguity",
    "Distribution",
    "ExactMatrix",
    "ExactTest",
    "Explanation",
    "InputError",
    "Interval",
    "Law",
    "Monomials",
    "OddsRatio",
    "Operator",
    "Operators",
    "Path",
    "RationalFunction",
    "Regression",
    "System",
    "TrendTest",
    "cmle",
    "distribution",
    "evaluate",
    "exact_test",
    "logistic_regression",
    "model",
    "odds_ratio",
    "poisson_regression",
    "trend_test",
    "two_way",
]

# These load at first use, which keeps `import ahgm` quick. Calls that take milliseconds do not.
_LATER = {
    "_algebra.rational_function": ("RationalFunction",),
    "_stats.conditional_mle": ("cmle",),
    "_stats.estimates": ("ConditionalMLE",),
    "_stats.trend.trend_tests": ("TrendTest", "trend_test"),
    "_system.results": (
        "Binomials",
        "Contiguity",
        "ExactMatrix",
        "Monomials",
        "Operator",
        "Operators",
        "Path",
    ),
    "_system.system": ("System",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LATER.items():
            if name in names:
                return getattr(_import_module(f"ahgm.{module}"), name)
        raise AttributeError(f"module 'ahgm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
