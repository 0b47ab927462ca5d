"""The characteristic function of the counts, as a product over strata, at many points at once.

A *pattern* pools the rows that have the same stratum and covariates. A point of the torus gives
each pattern a *phase*, and the function is E exp(i Σ phase × count), so the point is an imaginary
tilt of the counts. Each kind of stratum returns the logarithm of its factor, and on request the
mean and variance under that tilt of the statistic Σ score × count.

Strata with equally many patterns are stacked: `rows` lists the patterns and has the shape (strata,
patterns), as do the scores and the probabilities. Arrays over points have a last axis for them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._poisson.binomials import inversion_nodes

_TINY = 1e-100  # is added to a factor, which may be 0, before a division or a logarithm


class TiltedSums(NamedTuple):
    """The log of the characteristic function, and the tilted moments of Σ score × count.

    Each is a complex array over the points. Those of independent strata add up.
    """

    log_value: np.ndarray
    mean: np.ndarray | float = 0.0
    variance: np.ndarray | float = 0.0


def chords(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the real and imaginary parts of e^(i·phase) − 1."""
    tangents = np.tan(phases / 2)  # far quicker than a cosine and a sine
    sines = 2 * tangents / (1 + tangents * tangents)
    return -tangents * sines, sines


def _log1p(real: np.ndarray, imaginary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the real and imaginary parts of log(1 + z), which NumPy rounds badly for small z."""
    # This is |1 + z|² − 1, kept above −1 so that the logarithm is finite.
    squares_less_one = np.maximum(real * (2 + real) + imaginary * imaginary, -1 + 1e-16)
    return np.log1p(squares_less_one) / 2, np.arctan2(imaginary, 1 + real)


def _weighted_sums(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each stratum's weighted sum over its patterns, with the shape (strata, points)."""
    return np.asarray((weights[:, None, :] @ values)[:, 0])


@dataclass(frozen=True, eq=False)
class Multinomials:
    """Strata whose `events` fall in the patterns independently, with these `shares`.

    They are the strata of Poisson regression, and matched sets with one case or one control.
    """

    rows: np.ndarray
    shares: np.ndarray
    events: np.ndarray  # (strata,)

    @property
    def entries(self) -> int:
        """The number of factors that a point takes."""
        return self.rows.size

    def at(self, phases: np.ndarray, scores: np.ndarray | None) -> TiltedSums:
        """Return the sums, for phases of shape (strata, patterns, points)."""
        cosm1, sines = chords(phases)
        real, imaginary = _weighted_sums(self.shares, cosm1), _weighted_sums(self.shares, sines)
        log_moduli, arguments = _log1p(real, imaginary)
        log_value = self.events @ log_moduli + 1j * (self.events @ arguments)
        if scores is None:
            return TiltedSums(log_value)
        # For one event, a pattern's tilted share is share × e^(i·phase) over the sum of those.
        inverses = 1 / (1 + real + 1j * imaginary + _TINY)
        means, squares = (
            inverses * (_weighted_sums(weights, 1 + cosm1) + 1j * _weighted_sums(weights, sines))
            for weights in (self.shares * scores, self.shares * scores**2)
        )
        return TiltedSums(log_value, self.events @ means, self.events @ (squares - means**2))


@dataclass(frozen=True, eq=False)
class IndependentBinomials:
    """Independent binomial counts. The total of each stratum needs an axis of its own."""

    rows: np.ndarray
    chances: np.ndarray
    trials: np.ndarray

    @property
    def entries(self) -> int:
        """The number of factors that a point takes."""
        return self.rows.size

    def by_stratum(self, phases: np.ndarray, scores: np.ndarray | None) -> TiltedSums:
        """Return the sums of each stratum, with the shape (strata, points)."""
        real, imaginary = chords(phases)
        chances = self.chances[:, :, None]
        real *= chances
        imaginary *= chances
        log_moduli, arguments = (_weighted_sums(self.trials, x) for x in _log1p(real, imaginary))
        if scores is None:
            return TiltedSums(log_moduli + 1j * arguments)
        # The tilted chance of failure is q = (1 − p) / (1 + z), where z = p (e^(i·phase) − 1).
        # In place, `real` and `imaginary` go from the parts of z to those of q.
        real += 1
        scales = (1 - chances) / (real * real + imaginary * imaginary + _TINY)
        real *= scales
        imaginary *= -scales
        # A trial has the mean 1 − q and the variance q (1 − q).
        linear, quadratic = self.trials * scores, self.trials * scores**2
        means = _weighted_sums(linear, 1 - real) - 1j * _weighted_sums(linear, imaginary)
        variances = _weighted_sums(quadratic, real * (1 - real) + imaginary * imaginary)
        variances = variances + 1j * _weighted_sums(quadratic, imaginary * (1 - 2 * real))
        return TiltedSums(log_moduli + 1j * arguments, means, variances)

    def at(self, phases: np.ndarray, scores: np.ndarray | None) -> TiltedSums:
        """Return the sums, for phases of shape (1, patterns, points)."""
        return TiltedSums(*(np.ravel(sums) for sums in self.by_stratum(phases, scores)))


@dataclass(frozen=True, eq=False)
class BinomialsGivenTotals:
    """Binomial counts given each stratum's total, by Fourier inversion at every point.

    The inversion is that of `ConditionalBinomials`. Each stratum stands for `copies` equal ones.
    """

    binomials: IndependentBinomials
    totals: np.ndarray  # (strata,)
    copies: np.ndarray  # (strata,)

    @property
    def rows(self) -> np.ndarray:
        """The patterns of each stratum."""
        return self.binomials.rows

    @property
    def entries(self) -> int:
        """The number of factors that a point takes."""
        return self.rows.size * len(self._nodes)

    @cached_property
    def _variances(self) -> np.ndarray:
        chances = self.binomials.chances
        return np.asarray(self.binomials.trials * chances * (1 - chances))

    @cached_property
    def _nodes(self) -> np.ndarray:
        """The angles of a stratum's total at which the inversion evaluates the binomials."""
        span = np.maximum(self.totals, self.binomials.trials.sum(axis=1) - self.totals).max()
        return inversion_nodes(self._variances.sum(axis=1), int(span))

    @cached_property
    def _untilted(self) -> np.ndarray:
        """Each stratum's sum at the phases 0, in proportion to the probability of its total."""
        return np.asarray(self._inverted(np.zeros((*self.rows.shape, 1)), None)[0].real)

    def _inverted(self, phases: np.ndarray, scores: np.ndarray | None) -> list[np.ndarray]:
        """Return each stratum's sum over the nodes, then those of the statistic and its square."""
        strata, patterns, points = phases.shape
        # The nodes that were left out are negligible if the others centre on the mean phase.
        cosm1, sines = chords(phases)
        mean_phases = np.arctan2(
            _weighted_sums(self._variances, sines), _weighted_sums(self._variances, 1 + cosm1)
        )
        angles = self._nodes[:, None] - mean_phases[:, None, :]  # (strata, nodes, points)
        shifted = (phases[:, :, None, :] + angles[:, None]).reshape(strata, patterns, -1)
        sums = self.binomials.by_stratum(shifted, scores)
        terms = [np.exp(sums.log_value - 1j * self.totals[:, None] * angles.reshape(strata, -1))]
        if scores is not None:
            terms += [terms[0] * sums.mean, terms[0] * (sums.variance + sums.mean**2)]
        return [term.reshape(strata, -1, points).sum(axis=1) for term in terms]

    def at(self, phases: np.ndarray, scores: np.ndarray | None) -> TiltedSums:
        """Return the sums, for phases of shape (strata, patterns, points)."""
        values, *moments = self._inverted(phases, scores)
        values += _TINY
        log_value = self.copies @ np.log(values / self._untilted)
        if not moments:
            return TiltedSums(log_value)
        means, squares = (moment / values for moment in moments)
        return TiltedSums(log_value, self.copies @ means, self.copies @ (squares - means**2))


StackedStrata = Multinomials | IndependentBinomials | BinomialsGivenTotals
