"""Picks the sampler of a block. It reads neither a clock nor the budget, so seeded draws repeat."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._floats import contour, window
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import method as shifting
from ahgm._poisson.fit import Fit
from ahgm._poisson.table_fit import scaled_means
from ahgm._sampling import costs
from ahgm._sampling.samplers.acceptance import PILOT_SUCCESSES, RejectionSampler
from ahgm._sampling.samplers.decomposable import Decomposable
from ahgm._sampling.samplers.gaussian import Gaussian
from ahgm._sampling.samplers.listing import Listing
from ahgm._sampling.samplers.rejection import Rejection
from ahgm._sampling.samplers.rows import Rows
from ahgm._sampling.samplers.sequential import Sequential
from ahgm._sampling.samplers.shifted import Shifted

_FIRST_PILOT, _LONGEST_PILOT = 0.01, 1.0  # seconds
_QUICK_ENOUGH = 0.02  # seconds, to look no further
_SMALL_TABLE, _MANY_CELLS, _MOST_FITTED = 30, 150, 2500  # cells
_FEW_MOVES, _SECONDS_FOR_MANY = 12, 5.0  # the loops over more moves are slow to plan
_GUESSES_WITHIN = 30  # a factor
_UNKNOWN = 1e6  # the factor by which a floor is taken to fall short
_MOST_BYTES = 2e9  # of a set-up, if anything else will do


class Sampler(Protocol):
    """A way to draw from one block."""

    overhead: float  # seconds for a call
    is_portable: bool  # whether it is small enough to send to workers

    @property
    def seconds(self) -> float:
        """For one draw."""

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""


@dataclass(frozen=True)
class Choice:
    """A sampler, and what must be done once before it draws."""

    sampler: Sampler
    setup: Cost = Cost(0)  # noqa: RUF009 (it is frozen)
    prepare: Callable[[Job], None] | None = None

    def cost(self, size: int) -> Cost:
        """The cost of this many draws."""
        sampler = self.sampler
        floor = isinstance(sampler, RejectionSampler) and sampler.is_refuted
        return self.setup + Cost(sampler.overhead + budget.size(size) * sampler.seconds, 0, floor)


def choose(block: Block, size: int, job: Job) -> Choice:
    """The cheapest sampler for a number of draws from a block with more than one point."""
    if dealing := Decomposable.of(block):
        return Choice(dealing)
    return _Search(block, max(size, 1), job).best()


class _Search:
    """Tries one kind of sampler after another, while the best so far is slow enough to pay."""

    def __init__(self, block: Block, size: int, job: Job) -> None:
        self._block, self._size, self._job = block, size, job
        self._choices: list[Choice] = []

    @cached_property
    def _fit(self) -> Fit:
        return Fit(self._block)

    @property
    def _seconds(self) -> float:
        return min((self._rank(choice) for choice in self._choices), default=math.inf)

    def _rank(self, choice: Choice) -> float:
        cost = choice.cost(self._size)
        return (
            cost.seconds * max(1, cost.bytes / _MOST_BYTES) ** 4 * (_UNKNOWN if cost.floor else 1)
        )

    def best(self) -> Choice:
        """The choice."""
        options, rejecting = [self._shifted, self._listing, self._sequential], []
        if not self._block.table and len(self._block.x) > _MANY_CELLS:  # it needs no exact fit
            self._consider(options.pop(0))
        for sampler in () if self._is_over else self._by_rejection():
            rejecting.append(sampler)
            self._choices.append(Choice(sampler))
            self._pilot(sampler, _FIRST_PILOT)
            # A sampler that would end the search must first show one draw.
            leads = self._rank(Choice(sampler)) <= self._seconds and not self._beats_the_fit
            while leads and sampler.is_in_doubt and sampler.seconds < _LONGEST_PILOT / 10:
                deadline.check()
                sampler.pilot()
        for option in options:
            self._consider(option)
        for sampler in sorted(rejecting, key=lambda sampler: sampler.seconds):
            self._pilot(sampler, min(self._seconds / 10, _LONGEST_PILOT))
        if not self._choices:
            raise AccuracyError("no sampler can hold this fibre in floats")
        return min(self._choices, key=self._rank)

    def _pilot(self, sampler: RejectionSampler, seconds: float) -> None:
        """Measure the acceptance, if that can be done in this time and can change the choice."""
        while (
            sampler.accepted < PILOT_SUCCESSES
            and sampler.spent + sampler.overhead < seconds
            and sampler.seconds < _GUESSES_WITHIN * min(seconds, self._seconds / self._size)
        ):
            deadline.check()
            sampler.pilot()

    def _consider(self, option: Callable[[], list[Choice]]) -> None:
        if not self._is_over:
            with suppress(AccuracyError):
                self._choices += option()

    @property
    def _beats_the_fit(self) -> bool:
        """Whether a large block is drawn in less time than its exact fit would take."""
        cells = len(self._block.x)
        if self._block.table and cells > _MOST_FITTED:
            return bool(self._choices)
        return cells > _MANY_CELLS and self._seconds < 4 * costs.FIT * (cells / 100) ** 2

    @property
    def _is_over(self) -> bool:
        return self._seconds <= _QUICK_ENOUGH or self._beats_the_fit

    def _by_rejection(self) -> Iterator[RejectionSampler]:
        block, table = self._block, self._block.table
        means = scaled_means(block) if table and len(block.x) > _SMALL_TABLE else None
        means = self._fit.means if means is None else means
        log_total = _log_total(block, means)

        def by_rows() -> RejectionSampler:
            assert table is not None
            ways = (Rows(table, means, log_total, across) for across in (False, True))
            return min(ways, key=lambda rows: self._rank(Choice(rows)))

        makers: list[Callable[[], RejectionSampler]] = [
            lambda: Rejection(self._fit, log_total),
            lambda: Gaussian(self._fit, log_total),
        ]
        if table:
            makers.insert(0 if len(block.x) > _SMALL_TABLE else 1, by_rows)
        for make in makers:
            if not self._is_over:
                with suppress(AccuracyError):
                    yield make()

    def _shifted(self) -> list[Choice]:
        if shifting.least_cost(self._block).seconds + costs.SHIFTING_PLAN > self._seconds:
            return []
        shifted = Shifted(self._block)
        return [Choice(shifted, shifted.setup, shifted.prepare)]

    def _listing(self) -> list[Choice]:
        least = window.least_cost(self._fit, strided=False).seconds
        least += _SECONDS_FOR_MANY * (self._block.freedom > _FEW_MOVES)
        if least > min(self._seconds, 1e4):
            return []
        listing = Listing(window.Window(self._fit, strided=False))
        return [Choice(listing, listing.setup, listing.prepare)]

    def _sequential(self) -> list[Choice]:
        block = self._block
        seconds = costs.FIT + contour.least_cost(block).seconds
        if seconds * block.largest_total * self._size > self._seconds:
            return []
        if seconds < 1:
            with suppress(AccuracyError):
                seconds = costs.FIT + contour.Contour(self._fit, 1).cost.seconds
        return [Choice(Sequential(block, seconds, self._job.alone()))]


def _log_total(block: Block, means: np.ndarray) -> float:
    """About log P(AU = β) for Poisson counts, from the normal law."""
    means = means + 0.01
    if table := block.table:
        grid = np.zeros(table.shape)
        grid[tuple(np.array(table.cells).T)] = means
        spread = np.block([[np.diag(grid.sum(1)), grid], [grid.T, np.diag(grid.sum(0))]])[1:, 1:]
    else:
        matrix = np.array(block.matrix, float)
        spread = (matrix * means) @ matrix.T
    return min(
        0.0, -float(np.linalg.slogdet(2 * np.pi * spread + 1e-9 * np.eye(len(spread)))[1]) / 2
    )
