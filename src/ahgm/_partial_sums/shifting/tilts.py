"""Tilts under which independent lines meet the equations on average.

With η = Aᵀλ + θ·score, the tilted probability of a point of the fibre is its term times
e^{θ·statistic} and a constant. Any λ is right, so the error of a fit never reaches a result. A good
one makes the fibre likely, so that unlikely states can be dropped.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.estimate import ROUNDING
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting.lines import Lines, Row
from ahgm._partial_sums.shifting.terms import Tables, Terms

_MOST_DENSE_ROWS = 120
_NEWTON_STEPS = 80
_CLOSE_ENOUGH = 0.01  # the squared distance from the targets, in standard deviations
_LONGEST_STEP = 40.0
_LEAST_VARIANCE = 1e-7


class Tilt(NamedTuple):
    """The multipliers; the variances of the lines; and the spread of the statistic, in units."""

    multipliers: np.ndarray
    theta: float
    variances: np.ndarray
    spread: float


def _applied(row: Row, js: list[int]) -> int:
    return sum(entry * js[line] for line, entry in row.items())


class Tilts:
    """The tilts of some lines. θ multiplies (statistic − origin) / unit."""

    def __init__(self, lines: Lines, origin: int = 0) -> None:
        self.lines, self.origin, self.terms = lines, origin, Terms(lines)
        self.unit = max(map(abs, lines.score.values()), default=1)
        self._scales = [max(map(abs, row.values())) for row in lines.rows]
        self._matrix = _scaled_matrix(lines.rows, self._scales, len(lines))
        self._score = _scaled_matrix([lines.score], [self.unit], len(lines))[0]
        self._targets = np.array([b / s for b, s in zip(lines.targets, self._scales, strict=True)])

    def _eta(self, multipliers: np.ndarray, theta: float) -> np.ndarray:
        return np.asarray(multipliers @ self._matrix + theta * self._score)

    def _solved(self, variances: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Solve with the covariance of the rows, which may be dependent."""
        if isinstance(self._matrix, np.ndarray):
            square = (self._matrix * variances) @ self._matrix.T
            return np.linalg.solve(square + np.diag(1e-11 * square.diagonal()), sides)
        from scipy import sparse
        from scipy.sparse.linalg import splu

        square = (self._matrix * variances) @ self._matrix.T
        square = square + sparse.diags_array(1e-11 * square.diagonal())
        return np.asarray(splu(square.tocsc(), diag_pivot_thresh=0).solve(sides))

    def _start(self, theta: float) -> np.ndarray:
        """By least squares, so that the terms peak near an even share of the targets."""
        lengths = self.terms.lengths.astype(float)
        gap = self._targets - self._matrix @ (lengths / 2)
        js = lengths / 2 + lengths * (self._solved(lengths, gap) @ self._matrix)
        js = np.clip(js - 0.5, lengths / (4 * len(lengths)), lengths - 1)
        wanted = -self.terms.ratios(np.arange(len(js)), js) - theta * self._score
        return self._solved(js + 1, self._matrix @ ((js + 1) * wanted))

    def fit(self, theta: float = 0.0, value: int | None = None, near: Tilt | None = None) -> Tilt:
        """The tilt with this θ; or with the θ that centres the statistic on a value."""
        if not len(self.lines):
            return Tilt(np.zeros(0), theta, np.zeros(0), 0.0)
        if near is None:
            multipliers = self._start(theta)
        else:
            slopes = self._solved(near.variances, self._matrix @ (near.variances * self._score))
            multipliers = near.multipliers - (theta - near.theta) * slopes
        aim = None if value is None else (value - self.lines.score_base) / self.unit
        (means, variances), longest = self.terms.moments(self._eta(multipliers, theta)), 3.0
        for steps_left in reversed(range(_NEWTON_STEPS)):
            deadline.check()
            variances = variances + _LEAST_VARIANCE
            gap = self._targets - self._matrix @ means
            sides = np.stack((gap, self._matrix @ (variances * self._score)), 1)
            step, slopes = self._solved(variances, sides).T
            information = float(variances @ (self._score - slopes @ self._matrix) ** 2)
            miss = 0.0 if aim is None else aim - self._score @ means
            turn = 0.0 if aim is None else (miss - slopes @ gap) / (information + 1e-12)
            step = step - turn * slopes
            gain = step @ gap + turn * miss
            if not (gain > _CLOSE_ENOUGH and steps_left):
                break
            change = self._eta(step, turn)
            length, before = min(1.0, longest / (np.abs(change).max() + 1e-300)), means
            for _ in range(30):  # halve while the step overshoots the maximum by much
                moved = multipliers + length * step, float(theta + length * turn)
                means, variances = self.terms.moments(self._eta(*moved))
                if change @ (means - before) < 1.5 * gain:
                    break
                length /= 2
            (multipliers, theta), longest = moved, min(2 * longest, _LONGEST_STEP)
        return Tilt(multipliers, theta, variances, math.sqrt(information))

    def sheared(self, tilt: Tilt) -> tuple[Row, int]:
        """The score less large multiples of the rows that go with it, and the statistic's base.

        On the fibre it is the same statistic, but its partial sums fill their box better.
        """
        score, base = dict(self.lines.score), self.lines.score_base
        if self.unit > 2:
            slopes = self._solved(tilt.variances, self._matrix @ (tilt.variances * self._score))
            rows = zip(self.lines.rows, self.lines.targets, self._scales, slopes, strict=True)
            for row, target, scale, slope in rows:
                if abs(times := round(Fraction(slope) * self.unit / scale)) > 1:
                    score |= {k: score.get(k, 0) - times * entry for k, entry in row.items()}
                    base += times * target
        return {line: entry for line, entry in score.items() if entry}, base

    def frames(self, tilt: Tilt, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the counts that `tables` keeps."""
        return self.terms.frames(self._eta(tilt.multipliers, tilt.theta), depth)

    def tables(self, tilt: Tilt, depth: float) -> Tables:
        """The options, whose product times e^log_scale is the tilted term of a point."""
        lines, sizes = self.lines, np.abs(tilt.multipliers) @ abs(self._matrix)
        tables = self.terms.tables(
            self._eta(tilt.multipliers, tilt.theta), sizes + np.abs(tilt.theta * self._score), depth
        )
        gaps = (
            b - _applied(r, tables.modes) for r, b in zip(lines.rows, lines.targets, strict=True)
        )
        shifts = tilt.multipliers * [gap / s for gap, s in zip(gaps, self._scales, strict=True)]
        place = lines.score_base + _applied(lines.score, tables.modes) - self.origin
        with precise():
            shift = mpfr(tilt.theta) * place / self.unit - sum(map(mpfr, shifts.tolist()))
            return tables._replace(
                log_scale=tables.log_scale + shift,
                rounding=tables.rounding + ROUNDING * float(np.abs(shifts).sum()),
            )

    def rarity(self, tilt: Tilt, most_rows: int) -> float:
        """About −log of the tilted probability that the widest equations hold."""
        variances = (self._matrix * self._matrix) @ tilt.variances
        logs = np.log(2 * math.pi * variances) / 2 + [math.log(scale) for scale in self._scales]
        return 0.85 * float(np.sort(np.logaddexp(0, logs))[-most_rows:].sum())


def _scaled_matrix(rows: list[Row], scales: list[int], width: int) -> Any:
    places = (
        [index for index, row in enumerate(rows) for _ in row],
        [line for row in rows for line in row],
    )
    entries = [a / scale for row, scale in zip(rows, scales, strict=True) for a in row.values()]
    if len(rows) > _MOST_DENSE_ROWS:
        from scipy import sparse

        return sparse.csr_array((entries, places), (len(rows), width))
    matrix = np.zeros((len(rows), width))
    matrix[places] = entries
    return matrix
