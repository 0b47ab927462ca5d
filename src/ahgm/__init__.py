"""Exact A-hypergeometric polynomials, and conditional inference for contingency tables."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ahgm._api.exact_test import ExactTest, ExactTestBatch, exact_test
from ahgm._api.model import model
from ahgm._api.odds_ratio import OddsRatio, OddsRatioBatch, odds_ratio
from ahgm._base.budget import Budget
from ahgm._base.errors import AccuracyError, AhgmError, BudgetError, InputError, ReadingWarning
from ahgm._base.summary import Interval
from ahgm._base.table import Table

if TYPE_CHECKING:
    from ahgm._algebra.rational_function import RationalFunction
    from ahgm._api.cmle import ConditionalMLE, cmle
    from ahgm._api.crosstab import crosstab
    from ahgm._api.distribution import Distribution, Explanation, Law, distribution, two_way
    from ahgm._api.evaluate import evaluate
    from ahgm._api.regression import Regression, logistic_regression, poisson_regression
    from ahgm._api.score_test import ScoreTest, score_test
    from ahgm._api.trend_test import TrendTest, TrendTestBatch, trend_test
    from ahgm._files.read_table import read_table
    from ahgm._report.report import Report, report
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
    "ExactTestBatch",
    "Explanation",
    "InputError",
    "Interval",
    "Law",
    "Monomials",
    "OddsRatio",
    "OddsRatioBatch",
    "Operator",
    "Operators",
    "Path",
    "RationalFunction",
    "ReadingWarning",
    "Regression",
    "Report",
    "ScoreTest",
    "System",
    "Table",
    "TrendTest",
    "TrendTestBatch",
    "cmle",
    "crosstab",
    "distribution",
    "evaluate",
    "exact_test",
    "logistic_regression",
    "model",
    "odds_ratio",
    "poisson_regression",
    "read_table",
    "report",
    "score_test",
    "trend_test",
    "two_way",
]

# These load at first use, which keeps `import ahgm` quick. Calls that take microseconds do not.
_LAZY_NAMES = {
    "_algebra.rational_function": ("RationalFunction",),
    "_api.cmle": ("ConditionalMLE", "cmle"),
    "_api.crosstab": ("crosstab",),
    "_api.distribution": ("Distribution", "Explanation", "Law", "distribution", "two_way"),
    "_api.evaluate": ("evaluate",),
    "_api.regression": ("Regression", "logistic_regression", "poisson_regression"),
    "_api.score_test": ("ScoreTest", "score_test"),
    "_api.trend_test": ("TrendTest", "TrendTestBatch", "trend_test"),
    "_files.read_table": ("read_table",),
    "_report.report": ("Report", "report"),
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
        for module, names in _LAZY_NAMES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"ahgm.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'ahgm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
