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
    """Return whether Normaliz is installed. This loads it."""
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
    """The keywords are Normaliz's input types, and describe a `cone` or a `monoid`."""

    def __init__(self, **description: Matrix) -> None:
        self._description = description
        self._input_type = "monoid" if "monoid" in description else "cone"
        if points := description.get("monoid"):  # dependent coordinates slow Normaliz a lot
            description["monoid"] = lattice.select_columns(
                points, lattice.independent_columns(points)
            )

    def get(self, goal: str, *options: str) -> Any:
        """Return the property that Normaliz calls `goal`, such as "HilbertBasis"."""
        _backend()
        deadline.check()
        if self._has_small_triangulation and (
            goal in _FROM_A_TRIANGULATION or self._has_small_volume
        ):
            return _compute(self._description, goal, options)
        return isolated(_compute, self._description, goal, options)

    def rows(self, goal: str, *options: str) -> Matrix:
        """Return a property that is a list of vectors."""
        return tuple(map(tuple, self.get(goal, *options)))

    @cached_property
    def _has_small_triangulation(self) -> bool:
        """Return whether a triangulation is surely quick.

        The upper bound theorem, for the generators or their Gale dual, limits its simplices.
        """
        generators = self._description[self._input_type]
        count, dimension = len(generators), len(generators[0])
        half_dimension = min((dimension + 1) // 2, max(count - dimension, 0))
        most_simplices = math.comb(max(count - dimension // 2, half_dimension), half_dimension)
        return (
            all(abs(entry) < 2**64 for row in generators for entry in row)
            and dimension <= _FEW_DIMENSIONS
            and most_simplices * dimension <= _FEW_SIMPLICES
        )

    @cached_property
    def _has_small_volume(self) -> bool:
        """Return whether the volume, on which the work for a Hilbert basis depends, is small."""
        volume = _compute({"cone": self._description[self._input_type]}, "TriangulationDetSum", ())
        return bool(volume <= _SMALL_VOLUME[self._input_type])


def _compute(description: dict[str, Matrix], goal: str, options: tuple[str, ...]) -> Any:
    """Ask Normaliz for one property, and turn its failures into the errors of ahgm."""
    backend = _backend()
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
