"""Draws by inversion, from a list of every point whose probability a float can resolve."""

import numpy as np

from ahgm._base.budget import Cost
from ahgm._numeric.window import Window

_DEPTH = 45  # what is left out weighs less than a thousandth of the spacing of uniform floats


class Listing:
    """The sampler. The list is made at the first draw."""

    seconds = 2e-7

    def __init__(self, window: Window) -> None:
        self._window, self._region = window, window.region(_DEPTH)
        memory = self._region.sizes[-1] * 16 * (window.moves.shape[1] + 2)
        self.setup = self._region.cost + Cost(0, memory)
        self._list: tuple[np.ndarray, np.ndarray] | None = None

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        if self._list is None:
            chunks = [(multiples, surprises) for multiples, _, surprises in self._region.chunks()]
            multiples, surprises = (np.hstack(parts) for parts in zip(*chunks, strict=True))
            self._list = multiples, np.cumsum(np.exp(surprises.min() - surprises))
        multiples, cumulative = self._list
        chosen = np.searchsorted(cumulative[:-1], rng.random(size) * cumulative[-1], side="right")
        return np.asarray(self._window.top + (self._window.moves @ multiples[:, chosen]).T)
