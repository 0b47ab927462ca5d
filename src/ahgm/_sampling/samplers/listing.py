"""Draws by inversion, from a list of every point whose probability a float can resolve."""

import math

import numpy as np

from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._floats.window import Window
from ahgm._sampling import costs

_DEPTH = 45  # what is left out weighs less than a thousandth of the spacing of uniform floats


class Listing:
    """The sampler. It draws once it is prepared."""

    overhead, is_portable = 0.0, False

    def __init__(self, window: Window) -> None:
        self._window, self._region = window, window.region(_DEPTH)
        self.seconds = costs.LISTED_DRAW
        memory = self._region.sizes[-1] * 16 * (window.moves.shape[1] + 2)
        self.setup = self._region.cost + Cost(0, memory)
        self._list: tuple[np.ndarray, np.ndarray]

    def prepare(self, job: Job) -> None:
        """Make the list."""
        chunks = []
        with job.stage("listing", math.ceil(self._region.sizes[-1]) + 1) as advance:
            for multiples, _, surprises in self._region.chunks():
                chunks.append((multiples, surprises))
                advance(len(surprises))
        multiples, surprises = (np.hstack(parts) for parts in zip(*chunks, strict=True))
        self._list = multiples, np.cumsum(np.exp(surprises.min() - surprises))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        multiples, cumulative = self._list
        chosen = np.searchsorted(cumulative[:-1], rng.random(size) * cumulative[-1], side="right")
        return np.asarray(self._window.top + (self._window.moves @ multiples[:, chosen]).T)
