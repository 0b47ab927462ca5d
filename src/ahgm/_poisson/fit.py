"""The Poisson model of a block: means m_i = x_i t^{a_i} with Am = β.

U is independent Poisson(m) given AU = β, and Z = t^−β e^{Σm} P(AU = β), which holds for any t.
The fit only centres the sums, so its own error never reaches a result.
"""

import copy
import math
from collections.abc import Sequence

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Vector
from ahgm._base.loops import checked
from ahgm._base.precision import log_abs, precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._poisson import newton
from ahgm._poisson.chart import Chart, float_matrix, is_large
from ahgm._poisson.log_pmf import LARGEST_COUNT

_Row = list[tuple[int, int]]  # the cells of an equation, with their coefficients

__all__ = ["Chart", "Fit"]


class Fit:
    """`means` and `logs` in floats, `exact` in mpfr, and `log_tilt` = log t^−β."""

    def __init__(self, block: Block) -> None:
        if block.largest_total > LARGEST_COUNT:
            raise AccuracyError("counts past 2^50 are too large for floats")
        self.block, self._log_weights = block, list(map(log_abs, checked(block.x)))
        log_weights, table, large = np.array(self._log_weights, float), block.table, is_large(block)
        if large and table and (tilts := newton.in_table(table, log_weights)) is not None:
            height, lines = table.shape[0], [_Row() for _ in table.margins]
            for cell, (i, j) in enumerate(table.cells):
                lines[i].append((cell, 1))
                lines[height + j].append((cell, 1))
            last = tilts[-1] * np.where(np.arange(len(tilts)) < height, 1, -1)
            self._tilt(lines[:-1], block.beta, (tilts + last)[:-1].tolist())
            return
        matrix = float_matrix(block)
        if (
            large
            and not table
            and (tilts := newton.in_rows(block, matrix, log_weights)) is not None
        ):
            self._tilt(_sparse(matrix.astype(np.int64)), block.beta, tilts.tolist())
        else:
            self.chart, logs = newton.in_chart(block, matrix, log_weights)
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
        self._tilt(_sparse(chart.numerators), chart.values.tolist(), tilts)

    def _tilt(self, rows: list[_Row], values: Sequence[int], tilts: Sequence[mpfr]) -> None:
        logs = list(self._log_weights)
        with precise():
            tilts = list(map(mpfr, tilts))
            self._tilted = rows, values, tilts
            for row, tilt in zip(checked(rows), tilts, strict=True):
                for cell, entry in row:
                    logs[cell] += entry * tilt
            self.exact_logs, self.exact = logs, list(map(gmpy2.exp, checked(logs)))
            self.log_tilt = -lattice.dot(values, tilts)
        self.means, self.logs = np.array(self.exact, float), np.array(logs, float)

    def with_row(self, row: Vector, value: int) -> "Fit":
        """The same means for a block with one more equation, which they need not meet."""
        other = copy.copy(self)
        other.block = self.block.with_row(row, value)
        vars(other).pop("chart", None)
        return other

    def rough_log_z(self) -> float:
        """log Z, as if each equation were one Poisson count of the average size."""
        equations = len(self.block.matrix)
        chance = -equations / 2 * math.log1p(2 * math.pi * self.means.sum() / equations)
        return float(self.log_tilt) + float(self.means.sum()) + chance

    def sharpen(self) -> None:
        """Make Am = β hold to the precision of `exact`."""
        if np.ptp(self.logs) > newton.MILD_SPREAD:  # A's own equations do not see the small cells
            self._place([self.exact_logs[cell] for cell in self.chart.basis])
        rows, values, tilts = self._tilted
        slopes = np.zeros((len(rows), len(self.logs)))
        for line, row in zip(slopes, rows, strict=True):
            cells, entries = zip(*row, strict=True)
            line[list(cells)] = entries
        for _ in range(newton.STEPS):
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

    def _log_sides(self, row: _Row, value: int) -> tuple[mpfr, mpfr]:
        """Those of an equation that is written with positive terms alone."""
        sides = [mpfr(max(-value, 0)), mpfr(max(value, 0))]
        for cell, entry in row:
            sides[entry < 0] += abs(entry) * self.exact[cell]
        return gmpy2.log(sides[0]), gmpy2.log(sides[1])


def _sparse(matrix: np.ndarray) -> list[_Row]:
    supports = ((row, np.flatnonzero(row)) for row in checked(matrix))
    return [list(zip(cells.tolist(), row[cells].tolist(), strict=True)) for row, cells in supports]
