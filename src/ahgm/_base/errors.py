"""The errors that ahgm raises."""

from ahgm._base.public import public


@public
class AhgmError(Exception):
    """Base of every error that ahgm raises."""


@public
class InputError(AhgmError, ValueError):
    """The input is malformed, or the request has no answer for it."""


@public
class BudgetError(AhgmError):
    """The job needs, or is estimated to need, more time or memory than its budget."""


@public
class AccuracyError(AhgmError):
    """No method reaches the stated accuracy of a float result."""
