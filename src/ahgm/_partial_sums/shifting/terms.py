"""The terms along each line, times e^{ηj}. They are log-concave, and follow from their ratios."""

import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.estimate import ROUNDING
from ahgm._base.precision import log_abs, precise
from ahgm._partial_sums.shifting.lines import Lines
from ahgm._poisson.log_pmf import log_factorial

_SHORT = 200  # a line that is tabulated whole
_NORMAL_VARIANCE = 400  # past it the mode and the curvature are moments enough for a fit
_FIT_DEPTH = 14.0


class Options(NamedTuple):
    """The log probabilities of the counts of a line from `first` on, and what is left out."""

    first: int
    logs: np.ndarray
    lost: float


class Tables(NamedTuple):
    """The options of every line; `log_scale` turns their product at `modes` into x^u / u!."""

    options: list[Options]
    modes: list[int]
    log_scale: mpfr
    rounding: float


class Terms:
    """The terms of some lines."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self.lengths = lines, np.array(lines.lengths, np.int64)
        logs = {weight: log_abs(weight) for weight in set(lines.cells.x) if weight}
        self._log_weights = [logs.get(weight, mpfr(0)) for weight in lines.cells.x]
        members: list[list[int]] = [[] for _ in lines.lengths]
        for cell in np.flatnonzero(lines.sign).tolist():
            members[lines.line_of[cell]].append(cell)
        width = max(map(len, members), default=1)
        padded = np.array([own + [-1] * (width - len(own)) for own in members], int)
        cells = padded.reshape(-1, width).T
        self._signs = np.where(cells < 0, 0.0, lines.sign[cells])
        self._bases = np.where(cells < 0, 1.0, lines.base[cells] + (self._signs > 0))
        logs_of_cells = self._signs * np.array(self._log_weights, float)[cells]
        self._log_x = logs_of_cells.sum(0)
        self._log_sizes = (np.abs(logs_of_cells) + np.log(self._bases + self.lengths)).sum(0)
        self._long = np.flatnonzero(self.lengths > _SHORT)

    def ratios(self, lines: np.ndarray, js: np.ndarray) -> np.ndarray:
        """log of the term j + 1 over the term j, without the tilt."""
        total = self._log_x[lines]
        for signs, bases in zip(self._signs, self._bases, strict=True):
            own = signs[lines]
            total = total - own * np.log(np.maximum(bases[lines] + own * js, 0.5))
        return np.asarray(total)

    def _peaks(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode of each long line, and the inverse of the curvature there."""
        lines = self._long
        low, high = np.zeros(len(lines), np.int64), self.lengths[lines]
        while (low < high).any():
            middle = (low + high) // 2
            rises = (self.ratios(lines, middle) + eta[lines] > 0) & (low < high)
            low, high = np.where(rises, middle + 1, low), np.where(rises, high, middle)
        signs = self._signs[:, lines]
        return low, 1 / (signs**2 / (self._bases[:, lines] + signs * low + 1)).sum(0)

    def frames(self, eta: np.ndarray, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """The first and last counts outside which the terms are below e^−depth of the largest."""
        if depth == math.inf or not len(self._long):
            return np.zeros_like(self.lengths), self.lengths
        return self._around(*self._peaks(eta), depth)

    def _around(
        self, modes: np.ndarray, variances: np.ndarray, depth: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # The terms fall at least as fast as those of a Poisson law with this variance.
        reach = np.ceil(np.sqrt(2 * depth * (variances + 1)) + depth * 2 / 3).astype(np.int64)
        first, last = np.zeros_like(self.lengths), self.lengths.copy()
        first[self._long] = np.maximum(modes - reach, 0)
        last[self._long] = np.minimum(modes + reach, last[self._long])
        return first, last

    def _flat(
        self, eta: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """All frames end to end: where each starts, and the line, place and ratio of an entry."""
        sizes = last - first + 1
        starts = np.cumsum(sizes) - sizes
        lines = np.repeat(np.arange(len(sizes)), sizes)
        places = np.arange(len(lines)) - starts[lines]
        return starts, lines, places, self.ratios(lines, first[lines] + places) + eta[lines]

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each count, well enough for a fit."""
        first, last, wide = np.zeros_like(self.lengths), self.lengths, np.zeros(len(eta))
        if len(self._long):
            modes, variances = self._peaks(eta)
            room = np.minimum(modes, self.lengths[self._long] - modes)
            normal = (variances > _NORMAL_VARIANCE) & (room > 0)
            first, last = self._around(
                modes, np.minimum(variances, _NORMAL_VARIANCE), _FIT_DEPTH * ~normal
            )
            wide[self._long] = variances * normal
        starts, lines, places, ratios = self._flat(eta, first, last)
        logs = np.cumsum(ratios) - ratios
        chances = np.exp(logs - np.maximum.reduceat(logs, starts)[lines])
        chances /= np.add.reduceat(chances, starts)[lines]
        means = np.add.reduceat(chances * places, starts)
        return first + means, wide + np.add.reduceat(chances * (places - means[lines]) ** 2, starts)

    def tables(self, eta: np.ndarray, sizes: np.ndarray, depth: float) -> Tables:
        """The terms above e^−depth of the largest. `sizes` bounds the summands of each η."""
        first, last = self.frames(eta, depth + 5)
        deadline.check()
        starts, _, _, ratios = self._flat(eta, first, last)
        options, modes, totals, distances = [], [], [], []
        frames = zip(starts.tolist(), first.tolist(), last.tolist(), strict=True)
        for (start, low, high), length in zip(frames, self._lines.lengths, strict=True):
            deadline.check()
            steps = ratios[start : start + high - low]
            mode = int(np.count_nonzero(steps > 0))
            before = -steps[:mode][::-1].cumsum()[::-1]
            logs = np.concatenate((before, [0.0], steps[mode:].cumsum()))
            terms = np.exp(logs)
            total = float(terms.sum())
            kept = np.flatnonzero(logs >= -depth)
            # By log-concavity, all the terms beyond a cut are as small as a geometric series.
            cuts = (low + int(kept[0]) > 0) + (low + int(kept[-1]) < length)
            lost = cuts * (1 + len(kept) / depth) * math.exp(-depth) / total
            logs = logs[kept[0] : kept[-1] + 1] - math.log(total)
            options.append(Options(low + int(kept[0]), logs, lost))
            modes.append(low + mode)
            totals.append(math.log(total))
            distances.append(total - 1)
        rounding = ROUNDING * (8 * len(modes) + (sizes + self._log_sizes) @ np.array(distances))
        with precise():
            log_scale = self._log_term(modes) + sum(map(mpfr, totals))
        return Tables(options, modes, log_scale, float(rounding))

    def _log_term(self, js: list[int]) -> mpfr:
        counts = self._lines.counts(np.array(js, np.int64)).tolist()
        powers = sum(u * log for u, log in zip(counts, self._log_weights, strict=True) if log)
        return powers - sum(times * _log_factorial(u) for u, times in Counter(counts).items())


@lru_cache(maxsize=4096)
def _log_factorial(count: int) -> mpfr:
    return log_factorial(count)
