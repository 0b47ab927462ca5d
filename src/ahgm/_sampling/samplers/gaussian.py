"""Draws by rejection from rounded Gaussians on the fibre itself, for counts that are not small.

A point of the fibre is origin + moves · multiples. Up to a cap on each count, parabolas below
−log Poisson give a Gaussian that lies above the terms, and the lower the caps, the closer. So a
*narrow* Gaussian covers the tables below low caps. For each cell a *wide* one, tilted along that
cell, covers the tables in which it is the first past its cap. A *depth* d stands for the caps at
which a Poisson probability has fallen by e^−d; counts deeper than 45 are left out.

Multiples are drawn and rounded one after another. By Jensen's inequality, rounding gives each
integer at least e^{−1/24σ²} of its Gaussian density. As the counts grow, all is accepted.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.logarithms import log_sum_exp
from ahgm._floats.gaussian_envelope import GaussianEnvelope
from ahgm._poisson import log_pmf
from ahgm._poisson.fit import PoissonFit
from ahgm._sampling import costs
from ahgm._sampling.samplers.rejection import Accepted, RejectionSampler

_DEPTH = 45  # of the wide Gaussian
_NARROW_DEPTHS = (2, 3, 4.5, 6.5, 9, 13, 19, 28)  # tried in turn, while the envelope shrinks
_LONGEST_SEARCHED_RANGE = 2000  # of counts, over which a bound is found by trying them all
_LONGEST_LOOKUP = 2**19  # entries, so that it stays in the cache

_LARGE_MEAN = 200  # from here on, any basis of the lattice is fine enough
_SLOW_TO_REDUCE = 130  # moves; a basis of twice as many is not reduced at all
_MOST_MOVES = 1500  # for the dense factorization of an envelope
_LONGEST_CHART_MOVE = 100  # a chart with larger entries is too skewed to round in


class _CellLaws:
    """The Poisson laws of the cells, on the counts from `low` to `high` that can be drawn."""

    def __init__(self, fit: PoissonFit, high: np.ndarray) -> None:
        self._means = fit.means[:, None]
        self._log_means = fit.log_means[:, None]
        self.low = np.maximum(fit.means - np.sqrt(2 * _DEPTH * fit.means) - 1, 0).astype(np.int64)
        self.high = high
        self.range_lengths = high - self.low + 1
        self.lookup: np.ndarray | None = None
        longest = int(self.range_lengths.max())
        if longest * len(high) <= _LONGEST_LOOKUP:
            self.lookup = self.neg_log_pmf(self.low[:, None] + np.arange(longest)).ravel()
            self._offsets = (np.arange(len(high)) * longest - self.low)[:, None]

    def neg_log_pmf(self, counts: np.ndarray) -> np.ndarray:
        """Return −log P(U = count) for counts in range, of shape (cells, draws)."""
        if self.lookup is None:
            return log_pmf.neg_log_pmf(counts, self._means, self._log_means)
        return np.asarray(self.lookup.take(counts + self._offsets))


class _FibreGaussians:
    """Builds the Gaussian envelope of a fit for any depth."""

    def __init__(self, fit: PoissonFit) -> None:
        self.parabolas = GaussianEnvelope(fit)
        self.origin, self.moves = _lattice_frame(fit, self.parabolas)
        self.laws = laws = _CellLaws(fit, self.parabolas.largest_counts(_DEPTH).astype(np.int64))
        # Cells with short ranges are searched count by count. Stirling's formula bounds the others.
        self._is_short = short = laws.range_lengths <= _LONGEST_SEARCHED_RANGE
        longest = min(laws.range_lengths.max(), _LONGEST_SEARCHED_RANGE)
        self._counts = laws.low[short, None] + np.arange(longest)
        means, log_means = fit.means[short, None], fit.log_means[short, None]
        self._neg_log_pmf = log_pmf.neg_log_pmf(self._counts, means, log_means)
        stirling = 1 / (24 * laws.low[~short]) - np.log(2 * np.pi * fit.means[~short]) / 2
        self._log_height_of_long = stirling.sum()

    def at_depth(self, depth: float) -> "_FibreGaussian":
        deadline.check()
        short, centre = self._is_short, self.parabolas.centre
        caps = np.minimum(self.parabolas.largest_counts(depth).astype(np.int64), self.laws.high)
        deviations = self.parabolas.standard_deviations(depth)
        z_scores = (self._counts - centre[short, None]) / deviations[short, None]
        log_ratios = z_scores**2 / 2 - self._neg_log_pmf
        log_ratios[self._counts > caps[short, None]] = -np.inf
        log_height = log_ratios.max(axis=1).sum() + self._log_height_of_long
        return _FibreGaussian(caps, deviations, log_height, self.moves, centre - self.origin)


class _FibreGaussian:
    """The function exp(log_height − Σ ((u − centre) / deviations)² / 2), on the fibre.

    In the multiples t it is a constant times exp(−|factor · t − target|² / 2), where the factor is
    lower triangular.
    """

    def __init__(
        self,
        caps: np.ndarray,
        deviations: np.ndarray,
        log_height: float,
        moves: np.ndarray,
        origin_to_centre: np.ndarray,
    ) -> None:
        self.caps = caps
        self.deviations = deviations
        self.log_height = log_height
        # With the moves reversed, the upper triangle of a QR factorization becomes a lower one.
        scaled = np.c_[moves[:, ::-1], origin_to_centre] / deviations[:, None]
        upper = np.asarray(np.linalg.qr(scaled, mode="r"))
        upper *= np.where(upper.diagonal() < 0, -1, 1)[:, None]
        self.factor = upper[-2::-1, -2::-1]
        self.target = upper[-2::-1, -1]
        distance_from_fibre = upper[-1, -1]
        steps = self.factor.diagonal()  # 1/σ of each multiple, given the earlier ones
        log_widths = np.log(math.sqrt(2 * math.pi) / steps) + steps**2 / 24
        self.log_mass = float(log_height - distance_from_fibre**2 / 2 + log_widths.sum())

    def round(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whole multiples for normal scores (moves, draws), and the scores once rounded."""
        multiples, z_scores = np.empty((2, *normals.shape))
        for k, row in enumerate(self.factor):
            residual = self.target[k] - row[:k] @ multiples[:k]
            multiples[k] = np.rint((residual + normals[k]) / row[k])
            z_scores[k] = multiples[k] * row[k] - residual
        return multiples, z_scores


