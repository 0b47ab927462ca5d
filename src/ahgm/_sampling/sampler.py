"""What every sampler offers, and the one loop that runs a sampler in seeded batches.

A batch has a generator of its own, seeded by the seed of the whole run and the batch's key. So the
draws are the same for any number of workers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ahgm._base.blas import one_thread
from ahgm._base.budget import Cost
from ahgm._base.heap import reuse_freed_memory
from ahgm._base.jobs import Job

Sample_co = TypeVar("Sample_co", covariant=True)

_USUAL_BATCH_ENTRIES = 2**20  # so that the comparison of a batch stays quick and small
OVERHEADS_PER_BATCH = 8  # a batch grows until its draws take this many times its overhead,
_MOST_USUAL_BATCHES = 4  # or until it is this many times the usual size


class Sampler(Protocol[Sample_co]):
    """A source of random tables, with its estimated costs. A subclass inherits the defaults."""

    setup: Cost = Cost(0)  # what `prepare` costs
    is_portable: bool = True  # whether it is small enough to send to workers

    @property
    def seconds_per_call(self) -> float:
        """Return the estimated time that `draw` takes whatever its size."""
        return 0.0

    @property
    def seconds_per_draw(self) -> float:
        """Return the estimated time that one more draw adds to a call."""

    def prepare(self, job: Job) -> None:
        """Do the work that is needed once, before the first draw."""
        return

    def draw(self, size: int, rng: np.random.Generator) -> Sample_co:
        """Return `size` draws. Plain draws are an array of shape (size, cells)."""


class TableSampler(Sampler[np.ndarray]):
    """Plain draws of tables from a function, with the `batch_size` in which to take them.

    Its time for a draw includes a share of a batch's overhead.
    """

    seconds_per_draw = 0.0

    def __init__(
        self,
        draw: Callable[[int, np.random.Generator], np.ndarray],
        cells: int,
        seconds_per_draw: float,
        overhead: float = 0.0,
    ) -> None:
        self._draw = draw
        usual = _USUAL_BATCH_ENTRIES // cells + 1
        efficient = OVERHEADS_PER_BATCH * overhead / seconds_per_draw
        self.batch_size = int(min(max(usual, efficient), _MOST_USUAL_BATCHES * usual))
        self.seconds_per_draw = seconds_per_draw + overhead / self.batch_size

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._draw(size, rng)


class Batch(NamedTuple):
    """A number of draws, and the key that tells their seed from those of the other batches."""

    key: int
    size: int


def new_seed(rng: np.random.Generator) -> list[int]:
    """Return a seed of 126 bits for one run of batches."""
    return list(rng.integers(2**63, size=2).tolist())


def split_into_batches(start: int, stop: int, batch_size: int) -> list[Batch]:
    """Return batches for the draws numbered from `start` to `stop`, keyed by their first draw."""
    return [Batch(first, min(batch_size, stop - first)) for first in range(start, stop, batch_size)]


def draw_batches(
    sampler: Sampler[Sample_co], batches: Sequence[Batch], seed: list[int], job: Job
) -> AbstractContextManager[Iterator[Sample_co]]:
    """Return a context that gives the draws of each batch in order, from a prepared sampler.

    Leaving the context stops the job's workers.
    """
    tasks = [(batch.size, [*seed, batch.key]) for batch in batches]
    seconds = sum(sampler.seconds_per_call + b.size * sampler.seconds_per_draw for b in batches)
    runner = job if sampler.is_portable else job.serial()
    return runner.results(partial(_draw_batch, sampler), tasks, seconds)


def _draw_batch(sampler: Sampler[Sample_co], size: int, seed: list[int]) -> Sample_co:
    reuse_freed_memory()
    with one_thread():
        return sampler.draw(size, np.random.default_rng(seed))
