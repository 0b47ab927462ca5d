"""The likelihood of many simple strata at once: tables of two lines, and multinomials.

A table of two lines is independent binomials given their total. Each stratum is tilted until that
total is their mean, so its probability is never small, and is a short sum over the characteristic
function. A row whose chance is past 1/2 counts its failures, so that no large count cancels.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._inference.likelihood.terms import Goal, Reducible, Values
from ahgm._inference.separation.integers import quotient
from ahgm._poisson.binomials import nodes, tilts
from ahgm._poisson.log_pmf import surprise

_DEPTH = 42  # aliases and the nodes left out weigh less than e^−depth


@dataclass(frozen=True, eq=False)
class _Rows(Reducible):
    """Rows that are sorted by stratum; `starts` holds the first of each, which varies most."""

    starts: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return np.delete(np.arange(self.cells.shape[1]), self.starts)

    def reduced(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        own = design[self.cells[0]] - design[self.cells[1:]].sum(axis=0)
        return quotient(own - own[self.starts[self._stratum]], scales)

    @cached_property
    def _stratum(self) -> np.ndarray:
        return np.repeat(
            np.arange(len(self.starts)), np.diff(np.r_[self.starts, self.cells.shape[1]])
        )

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self.starts))

    def _centred(self, weights: np.ndarray) -> np.ndarray:
        shares = weights / self._sums(weights)[self._stratum]
        return np.asarray(self.design - self._sums(shares[:, None] * self.design)[self._stratum])


@dataclass(frozen=True, eq=False)
class Multinomials(_Rows):
    """Poisson counts given their totals. `cells` and `counts` have one line."""

    offsets: np.ndarray

    def at(self, theta: np.ndarray, goal: Goal) -> Values:
        logs = self.design @ theta + self.offsets
        logs -= np.maximum.reduceat(logs, self.starts)[self._stratum]
        totals = self._sums(counts := self.counts[0])
        logs += np.log(totals / self._sums(np.exp(logs)))[self._stratum]
        means = np.exp(logs)
        level = surprise(totals, 1.0 * totals).sum() - surprise(counts, means, logs).sum()
        centred = self._centred(means)
        score = (counts - means) @ centred
        return Values(float(level), score, (centred.T * means) @ centred, means[None])


@dataclass(frozen=True, eq=False)
class Binomials(_Rows):
    """`cells` and `counts` have a line of successes and one of failures."""

    def at(self, theta: np.ndarray, goal: Goal) -> Values:
        trials = self.counts.sum(axis=0)
        logits = self.design @ theta
        logits += tilts(logits, trials, self._sums(self.counts[0]), self.starts)[self._stratum]
        flipped = logits > 0
        sign, rare = 1.0 - 2 * flipped, np.where(flipped, self.counts[1], self.counts[0])
        log_chance = -np.logaddexp(0, np.abs(logits))
        chance = np.exp(log_chance)
        spread = trials * chance * (1 - chance)
        centred = self._centred(spread + 1e-300)
        total, shift, second = self._contour(trials, chance, sign, sign * rare, spread, centred)
        means = np.maximum(trials * chance + shift, 0)
        level = (
            surprise(trials, 1.0 * trials)
            - surprise(rare, trials * chance, np.log(trials) + log_chance)
            - surprise(trials - rare, trials * (1 - chance))
        )
        drift = self._sums((sign * shift)[:, None] * centred)
        return Values(
            float(level.sum() - np.log(total).sum()),
            (sign * (rare - trials * chance - shift)) @ centred,
            second - drift.T @ drift,
            np.where(flipped, (trials - means, means), (means, trials - means)),
        )

    def _contour(
        self,
        trials: np.ndarray,
        chance: np.ndarray,
        sign: np.ndarray,
        observed: np.ndarray,
        spread: np.ndarray,
        centred: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """P(total), what conditioning adds to each mean, and the statistic's second moment."""
        variance, stratum = self._sums(spread), self._stratum
        spacing, last = nodes(variance, variance, self._sums(self.counts.T).max(axis=1), _DEPTH)
        target = self._sums(observed)
        total, shift, own = np.ones(len(last)), np.zeros(len(trials)), spread.copy()
        joint = []
        for node in range(1, int(last.max()) + 1):
            deadline.check()
            angle = spacing * np.minimum(node, last)
            turn = (-2 * np.sin(angle / 2) ** 2)[stratum] + 1j * sign * np.sin(angle)[stratum]
            factor, both = 1 + chance * turn, chance * (1 - chance)
            size = self._sums(trials * np.log1p(2 * both * turn.real)) / 2
            phase = self._sums(trials * np.angle(factor)) - target * angle
            weight = np.exp(size + 1j * phase) * 2 * (node <= last)
            change = spread * turn / factor
            total += weight.real
            shift += (weight[stratum] * change).real
            own += (weight[stratum] * spread * (1 + turn) / factor**2).real
            joint.append(np.sqrt(weight)[:, None] * self._sums((sign * change)[:, None] * centred))
        second = (centred.T * (own / total[stratum])) @ centred
        for sums in joint:
            second += ((sums.T / total) @ sums).real
        return total * spacing / (2 * np.pi), shift / total[stratum], second
