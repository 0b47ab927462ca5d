"""A particle filter that fills tables from a mixture of products of sites.

Each site is replaced by a Gaussian, which gives every move a mean that is linear in the open
cells. The move is drawn from a rounded logistic law there. Weights put the true site back as each
cell is finished, and resampling keeps them even. Weighted sums are unbiased whatever the fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._sampling.importance import last_move
from ahgm._sampling.importance.moves import Move
from ahgm._sampling.importance.null import Null
from ahgm._sampling.importance.tempering import Family

# Sites have longer tails than Gaussians, above all those of small means.
_LEAST_VARIANCE = 0.1
_LOGISTIC_SCALE = 0.58  # the best for a Gaussian of spread 1
_RESAMPLE_BELOW = 0.6  # of the particles, as their effective number


@dataclass(frozen=True)
class _Guide:
    """The Gaussian of a move, for each centre: offset + pulls · (the open cells), and spread."""

    offset: np.ndarray
    pulls: np.ndarray
    spread: np.ndarray


class Mixture:
    """The function Σ_k shares[k] · Π_i site(u_i; centres[k, i]) / (about its sum on the fibre)."""

    def __init__(
        self,
        null: Null,
        order: tuple[np.ndarray, list[Move]],
        family: Family,
        centres: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        self._null, (self._origin, self.moves) = null, order
        self._family, self.shares, self._centres = family, shares, centres.T.copy()
        self._variances = family.variance(self._centres) + _LEAST_VARIANCE
        self._slopes = family.slope(centres, null).T.copy()
        self._energies = family.energy(centres, null).T.copy()
        self._log_scale = 0.0
        self._guides = _guides(*order, self._centres, self._variances)
        # The normalising factors of all Gaussians, the sites' and the moves', cancel against this.
        self._log_sums = sum(np.log(guide.spread) for guide in self._guides)
        self._log_sums -= np.log(self._variances).sum(axis=0) / 2
        self._log_sums -= (len(null.means) - null.freedom) * math.log(2 * math.pi) / 2

    def calibrate(self, size: int) -> None:
        """Make its sum on the fibre about 1 by a pilot run, so that mixtures can be compared."""
        logs = self.fill(size, np.random.default_rng(0), aim=False)[1]
        if not len(logs):
            raise AccuracyError("no table could be filled")
        self._log_scale -= float(np.logaddexp.reduce(logs))

    def log_density(self, counts: np.ndarray) -> np.ndarray:
        """At some tables."""
        means = self._null.means[:, None]
        constants = (self._energies + self._slopes * (means - self._centres)).sum(axis=0)
        constants += np.log(self.shares) - self._log_sums + self._log_scale
        logs = self._slopes.T @ (counts - means) + constants[:, None]
        top = logs.max(axis=0)
        mixed = top + np.log(np.exp(logs - top).sum(axis=0))
        return np.asarray(mixed + self._family.log_weights(self._null, counts).sum(axis=0))

    def fill(self, size: int, rng: np.random.Generator, aim: bool) -> tuple[np.ndarray, np.ndarray]:
        """Tables as columns, and log weights. With `aim`, only the extreme ones are covered."""
        counts = np.repeat(self._origin[:, None], size, axis=1)
        own = _resampled(self.shares, size, rng) if len(self.shares) > 1 else np.zeros(1, np.intp)
        logs, parabolas = np.full(size, self._log_scale - math.log(size)), np.zeros(size)
        history: list[tuple[np.ndarray, np.ndarray]] = []
        done: list[np.ndarray] = []
        for move, guide in zip(self.moves, self._guides, strict=True):
            deadline.check()
            if (top := logs.max()) == -np.inf:
                return counts[:, :0], logs[:0]
            weights = np.exp(logs - top)
            if (total := weights.sum()) ** 2 < _RESAMPLE_BELOW * size * (weights @ weights):
                parents = _resampled(weights, size, rng)
                counts[move.open] = counts[move.open].take(parents, axis=1)
                own, parabolas = own[parents] if len(self.shares) > 1 else own, parabolas[parents]
                logs = np.full(size, top + math.log(total / size))
                history.append((np.concatenate(done), parents))
                done = []
            if is_last := move is self.moves[-1]:
                _trace_back(counts, history)
            change, guess = self._step(move, guide, counts, own, rng, aim and is_last)
            logs += change + guess
            parabolas += guess
            done.append(move.finished)
        # The parabolas only steer. They would cancel if the centres lay exactly in the fibre.
        alive = np.flatnonzero(logs > -np.inf)
        return counts.take(alive, axis=1), (logs - parabolas)[alive]

    def _step(
        self,
        move: Move,
        guide: _Guide,
        counts: np.ndarray,
        own: np.ndarray,
        rng: np.random.Generator,
        aim: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make a move. The log weights change by what the sites give, and by the parabolas."""
        low, high = _limits(move, counts)
        stuck, high = low > high, np.maximum(low, high)
        opened, spread = counts[move.open], guide.spread[own]
        if len(self.shares) == 1:
            middle = guide.offset + guide.pulls[:, 0] @ opened
        else:
            middle = guide.offset[own] + np.einsum("ij,ij->j", guide.pulls.take(own, 1), opened)
        if aim:
            multiples, chances = last_move.aimed(self._null, move, counts, (low, high), rng)
        else:
            multiples, chances = _logistic(middle, _LOGISTIC_SCALE * spread, low, high, rng)
        for cell, slope in zip(move.cells, move.slopes, strict=True):
            counts[cell] += slope * multiples
        guess = -0.5 * ((multiples - middle) / spread) ** 2
        change = self._family.log_weights(self._null, counts[move.finished], move.finished).sum(0)
        change -= chances + np.log(math.sqrt(2 * math.pi) * guide.spread)[own]
        for cell in move.finished:
            gap, variance = counts[cell] - self._centres[cell, own], self._variances[cell]
            guess += gap * gap * (0.5 / variance)[own]
            change += gap * self._slopes[cell, own]
            change += (self._energies[cell] + np.log(2 * np.pi * variance) / 2)[own]
        change[stuck] = -np.inf
        return change, guess


