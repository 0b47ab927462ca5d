"""A particle filter (sequential importance sampling with resampling) for a mixture of sites.

A *particle* is a partly filled table, and belongs to one *component* of the mixture: a product of
sites around one centre. Each site is replaced by a Gaussian, which gives every move a mean that is
linear in the open cells. The move is drawn from a rounded logistic law there. Weights put the true
site back as each cell is finished, and resampling keeps them even. Weighted sums are unbiased
whatever the fit. `tempering` defines sites and centres, and `moves` open and finished cells.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.logarithms import log_sum_exp
from ahgm._sampling.importance.last_move import draw_extreme_multiples
from ahgm._sampling.importance.moves import FillMove, FillOrder
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.tempering import TemperedFamily

_ADDED_VARIANCE = 0.1  # sites have longer tails than Gaussians, above all those of small means
_LOGISTIC_SCALE = 0.58  # the best for a Gaussian of standard deviation 1
_LEAST_EFFECTIVE_SHARE = 0.6  # of the particles, as their effective number
_LARGEST_LOGIT = 40  # past which the logistic function is 0 or 1 in floats


class WeightedTables(NamedTuple):
    """Tables of shape (cells, tables), with the logarithms of their weights."""

    counts: np.ndarray
    log_weights: np.ndarray


class _MoveGaussian(NamedTuple):
    """The law of a move's multiple, with the mean intercept + coefficients · (the open cells).

    The last axis of each array is that of the components.
    """

    intercept: np.ndarray
    coefficients: np.ndarray
    deviation: np.ndarray


class _Resampling(NamedTuple):
    """The parent of each particle, and the cells that were finished since the last resampling."""

    parents: np.ndarray
    finished: np.ndarray


class SiteMixture:
    """The function Σ_k shares[k] · Π_i site(u_i; centres[k, i]) / (about its sum on the fibre)."""

    def __init__(
        self,
        null: NullLaw,
        order: FillOrder,
        family: TemperedFamily,
        centres: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        self._null = null
        self._order = order
        self._family = family
        self.shares = shares
        # These four have the shape (cells, components).
        self._centres = centres.T.copy()
        self._variances = family.variance(self._centres) + _ADDED_VARIANCE
        self._energy_slopes = family.free_energy_slope(centres, null).T.copy()
        self._energies = family.free_energy(centres, null).T.copy()
        self._log_scale = 0.0
        self._gaussians = _move_gaussians(order, self._centres, self._variances)
        # The normalizing factors of all Gaussians, the sites' and the moves', cancel against this.
        self._log_fibre_sums = sum(np.log(gaussian.deviation) for gaussian in self._gaussians)
        self._log_fibre_sums -= np.log(self._variances).sum(axis=0) / 2
        self._log_fibre_sums -= (len(null.means) - null.dimension) * math.log(2 * math.pi) / 2

    def calibrate(self, size: int) -> None:
        """Make its sum on the fibre about 1 by a pilot run, so that mixtures can be compared."""
        log_weights = self.fill(size, np.random.default_rng(0), aim=False).log_weights
        if not len(log_weights):
            raise AccuracyError("no table could be filled")
        self._log_scale -= log_sum_exp(log_weights)

    def log_density(self, counts: np.ndarray) -> np.ndarray:
        """Return the logarithm of the function at tables of shape (cells, tables)."""
        means = self._null.means[:, None]
        constants = (self._energies + self._energy_slopes * (means - self._centres)).sum(axis=0)
        constants += np.log(self.shares) - self._log_fibre_sums + self._log_scale
        log_tilts = self._energy_slopes.T @ (counts - means) + constants[:, None]
        log_tempered = self._family.log_weights(self._null, counts).sum(axis=0)
        return np.asarray(log_sum_exp(log_tilts, axis=0) + log_tempered)

    def fill(self, size: int, rng: np.random.Generator, aim: bool) -> WeightedTables:
        """Return up to `size` tables whose weighted sums estimate sums against the function.

        With `aim`, only the extreme tables are covered.
        """
        moves, is_mixed = self._order.moves, len(self.shares) > 1
        counts = np.repeat(self._order.origin[:, None], size, axis=1)
        # A single component is one index, which broadcasts over the particles.
        components = _resample(self.shares, size, rng) if is_mixed else np.zeros(1, np.intp)
        log_weights = np.full(size, self._log_scale - math.log(size))
        log_steering = np.zeros(size)
        resamplings: list[_Resampling] = []
        finished: list[np.ndarray] = []
        for move, gaussian in zip(moves, self._gaussians, strict=True):
            deadline.check()
            if (largest := log_weights.max()) == -np.inf:
                return WeightedTables(counts[:, :0], log_weights[:0])
            weights = np.exp(log_weights - largest)
            total = weights.sum()
            if total**2 < _LEAST_EFFECTIVE_SHARE * size * (weights @ weights):
                parents = _resample(weights, size, rng)
                counts[move.open] = counts[move.open].take(parents, axis=1)
                components = components[parents] if is_mixed else components
                log_steering = log_steering[parents]
                log_weights = np.full(size, largest + math.log(total / size))
                resamplings.append(_Resampling(parents, np.concatenate(finished)))
                finished = []
            if is_last := move is moves[-1]:
                _inherit_finished_cells(counts, resamplings)
            gain, steering = self._move(move, gaussian, counts, components, rng, aim and is_last)
            log_weights += gain + steering
            log_steering += steering
            finished.append(move.finished)
        # The steering (see `_move`) would sum to 0 if the centres lay exactly in the fibre.
        alive = np.flatnonzero(log_weights > -np.inf)
        return WeightedTables(counts.take(alive, axis=1), (log_weights - log_steering)[alive])

    def _move(
        self,
        move: FillMove,
        gaussian: _MoveGaussian,
        counts: np.ndarray,
        components: np.ndarray,
        rng: np.random.Generator,
        aim: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make a move in `counts`, and return two changes of the log weights.

        The *gain* is log(finished sites / probability of the draw). The *steering* only guides the
        resampling: it is the change in the Gaussians' log forecast of the later sites.
        """
        low, high = move.multiple_range(counts)
        is_stuck = low > high
        high = np.maximum(low, high)
        open_counts = counts[move.open]
        deviation = gaussian.deviation[components]
        if len(self.shares) == 1:
            mean = gaussian.intercept + gaussian.coefficients[:, 0] @ open_counts
        else:
            coefficients = gaussian.coefficients.take(components, axis=1)
            mean = gaussian.intercept[components] + np.einsum("ij,ij->j", coefficients, open_counts)
        if aim:
            multiples, log_pmf = draw_extreme_multiples(self._null, move, counts, low, high, rng)
        else:
            multiples, log_pmf = _draw_logistic(mean, _LOGISTIC_SCALE * deviation, low, high, rng)
        for cell, slope in zip(move.cells, move.slopes, strict=True):
            counts[cell] += slope * multiples

        steering = -0.5 * ((multiples - mean) / deviation) ** 2
        gain = self._family.log_weights(self._null, counts[move.finished], move.finished).sum(0)
        gain -= log_pmf + np.log(math.sqrt(2 * math.pi) * gaussian.deviation)[components]
        for cell in move.finished:
            offset, variance = counts[cell] - self._centres[cell, components], self._variances[cell]
            steering += offset * offset * (0.5 / variance)[components]
            gain += offset * self._energy_slopes[cell, components]
            gain += (self._energies[cell] + np.log(2 * np.pi * variance) / 2)[components]
        gain[is_stuck] = -np.inf
        return gain, steering


