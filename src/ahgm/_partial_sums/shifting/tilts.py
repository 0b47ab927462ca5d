"""Exponential tilts under which independent lines meet the equations on average.

The terms x^u / u! along a line are log-concave in its count j, and follow from their ratios. Times
e^{ηj} and normalized, they are the law of j. With η = Aᵀλ + θ·score, the probability of a point of
the fibre is its term times e^{θ·statistic} and a constant. Any λ is right, so the error of a fit
never reaches a result. A good one makes the fibre likely, so that unlikely states can be dropped.
A depth d means that probabilities below about e^−d are dropped.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.estimate import ROUNDING
from ahgm._base.precision import log_abs, precise
from ahgm._geometry.integer_arrays import expand_ranges
from ahgm._partial_sums.shifting.lines import Lines, Row, row_dot
from ahgm._poisson.log_pmf import log_factorial

_SHORT_LINE = 200  # counts; it is quicker to tabulate it whole than to search for its mode
_NORMAL_VARIANCE = 400  # past it the mode and the curvature are moments enough for a fit
_FIT_DEPTH = 14.0  # so that the moments of a fit have about five digits
_NORMALIZING_DEPTH = 5  # extra, for the terms that only enter the total of a line
_MOST_DENSE_ROWS = 120  # past it, sparse matrices pay for the import of SciPy
_NEWTON_STEPS, _MOST_HALVINGS = 80, 30
_CLOSE_ENOUGH = 0.01  # the squared distance from the targets, in standard deviations
_FIRST_STEP, _LONGEST_STEP = 3.0, 40.0  # in any η; the limit doubles with each step
_LEAST_VARIANCE = 1e-7  # keeps Newton's step finite where a line is all but fixed
_RIDGE = 1e-11  # relative; keeps the covariance of dependent rows invertible
_CORRELATION_DISCOUNT = 0.85  # correlated equations hold together more often than independent ones

_log_factorial = lru_cache(maxsize=4096)(log_factorial)


class LinePmf(NamedTuple):
    """The log probabilities of a line's counts from `first` on, and a bound on all the others."""

    first: int
    logs: np.ndarray
    lost: float


class LineTables(NamedTuple):
    """The law of each line. A product of their probabilities times e^log_scale is a tilted term."""

    pmfs: list[LinePmf]
    modes: list[int]
    log_scale: mpfr
    rounding: float  # a bound on the relative error of such a product


class Tilt(NamedTuple):
    """A fit: λ, θ, the variance of each line, and the sd of statistic / unit given the rows."""

    multipliers: np.ndarray
    theta: float
    variances: np.ndarray
    spread: float


