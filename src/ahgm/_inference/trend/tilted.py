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
from ahgm._poisson.log_pmf import neg_log_pmf
from ahgm._sampling.sampler import Sampler

_LOG_ACCURACY = 20  # a column's normalizing sum errs by e^−20, far less than the draws do
_ROUNDING = 5e-16  # relative, of each of the terms that cancel in a bound
_FITTING_SWEEPS = 200
_FITTING_TOLERANCE = 0.01  # the squared distance from the column sums, in standard deviations
_ENTRIES_PER_CHUNK = 100_000  # of one column of many tables, so that it stays in the cache
_LEAST_PIVOT_VARIANCE = 0.16  # about 1/2π, since no probability of a count exceeds 1
_LEAST_LOG1P_ARGUMENT = -0.5  # towards −1, log1p loses digits that the logits still hold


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

    def log_weights(self, tables: np.ndarray) -> np.ndarray:
        """Return the log weight that each of these would get if it were drawn.

        The shape is (cells, tables), with the cells of each stratum's `tables` in their order.
        """
        log_weights, start = np.zeros(tables.shape[1]), 0
        for stratum in self._strata:
            log_weights += stratum.log_weights(tables[start : start + stratum.cells])
            start += stratum.cells
        return log_weights


class _TiltedStratum:
    """The tilted Poisson model of a stratum, transposed if that gives it fewer columns."""

    def __init__(self, stratum: TrendStratum, sign: int) -> None:
        self._stratum = stratum
        self._row_sums, self._column_sums = stratum.row_sums, stratum.column_sums
        self._scores, self._interaction = stratum.scores, sign * stratum.interaction
        self.cells = stratum.tables.size
        self._is_turned = len(self._row_sums) < len(self._column_sums)
        if self._is_turned:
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
        terms = [
            *(self._row_sums * log_sum_exp(self._log_odds, axis=1)),
            *(-self._column_sums * self._column_effects),
            *(math.lgamma(n + 1) for n in self._column_sums.tolist()),
            -math.lgamma(self._stratum.total + 1),
        ]
        return self._stratum.copies * (math.fsum(terms) + _ROUNDING * sum(map(abs, terms)))

    def draw(self, size: int, rng: np.random.Generator) -> WeightedValues:
        """Return T and the log weight of `size` draws, each summed over the copies."""
        tables = size * self._stratum.copies
        chunk = max(1, _ENTRIES_PER_CHUNK // len(self._row_sums))
        sizes = [min(chunk, tables - start) for start in range(0, tables, chunk)]
        sample = WeightedValues.joined([self._draw_tables(count, rng) for count in sizes])
        return WeightedValues(*(array.reshape(size, -1).sum(axis=1) for array in sample))

    def log_weights(self, counts: np.ndarray) -> np.ndarray:
        """Return the log weights of counts of shape (cells of all the copies, tables)."""
        tables = counts.T.reshape(-1, *self._stratum.scores.shape)
        tables = tables.mT if self._is_turned else tables
        remaining, log_weights = self._row_sums[None], np.zeros(len(tables))
        for j in range(len(self._column_sums) - 1):
            log_weights += self._column(j, remaining, len(tables)).log_weights(tables[:, :, j])
            remaining = remaining - tables[:, :, j]
        return np.asarray(log_weights.reshape(counts.shape[1], -1).sum(axis=1))

    def _draw_tables(self, size: int, rng: np.random.Generator) -> WeightedValues:
        remaining = self._row_sums[None]  # one row serves all tables until they differ
        values, log_weights = np.zeros(size, np.int64), np.zeros(size)
        for j in range(len(self._column_sums) - 1):
            column = self._column(j, remaining, size)
            counts = column.draw(rng)
            log_weights += column.log_weights(counts)
            values += counts @ self._scores[:, j]
            remaining = remaining - counts
        return WeightedValues(values + remaining @ self._scores[:, -1], log_weights)

    def _column(self, j: int, remaining: np.ndarray, size: int) -> "_TiltedColumn":
        """Return the law of column j of `size` tables, given what is left of their rows."""
        log_odds = self._log_odds
        logits = log_odds[:, j] - log_sum_exp(log_odds[:, j + 1 :], axis=1)
        return _TiltedColumn(remaining, logits, int(self._column_sums[j]), size)


class _TiltedColumn:
    """One column of `size` tables: binomial counts with these logits, given their total.

    `trials` has the shape (size, rows), or a single row. Counts have the shape (size, rows).
    """

    def __init__(self, trials: np.ndarray, logits: np.ndarray, total: int, size: int) -> None:
        tables, rows = trials.shape
        starts, totals = np.arange(0, trials.size, rows), np.full(tables, total)
        # Adding a number to all the logits changes nothing, given the total.
        tilts = centring_tilts(np.tile(logits, tables), trials.ravel(), totals, starts)
        # Tilts are rounded to a grid on which the mean moves by about a standard deviation a step.
        # The tables at one grid point share their probabilities, and one matrix product sums them.
        odds = np.exp(-np.abs(logits + tilts.mean()))
        spacing = 1 / math.sqrt(1 + trials.mean(axis=0) @ (odds / (1 + odds) ** 2))
        # `point_of` holds the index of each table's grid point.
        grid_steps, point_of = np.unique(np.rint((tilts - tilts[0]) / spacing), return_inverse=True)
        self._grid_logits = logits + (tilts[0] + spacing * grid_steps)[:, None]
        self._log_total_probabilities = np.zeros(tables)
        for grid_index, tilted_logits in enumerate(self._grid_logits):
            deadline.check()
            members = point_of == grid_index
            binomials = ConditionalBinomials.from_logits(trials[members], tilted_logits)
            probabilities = binomials.central_total_probability(total, _LOG_ACCURACY)
            self._log_total_probabilities[members] = np.log(probabilities)
        self._total = total
        self._trials = np.broadcast_to(trials, (size, rows))
        self._point_of = np.broadcast_to(point_of, size)
        self._on_grid = ConditionalBinomials.from_logits(self._trials, self._grid_logits)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        on_grid = self._on_grid
        chances = (on_grid.rare_chances, on_grid.flipped, on_grid.trial_variances)
        binomials = ConditionalBinomials(self._trials, *(each[self._point_of] for each in chances))
        return binomials.draw(self._total, rng)

    def log_weights(self, counts: np.ndarray) -> np.ndarray:
        """Return log(null probability / probability of the draw) for each table's counts.

        The null law is that of binomials with one common chance, given the same total. So the
        binomial coefficients cancel, and no log-factorial of a huge count is rounded.
        """
        all_trials = int(self._trials[0].sum())
        null_failure = 1 - self._total / all_trials
        null_success = 1 - null_failure  # so that the two floats add up to exactly 1
        rare, flipped = self._on_grid.rare_chances, self._on_grid.flipped
        null_rare = np.where(flipped, null_failure, null_success)
        # These are log(tilted chance / null chance) for the rarer and the other outcome of a trial.
        change = (rare - null_rare) / null_rare
        from_logits = -np.logaddexp(0, np.abs(self._grid_logits)) - np.log(null_rare)
        from_change = np.log1p(np.maximum(change, _LEAST_LOG1P_ARGUMENT))
        rare_ratios = np.where(change > _LEAST_LOG1P_ARGUMENT, from_change, from_logits)
        other_ratios = np.log1p((null_rare - rare) / (1 - null_rare))
        success_ratios = np.where(flipped, other_ratios, rare_ratios)  # (grid points, rows)
        failure_ratios = np.where(flipped, rare_ratios, other_ratios)
        successes = counts * success_ratios[self._point_of]
        failures = (self._trials - counts) * failure_ratios[self._point_of]
        # A binomial probability is that of two Poisson counts, given their sum.
        outcomes = np.array([self._total, all_trials - self._total, all_trials])
        neg_logs = neg_log_pmf(outcomes, all_trials * np.array([null_success, null_failure, 1]))
        log_total_ratios = self._log_total_probabilities + neg_logs[0] + neg_logs[1] - neg_logs[2]
        return np.asarray(log_total_ratios - (successes + failures).sum(axis=1))
