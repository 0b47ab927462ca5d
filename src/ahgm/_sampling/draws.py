"""Draws from a whole problem, in chunks with seeds of their own: the same for any workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ahgm._base import budget, deadline, inputs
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
from ahgm._sampling.planner import Sampler, choose

_SECONDS_A_CHUNK, _ENTRIES_A_CHUNK = 0.1, 2**19
_MOST_ENTRIES = 2**22  # of a chunk that is made longer to pay for its overhead


def generator(rng: Any) -> np.random.Generator:
    """A user's seed or generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {inputs.shown(rng)}; use a seed ≥ 0 or a NumPy Generator"
        ) from None


@dataclass(frozen=True)
class _Piece:
    """How one part is drawn: by a sampler, or as its one point. Merged cells are then parted."""

    source: Sampler | Sequence[int]
    cells: list[int]
    partings: list[tuple[int, int, float]]  # a cell, one that holds its count too, and its share

    @classmethod
    def of(cls, part: Part, x: Weights, sampler: Sampler | None) -> "_Piece":
        holders, partings = [], []
        for cells, weight in zip(part.cells, part.block.x, strict=True):
            *others, holder = sorted(cells, key=x.__getitem__)  # no share is above a half
            holders.append(holder)
            for cell in others:
                partings.append((cell, holder, float(x[cell] / weight)))
                weight -= x[cell]
        return cls(sampler or part.block.point or (), holders, partings)


def _chunk(pieces: list[_Piece], width: int, size: int, seed: list[int]) -> np.ndarray:
    rng, draws = np.random.default_rng(seed), np.zeros((width, size), np.int64)
    with one_thread():
        for piece in pieces:
            deadline.check()
            source = piece.source
            counts = np.array([source]) if isinstance(source, Sequence) else source.draw(size, rng)
            draws[piece.cells] = counts.T
            for cell, holder, share in piece.partings:
                draws[cell] = binomial(draws[holder], share, rng)
                draws[holder] -= draws[cell]
    return draws.T


class Draws:
    """The samplers of the parts of a non-empty fibre, planned for about `size` draws."""

    def __init__(self, solution: Solution, size: int, job: Job) -> None:
        x, parts = solution.problem.x, solution.require_points()
        if any(part.block.largest_total > LARGEST_COUNT for part in parts):
            raise InputError("counts past 2^50 are too large for draws")
        with deadline.within(job.budget, "Drawing"), one_thread():
            choices = [choose(p.block, size, job) if p.block.freedom else None for p in parts]
        self._width, self._job, self._prepared = len(x), job, False
        self._choices = [choice for choice in choices if choice]
        self._pieces = [
            _Piece.of(part, x, choice.sampler if choice else None)
            for part, choice in zip(parts, choices, strict=True)
        ]
        samplers = [choice.sampler for choice in self._choices]
        self.is_portable = all(sampler.is_portable for sampler in samplers)
        partings = sum(len(piece.partings) for piece in self._pieces)
        self._each = costs.ENTRY * len(x) + costs.DEALT_CELL * partings
        self._each += sum(sampler.seconds for sampler in samplers)
        overhead = costs.CALL * (len(parts) + 4 * partings) + sum(s.overhead for s in samplers)
        usual = min(_SECONDS_A_CHUNK / self._each, _ENTRIES_A_CHUNK / len(x))
        paying = min(8 * overhead / self._each, _MOST_ENTRIES / len(x))
        self.chunk_size = int(max(usual, paying, 1))
        self._each += overhead / self.chunk_size

    def cost(self, size: int) -> Cost:
        """The estimated cost of some draws, all kept."""
        setups = [choice.setup for choice in self._choices]
        memory = sum(setup.bytes for setup in setups) + 8 * budget.size(size) * self._width
        return sum(setups, Cost(budget.size(size) * self._each, memory))

    def require_affordable(self, cost: Cost) -> None:
        """Refuse draws that are past the budget."""
        fewer_fit = budget.fits(self.cost(1), self._job.budget)
        budget.require(cost, self._job.budget, "Drawing", "Ask for fewer draws." * fewer_fit)

    def prepare(self) -> None:
        """Do what `cost(0)` estimates, unless it is done."""
        for choice in () if self._prepared else self._choices:
            if choice.prepare:
                choice.prepare(self._job)
        self._prepared = True

    def _chunks(self, size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        self.prepare()
        seed, each = rng.integers(2**63, size=2).tolist(), self.chunk_size
        tasks = [
            (self._pieces, self._width, min(each, size - start), [*seed, start])
            for start in range(0, size, each)
        ]
        runner = self._job if self.is_portable else self._job.alone()
        with (
            self._job.stage("draws", size) as advance,
            runner.results(_chunk, tasks, size * self._each) as chunks,
        ):
            for chunk in chunks:
                advance(len(chunk))
                yield chunk

    def take(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        with deadline.within(self._job.budget, "Drawing"):
            self.require_affordable(self.cost(size))
            draws, done = np.empty((size, self._width), np.int64), 0
            for chunk in self._chunks(size, rng) if size else ():
                draws[done : (done := done + len(chunk))] = chunk
        return draws