class _LineTerms:
    """The terms along each line, under any natural parameters η, one for each line."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self.lengths = lines, np.array(lines.lengths, np.int64)
        log_of = {weight: log_abs(weight) for weight in set(lines.cells.x) if weight}
        self._log_weights = [log_of.get(weight, mpfr(0)) for weight in lines.cells.x]
        members: list[list[int]] = [[] for _ in lines.lengths]
        for cell in np.flatnonzero(lines.sign).tolist():
            members[lines.line_of[cell]].append(cell)
        # These arrays have the shape (cells of a line, lines), padded with cells of sign 0.
        width = max(map(len, members), default=1)
        padded = np.array([member + [-1] * (width - len(member)) for member in members], int)
        cells = padded.reshape(-1, width).T
        self._signs = np.where(cells < 0, 0.0, lines.sign[cells])
        self._bases = np.where(cells < 0, 1.0, lines.base[cells] + (self._signs > 0))
        signed_logs = self._signs * np.array(self._log_weights, float)[cells]
        self._log_odds = signed_logs.sum(0)
        self._log_ratio_sizes = (np.abs(signed_logs) + np.log(self._bases + self.lengths)).sum(0)
        self._long = np.flatnonzero(self.lengths > _SHORT_LINE)

    def log_ratios(self, lines: np.ndarray, js: np.ndarray) -> np.ndarray:
        """Return log of the term j + 1 over the term j, untilted, for pairs of a line and a j."""
        total = self._log_odds[lines]
        for cell_signs, bases in zip(self._signs, self._bases, strict=True):
            signs = cell_signs[lines]
            total = total - signs * np.log(np.maximum(bases[lines] + signs * js, 0.5))
        return np.asarray(total)

    def _long_modes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mode of each long line, and the inverse of the curvature there."""
        lines = self._long
        low, high = np.zeros(len(lines), np.int64), self.lengths[lines]
        while (low < high).any():
            middle = (low + high) // 2
            rises = (self.log_ratios(lines, middle) + eta[lines] > 0) & (low < high)
            low, high = np.where(rises, middle + 1, low), np.where(rises, high, middle)
        signs = self._signs[:, lines]
        return low, 1 / (signs**2 / (self._bases[:, lines] + signs * low + 1)).sum(0)

    def likely_ranges(self, eta: np.ndarray, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and last counts, past which terms are below e^−depth of the largest."""
        if depth == math.inf or not len(self._long):
            return np.zeros_like(self.lengths), self.lengths
        return self._ranges_around(*self._long_modes(eta), depth)

    def _ranges_around(
        self, modes: np.ndarray, variances: np.ndarray, depth: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's first and last count: all of a short line, and part of a long one."""
        # The terms fall at least as fast as those of a Poisson law with this variance. It is a
        # bound on single terms relative to the mode, and so a little wider than Bernstein's radius.
        radius = np.ceil(np.sqrt(2 * depth * (variances + 1)) + depth * 2 / 3).astype(np.int64)
        first, last = np.zeros_like(self.lengths), self.lengths.copy()
        first[self._long] = np.maximum(modes - radius, 0)
        last[self._long] = np.minimum(modes + radius, last[self._long])
        return first, last

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each count, well enough for a fit."""
        first, last = np.zeros_like(self.lengths), self.lengths
        normal_variances = np.zeros(len(eta))
        if len(self._long):
            modes, variances = self._long_modes(eta)
            is_inside = (modes > 0) & (modes < self.lengths[self._long])
            is_normal = (variances > _NORMAL_VARIANCE) & is_inside
            depths = np.where(is_normal, 0.0, _FIT_DEPTH)  # a normal line keeps only its mode
            capped = np.minimum(variances, _NORMAL_VARIANCE)
            first, last = self._ranges_around(modes, capped, depths)
            normal_variances[self._long] = variances * is_normal
        starts, lines, offsets = _end_to_end(last - first + 1)
        log_ratios = self.log_ratios(lines, first[lines] + offsets) + eta[lines]
        logs = np.cumsum(log_ratios) - log_ratios
        pmf = np.exp(logs - np.maximum.reduceat(logs, starts)[lines])
        pmf /= np.add.reduceat(pmf, starts)[lines]
        means = np.add.reduceat(pmf * offsets, starts)
        variances = np.add.reduceat(pmf * (offsets - means[lines]) ** 2, starts)
        return first + means, normal_variances + variances

    def tables(self, eta: np.ndarray, eta_sizes: np.ndarray, depth: float) -> LineTables:
        """Tabulate the terms above e^−depth of the largest, with the tilt 1 at the modes.

        `eta_sizes` bounds the summands of each η, and so its rounding.
        """
        first, last = self.likely_ranges(eta, depth + _NORMALIZING_DEPTH)
        deadline.check()
        starts, lines, offsets = _end_to_end(last - first + 1)
        all_ratios = self.log_ratios(lines, first[lines] + offsets) + eta[lines]
        del lines, offsets
        pmfs, modes, totals = [], [], []
        ranges = zip(starts.tolist(), first.tolist(), last.tolist(), strict=True)
        for (start, low, high), length in zip(ranges, self._lines.lengths, strict=True):
            deadline.check()
            log_ratios = all_ratios[start : start + high - low]
            mode = int(np.count_nonzero(log_ratios > 0))
            below_mode = -log_ratios[:mode][::-1].cumsum()[::-1]
            logs = np.concatenate((below_mode, [0.0], log_ratios[mode:].cumsum()))
            total = float(np.exp(logs).sum())
            kept = np.flatnonzero(logs >= -depth)
            # By log-concavity, a geometric series bounds the terms of a tail that is cut off.
            cut_tails = (low + int(kept[0]) > 0) + (low + int(kept[-1]) < length)
            lost = cut_tails * (1 + len(kept) / depth) * math.exp(-depth) / total
            logs = logs[kept[0] : kept[-1] + 1] - math.log(total)
            pmfs.append(LinePmf(low + int(kept[0]), logs, lost))
            modes.append(low + mode)
            totals.append(total)
        # Each ratio between a count and the mode is rounded; total − 1 bounds their mean number.
        summand_sizes = eta_sizes + self._log_ratio_sizes
        rounding = ROUNDING * (8 * len(modes) + summand_sizes @ (np.array(totals) - 1))
        with precise():
            log_scale = self._log_term(modes) + sum(mpfr(math.log(total)) for total in totals)
        return LineTables(pmfs, modes, log_scale, float(rounding))

    def _log_term(self, js: list[int]) -> mpfr:
        """Return log x^u / u! at the point where the lines have these counts."""
        counts = self._lines.cell_counts(np.array(js, np.int64)).tolist()
        powers = sum(u * log for u, log in zip(counts, self._log_weights, strict=True) if log)
        return powers - sum(times * _log_factorial(u) for u, times in Counter(counts).items())


def _end_to_end(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay the lines' ranges end to end; return their starts, and each entry's line and offset."""
    return np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes), expand_ranges(0, sizes)


