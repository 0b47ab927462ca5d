"""Draws backwards through the stages of a sum by shifting, where those have few states."""

import numpy as np

from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting.draws import ShiftedDraws, Walk
from ahgm._sampling import costs


class Shifted:
    """The sampler. It draws once it is prepared."""

    is_portable = False

    def __init__(self, block: Block) -> None:
        self._plan = ShiftedDraws(block)
        self.setup, self.seconds = self._plan.cost, self._plan.seconds_a_draw
        self.overhead = 20 * costs.CALL * len(block.x)
        self._walk: Walk

    def prepare(self, job: Job) -> None:
        """Do the sum, and keep its stages."""
        self._walk = self._plan.prepared(job)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        return self._walk.take(size, rng)
