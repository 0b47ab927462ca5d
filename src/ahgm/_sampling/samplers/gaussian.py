"""Draws by rejection from rounded Gaussians on the fibre itself, for counts that are not small.

Up to a cap on each count, the parabolas of `Parabolas` give a Gaussian that lies above the terms,
and the lower the caps, the closer. So a narrow Gaussian covers the tables below low caps. For each
cell a wide one, shifted along that cell, covers the tables in which it is the first past its cap,
up to counts whose Poisson probability is below e^−45.

Coordinates are drawn and rounded one after another. By Jensen's inequality, rounding gives each
integer at least e^{−1/24σ²} of its Gaussian density. As the counts grow, all is accepted.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._floats.parabolas import Parabolas
from ahgm._poisson import log_pmf
from ahgm._poisson.fit import Fit
from ahgm._sampling import costs
from ahgm._sampling.samplers.acceptance import RejectionSampler

_DEPTH = 45
_LOW_DEPTHS = (2, 3, 4.5, 6.5, 9, 13, 19, 28)
_LONGEST_RANGE = 2000  # of counts, over which the bound is found by trying them all
_LONGEST_TABLE = 2**19
_LARGE_MEAN = 200  # from here on, any basis of the lattice is fine enough
_MOST_REDUCED, _MOST_MOVES = 130, 1500


class _Surprises:
    """Those of all cells, from `low` to `high`: looked up where the ranges are short."""

    def __init__(self, fit: Fit, high: np.ndarray) -> None:
        self._means, self._logs = fit.means[:, None], fit.logs[:, None]
        self.low = np.maximum(fit.means - np.sqrt(2 * _DEPTH * fit.means) - 1, 0).astype(np.int64)
        self.ranges = high - self.low + 1
        self._table: np.ndarray | None = None
        if (longest := int(self.ranges.max())) * len(high) <= _LONGEST_TABLE:
            self._table = self.of(self.low[:, None] + np.arange(longest)).ravel()
            self._starts = (np.arange(len(high)) * longest - self.low)[:, None]

    @property
    def is_table(self) -> bool:
        """Whether they are looked up."""
        return self._table is not None

    def of(self, counts: np.ndarray) -> np.ndarray:
        """For a row of counts in range for each cell."""
        if self._table is None:
            return log_pmf.surprise(counts, self._means, self._logs)
        return np.asarray(self._table.take(counts + self._starts))


class _Envelope:
    """exp(bound − Σ ((u − centre)/spread)²/2), which is exp(const − |lower·t − middle|²/2)."""

    def __init__(
        self,
        parabolas: Parabolas,
        depth: float,
        origin: np.ndarray,
        moves: np.ndarray,
        bound: float,
    ) -> None:
        deadline.check()
        self.spread, self.bound = parabolas.spreads(depth), bound
        forms, gap = moves / self.spread[:, None], (parabolas.centre - origin) / self.spread
        upper = np.asarray(np.linalg.qr(np.c_[forms[:, ::-1], gap], mode="r"))
        upper *= np.where(upper.diagonal() < 0, -1, 1)[:, None]
        self.lower, self.middle = upper[-2::-1, -2::-1], upper[-2::-1, -1]
        steep = self.lower.diagonal()
        widths = (np.log(math.sqrt(2 * math.pi) / steep) + steep**2 / 24).sum()
        self.log_mass = float(bound - upper[-1, -1] ** 2 / 2 + widths)

    def rounded(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The multiples for some normal scores, and the scores of the rounded multiples."""
        multiples, scores = np.empty((2, *normals.shape))
        for k, row in enumerate(self.lower):
            free = self.middle[k] - row[:k] @ multiples[:k]
            multiples[k] = np.rint((free + normals[k]) / row[k])
            scores[k] = multiples[k] * row[k] - free
        return multiples, scores


