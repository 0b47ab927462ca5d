"""Exact A-hypergeometric polynomials, and conditional inference for contingency tables."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ahgm._base.budget import Budget
from ahgm._base.errors import AccuracyError, AhgmError, BudgetError, InputError
from ahgm._stats.distributions import Distribution, distribution, two_way
from ahgm._stats.evaluation import evaluate
from ahgm._stats.models import model
from ahgm._stats.odds_ratios import odds_ratio

if TYPE_CHECKING:
    from ahgm._stats.conditional_mle import cmle
    from ahgm._stats.exact_tests import exact_test
    from ahgm._system.system import System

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

# These load at first use, which keeps `import ahgm` quick. Calls that take milliseconds do not.
_LATER = {
    "cmle": "_stats.conditional_mle",
    "exact_test": "_stats.exact_tests",
    "System": "_system.system",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'ahgm' has no attribute {name!r}")
        return getattr(_import_module(f"ahgm.{_LATER[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