def _move_gaussians(
    order: FillOrder, centres: np.ndarray, variances: np.ndarray
) -> list[_MoveGaussian]:
    """Return each move's law given the earlier ones, by integrating out the moves from the last.

    `centres` and `variances` are those of the cells' Gaussians, of shape (cells, components).
    Let P be the precision matrix of the cells that a move s finishes or leaves open. Then its
    multiple has the precision sᵀPs, and the coefficients −Ps / sᵀPs on the cells open before it.
    """
    components = centres.shape[1]
    partial = np.repeat(order.origin[:, None], components, axis=1)
    path_to_centre = []  # the multiple of each move, and the open cells before it
    for move in order.moves:
        free_cell = move.cells[0]
        multiple = (centres[free_cell] - partial[free_cell]) / move.slopes[0]
        path_to_centre.append((multiple, partial[move.open]))
        partial[move.cells] += move.slopes[:, None] * multiple

    gaussians = []
    later_open = np.zeros(0, np.intp)
    later_precision = np.zeros((0, 0, components))  # of those cells, from the later moves
    for move, (multiple, open_counts) in zip(order.moves[::-1], path_to_centre[::-1], strict=True):
        deadline.check()
        cells = np.concatenate([later_open, move.finished])
        precision = np.zeros((len(cells), len(cells), components))
        precision[: len(later_open), : len(later_open)] = later_precision
        finished = np.arange(len(later_open), len(cells))
        precision[finished, finished] = 1 / variances[move.finished]
        by_number = np.argsort(cells)
        moved = by_number[np.searchsorted(cells[by_number], move.cells)]
        kept = by_number[np.searchsorted(cells[by_number], move.open)]

        coupling = np.tensordot(move.slopes, precision[moved], 1)
        # Rounding must not take the move's precision below that of its free cell alone.
        least_precision = move.slopes[0] ** 2 / variances[move.cells[0]]
        move_precision = np.maximum(move.slopes @ coupling[moved], least_precision)
        coefficients = -coupling[kept] / move_precision
        intercept = multiple - (coefficients * open_counts).sum(axis=0)
        gaussians.append(_MoveGaussian(intercept, coefficients, move_precision**-0.5))
        later_open = move.open
        later_precision = precision[np.ix_(kept, kept)]
        later_precision += coupling[kept, None] * coefficients  # the Schur complement
    return gaussians[::-1]


