"""Draws from a whole problem, in chunks with seeds of their own: the same for any workers."""

from typing import Any

import numpy as np

from ahgm._base import budget, inputs
from ahgm._base.budget import Cost
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.precision import to_floats
from ahgm._draws.acceptance import RejectionSampler
from ahgm._draws.listing import Listing
from ahgm._draws.planner import Sampler, choose
from ahgm._exact.solution import Solution
from ahgm._numeric.poisson import LARGEST_COUNT

_SECONDS_A_TASK = 0.1


def generator(rng: Any) -> np.random.Generator:
    """A user's seed or generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {inputs.shown(rng)}; use a seed ≥ 0 or a NumPy Generator"
        ) from None


def _chunk(sampler: Sampler, size: int, seed: list[int]) -> np.ndarray:
    return sampler.draw(size, np.random.default_rng(seed))


class Draws:
    """The samplers of the parts of a non-empty fibre, planned for about `size` draws."""

    def __init__(self, solution: Solution, size: int, job: Job) -> None:
        problem, parts = solution.problem, solution.require_points()
        if any(part.block.largest_total > LARGEST_COUNT for part in parts):
            raise InputError("counts past 2^50 are too large for draws")
        self._x, self._parts, self._job = problem.x, parts, job
        self._choices = [choose(p.block, size, job) if p.block.freedom else None for p in parts]

    def cost(self, size: int) -> Cost:
        """The estimated cost of some draws."""
        entries = budget.size(size) * len(self._x)
        costs = (choice.cost(size) for choice in self._choices if choice)
        return sum(costs, Cost(1e-8 * entries, 24 * entries))

    def require_affordable(self, cost: Cost) -> None:
        """Refuse draws that are past the budget."""
        budget.require(cost, self._job.budget, "Drawing", "Ask for fewer draws.")

    def take(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        self.require_affordable(self.cost(size))
        draws = np.zeros((size, len(self._x)), np.int64)
        for part, choice in zip(self._parts, self._choices, strict=True) if size else ():
            counts = (
                self._from(choice.sampler, size, rng)
                if choice
                else np.tile(part.block.point or (), (size, 1))
            )
            draws[:, [cells[0] for cells in part.cells]] = counts
            for column, cells in enumerate(part.cells):
                if len(cells) > 1:  # smallest first, so that no chance is lost to rounding
                    rising = sorted(cells, key=self._x.__getitem__)
                    shares = to_floats([self._x[cell] / part.block.x[column] for cell in rising])
                    draws[:, rising] = rng.multinomial(counts[:, column], shares)
        return draws

    def _from(self, sampler: Sampler, size: int, rng: np.random.Generator) -> np.ndarray:
        if isinstance(sampler, Listing):  # sending its list to a worker costs more than drawing
            return sampler.draw(size, rng)
        each = max(
            int(_SECONDS_A_TASK / sampler.seconds),
            1 if isinstance(sampler, RejectionSampler) else 64,
        )
        seed = rng.integers(2**63, size=2).tolist()
        tasks = [
            (sampler, min(each, size - start), [*seed, start]) for start in range(0, size, each)
        ]
        return np.concatenate(self._job.map(_chunk, tasks, "draws", size * sampler.seconds))