class GaussianSampler(RejectionSampler):
    """Proposes from the mixture of the narrow envelope and the tilted wide ones."""

    def __init__(self, fit: PoissonFit, log_total: float) -> None:
        """Pick the narrow depth, the tilts and the shares that give the mixture little mass.

        A tilt θ = max(cap + 1 − mean, 0) / variance leaves e^(−θ² · variance / 2) of the wide mass.
        """
        envelopes = _FibreGaussians(fit)
        self._origin, self._moves = envelopes.origin, envelopes.moves
        self._centre = envelopes.parabolas.centre
        self._laws = envelopes.laws
        self._wide = wide = envelopes.at_depth(_DEPTH)
        # Under the wide envelope, the counts are their means plus loadingsᵀ · (normal scores).
        self._loadings = np.linalg.solve(wide.factor.T, self._moves.T)
        means = self._origin + wide.target @ self._loadings
        variances = (self._loadings**2).sum(axis=0)
        log_envelope = math.inf
        for narrow in map(envelopes.at_depth, _NARROW_DEPTHS):
            tilts = np.maximum(narrow.caps + 1 - means, 0) / variances
            log_tail_masses = wide.log_mass - tilts**2 * variances / 2
            log_tail_masses[narrow.caps == self._laws.high] = -np.inf
            log_masses = np.r_[log_tail_masses, narrow.log_mass]
            if (log_mass := log_sum_exp(log_masses)) > log_envelope:
                break
            log_envelope = log_mass
            self._narrow, self._tilts = narrow, tilts
            self._shares = np.exp(log_masses - log_mass)

        cells, moves = self._moves.shape
        cell_work = cells * (costs.UNTABULATED if self._laws.lookup is None else 1)
        calls = costs.GAUSSIAN_CALLS + costs.GAUSSIAN_MOVE_CALLS * moves
        product_seconds = costs.GAUSSIAN_PRODUCTS * costs.PRODUCT * self._moves.size
        super().__init__(
            log_envelope,
            log_total,
            seconds_per_proposal=costs.GAUSSIAN_CELL * cell_work + product_seconds,
            seconds_per_call=costs.CALL * calls,
            entries_per_proposal=8 * cells,
        )

    def propose(self, size: int, rng: np.random.Generator) -> Accepted:
        """Share `size` proposals among the envelopes, and return the accepted in random order."""
        *wide_sizes, narrow_size = rng.multinomial(size, self._shares)
        tilted_cells = np.repeat(np.arange(len(wide_sizes)), wide_sizes)
        tables = [self._accepted_tables(narrow_size, tilted_cells=None, rng=rng)]
        if len(tilted_cells):
            tables.append(self._accepted_tables(len(tilted_cells), tilted_cells, rng))
        return Accepted(rng.permutation(np.hstack(tables).T), size * self._seconds_per_proposal)

    def _accepted_tables(
        self, size: int, tilted_cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the accepted proposals of one envelope, of shape (cells, draws).

        It is the narrow one, or else the wide one, tilted along a given cell for each proposal.
        """
        envelope = self._narrow if tilted_cells is None else self._wide
        normals = rng.standard_normal((len(envelope.target), size))
        shifts = 0
        if tilted_cells is not None:
            shifts = self._loadings[:, tilted_cells] * self._tilts[tilted_cells]
        multiples, z_scores = envelope.round(normals + shifts)
        counts = self._origin[:, None] + (self._moves @ multiples).astype(np.int64)
        in_range = (counts >= self._laws.low[:, None]) & (counts <= envelope.caps[:, None])
        is_covered = in_range.all(axis=0)
        # A proposal is accepted if its slack, log(Poisson / envelope) − log uniform, ends positive.
        slack = rng.standard_exponential(size) - envelope.log_height
        if tilted_cells is not None:
            caps = self._narrow.caps
            overshoot = counts[tilted_cells, np.arange(size)] - caps[tilted_cells] - 1
            first_past_cap = (counts > caps[:, None]).argmax(axis=0)
            is_covered &= (overshoot >= 0) & (first_past_cap == tilted_cells)
            slack -= self._tilts[tilted_cells] * overshoot
        covered = np.flatnonzero(is_covered)
        counts = counts.take(covered, axis=1)
        slack = (
            slack[covered] + 0.5 / envelope.deviations**2 @ (counts - self._centre[:, None]) ** 2
        )
        slack -= self._laws.neg_log_pmf(counts).sum(axis=0)
        # The gain from rounding is slow to compute and never negative, so it is subtracted last.
        hopeful = np.flatnonzero(slack > 0)
        z_scores = np.abs(z_scores - shifts)[:, covered[hopeful]]
        gains = _log_rounding_gain(z_scores, envelope.factor.diagonal()[:, None]).sum(axis=0)
        return np.asarray(counts[:, hopeful[slack[hopeful] > gains]])


def _lattice_frame(fit: PoissonFit, parabolas: GaussianEnvelope) -> tuple[np.ndarray, np.ndarray]:
    """Return a solution of Au = β near the fit, and a basis of the moves as columns."""
    chart, dimension = fit.chart, fit.block.kernel_dimension
    chart_is_usable = (
        chart.divisor == 1
        and dimension <= _MOST_MOVES
        and np.abs(chart.slopes).max() < _LONGEST_CHART_MOVE
    )
    reduction_pays = fit.means.min() < _LARGE_MEAN and dimension <= _SLOW_TO_REDUCE
    if chart_is_usable and not reduction_pays:
        origin = np.rint(fit.means).astype(np.int64).astype(object)
        origin[chart.basis] += chart.values - chart.numerators @ origin
        return origin.astype(np.int64), chart.kernel()
    if dimension > 2 * _SLOW_TO_REDUCE:
        raise AccuracyError("the fibre has too many dimensions for a Gaussian proposal")
    moves = tuple(move for move, _ in parabolas.moves())
    return parabolas.central_point(moves), np.array(moves, float).T


def _log_rounding_gain(z_scores: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the log of the normal mass within half a step of each score, over Jensen's bound."""
    from scipy.special import ndtr

    mass = ndtr(steps / 2 - z_scores) - ndtr(-steps / 2 - z_scores)
    log_bound = -(z_scores**2) / 2 + np.log(steps / math.sqrt(2 * math.pi)) - steps**2 / 24
    return np.asarray(np.log(np.maximum(mass, 1e-300)) - log_bound)
