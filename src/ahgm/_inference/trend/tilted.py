"""Tables drawn towards a tail of the trend statistic T, with the weights that undo the tilt.

The aim is the null law times exp(θ · sign · T), an exponential tilt. A table is filled a column at
a time. What is left of each row goes to the column with the odds that the tilted Poisson model
gives it against the later columns, given the column's total. With two columns, or at θ = 0, that is
the aim itself. A table's weight is its null probability over that of drawing it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.logarithms import log_sum_exp
from ahgm._inference.trend import costs
from ahgm._inference.trend.strata import TrendStratum
from ahgm._poisson.binomials import ConditionalBinomials, centring_tilts
from ahgm._poisson.fit import FixedMargin, proportional_fitting
from ahgm._sampling.sampler import Sampler

_LOG_ACCURACY = 20  # a column's normalizing sum errs by e^−20, far less than the draws do
_FITTING_SWEEPS = 200
_FITTING_TOLERANCE = 0.01  # the squared distance from the column sums, in standard deviations
_ENTRIES_PER_CHUNK = 100_000  # of one column of many tables, so that it stays in the cache
_LEAST_PIVOT_VARIANCE = 0.16  # about 1/2π, since no probability of a count exceeds 1


class WeightedValues(NamedTuple):
    """The values of T in some draws, and the logarithms of their weights."""

    values: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def joined(cls, samples: Sequence["WeightedValues"]) -> "WeightedValues":
        return cls(*map(np.concatenate, zip(*samples, strict=True)))


class TiltedSampler(Sampler[WeightedValues]):
    """Draws all strata under one tilt θ ≥ 0, towards large sign × T. It starts at θ = 0."""

    seconds_per_call = seconds_per_draw = 0.0

    def __init__(self, strata: Sequence[TrendStratum], sign: int) -> None:
        self._strata = [_TiltedStratum(stratum, sign) for stratum in strata]
        self.seconds_per_call = sum(stratum.seconds_per_call for stratum in self._strata)
        self.seconds_per_draw = sum(stratum.seconds_per_draw for stratum in self._strata)
        self.set_tilt(0.0)

    def set_tilt(self, theta: float) -> None:
        for stratum in self._strata:
            stratum.set_tilt(theta)

    def log_mgf_bound(self) -> float:
        """Return an upper bound on log E exp(θ · sign · (T − its mean))."""
        return sum(stratum.log_mgf_bound() for stratum in self._strata)

    def draw(self, size: int, rng: np.random.Generator) -> WeightedValues:
        """Return T and the log weight of `size` draws of all the strata."""
        values, log_weights = np.zeros(size, np.int64), np.zeros(size)
        for stratum in self._strata:
            sample = stratum.draw(size, rng)
            values += sample.values
            log_weights += sample.log_weights
        return WeightedValues(values, log_weights)


class _TiltedStratum:
    """The tilted Poisson model of a stratum, turned so that it has few, long columns."""

    def __init__(self, stratum: TrendStratum, sign: int) -> None:
        self._stratum = stratum
        self._row_sums, self._column_sums = stratum.row_sums, stratum.column_sums
        self._scores, self._interaction = stratum.scores, sign * stratum.interaction
        if len(self._row_sums) < len(self._column_sums):
            self._row_sums, self._column_sums = self._column_sums, self._row_sums
            self._scores, self._interaction = self._scores.T, self._interaction.T
        self._column_effects = np.log(self._column_sums)
        self._theta = 0.0

    @property
    def seconds_per_call(self) -> float:
        return costs.COLUMN * (len(self._column_sums) - 1)

    @property
    def seconds_per_draw(self) -> float:
        drawn_sums = self._column_sums[:-1]
        sums_from_here = self._column_sums[::-1].cumsum()[:0:-1]
        variances = drawn_sums * (1 - drawn_sums / sums_from_here)
        # A column is proposed until its largest row, the pivot, can make up its total.
        pivot_variances = variances * self._row_sums.max() / self._row_sums.sum()
        proposals = np.sqrt(variances / np.maximum(pivot_variances, _LEAST_PIVOT_VARIANCE))
        per_row = (costs.CELL + costs.BINOMIAL * np.maximum(proposals, 1)).sum()
        return float(self._stratum.copies * (len(self._row_sums) + costs.EXTRA_ROWS) * per_row)

    @property
    def _log_odds(self) -> np.ndarray:
        """Return the log means of the cells, up to a constant in each row."""
        return np.asarray(self._theta * self._interaction + self._column_effects)

    def set_tilt(self, theta: float) -> None:
        """Refit the column effects. The weights are valid whether or not the fit converges."""
        self._theta = theta
        if len(self._column_sums) > 2:  # with two, conditioning on the total removes the effects
            margins = [FixedMargin(self._row_sums, axis=1), FixedMargin(self._column_sums, axis=0)]
            fit = proportional_fitting(self._log_odds, margins, _FITTING_SWEEPS, _FITTING_TOLERANCE)
            self._column_effects = self._column_effects + fit.tilts[1]

    def log_mgf_bound(self) -> float:
        """Return this stratum's term of the bound, by summing with only the row sums fixed."""
        log_sum = self._row_sums @ log_sum_exp(self._log_odds, axis=1)
        log_sum -= self._column_sums @ self._column_effects
        log_sum -= math.fsum(math.lgamma(n + 1) for n in self._row_sums.tolist())
        return float(self._stratum.copies * (log_sum - self._stratum.log_z))

    def draw(self, size: int, rng: np.random.Generator) -> WeightedValues:
        """Return T and the log weight of `size` draws, each summed over the copies."""
        tables = size * self._stratum.copies
        chunk = max(1, _ENTRIES_PER_CHUNK // len(self._row_sums))
        sizes = [min(chunk, tables - start) for start in range(0, tables, chunk)]
        sample = WeightedValues.joined([self._draw_tables(count, rng) for count in sizes])
        return WeightedValues(*(array.reshape(size, -1).sum(axis=1) for array in sample))

    def _draw_tables(self, size: int, rng: np.random.Generator) -> WeightedValues:
        log_odds = self._log_odds
        remaining = self._row_sums[None]  # one row serves all tables until they differ
        count_left = self._stratum.total
        values, log_weights = np.zeros(size, np.int64), np.zeros(size)
        for j, total in enumerate(self._column_sums[:-1].tolist()):
            logits = log_odds[:, j] - log_sum_exp(log_odds[:, j + 1 :], axis=1)
            counts, log_ratios = _draw_column(remaining, logits, total, size, rng)
            # The column's null probability is Π C(remaining, count) / C(count_left, total).
            log_ways = math.lgamma(count_left + 1) - math.lgamma(total + 1)
            log_weights += log_ratios - log_ways + math.lgamma(count_left - total + 1)
            values += counts @ self._scores[:, j]
            remaining = remaining - counts
            count_left -= total
        return WeightedValues(values + remaining @ self._scores[:, -1], log_weights)


def _draw_column(
    trials: np.ndarray, logits: np.ndarray, total: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return binomial counts given their total, and log(Π C(trials, count) / their probability).

    The counts have the shape (size, rows). `trials` has that shape too, or a single row. The
    ratio is P(total) / Π p^count (1 − p)^(trials − count), whatever is added to all the logits.
    """
    tables, rows = trials.shape
    starts = np.arange(0, trials.size, rows)
    tilts = centring_tilts(np.tile(logits, tables), trials.ravel(), np.full(tables, total), starts)
    # Tilts are rounded to a grid on which the mean moves by about one standard deviation a step.
    # The tables at one grid point share their probabilities, and one matrix product sums them.
    odds = np.exp(-np.abs(logits + tilts.mean()))
    spacing = 1 / math.sqrt(1 + trials.mean(axis=0) @ (odds / (1 + odds) ** 2))
    grid_steps, point_of = np.unique(np.rint((tilts - tilts[0]) / spacing), return_inverse=True)
    grid_logits = logits + (tilts[0] + spacing * grid_steps)[:, None]
    log_total_probabilities = np.zeros(tables)
    for grid_index, tilted_logits in enumerate(grid_logits):
        deadline.check()
        members = point_of == grid_index
        binomials = ConditionalBinomials.from_logits(trials[members], tilted_logits)
        probabilities = binomials.central_total_probability(total, _LOG_ACCURACY)
        log_total_probabilities[members] = np.log(probabilities)

    trials, point_of = np.broadcast_to(trials, (size, rows)), np.broadcast_to(point_of, size)
    on_grid = ConditionalBinomials.from_logits(trials, grid_logits)
    chances = (on_grid.rare_chances, on_grid.flipped, on_grid.trial_variances)
    counts = ConditionalBinomials(trials, *(array[point_of] for array in chances)).draw(total, rng)
    log_success = -np.logaddexp(0, -grid_logits)[point_of]
    log_failure = -np.logaddexp(0, grid_logits)[point_of]
    log_sequences = (counts * log_success + (trials - counts) * log_failure).sum(axis=1)
    return counts, log_total_probabilities - log_sequences