def _guides(
    origin: np.ndarray, moves: list[Move], centres: np.ndarray, variances: np.ndarray
) -> list[_Guide]:
    """Integrate the Gaussians over one move after another, from the last."""
    partial, expected = np.repeat(origin[:, None], centres.shape[1], axis=1), []
    for move in moves:
        multiple = (centres[move.cells[0]] - partial[move.cells[0]]) / move.slopes[0]
        expected.append((multiple, partial[move.open]))
        partial[move.cells] += move.slopes[:, None] * multiple
    guides, later, form = [], moves[0].open, np.zeros((0, 0, centres.shape[1]))
    for move, (multiple, opened) in zip(moves[::-1], expected[::-1], strict=True):
        deadline.check()
        cells = np.concatenate([later, move.finished])
        wider, ends = (
            np.zeros((len(cells), len(cells), len(multiple))),
            np.arange(len(later), len(cells)),
        )
        wider[: len(later), : len(later)], wider[ends, ends] = form, 1 / variances[move.finished]
        ranks = np.argsort(cells)
        moved, kept = (ranks[np.searchsorted(cells[ranks], c)] for c in (move.cells, move.open))
        pull = np.tensordot(move.slopes, wider[moved], 1)
        least = move.slopes[0] ** 2 / variances[move.cells[0]]  # rounding must not go below it
        stiffness = np.maximum(move.slopes @ pull[moved], least)
        pulls = -pull[kept] / stiffness
        later, form = move.open, wider[np.ix_(kept, kept)]
        form += pull[kept, None] * pulls
        guides.append(_Guide(multiple - (pulls * opened).sum(axis=0), pulls, stiffness**-0.5))
    return guides[::-1]


def _limits(move: Move, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.full(counts.shape[1], -np.inf), np.full(counts.shape[1], np.inf)
    for cell, slope in move.limits:
        room = counts[cell] if abs(slope) == 1 else np.floor(counts[cell] / abs(slope))
        low, high = (np.maximum(low, -room), high) if slope > 0 else (low, np.minimum(high, room))
    return low, high


def _logistic(
    middle: np.ndarray,
    scale: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Rounded logistic draws from low to high, and their log-probabilities."""
    middle = np.minimum(np.maximum(middle, low - 2 * scale), high + 2 * scale)
    rate = 1 / scale
    start = 1 / (1 + np.exp(np.minimum((middle - low + 0.5) * rate, 40)))
    inside = 1 / (1 + np.exp(np.maximum((middle - high - 0.5) * rate, -40))) - start
    share = np.minimum(start + inside * rng.random(len(middle)), 1 - 1e-16)
    drawn = np.rint(middle + scale * np.log(share / (1 - share)))
    drawn = np.minimum(np.maximum(drawn, low), high)
    # F(t + 1/2) − F(t − 1/2), in a form that neither cancels nor overflows
    distance = np.abs(drawn - middle)
    near, far = np.maximum(distance - 0.5, 0) * rate, np.exp(-(distance + 0.5) * rate)
    below = inside * (1 + np.exp(-np.abs(distance - 0.5) * rate)) * (1 + far)
    return drawn, np.log(-np.expm1(-rate) / below) - near


def _resampled(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling."""
    totals = np.cumsum(weights)
    ends = np.minimum((totals / totals[-1] * size + rng.random()).astype(np.intp), size)
    return np.repeat(np.arange(len(weights)), np.diff(ends, prepend=0))


def _trace_back(counts: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Resampling copies only the open cells. Give each particle its ancestors' finished ones."""
    lineage = np.arange(counts.shape[1])
    for cells, parents in reversed(history):
        lineage = parents[lineage]
        counts[cells] = counts[cells].take(lineage, axis=1)
