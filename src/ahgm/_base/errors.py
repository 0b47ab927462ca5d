"""The errors that ahgm raises, and its warning."""

import sys
import warnings
from types import FrameType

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


@public
class ReadingWarning(UserWarning):
    """The input was taken as it stands, but it has another likely meaning."""


def warn_of_reading(message: str) -> None:
    """Give a `ReadingWarning` that points at the user's own line."""
    warnings.warn(message, ReadingWarning, stacklevel=users_frame()[1])


def users_frame() -> tuple[FrameType, int]:
    """Return the frame that called into ahgm, and its stack level as the caller counts it."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ahgm."):
        frame, level = frame.f_back, level + 1
    return frame, level
