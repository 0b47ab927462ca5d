"""Draws by inversion of probabilities that are computed once, before the first draw."""

import math

import numpy as np

from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._floats.window import ModeWindow
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting.draws import ShiftedDraws
from ahgm._sampling import costs
from ahgm._sampling.sampler import Sampler

_NEGLIGIBLE_LOG_FALL = 45  # e^−45 is less than a thousandth of the spacing of uniform floats


class ListSampler(Sampler[np.ndarray]):
    """Draws from a list of every point whose probability a float can resolve."""

    is_portable = False
    seconds_per_draw = 0.0

    def __init__(self, window: ModeWindow) -> None:
        self._window = window
        self._region = window.region(_NEGLIGIBLE_LOG_FALL)
        self.seconds_per_draw = costs.LISTED_DRAW
        bytes_per_point = 16 * (window.moves.shape[1] + 2)
        self.setup = self._region.cost + Cost(0, self._region.sizes[-1] * bytes_per_point)

    def prepare(self, job: Job) -> None:
        """List the points, as multiples of the moves, with their cumulative probabilities."""
        multiples, neg_logs = [], []
        with job.stage("listing", math.ceil(self._region.sizes[-1]) + 1) as advance:
            for chunk_multiples, _, chunk_neg_logs in self._region.chunks():
                multiples.append(chunk_multiples)
                neg_logs.append(chunk_neg_logs)
                advance(len(chunk_neg_logs))
        neg_log_pmf = np.hstack(neg_logs)
        self._multiples = np.hstack(multiples)
        self._cumulative = np.cumsum(np.exp(neg_log_pmf.min() - neg_log_pmf))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        uniforms = rng.random(size) * self._cumulative[-1]
        chosen = np.searchsorted(self._cumulative[:-1], uniforms, side="right")
        return np.asarray(self._window.mode + (self._window.moves @ self._multiples[:, chosen]).T)


class ShiftingSampler(Sampler[np.ndarray]):
    """Draws backwards through the stages of the shift algorithm, where those have few states."""

    is_portable = False
    seconds_per_call = seconds_per_draw = 0.0

    def __init__(self, block: Block) -> None:
        self._plan = ShiftedDraws(block)
        self.setup = self._plan.cost
        self.seconds_per_draw = self._plan.seconds_a_draw
        self.seconds_per_call = costs.SHIFTED_CELL_CALLS * costs.CALL * len(block.x)

    def prepare(self, job: Job) -> None:
        self._stages = self._plan.prepare(job)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._stages.draw(size, rng)