class Tilts:
    """The family of tilts of some lines. θ multiplies (statistic − origin) / unit.

    Each row is divided by its largest entry, and the score by `unit`, so that floats hold them.
    """

    def __init__(self, lines: Lines, origin: int = 0) -> None:
        self.lines, self.origin, self._terms = lines, origin, _LineTerms(lines)
        self.unit = max(map(abs, lines.score.values()), default=1)
        self._scales = [max(map(abs, row.values())) for row in lines.rows]
        self._matrix = _scaled_matrix(lines.rows, self._scales, len(lines))
        self._score = _scaled_matrix([lines.score], [self.unit], len(lines))[0]
        self._targets = np.array([b / s for b, s in zip(lines.targets, self._scales, strict=True)])

    def _eta(self, multipliers: np.ndarray, theta: float) -> np.ndarray:
        return np.asarray(multipliers @ self._matrix + theta * self._score)

    def _solve(self, variances: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
        """Solve a system whose matrix is the covariance of the rows, which may be dependent."""
        covariance = (self._matrix * variances) @ self._matrix.T
        ridge = _RIDGE * covariance.diagonal()
        if isinstance(self._matrix, np.ndarray):
            return np.linalg.solve(covariance + np.diag(ridge), right_sides)
        from scipy import sparse
        from scipy.sparse.linalg import splu

        covariance = (covariance + sparse.diags_array(ridge)).tocsc()
        return np.asarray(splu(covariance, diag_pivot_thresh=0).solve(right_sides))

    def _score_regression(self, variances: np.ndarray) -> np.ndarray:
        """Return the coefficients of the regression of the statistic on the rows."""
        return self._solve(variances, self._matrix @ (variances * self._score))

    def _first_multipliers(self, theta: float) -> np.ndarray:
        """Guess λ by least squares, so that the terms peak near an even share of the targets."""
        lengths = self._terms.lengths.astype(float)
        residual = self._targets - self._matrix @ (lengths / 2)
        js = lengths / 2 + lengths * (self._solve(lengths, residual) @ self._matrix)
        js = np.clip(js - 0.5, lengths / (4 * len(lengths)), lengths - 1)
        wanted_eta = -self._terms.log_ratios(np.arange(len(js)), js) - theta * self._score
        return self._solve(js + 1, self._matrix @ ((js + 1) * wanted_eta))

    def fit(self, theta: float = 0.0, value: int | None = None, near: Tilt | None = None) -> Tilt:
        """Fit λ by damped Newton steps: at this θ, or with the θ that gives the mean `value`.

        `near` is an earlier fit to start from. With V the lines' variances, a step in λ solves
        A V Aᵀ · step = targets − A · means. `slopes` regress the statistic on the rows, and
        `information` is its residual variance, by which a step in θ is divided.
        """
        if not len(self.lines):
            return Tilt(np.zeros(0), theta, np.zeros(0), 0.0)
        if near is None:
            multipliers = self._first_multipliers(theta)
        else:
            slopes = self._score_regression(near.variances)
            multipliers = near.multipliers - (theta - near.theta) * slopes
        means, variances = self._terms.moments(self._eta(multipliers, theta))
        longest_step = _FIRST_STEP
        for steps_left in reversed(range(_NEWTON_STEPS)):
            deadline.check()
            variances = variances + _LEAST_VARIANCE
            residual = self._targets - self._matrix @ means
            right_sides = np.stack((residual, self._matrix @ (variances * self._score)), 1)
            step, slopes = self._solve(variances, right_sides).T
            information = float(variances @ (self._score - slopes @ self._matrix) ** 2)
            score_residual = theta_step = 0.0
            if value is not None:
                score_residual = (value - self.lines.score_base) / self.unit - self._score @ means
                theta_step = (score_residual - slopes @ residual) / (information + 1e-12)
            step = step - theta_step * slopes
            squared_distance = step @ residual + theta_step * score_residual
            if not (squared_distance > _CLOSE_ENOUGH and steps_left):
                break
            eta_step, previous_means = self._eta(step, theta_step), means
            damping = min(1.0, longest_step / (np.abs(eta_step).max() + 1e-300))
            for _ in range(_MOST_HALVINGS):  # while the step overshoots the maximum by much
                trial = multipliers + damping * step, float(theta + damping * theta_step)
                means, variances = self._terms.moments(self._eta(*trial))
                if eta_step @ (means - previous_means) < 1.5 * squared_distance:
                    break
                damping /= 2
            multipliers, theta = trial
            longest_step = min(2 * longest_step, _LONGEST_STEP)
        return Tilt(multipliers, theta, variances, math.sqrt(information))

    def residual_score(self, tilt: Tilt) -> tuple[Row, int]:
        """Return the score less its rounded regression on the rows, and the statistic at j = 0.

        On the fibre it is the same statistic, but its partial sums fill their box better.
        """
        score, base = dict(self.lines.score), self.lines.score_base
        if self.unit > 2:
            slopes = self._score_regression(tilt.variances)
            rows = zip(self.lines.rows, self.lines.targets, self._scales, slopes, strict=True)
            for row, target, scale, slope in rows:
                if abs(times := round(Fraction(slope) * self.unit / scale)) > 1:
                    for line, entry in row.items():
                        score[line] = score.get(line, 0) - times * entry
                    base += times * target
        return {line: entry for line, entry in score.items() if entry}, base

    def likely_ranges(self, tilt: Tilt, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on the first and the last count that `tables` keeps of each line."""
        return self._terms.likely_ranges(self._eta(tilt.multipliers, tilt.theta), depth)

    def tables(self, tilt: Tilt, depth: float) -> LineTables:
        """Tabulate the law of each line, with a scale that undoes λ and leaves the tilt by θ."""
        lines = self.lines
        eta_sizes = np.abs(tilt.multipliers) @ abs(self._matrix) + np.abs(tilt.theta * self._score)
        tables = self._terms.tables(self._eta(tilt.multipliers, tilt.theta), eta_sizes, depth)
        residuals = [
            (target - row_dot(row, tables.modes)) / scale
            for row, target, scale in zip(lines.rows, lines.targets, self._scales, strict=True)
        ]
        row_tilts = tilt.multipliers * residuals
        statistic_at_modes = lines.score_base + row_dot(lines.score, tables.modes) - self.origin
        with precise():
            score_tilt = mpfr(tilt.theta) * statistic_at_modes / self.unit
            return tables._replace(
                log_scale=tables.log_scale + (score_tilt - sum(map(mpfr, row_tilts.tolist()))),
                rounding=tables.rounding + ROUNDING * float(np.abs(row_tilts).sum()),
            )

    def neg_log_fibre_probability(self, tilt: Tilt, most_rows: int) -> float:
        """Estimate −log of the tilted probability that the `most_rows` widest equations hold."""
        variances = (self._matrix * self._matrix) @ tilt.variances
        logs = np.log(2 * math.pi * variances) / 2 + [math.log(scale) for scale in self._scales]
        return _CORRELATION_DISCOUNT * float(np.sort(np.logaddexp(0, logs))[-most_rows:].sum())


def _scaled_matrix(rows: list[Row], scales: list[int], width: int) -> Any:
    """Return the rows over their scales, as a dense array or, if there are many, a sparse one."""
    row_indices = [index for index, row in enumerate(rows) for _ in row]
    column_indices = [line for row in rows for line in row]
    entries = [a / scale for row, scale in zip(rows, scales, strict=True) for a in row.values()]
    if len(rows) > _MOST_DENSE_ROWS:
        from scipy import sparse

        return sparse.csr_array((entries, (row_indices, column_indices)), (len(rows), width))
    matrix = np.zeros((len(rows), width))
    matrix[row_indices, column_indices] = entries
    return matrix
