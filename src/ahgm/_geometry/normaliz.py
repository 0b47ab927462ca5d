"""The one place that calls Normaliz."""

from typing import Any

import PyNormaliz_cpp as backend

from ahgm._base.inputs import Matrix


class Cone:
    """A Normaliz cone or monoid, described by Normaliz's own input types."""

    def __init__(self, **description: Matrix) -> None:
        self._cone = backend.NmzCone(
            **{kind: [list(row) for row in rows] for kind, rows in description.items()}
        )

    def get(self, goal: str, *options: str) -> Any:
        """One of its properties."""
        # Waking a second thread costs more than the small cones that are usual here.
        threads = backend.NmzSetNumberOfNormalizThreads(1)
        try:
            backend.NmzCompute(self._cone, [goal, *options])
            return backend.NmzResult(self._cone, goal)
        finally:
            backend.NmzSetNumberOfNormalizThreads(threads)

    def rows(self, goal: str, *options: str) -> Matrix:
        """A property that is a list of vectors."""
        return tuple(map(tuple, self.get(goal, *options)))
