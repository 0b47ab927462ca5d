"""The calls into Normaliz. They import no NumPy, so that a worker for them starts quickly."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from ahgm._base import deadline
from ahgm._base.errors import AhgmError, BudgetError


def load() -> Any:
    """Return the module of PyNormaliz, or raise an error that says what to install."""
    try:
        return import_module("PyNormaliz_cpp")
    except ImportError:
        raise AhgmError(
            "this needs Normaliz: run pip install PyNormaliz (on Windows, it runs only under WSL)"
        ) from None


def compute(
    description: Mapping[str, Sequence[Sequence[int]]], goal: str, options: tuple[str, ...]
) -> Any:
    """Ask Normaliz for one property, and turn its failures into the errors of ahgm."""
    backend = load()
    # Waking a second thread costs more than the small cones that are usual here.
    threads = backend.NmzSetNumberOfNormalizThreads(1)
    try:
        cone = backend.NmzCone(
            **{name: list(map(list, rows)) for name, rows in description.items()}
        )
        backend.NmzCompute(cone, [goal, *options])
        return backend.NmzResult(cone, goal)
    except Exception as error:
        message = " ".join(str(error).split())
        if isinstance(error, MemoryError) or "bad_alloc" in message:
            raise deadline.out_of_memory() from None
        raise BudgetError(f"This matrix is too large for Normaliz, which says: {message}") from None
    finally:
        backend.NmzSetNumberOfNormalizThreads(threads)
