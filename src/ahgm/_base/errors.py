"""The errors that ahgm raises."""


class AhgmError(Exception):
    """Base of every error that ahgm raises."""


class InputError(AhgmError, ValueError):
    """The input is malformed, or the request has no answer for it."""


class BudgetError(AhgmError):
    """The job is estimated to need more time or memory than its budget."""


class AccuracyError(AhgmError):
    """No method reaches the stated accuracy of a float result."""
