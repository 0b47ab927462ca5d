"""The one place that calls Normaliz. It is loaded at first need, and absent on Windows."""

import math
from importlib import import_module
from typing import Any

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError, BudgetError
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._geometry import lattice

# Normaliz cannot be interrupted, so only what is surely quick runs in this process.
_FEW_SIMPLICES = 30_000
_FEW_DIMENSIONS = 16
_SMALL_VOLUME = {"cone": 2_000, "monoid": 24}
_FROM_A_TRIANGULATION = ("Multiplicity", "SupportHyperplanes", "TriangulationDetSum")


def available() -> bool:
    """Whether Normaliz is installed. This loads it."""
    try:
        _backend()
    except AhgmError:
        return False
    return True


def _backend() -> Any:
    try:
        return import_module("PyNormaliz_cpp")
    except ImportError:
        raise AhgmError(
            "this needs Normaliz: run pip install PyNormaliz (on Windows, it runs only under WSL)"
        ) from None


class Cone:
    """A Normaliz `cone` or `monoid`, described by Normaliz's own input types."""

    def __init__(self, **description: Matrix) -> None:
        self._description = description
        self._kind = "monoid" if "monoid" in description else "cone"
        if points := description.get("monoid"):  # dependent coordinates only slow it, but a lot
            description["monoid"] = lattice.select_columns(
                points, lattice.independent_columns(points)
            )

    def get(self, goal: str, *options: str) -> Any:
        """One of its properties."""
        _backend()
        deadline.check()
        if self._is_small and (goal in _FROM_A_TRIANGULATION or self._has_small_volume):
            return _computed(self._description, goal, options)
        return isolated(_computed, self._description, goal, options)

    def rows(self, goal: str, *options: str) -> Matrix:
        """A property that is a list of vectors."""
        return tuple(map(tuple, self.get(goal, *options)))

    @cached_property
    def _is_small(self) -> bool:
        """By the upper bound theorem, for the generators or their Gale dual."""
        generators = self._description[self._kind]
        count, dimension = len(generators), len(generators[0])
        half = min((dimension + 1) // 2, max(count - dimension, 0))
        simplices = math.comb(max(count - dimension // 2, half), half)
        short = all(abs(entry) < 2**64 for row in generators for entry in row)
        return short and dimension <= _FEW_DIMENSIONS and simplices * dimension <= _FEW_SIMPLICES

    @cached_property
    def _has_small_volume(self) -> bool:
        volume = _computed({"cone": self._description[self._kind]}, "TriangulationDetSum", ())
        return bool(volume <= _SMALL_VOLUME[self._kind])


def _computed(description: dict[str, Matrix], goal: str, options: tuple[str, ...]) -> Any:
    backend = _backend()
    # Waking a second thread costs more than the small cones that are usual here.
    threads = backend.NmzSetNumberOfNormalizThreads(1)
    try:
        cone = backend.NmzCone(**{kind: list(map(list, m)) for kind, m in description.items()})
        backend.NmzCompute(cone, [goal, *options])
        return backend.NmzResult(cone, goal)
    except Exception as error:
        said = " ".join(str(error).split())
        if isinstance(error, MemoryError) or "bad_alloc" in said:
            raise deadline.out_of_memory() from None
        raise BudgetError(f"This matrix is too large for Normaliz, which says: {said}") from None
    finally:
        backend.NmzSetNumberOfNormalizThreads(threads)
