"""Independent runs of a proposal, and their estimate once it accounts for the known tables.

A *run* is one batch of weighted draws. Each run is unbiased, and their spread gives the standard
error. Times are estimated, never measured, so a seed always gives the same result.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ahgm._base.budget import Cost, require
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._poisson.statistic import Statistic
from ahgm._sampling.importance.proposal import Proposal
from ahgm._sampling.known_tables import KnownTables, TailRegion
from ahgm._sampling.sampler import Batch, draw_batches, new_seed
from ahgm._sampling.tail_estimate import (
    TailEstimate,
    TailSums,
    error_between_runs,
    missed_tables,
    weighted_estimate,
)

LARGEST_ERROR = 0.15  # relative; past it the runs are too skewed for their spread to be the error
FEWEST_EFFECTIVE = 100  # extreme draws, by Kish's count; with fewer, an error means little
_FEWEST_RUNS = 16  # for their spread to be an error
_SMALLEST_RUN = 256  # tables; resampling fewer loses too many
_LARGEST_RUN = 8192  # tables; more, or more entries, would leave the cache
_ENTRIES_PER_RUN = 2**20
_TARGET_ERROR = 0.004  # relative; more runs are not worth their time
_LEAST_FIBRE_ERROR = 1e-5  # relative; runs that all draw one table have no spread
_GAIN_OF_AIMING = 4  # the last move makes an extreme table about this much likelier, or more
_LARGE_KNOWN_SHARE = 0.1  # of an estimate; one more table like the known ones could spoil it
_MOST_WIDENINGS = 2
_MOST_MOVES_TO_RETRY = 30  # where draws fail outright on a larger fibre, a few tables will not help


class _RunResults(NamedTuple):
    sums: list[TailSums]  # one for each run
    log_drawn: np.ndarray  # the log of the total weight that each known table got in all runs


class CheckedRuns:
    """Estimates the Poisson probability of the tables that a proposal is for.

    Those are the extreme ones, or the whole fibre. `known` holds the likeliest that a search found.
    """

    def __init__(self, proposal: Proposal, statistic: Statistic, job: Job) -> None:
        self._proposal, self._statistic, self._job = proposal, statistic, job
        region = TailRegion(
            observed=proposal.null.observed,
            basis=proposal.order.basis(),
            fitted=statistic.fitted,
            scores=proposal.null.scores,
            needed=0.0 if proposal.aims_at_tail else -math.inf,
            is_extreme=self._counts_as_extreme,
        )
        self.known = KnownTables(region)
        if self.known.has_rare_cells:
            self.known.add_likeliest(proposal.pilot_tables())
        self.known.search(thorough=self.known.has_rare_cells)

    def _counts_as_extreme(self, tables: np.ndarray) -> np.ndarray:
        if self._proposal.aims_at_tail:
            return self._statistic.compare(tables) >= 0
        return np.ones(tables.shape[1], bool)

    def estimate(
        self, seconds: float, rng: np.random.Generator, draws: int | None = None
    ) -> TailEstimate:
        """Return an estimate that no known table refutes, or else raise AccuracyError.

        After a failure the proposal is widened by the known tables. A further search follows, so
        that the next estimate must also account for tables that it was not told of.
        """
        for widenings_left in reversed(range(1 + _MOST_WIDENINGS)):
            runs = self._run(seconds, rng, draws)
            if estimate := self._unchecked_estimate(runs):
                missed = self._missed_tables(estimate, runs)
                if not len(missed):
                    was_widened = widenings_left < _MOST_WIDENINGS
                    is_fragile = was_widened or self._is_carried_by_rare_tables(estimate)
                    return replace(estimate.at_least(self.known.log_floor), is_fragile=is_fragile)
            elif self._proposal.null.dimension <= _MOST_MOVES_TO_RETRY:
                missed = np.arange(len(self.known.keys))
            else:
                break
            if widenings_left:
                self._proposal = self._proposal.widened(self.known, missed)
                self.known.search(thorough=True)
        raise AccuracyError("the draws miss tables that matter")

    def _is_carried_by_rare_tables(self, estimate: TailEstimate) -> bool:
        """Return whether some cells are rare, and the known tables are much of the estimate."""
        log_known_share = self.known.log_floor - estimate.log_pvalue
        return self.known.has_rare_cells and log_known_share > math.log(_LARGE_KNOWN_SHARE)

    def _unchecked_estimate(self, runs: _RunResults) -> TailEstimate | None:
        """Return the mean of the runs, unless their own weights show that it is unreliable."""
        if self._proposal.aims_at_tail:
            estimate = weighted_estimate(runs.sums, FEWEST_EFFECTIVE)
        elif estimate := weighted_estimate(runs.sums, fewest_effective=0):
            error = max(error_between_runs(runs.sums), _LEAST_FIBRE_ERROR)
            estimate = replace(estimate, relative_error=error)
        return estimate if estimate and estimate.relative_error <= LARGEST_ERROR else None

    def _missed_tables(self, estimate: TailEstimate, runs: _RunResults) -> np.ndarray:
        """Return the indices of the known tables that refute an estimate; none if it stands."""
        known, log_draws = self.known, math.log(estimate.draws)
        log_weights = known.log_masses - self._proposal.log_density(known.counts) - log_draws
        if self._proposal.aims_at_tail:
            log_weights -= math.log(_GAIN_OF_AIMING)
        return missed_tables(estimate, known, log_weights, runs.log_drawn - log_draws)

    def _run(self, seconds: float, rng: np.random.Generator, draws: int | None) -> _RunResults:
        """Make independent runs, of `draws` tables in all, or else for at most about `seconds`."""
        proposal, known, job = self._proposal, self.known, self._job
        overhead, seconds_per_table = proposal.seconds_per_call, proposal.seconds_per_draw
        # The overhead of a large table leaves room for only half the usual runs.
        first_runs = _FEWEST_RUNS // 2 if _FEWEST_RUNS * overhead > seconds / 2 else _FEWEST_RUNS
        if draws:  # `size` is the number of tables in one run
            size = draws // first_runs
        else:
            size = int(max((seconds / first_runs - overhead) / seconds_per_table, _SMALLEST_RUN))
        entries_per_table = len(proposal.null.means) + proposal.components
        size = min(size, max(_ENTRIES_PER_RUN // entries_per_table, _SMALLEST_RUN), _LARGEST_RUN)
        run_seconds = overhead + seconds_per_table * size
        runs = max(first_runs, draws // size if draws else int(seconds / run_seconds))
        if draws:
            cost = Cost(runs * run_seconds)
            require(cost, job.budget, f"Drawing {draws} tables", "Ask for fewer draws.")

        seed = new_seed(rng)
        sums: list[TailSums] = []
        log_drawn = np.full(len(known.keys), -np.inf)
        with job.stage("weighted draws", runs) as advance:
            while len(sums) < runs:
                # The first runs go alone, since their spread tells how many more are needed.
                stop = runs if sums else first_runs
                batches = [Batch(run, size) for run in range(len(sums), stop)]
                with draw_batches(proposal, batches, seed, job) as results:
                    for result in results:
                        sums.append(result.sums(self._statistic.compare))
                        log_drawn = np.logaddexp(log_drawn, result.log_weights_at(known.keys))
                        advance(1)
                if draws is None and len(sums) == first_runs:
                    # The runs are at least doubled, so that a lucky start cannot end the work.
                    needed_factor = max(2, (error_between_runs(sums) / _TARGET_ERROR) ** 2)
                    runs = int(min(runs, needed_factor * first_runs))
        return _RunResults(sums, log_drawn)
