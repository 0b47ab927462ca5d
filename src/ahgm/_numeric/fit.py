"""The Poisson model of a block: means m_i = x_i t^{a_i} with Am = β.

U is independent Poisson(m) given AU = β, and Z = t^−β e^{Σm} P(AU = β), which holds for any t.
The fit only centres the sums, so its own error never reaches a result.

The means may span hundreds of orders of magnitude. Newton's method therefore works in a basis of
the largest cells, in which each equation holds no cell larger than its own.
"""

import math
from collections.abc import Sequence

import gmpy2
import numpy as np
from flint import fmpz, fmpz_mat
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import log_abs, precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex
from ahgm._numeric.poisson import LARGEST_COUNT

_NEWTON_STEPS = 400
_CLOSE_ENOUGH = 1e-6  # the squared distance of Am from β, in standard deviations
_MILD_SPREAD = 20  # of log weights; past it the start comes from a linear program


class Chart:
    """Au = β as numerators·u = values, which is divisor·I on the first basis in an order."""

    def __init__(self, block: Block, preferred: Sequence[int]) -> None:
        rows = [
            [*(row[i] for i in preferred), b]
            for row, b in zip(block.matrix, block.beta, strict=True)
        ]
        echelon, divisor, rank = fmpz_mat(rows).rref()
        common = fmpz(math.gcd(*map(int, echelon.entries())) if abs(divisor) > 1 else 1)
        common = common if divisor > 0 else -common
        solved = np.array(lattice.rows_of(echelon / common), object)
        self.basis = [preferred[place] for place in lattice.pivots(echelon, rank)]
        self.free = sorted(set(preferred).difference(self.basis))
        self.divisor = int(divisor / common)
        self.numerators, self.values = solved[:, np.argsort(preferred)], solved[:, -1]
        if max(self.divisor, np.abs(solved).max()) > LARGEST_COUNT**4:
            raise AccuracyError("the entries of A are too large for floats")
        self.slopes = self.numerators.astype(float) / self.divisor
        self.target = self.values.astype(float) / self.divisor

    def kernel(self) -> np.ndarray:
        """How all counts change with each free one."""
        moves = np.zeros((self.slopes.shape[1], len(self.free)))
        moves[self.basis], moves[self.free] = -self.slopes[:, self.free], np.eye(len(self.free))
        return moves


class Fit:
    """`means` and `logs` in floats, `exact` in mpfr, and `log_tilt` = log t^−β."""

    def __init__(self, block: Block) -> None:
        entries = (abs(entry) for row in block.matrix for entry in row)
        if max(block.largest_total, *entries) > LARGEST_COUNT:
            raise AccuracyError("counts past 2^50 are too large for floats")
        self.block = block
        self._log_weights = list(map(log_abs, block.x))
        self.chart, logs = _solved(block, np.array(self._log_weights, float))
        self._place([mpfr(value) for value in logs[self.chart.basis]])

    def _place(self, basis_logs: Sequence[mpfr]) -> None:
        chart = self.chart
        with precise():
            tilts = [
                (log - self._log_weights[cell]) / chart.divisor
                for log, cell in zip(basis_logs, chart.basis, strict=True)
            ]
            self.exact_logs = [
                log + sum(entry * tilt for entry, tilt in zip(column, tilts, strict=True) if entry)
                for log, column in zip(self._log_weights, chart.numerators.T.tolist(), strict=True)
            ]
            self.exact = list(map(gmpy2.exp, self.exact_logs))
            self.log_tilt = -lattice.dot(chart.values, tilts)
        self.means, self.logs = np.array(self.exact, float), np.array(self.exact_logs, float)

    def rough_log_z(self) -> float:
        """log Z, as if each equation were one Poisson count of the average size."""
        equations = len(self.block.matrix)
        chance = -equations / 2 * math.log1p(2 * math.pi * self.means.sum() / equations)
        return float(self.log_tilt) + float(self.means.sum()) + chance

    def sharpen(self) -> None:
        """Make Am = β hold to the precision of `exact`."""
        chart = self.chart
        for _ in range(_NEWTON_STEPS):
            deadline.check()
            with precise():
                gap = (
                    chart.values - chart.numerators @ np.array(self.exact, object)
                ) / chart.divisor
                step = _solve((chart.slopes * self.means) @ chart.slopes.T, gap.astype(float))
                moved = zip(chart.basis, np.clip(step, -1, 1).tolist(), strict=True)
                self._place([self.exact_logs[cell] + change for cell, change in moved])
            if np.abs(step).max() < 1e-40:
                return
        raise AccuracyError("the expected counts did not converge")


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(matrix.diagonal() + 1e-100)
    scaled = matrix * scale * scale[:, None]
    np.fill_diagonal(scaled, 1 + 1e-14)
    return np.asarray(scale * np.linalg.solve(scaled, scale * vector))


def _start(block: Block, log_weights: np.ndarray) -> np.ndarray:
    columns = np.array(block.matrix, float).T
    excess = log_weights - np.log(1 / 2 + block.largest_total / len(block.x))
    logs = log_weights - columns @ _solve(columns.T @ columns, columns.T @ excess)
    if np.ptp(logs) <= _MILD_SPREAD:
        return np.asarray(logs)
    program = Simplex(block.matrix, block.beta)
    program.maximize([round(1024 * value) for value in log_weights.tolist()])
    chart = Chart(block, program.basis + sorted(set(range(len(logs))).difference(program.basis)))
    return np.asarray(log_weights - log_weights[chart.basis] @ chart.slopes)


def _solved(block: Block, log_weights: np.ndarray) -> tuple[Chart, np.ndarray]:
    logs, chart = _start(block, log_weights), None
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            deadline.check()
            if chart is None or ((logs > logs[chart.basis, None] + 2) & (chart.slopes != 0)).any():
                chart = Chart(block, np.argsort(-logs, kind="stable").tolist())
            means = np.exp(logs)
            gap = chart.target - chart.slopes @ means
            # The extra diagonal turns a step of gap / m into about log(gap / m) when that is large.
            damping = np.abs(gap) / np.maximum(1, np.log(np.abs(gap)) - logs[chart.basis])
            step = _solve((chart.slopes * means) @ chart.slopes.T + np.diag(damping), gap)
            if not (gain := float(gap @ step)) >= 0:
                break
            if gain < _CLOSE_ENOUGH:
                return chart, logs
            logs = _searched(logs, means, step @ chart.slopes, gain)
    raise AccuracyError("the Poisson model of these weights could not be fitted")


def _searched(
    logs: np.ndarray, means: np.ndarray, direction: np.ndarray, gain: float
) -> np.ndarray:
    def change(length: float) -> float:
        step = length * direction
        grown = np.where(step < 1, means * np.expm1(step), np.exp(logs + step) - means)
        return float((grown - means * step).sum() - length * gain)

    length, best = 1.0, change(1.0)
    while not best < 0 and length > 1e-12:
        best = change(length := length / 2)
    while length >= 1 and (further := change(2 * length)) < best:
        length, best = 2 * length, further
    return np.asarray(logs + length * direction)
