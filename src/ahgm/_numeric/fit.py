"""The Poisson model of a block: means m_i = x_i t^{a_i} with Am = β.

U is independent Poisson(m) given AU = β, and Z = t^−β e^{Σm} P(AU = β), which holds for any t.
The fit only centres the sums, so its own error never reaches a result.

The means may span hundreds of orders of magnitude. Newton's method therefore works in a basis of
the largest cells, in which each equation holds no cell larger than its own. Such a basis is slow
to find for a large block, which first tries A's own equations.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.loops import checked
from ahgm._base.precision import log_abs, precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex
from ahgm._numeric.chart import Chart, float_matrix, is_large
from ahgm._numeric.poisson import LARGEST_COUNT

_NEWTON_STEPS = 400
_CLOSE_ENOUGH = 1e-6  # the squared distance of Am from β, in standard deviations
_MILD_SPREAD = 20  # of log weights; past it the start comes from a linear program
_SWEEPS = 20
_PRODUCTS_A_CHUNK = 10**9


__all__ = ["Chart", "Fit"]


class Fit:
    """`means` and `logs` in floats, `exact` in mpfr, and `log_tilt` = log t^−β."""

    def __init__(self, block: Block) -> None:
        if block.largest_total > LARGEST_COUNT:
            raise AccuracyError("counts past 2^50 are too large for floats")
        self.block, matrix = block, float_matrix(block)
        self._log_weights = list(map(log_abs, checked(block.x)))
        log_weights = np.array(self._log_weights, float)
        if is_large(block) and (tilts := _plain(block, matrix, log_weights)) is not None:
            self._tilt(matrix, block.beta, list(map(mpfr, tilts.tolist())))
        else:
            self.chart, logs = _solved(block, matrix, log_weights)
            self._place([mpfr(value) for value in logs[self.chart.basis]])

    @cached_property
    def chart(self) -> Chart:
        """The equations, solved for about the largest cells."""
        return Chart(self.block, np.argsort(-self.logs, kind="stable").tolist())

    def _place(self, basis_logs: Sequence[mpfr]) -> None:
        chart = self.chart
        with precise():
            tilts = [
                (log - self._log_weights[cell]) / chart.divisor
                for log, cell in zip(basis_logs, chart.basis, strict=True)
            ]
        self._tilt(chart.numerators, chart.values.tolist(), tilts)

    def _tilt(self, rows: np.ndarray, values: Sequence[int], tilts: Sequence[mpfr]) -> None:
        logs, self._tilted = list(self._log_weights), (rows, values, tilts)
        with precise():
            for row, tilt in zip(checked(rows), tilts, strict=True):
                cells = np.flatnonzero(row)
                for cell, entry in zip(cells.tolist(), row[cells].tolist(), strict=True):
                    logs[cell] += entry * tilt
            self.exact_logs, self.exact = logs, list(map(gmpy2.exp, checked(logs)))
            self.log_tilt = -lattice.dot(values, tilts)
        self.means, self.logs = np.array(self.exact, float), np.array(logs, float)

    def rough_log_z(self) -> float:
        """log Z, as if each equation were one Poisson count of the average size."""
        equations = len(self.block.matrix)
        chance = -equations / 2 * math.log1p(2 * math.pi * self.means.sum() / equations)
        return float(self.log_tilt) + float(self.means.sum()) + chance

    def sharpen(self) -> None:
        """Make Am = β hold to the precision of `exact`."""
        if np.ptp(self.logs) > _MILD_SPREAD:  # A's own equations do not see the small cells
            self._place([self.exact_logs[cell] for cell in self.chart.basis])
        rows, values, tilts = self._tilted
        slopes = rows.astype(float)
        for _ in range(_NEWTON_STEPS):
            # In logarithms, an equation of tiny means is like any other, and nearly linear.
            with precise():
                sides = [self._log_sides(*pair) for pair in zip(checked(rows), values, strict=True)]
                gaps = np.array([right - left for left, right in sides], float)
            lefts, rights = np.array(sides, float).T[:, :, None]
            shares = np.exp(np.minimum(self.logs - np.where(slopes > 0, lefts, rights), 0))
            try:
                step = np.linalg.solve((slopes * shares) @ slopes.T, gaps)
            except np.linalg.LinAlgError:
                break
            if not (longest := np.abs(step @ slopes).max()) < math.inf:
                break
            step /= max(1, longest / (1 + 2 * np.abs(gaps).max()))
            with precise():
                tilts = [tilt + change for tilt, change in zip(tilts, step.tolist(), strict=True)]
            self._tilt(rows, values, tilts)
            if longest < 1e-40:
                return
        raise AccuracyError("the expected counts did not converge")

    def _log_sides(self, row: np.ndarray, value: int) -> tuple[mpfr, mpfr]:
        """Those of an equation that is written with positive terms alone."""
        cells, sides = np.flatnonzero(row), [mpfr(max(-value, 0)), mpfr(max(value, 0))]
        for cell, entry in zip(cells.tolist(), row[cells].tolist(), strict=True):
            sides[entry < 0] += abs(entry) * self.exact[cell]
        return gmpy2.log(sides[0]), gmpy2.log(sides[1])


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(matrix.diagonal() + 1e-100)
    scaled = matrix * scale * scale[:, None]
    np.fill_diagonal(scaled, 1 + 1e-14)
    return np.asarray(scale * np.linalg.solve(scaled, scale * vector))


def _gram(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    chunk = max(1, _PRODUCTS_A_CHUNK // len(matrix) ** 2)
    parts = (slice(start, start + chunk) for start in checked(range(0, len(weights), chunk)))
    return np.asarray(sum((matrix[:, part] * weights[part]) @ matrix[:, part].T for part in parts))


def _nearest_tilts(matrix: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return _solve(_gram(matrix, np.ones(len(changes))), matrix @ changes)


def _level(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """The tilts that make all means about equal."""
    return _nearest_tilts(matrix, np.log(1 / 2 + block.largest_total / len(block.x)) - log_weights)


def _step(
    rows: np.ndarray, target: np.ndarray, logs: np.ndarray, log_sizes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Newton's step in the tilts of some equations, and the squared distance that it is to go."""
    means = np.exp(logs)
    gap = target - rows @ means
    # The extra diagonal turns a step of gap / m into about log(gap / m) when that is large.
    damping = np.abs(gap) / np.maximum(1, np.log(np.abs(gap)) - log_sizes)
    step = _solve(_gram(rows, means) + np.diag(damping), gap)
    gain = float(gap @ step)
    if gain >= _CLOSE_ENOUGH:
        step *= _step_length(logs, means, step @ rows, gain)
    return step, gain


