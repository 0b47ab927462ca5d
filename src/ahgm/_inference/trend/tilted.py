"""Tables drawn towards a tail of the statistic, with the weights that undo the tilt.

The aim is the null law times exp(θ · statistic). A table is filled a column at a time. What is
left of each row goes to the column with the odds that the tilted Poisson model gives it against
the later columns, given the column's total. With two columns, or at θ = 0, that is the aim itself.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._inference.trend import costs
from ahgm._inference.trend.margins import Margins
from ahgm._poisson.binomials import nodes, tilts
from ahgm._poisson.log_pmf import surprise

_DEPTH = 20  # of a column's normalizing sum; far below the error of any Monte Carlo estimate
_SWEEPS = 200
_ENTRIES_A_CHUNK = 100_000


class Tilted:
    """The sampler of some strata with equal margins, for sign × the statistic."""

    def __init__(self, margins: Margins, sign: int) -> None:
        self._margins = margins
        rows, columns = margins.rows, margins.columns
        scores, interaction = sign * margins.scores, sign * margins.interaction
        if len(rows) < len(columns):  # few long columns take fewer stages
            rows, columns, scores, interaction = columns, rows, scores.T, interaction.T
        self._rows, self._columns, self._scores, self._interaction = (
            rows,
            columns,
            scores,
            interaction,
        )
        self._potentials = np.log(self._columns)
        self._logs, self._theta = np.zeros(scores.shape), 0.0
        self.aim(0.0)

    @property
    def overhead(self) -> float:
        """The estimated seconds of a call."""
        return costs.STAGE * (len(self._columns) - 1)

    @property
    def seconds(self) -> float:
        """The estimated seconds of a draw."""
        shares = self._columns[:-1] / self._columns[::-1].cumsum()[:0:-1]
        spread = self._columns[:-1] * (1 - shares)
        tries = np.sqrt(spread / np.maximum(spread * self._rows.max() / self._rows.sum(), 0.16))
        each = costs.CELL + costs.BINOMIAL * np.maximum(tries, 1)
        return float(self._margins.copies * (len(self._rows) + 2) * each.sum())

    def aim(self, theta: float) -> None:
        """Fit the Poisson model by scaling. The weights are valid whether or not it converges."""
        self._theta, even = theta, np.log(self._columns)
        potentials = self._potentials
        for _ in range(_SWEEPS):
            deadline.check()
            self._potentials, logs = potentials, theta * self._interaction + potentials
            self._logs = logs - np.logaddexp.reduce(logs, axis=1)[:, None]
            gap = even - np.logaddexp.reduce(self._logs + np.log(self._rows)[:, None], axis=0)
            if len(gap) < 3 or gap**2 @ self._columns < 0.01:
                break
            potentials = potentials + gap

    def log_bound(self) -> float:
        """A bound on log E exp(θ (statistic − its mean)), from the rows as multinomials."""
        masses = np.logaddexp.reduce(self._theta * self._interaction + self._potentials, axis=1)
        free = self._rows @ masses - self._columns @ self._potentials
        free -= math.fsum(math.lgamma(n + 1) for n in self._rows.tolist())
        return float(self._margins.copies * (free - self._margins.log_z))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The statistics, and the logarithms of their weights."""
        count, chunk = size * self._margins.copies, max(1, _ENTRIES_A_CHUNK // len(self._rows))
        parts = [self._tables(min(chunk, count - start), rng) for start in range(0, count, chunk)]
        values, logs = (np.concatenate(own).reshape(size, -1) for own in zip(*parts, strict=True))
        return values.sum(axis=1), logs.sum(axis=1)

    def _tables(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        left, remaining = self._rows[None], self._margins.total
        values, logs = np.zeros(size, np.int64), np.zeros(size)
        for j, total in enumerate(self._columns[:-1].tolist()):
            logits = self._logs[:, j] - np.logaddexp.reduce(self._logs[:, j + 1 :], axis=1)
            counts, log_weights = _column(left, logits, total, size, rng)
            ways = math.lgamma(remaining + 1) - math.lgamma(total + 1)
            logs += log_weights - ways + math.lgamma((remaining := remaining - total) + 1)
            values += counts @ self._scores[:, j]
            left = left - counts
        return values + left @ self._scores[:, -1], logs


def _column(
    left: np.ndarray, logits: np.ndarray, total: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Binomials of what is left, given their total, and log(Π C(left, u) / their probability)."""
    starts = np.arange(0, left.size, len(logits))
    tilt = tilts(np.tile(logits, len(left)), left.ravel(), np.full(len(left), total), starts)
    # Draws with nearly the same tilt share one, which makes their sums one matrix product.
    odds = np.exp(-np.abs(logits + tilt.mean()))
    spacing = 1 / math.sqrt(1 + left.mean(axis=0) @ (odds / (1 + odds) ** 2))
    levels, level = np.unique(np.rint((tilt - tilt[0]) / spacing), return_inverse=True)
    moved = logits + (tilt[0] + spacing * levels)[:, None]
    log_chance, log_rest = -np.logaddexp(0, -moved), -np.logaddexp(0, moved)
    log_sums = np.zeros(len(left))
    for k, chance in enumerate(np.exp(log_chance)):
        deadline.check()
        log_sums[level == k] = _log_chance_of(total, left[level == k], chance)
    left, level = np.broadcast_to(left, (size, len(logits))), np.broadcast_to(level, size)
    log_chance, log_rest = log_chance[level], log_rest[level]
    counts = _given_total(left, log_chance, log_rest, total, rng)
    return counts, log_sums - (counts * log_chance + (left - counts) * log_rest).sum(axis=1)


def _log_chance_of(total: int, trials: np.ndarray, chance: np.ndarray) -> np.ndarray:
    variances = trials @ (chance * (1 - chance))
    span = max(total, int(trials[0].sum()) - total)
    spacing, last = nodes(variances.min(), variances.max(), span, _DEPTH)
    angles = spacing * np.arange(1, last + 1)
    turn = np.outer(chance, np.expm1(1j * angles))
    sizes = trials @ (np.log1p(2 * turn.real * (1 - chance)[:, None]) / 2)
    phases = trials @ np.angle(1 + turn) - total * angles
    sums = 1 + 2 * (np.exp(sizes) * np.cos(phases)).sum(axis=1)
    return np.asarray(np.log(sums * spacing / (2 * np.pi)))


def _given_total(
    trials: np.ndarray,
    log_chance: np.ndarray,
    log_rest: np.ndarray,
    total: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """By rejection: the row that varies most takes what the others leave, if that is likely."""
    chance, every = np.exp(log_chance), np.arange(len(trials))
    last = every, (trials * np.exp(log_chance + log_rest)).argmax(axis=1)
    others, own = trials.copy(), trials[last]
    others[last] = 0
    log_means = np.log(np.maximum(own, 1)) + np.array((log_chance[last], log_rest[last]))

    def unlikeliness(counts: np.ndarray, which: np.ndarray) -> np.ndarray:
        logs = log_means[:, which]
        both = surprise(np.array((counts, own[which] - counts)), np.exp(logs), logs)
        return np.asarray(both.sum(axis=0))

    modes = np.minimum(((own + 1) * chance[last]).astype(np.int64), own)
    least, found, waiting = unlikeliness(modes, every), np.zeros_like(others), every
    while len(waiting):
        deadline.check()
        tried = waiting.repeat(max(1, 200 // len(waiting)))  # the last few get many tries at once
        counts = rng.binomial(others[tried], chance[tried])
        rest = total - counts.sum(axis=1)
        fits = np.flatnonzero((rest >= 0) & (rest <= own[tried]))
        excess = unlikeliness(rest[fits], tried[fits]) - least[tried[fits]]
        fits = fits[excess < rng.standard_exponential(len(fits))]
        done, first = np.unique(tried[fits], return_index=True)
        found[done] = counts[fits[first]]
        found[done, last[1][done]] = rest[fits[first]]
        waiting = np.setdiff1d(waiting, done, assume_unique=True)
    return found