def _draw_logistic(
    mean: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return rounded logistic draws that are truncated to [low, high], with log-probabilities."""
    mean = np.minimum(np.maximum(mean, low - 2 * scale), high + 2 * scale)  # keeps mass in range
    rate = 1 / scale
    cdf_low = 1 / (1 + np.exp(np.minimum((mean - low + 0.5) * rate, _LARGEST_LOGIT)))
    cdf_high = 1 / (1 + np.exp(np.maximum((mean - high - 0.5) * rate, -_LARGEST_LOGIT)))
    mass_in_range = cdf_high - cdf_low
    cdf = np.minimum(cdf_low + mass_in_range * rng.random(len(mean)), 1 - 1e-16)
    draws = np.rint(mean + scale * np.log(cdf / (1 - cdf)))
    draws = np.minimum(np.maximum(draws, low), high)
    # A draw t has the mass cdf(t + ½) − cdf(t − ½), in a form that neither cancels nor overflows.
    distance = np.abs(draws - mean)
    near_factor = 1 + np.exp(-np.abs(distance - 0.5) * rate)
    far_factor = 1 + np.exp(-(distance + 0.5) * rate)
    log_decay = -np.maximum(distance - 0.5, 0) * rate
    return draws, np.log(-np.expm1(-rate) / (mass_in_range * near_factor * far_factor)) + log_decay


def _resample(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return `size` indices in proportion to the weights, by systematic resampling."""
    cumulative = np.cumsum(weights)
    ends = np.minimum((cumulative / cumulative[-1] * size + rng.random()).astype(np.intp), size)
    return np.repeat(np.arange(len(weights)), np.diff(ends, prepend=0))


def _inherit_finished_cells(counts: np.ndarray, resamplings: list[_Resampling]) -> None:
    """Give each particle its ancestors' finished cells, since resampling copies only open ones."""
    ancestors = np.arange(counts.shape[1])
    for parents, cells in reversed(resamplings):
        ancestors = parents[ancestors]
        counts[cells] = counts[cells].take(ancestors, axis=1)