def _plain(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray | None:
    """The tilts of A's own equations, if Newton's method converges in those."""
    tilts, target = _level(block, matrix, log_weights), np.array(block.beta, float)
    if np.ptp(logs := log_weights + tilts @ matrix) > _MILD_SPREAD:
        tilts += _nearest_tilts(matrix, _proportional(block, logs) - logs)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(_NEWTON_STEPS)):
            logs = log_weights + tilts @ matrix
            step, gain = _step(matrix, target, logs, np.log(np.abs(matrix) @ np.exp(logs)))
            if not gain >= _CLOSE_ENOUGH:
                return tilts if gain >= 0 else None
            tilts += step
    return None


def _proportional(block: Block, logs: np.ndarray) -> np.ndarray:
    """Proportional fitting of the margins among the rows. In logarithms nothing overflows."""
    rows, logs = (np.array(row, float) for row in checked(block.rows)), logs.copy()
    margins = [
        (np.flatnonzero(row), math.log(total))
        for row, total in zip(rows, block.values, strict=True)
        if row.any() and (row == (row > 0)).all()
    ]
    for _ in checked(range(_SWEEPS)):
        for cells, log_total in margins:
            own = logs[cells] - logs[cells].max()
            logs[cells] = own + log_total - math.log(np.exp(own).sum())
    return logs


def _start(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    logs = log_weights + _level(block, matrix, log_weights) @ matrix
    if np.ptp(logs) <= _MILD_SPREAD:
        return np.asarray(logs)
    program = Simplex(block.matrix, block.beta)
    program.maximize([round(1024 * value) for value in log_weights.tolist()])
    chart = Chart(block, program.basis + sorted(set(range(len(logs))).difference(program.basis)))
    return np.asarray(log_weights - log_weights[chart.basis] @ chart.slopes)


def _solved(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> tuple[Chart, np.ndarray]:
    logs, chart = _start(block, matrix, log_weights), None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(_NEWTON_STEPS)):
            if chart is None or ((logs > logs[chart.basis, None] + 2) & (chart.slopes != 0)).any():
                chart = Chart(block, np.argsort(-logs, kind="stable").tolist())
            step, gain = _step(chart.slopes, chart.target, logs, logs[chart.basis])
            if not gain >= 0:
                break
            if gain < _CLOSE_ENOUGH:
                return chart, logs
            logs = logs + step @ chart.slopes
    raise AccuracyError("the Poisson model of these weights could not be fitted")


def _step_length(logs: np.ndarray, means: np.ndarray, direction: np.ndarray, gain: float) -> float:
    def change(length: float) -> float:
        step = length * direction
        grown = np.where(step < 1, means * np.expm1(step), np.exp(logs + step) - means)
        return float((grown - means * step).sum() - length * gain)

    length, best = 1.0, change(1.0)
    while not best < 0 and length > 1e-12:
        best = change(length := length / 2)
    while length >= 1 and (further := change(2 * length)) < best:
        length, best = 2 * length, further
    return length