class Gaussian(RejectionSampler):
    """The sampler."""

    def __init__(self, fit: Fit, log_total: float) -> None:
        parabolas = Parabolas(fit)
        self._origin, self._moves = _frame(fit, parabolas)
        self._centre, self._high = parabolas.centre, parabolas.highest(_DEPTH).astype(np.int64)
        self._surprises = _Surprises(fit, self._high)
        short = self._surprises.ranges <= _LONGEST_RANGE
        tried = self._surprises.low[short, None] + np.arange(
            min(self._surprises.ranges.max(), _LONGEST_RANGE)
        )
        surprises = log_pmf.surprise(tried, fit.means[short, None], fit.logs[short, None])
        rest = 1 / (24 * self._surprises.low[~short]) - np.log(2 * np.pi * fit.means[~short]) / 2

        def envelope(depth: float) -> tuple[_Envelope, np.ndarray]:
            caps = np.minimum(parabolas.highest(depth).astype(np.int64), self._high)
            scores = (tried - self._centre[short, None]) / parabolas.spreads(depth)[short, None]
            excess = np.where(tried <= caps[short, None], scores**2 / 2 - surprises, -np.inf)
            bound = excess.max(axis=1).sum() + rest.sum()
            return _Envelope(parabolas, depth, self._origin, self._moves, bound), caps

        self._wide, _ = envelope(_DEPTH)
        self._pulls = np.linalg.solve(self._wide.lower.T, self._moves.T)  # cells by normal scores
        means, variances = (
            self._origin + self._wide.middle @ self._pulls,
            (self._pulls**2).sum(axis=0),
        )
        log_envelope = math.inf
        for narrow, caps in map(envelope, _LOW_DEPTHS):
            tilts = np.maximum(caps + 1 - means, 0) / variances
            masses = np.r_[self._wide.log_mass - tilts**2 * variances / 2, narrow.log_mass]
            masses[:-1][caps == self._high] = -np.inf
            if (total := np.logaddexp.reduce(masses)) > log_envelope:
                break
            log_envelope, self._shares = total, np.exp(masses - total)
            self._narrow, self._caps, self._tilts = narrow, caps, tilts
        cells = len(means) * (1 if self._surprises.is_table else 4)
        each = costs.GAUSSIAN_CELL * cells + 4 * costs.PRODUCT * self._moves.size
        overhead = costs.CALL * (60 + 8 * self._moves.shape[1])
        super().__init__(log_envelope, log_total, each, overhead, 8 * len(means))

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        sizes = rng.multinomial(size, self._shares)
        firsts = np.repeat(np.arange(len(self._caps)), sizes[:-1])
        found = [self._from(self._narrow, None, sizes[-1], rng)]
        found += [self._from(self._wide, firsts, len(firsts), rng)] if len(firsts) else []
        return rng.permutation(np.hstack(found).T), size * self._each

    def _from(
        self, envelope: _Envelope, firsts: np.ndarray | None, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The accepted tables from the narrow envelope, or from those of some first cells."""
        normals = rng.standard_normal((len(envelope.middle), size))
        shifts = 0 if firsts is None else self._pulls[:, firsts] * self._tilts[firsts]
        multiples, scores = envelope.rounded(normals + shifts)
        counts = self._origin[:, None] + (self._moves @ multiples).astype(np.int64)
        high = self._caps if firsts is None else self._high
        inside = ((counts >= self._surprises.low[:, None]) & (counts <= high[:, None])).all(axis=0)
        room = rng.standard_exponential(size) - envelope.bound
        if firsts is not None:
            past = counts[firsts, np.arange(size)] - self._caps[firsts] - 1
            inside &= (past >= 0) & ((counts > self._caps[:, None]).argmax(axis=0) == firsts)
            room -= self._tilts[firsts] * past
        kept = np.flatnonzero(inside)
        counts = counts.take(kept, axis=1)
        room = room[kept] + 0.5 / envelope.spread**2 @ (counts - self._centre[:, None]) ** 2
        room -= self._surprises.of(counts).sum(axis=0)
        likely = np.flatnonzero(room > 0)
        scores = np.abs(scores - shifts)[:, kept[likely]]
        gains = _rounding_gain(scores, envelope.lower.diagonal()[:, None]).sum(axis=0)
        return np.asarray(counts[:, likely[room[likely] > gains]])


def _frame(fit: Fit, parabolas: Parabolas) -> tuple[np.ndarray, np.ndarray]:
    """A point near the centre, and a basis of the lattice as columns."""
    chart, freedom = fit.chart, fit.block.freedom
    if chart.divisor == 1 and freedom <= _MOST_MOVES and np.abs(chart.slopes).max() < 100:  # noqa: SIM102
        if fit.means.min() >= _LARGE_MEAN or freedom > _MOST_REDUCED:
            origin = np.rint(fit.means).astype(np.int64).astype(object)
            origin[chart.basis] += chart.values - chart.numerators @ origin
            return origin.astype(np.int64), chart.kernel()
    if freedom > 2 * _MOST_REDUCED:
        raise AccuracyError("the fibre has too many dimensions for a Gaussian proposal")
    moves = tuple(move for move, _ in parabolas.moves())
    return parabolas.central_point(moves), np.array(moves, float).T


def _rounding_gain(scores: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """log of the normal mass within half a step of each score, over Jensen's bound for it."""
    from scipy.special import ndtr

    mass = ndtr(steps / 2 - scores) - ndtr(-steps / 2 - scores)
    least = -(scores**2) / 2 + np.log(steps / math.sqrt(2 * math.pi)) - steps**2 / 24
    return np.asarray(np.log(np.maximum(mass, 1e-300)) - least)
