"""Cones and monoids by Normaliz, which is loaded at first need, and absent on Windows."""

import math
from typing import Any

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._geometry import lattice, normaliz_backend

# Normaliz cannot be interrupted, so only what is surely quick runs in this process.
_FEW_SIMPLICES = 30_000
_FEW_DIMENSIONS = 16
_SMALL_VOLUME = {"cone": 2_000, "monoid": 24}
_FROM_A_TRIANGULATION = ("Multiplicity", "SupportHyperplanes", "TriangulationDetSum")


def available() -> bool:
    """Return whether Normaliz is installed. This loads it."""
    try:
        normaliz_backend.load()
    except AhgmError:
        return False
    return True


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
        normaliz_backend.load()
        deadline.check()
        if self._has_small_triangulation and (
            goal in _FROM_A_TRIANGULATION or self._has_small_volume
        ):
            return normaliz_backend.compute(self._description, goal, options)
        return isolated(normaliz_backend.compute, self._description, goal, options)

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
        volume = normaliz_backend.compute(
            {"cone": self._description[self._input_type]}, "TriangulationDetSum", ()
        )
        return bool(volume <= _SMALL_VOLUME[self._input_type])
