"""The guard around the libraries that read binary files.

They are compiled, and a damaged file can make them crash, hang or ask for any amount of memory.
So they run in a child process with a budget, and each failure becomes an error about the file.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from ahgm._base import deadline, extras
from ahgm._base.budget import Budget
from ahgm._base.errors import AhgmError, BudgetError, InputError
from ahgm._base.isolation import isolated
from ahgm._base.silence import ignoring_warnings
from ahgm._files.source import SourceFile

T = TypeVar("T")

_BUDGET = Budget(seconds=60, gigabytes=2)  # several times what a file at the limits needs
_MAX_CAUSE_LENGTH = 200


def read_guarded(source: SourceFile, library: str, read: Callable[..., T], *arguments: Any) -> T:
    """Return read(*arguments), for a function that imports a library of the extra "files"."""
    failure = f"this is not a readable {source.binary_form}"
    try:
        with deadline.within(_BUDGET, "Reading the file"):
            result: T = isolated(_read_quietly, library, read, *arguments)
            return result
    except InputError as error:
        raise source.error(str(error)) from None
    except (BudgetError, MemoryError):
        raise source.error(f"{failure}: it is damaged, or too large unpacked") from None
    except AhgmError:  # the library is not installed
        raise
    except Exception as error:
        cause = "".join(filter(str.isprintable, str(error)))[:_MAX_CAUSE_LENGTH]
        raise source.error(f"{failure}: it is damaged or encrypted ({cause})") from None


def _read_quietly(library: str, read: Callable[..., T], *arguments: Any) -> T:
    extras.load(library, "files")
    with ignoring_warnings():
        return read(*arguments)
