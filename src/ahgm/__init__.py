"""Exact A-hypergeometric polynomials, and conditional inference for contingency tables."""

from ahgm._base.budget import Budget
from ahgm._base.errors import AccuracyError, AhgmError, BudgetError, InputError
from ahgm._stats.conditional_mle import cmle
from ahgm._stats.distributions import Distribution, distribution, two_way
from ahgm._stats.evaluation import evaluate
from ahgm._stats.exact_tests import exact_test
from ahgm._stats.models import model
from ahgm._stats.odds_ratios import odds_ratio
from ahgm._toolbox.system import System

__version__ = "0.1.0"
__all__ = [
    "AccuracyError",
    "AhgmError",
    "Budget",
    "BudgetError",
    "Distribution",
    "InputError",
    "System",
    "cmle",
    "distribution",
    "evaluate",
    "exact_test",
    "model",
    "odds_ratio",
    "two_way",
]
