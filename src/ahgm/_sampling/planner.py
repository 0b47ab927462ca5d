"""Picks the sampler of a block. It reads neither a clock nor the budget, so seeded draws repeat.

Samplers are built one after another, for as long as the best so far is slow enough to pay for the
search. The cost of a rejection sampler depends on its acceptance rate, which pilot runs measure.
A *floor* is a cost that is only a lower bound. A *handicap* is time added for the ranking alone.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._floats import window
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import TableMargins
from ahgm._partial_sums.shifting import method as shifting
from ahgm._poisson.fit import PoissonFit, rough_table_means
from ahgm._sampling import costs
from ahgm._sampling.sampler import Sampler
from ahgm._sampling.samplers.decomposable import DecomposableSampler
from ahgm._sampling.samplers.free_cells import FreeCellSampler
from ahgm._sampling.samplers.gaussian import GaussianSampler
from ahgm._sampling.samplers.inversion import ListSampler, ShiftingSampler
from ahgm._sampling.samplers.rejection import PILOT_SUCCESSES, RejectionSampler
from ahgm._sampling.samplers.rows import RowSampler

_FIRST_PILOT_SECONDS = 0.01
_LONGEST_PILOT_SECONDS = 1.0
_PILOT_SHARE = 0.1  # of the time of the best plan, which a later pilot may take
_QUICK_ENOUGH_SECONDS = 0.02  # a search for a quicker plan would take longer than this one
_GUESS_ERROR = 30  # the factor by which a guessed acceptance rate may be too low

_SMALL_TABLE = 30  # cells, past which drawing by rows usually wins
_MANY_CELLS = 150  # past which the fit may take longer than all the draws
_HUGE_TABLE = 2500  # cells, past which nothing rivals drawing by rows
_MOST_QUICKLY_LISTED_MOVES = 12  # the loops of a list over more moves are slow to plan
_HOPELESS_SECONDS = 1e4  # a list that takes longer is not even planned

_FLOOR_PENALTY = 1e6  # the factor by which a floor is taken to fall short of the true time
_MOST_BYTES = 2e9  # of a set-up, if anything else will do


def choose_sampler(block: Block, size: int) -> Sampler[np.ndarray]:
    """Return the cheapest sampler for `size` draws from a block with more than one point."""
    return DecomposableSampler.of_block(block) or _SamplerSearch(block, max(size, 1)).run()


class _ShiftingOrNext(ShiftingSampler):
    """Draws by shifting, or by the next best sampler if the sum turns out to be inaccurate.

    That shows only once the sum is done. It happens under weights of very different sizes.
    """

    def __init__(self, block: Block, size: int) -> None:
        super().__init__(block)
        self._block, self._size = block, size
        self._substitute: Sampler[np.ndarray] | None = None

    def prepare(self, job: Job) -> None:
        try:
            super().prepare(job)
        except AccuracyError:
            substitute = _SamplerSearch(self._block, self._size, may_shift=False).run()
            cost = substitute.setup + Cost(self._size * substitute.seconds_per_draw)
            budget.require(cost, job.budget, "Drawing")
            substitute.prepare(job)
            self._substitute = substitute

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._substitute.draw(size, rng) if self._substitute else super().draw(size, rng)


class _SamplerSearch:
    """The samplers that have been built for a block so far."""

    def __init__(self, block: Block, size: int, may_shift: bool = True) -> None:
        self._block = block
        self._size = size
        self._may_shift = may_shift
        self._samplers: list[Sampler[np.ndarray]] = []

    def run(self) -> Sampler[np.ndarray]:
        """Build and pilot samplers while that pays, and return the cheapest."""
        # Shifting needs no fit, so it goes first where the fit is slow.
        shifting_first = not self._block.table and len(self._block.x) > _MANY_CELLS
        if shifting_first:
            self._try(self._shifting_sampler)
        rejection_samplers = []
        for sampler in self._rejection_samplers():
            rejection_samplers.append(sampler)
            self._samplers.append(sampler)
            self._pilot(sampler, _FIRST_PILOT_SECONDS)
            self._confirm_if_best(sampler)
        if not shifting_first:
            self._try(self._shifting_sampler)
        self._try(self._list_sampler)
        for sampler in sorted(rejection_samplers, key=lambda sampler: sampler.seconds_per_draw):
            self._pilot(sampler, min(_PILOT_SHARE * self._best_seconds(), _LONGEST_PILOT_SECONDS))
        if not self._samplers:
            raise AccuracyError("no sampler can hold this fibre in floats")
        best = cheapest(map(self._plan, self._samplers)).engine
        assert best is not None
        return best

    @cached_property
    def _fit(self) -> PoissonFit:
        return PoissonFit(self._block)

    def _plan(self, sampler: Sampler[np.ndarray]) -> Plan[Sampler[np.ndarray]]:
        """Return a sampler's plan, with a handicap for much memory or a cost that is a floor."""
        seconds = (
            sampler.seconds_per_call + budget.capped_float(self._size) * sampler.seconds_per_draw
        )
        is_floor = isinstance(sampler, RejectionSampler) and sampler.guess_is_refuted
        cost = sampler.setup + Cost(seconds, floor=is_floor)
        penalty = max(1, cost.bytes / _MOST_BYTES) ** 4 * (_FLOOR_PENALTY if cost.floor else 1)
        handicap = cost.seconds * (penalty - 1) if penalty > 1 else 0.0
        return Plan(type(sampler).__name__, cost, sampler, handicap=handicap)

    def _seconds(self, sampler: Sampler[np.ndarray]) -> float:
        """Return the time by which a sampler is ranked, handicap included."""
        plan = self._plan(sampler)
        return plan.cost.seconds + plan.handicap

    def _best_seconds(self) -> float:
        return min(map(self._seconds, self._samplers), default=math.inf)

    def _beats_the_fit(self) -> bool:
        """Return whether a large block is drawn in less time than its fit and chart would take."""
        cells = len(self._block.x)
        if self._block.table and cells > _HUGE_TABLE:
            return bool(self._samplers)
        return cells > _MANY_CELLS and self._best_seconds() < costs.LARGE_FIT * (cells / 100) ** 2

    def _search_is_over(self) -> bool:
        return self._best_seconds() <= _QUICK_ENOUGH_SECONDS or self._beats_the_fit()

    def _pilot(self, sampler: RejectionSampler, seconds: float) -> None:
        """Measure an acceptance rate, if that fits in `seconds` and can change the choice."""
        while sampler.accepted < PILOT_SUCCESSES:
            has_time = sampler.pilot_seconds + sampler.seconds_per_call < seconds
            seconds_to_beat = min(seconds, self._best_seconds() / self._size)
            if not (has_time and sampler.seconds_per_draw < _GUESS_ERROR * seconds_to_beat):
                return
            sampler.run_pilot()

    def _confirm_if_best(self, sampler: RejectionSampler) -> None:
        """Make a sampler that could end the search show one draw, or else refute its guess."""
        if self._seconds(sampler) <= self._best_seconds() and not self._beats_the_fit():
            longest = _PILOT_SHARE * _LONGEST_PILOT_SECONDS
            while sampler.guess_is_untested and sampler.seconds_per_draw < longest:
                sampler.run_pilot()

    def _try(self, build: Callable[[], Sampler[np.ndarray] | None]) -> None:
        """Add the sampler that a function builds, unless the search is over or it cannot."""
        if not self._search_is_over():
            with suppress(AccuracyError):
                if sampler := build():
                    self._samplers.append(sampler)

    def _rejection_samplers(self) -> Iterator[RejectionSampler]:
        """Yield the rejection samplers, the most promising first, until the search is over."""
        if self._search_is_over():
            return
        block, table = self._block, self._block.table
        prefers_rows = table is not None and len(block.x) > _SMALL_TABLE
        rough_means = rough_table_means(block) if prefers_rows else None  # all that rows need
        means = self._fit.means if rough_means is None else rough_means
        log_total = _normal_log_fibre_probability(block, means)
        builders: list[Callable[[], RejectionSampler]] = [
            lambda: FreeCellSampler(self._fit, log_total),
            lambda: GaussianSampler(self._fit, log_total),
        ]
        if table:
            position = 0 if prefers_rows else 1
            builders.insert(position, lambda: self._row_sampler(table, means, log_total))
        for build in builders:
            deadline.check()
            if not self._search_is_over():
                with suppress(AccuracyError):
                    yield build()

    def _row_sampler(self, table: TableMargins, means: np.ndarray, log_total: float) -> RowSampler:
        by_rows = RowSampler(table, means, log_total, transposed=False)
        by_columns = RowSampler(table, means, log_total, transposed=True)
        return min(by_rows, by_columns, key=self._seconds)

    def _shifting_sampler(self) -> ShiftingSampler | None:
        if not self._may_shift:
            return None
        least_seconds = shifting.least_cost(self._block).seconds + costs.SHIFTING_PLAN
        if least_seconds > self._best_seconds():
            return None
        return _ShiftingOrNext(self._block, self._size)

    def _list_sampler(self) -> ListSampler | None:
        least_seconds = window.least_cost(self._fit, strided=False).seconds
        if self._block.kernel_dimension > _MOST_QUICKLY_LISTED_MOVES:
            least_seconds += costs.LISTING_PLAN
        if least_seconds > min(self._best_seconds(), _HOPELESS_SECONDS):
            return None
        return ListSampler(window.ModeWindow(self._fit, strided=False))


def _normal_log_fibre_probability(block: Block, means: np.ndarray) -> float:
    """Return the normal approximation to log P(AU = β), for Poisson counts with these means."""
    variances = means + 0.01  # this and the ridge keep the covariance regular where means vanish
    if table := block.table:
        grid = np.zeros(table.shape)
        grid[tuple(np.array(table.cells).T)] = variances
        covariance = np.block([[np.diag(grid.sum(1)), grid], [grid.T, np.diag(grid.sum(0))]])
        covariance = covariance[1:, 1:]  # one margin follows from the others
    else:
        matrix = np.array(block.matrix, float)
        covariance = (matrix * variances) @ matrix.T
    ridge = 1e-9 * np.eye(len(covariance))
    log_determinant = float(np.linalg.slogdet(2 * np.pi * covariance + ridge)[1])
    return min(0.0, -log_determinant / 2)
