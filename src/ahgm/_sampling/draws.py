"""Exact draws from a whole fibre, which is a product of independent parts.

Each part has a sampler of its own, or a single point. Cells with equal columns of A are merged in a
part. Given their total they are multinomial, so they are split off again one binomial at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.blas import one_thread
from ahgm._base.budget import Cost
from ahgm._base.errors import InputError
from ahgm._base.inputs import Weights
from ahgm._base.jobs import Job
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Part
from ahgm._poisson.log_pmf import LARGEST_COUNT
from ahgm._poisson.variates import binomial
from ahgm._sampling import costs
from ahgm._sampling.planner import choose_sampler
from ahgm._sampling.sampler import (
    OVERHEADS_PER_BATCH,
    Sampler,
    TableSampler,
    draw_batches,
    new_seed,
    split_into_batches,
)

# A usual batch is short enough to report progress, and small enough to stay in the cache.
_SECONDS_PER_BATCH = 0.1
_ENTRIES_PER_BATCH = 2**19
_MOST_ENTRIES_PER_BATCH = 2**22  # however large its overhead


class _Split(NamedTuple):
    """A cell that takes a binomial share of the merged count that another cell holds."""

    cell: int
    holder: int
    probability: float


class _PartSampler:
    """Draws the cells of one part. Without a sampler, its block has a single point."""

    def __init__(self, part: Part, x: Weights, sampler: Sampler[np.ndarray] | None) -> None:
        self._sampler = sampler
        self._point = part.block.point if sampler is None else None
        self._holders: list[int] = []
        self.splits: list[_Split] = []
        for cells, weight in zip(part.cells, part.block.x, strict=True):
            # The heaviest cell holds the merged count, so that no probability is above a half.
            *others, holder = sorted(cells, key=x.__getitem__)
            self._holders.append(holder)
            for cell in others:
                self.splits.append(_Split(cell, holder, float(x[cell] / weight)))
                weight -= x[cell]

    def fill(self, counts: np.ndarray, rng: np.random.Generator) -> None:
        """Write draws into this part's rows of `counts`, which has shape (cells, draws)."""
        if self._sampler is None:
            counts[self._holders] = np.array([self._point]).T
        else:
            counts[self._holders] = self._sampler.draw(counts.shape[1], rng).T
        for cell, holder, probability in self.splits:
            counts[cell] = binomial(counts[holder], probability, rng)
            counts[holder] -= counts[cell]


class _ProductSampler(Sampler[np.ndarray]):
    """Draws all parts of a fibre. Its time for a draw includes a share of a batch's overhead."""

    seconds_per_draw = 0.0

    def __init__(
        self, parts: Sequence[Part], x: Weights, samplers: Sequence[Sampler[np.ndarray] | None]
    ) -> None:
        self.cells = len(x)
        self._parts = [_PartSampler(p, x, s) for p, s in zip(parts, samplers, strict=True)]
        self._samplers = [sampler for sampler in samplers if sampler is not None]
        self._is_prepared = False
        self.is_portable = all(sampler.is_portable for sampler in self._samplers)
        setups = [sampler.setup for sampler in self._samplers]
        self.setup = sum(setups, Cost(0, sum(setup.bytes for setup in setups)))

        splits = sum(len(part.splits) for part in self._parts)
        draw_seconds = costs.ENTRY * self.cells + costs.HYPERGEOMETRIC * splits
        draw_seconds += sum(sampler.seconds_per_draw for sampler in self._samplers)
        overhead = costs.CALL * (len(parts) + costs.SPLIT_CALLS * splits)
        overhead += sum(sampler.seconds_per_call for sampler in self._samplers)
        usual_size = min(_SECONDS_PER_BATCH / draw_seconds, _ENTRIES_PER_BATCH / self.cells)
        efficient_size = min(
            OVERHEADS_PER_BATCH * overhead / draw_seconds, _MOST_ENTRIES_PER_BATCH / self.cells
        )
        self.batch_size = int(max(usual_size, efficient_size, 1))
        self.seconds_per_draw = draw_seconds + overhead / self.batch_size

    def prepare(self, job: Job) -> None:
        if not self._is_prepared:
            for sampler in self._samplers:
                sampler.prepare(job)
            self._is_prepared = True

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        counts = np.zeros((self.cells, size), np.int64)
        for part in self._parts:
            deadline.check()
            part.fill(counts, rng)
        return counts.T


class FibreDraws:
    """Draws from a non-empty fibre within a job's budget, planned for about `size` of them."""

    def __init__(self, solution: Solution, size: int, job: Job) -> None:
        parts = solution.require_points()
        if any(part.block.largest_total > LARGEST_COUNT for part in parts):
            raise InputError("counts past 2^50 are too large for draws")
        with deadline.within(job.budget, "Drawing"), one_thread():
            samplers = [
                choose_sampler(p.block, size) if p.block.kernel_dimension else None for p in parts
            ]
        self._job = job
        self._sampler = _ProductSampler(parts, solution.problem.x, samplers)
        self.batch_size = self._sampler.batch_size
        self.is_portable = self._sampler.is_portable

    def cost(self, size: int) -> Cost:
        """Return the estimated cost of preparing, and of taking and keeping `size` draws."""
        sampler, draws = self._sampler, budget.capped_float(size)
        memory = sampler.setup.bytes + 8 * draws * sampler.cells
        return sampler.setup + Cost(draws * sampler.seconds_per_draw, memory)

    def prepare(self) -> None:
        """Do the work that `cost(0)` estimates, unless it is done."""
        self._sampler.prepare(self._job)

    def take(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return an array of draws, of shape (size, cells)."""
        job = self._job
        with deadline.within(job.budget, "Drawing"):
            advice = "Ask for fewer draws." if budget.fits(self.cost(1), job.budget) else ""
            budget.require(self.cost(size), job.budget, "Drawing", advice)
            draws = np.empty((size, self._sampler.cells), np.int64)
            if not size:
                return draws
            self.prepare()
            batches = split_into_batches(0, size, self.batch_size)
            with (
                job.stage("draws", size) as advance,
                draw_batches(self._sampler, batches, new_seed(rng), job) as samples,
            ):
                for batch, sample in zip(batches, samples, strict=True):
                    draws[batch.key : batch.key + batch.size] = sample
                    advance(batch.size)
        return draws


class CellSampler(TableSampler):
    """Draws some of the cells of a fibre, planned for about `size` draws."""

    def __init__(self, solution: Solution, cells: list[int], size: int, job: Job) -> None:
        self._draws, self._cells = FibreDraws(solution, size, job), cells
        self.setup, self.is_portable = self._draws.cost(0), self._draws.is_portable
        self.seconds_per_draw = (self._draws.cost(size).seconds - self.setup.seconds) / size
        self.batch_size = self._draws.batch_size

    def prepare(self, job: Job) -> None:
        self._draws.prepare()

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._draws.take(size, rng)[:, self._cells]
