"""The Poisson model of a block: the means m_i = x_i t^{a_i} for which Am = β.

These are the maximum likelihood counts of the log-linear model with offsets log x. The *tilts* are
its parameters log t, one for each equation. U is independent Poisson(m) given AU = β, and
Z = t^−β e^{Σm} P(AU = β) for any t. So a fit only centres a sum or a sampler, and its own error
never reaches their results.

- `PoissonFit(block)` fits by damped Newton steps, and serves float sums, samplers and the
  unconditional likelihood. After `refine()` it gives the expected counts of G² and X².
- `rough_table_means(block)` spares a sampler the 192-bit arithmetic on every cell of a large table.
- `proportional_fitting` is iterative proportional fitting. It starts Newton's method, and serves
  whoever has log weights in an array and needs no convergence, as a tilted sampler does.

The means may span hundreds of orders of magnitude. Newton's method therefore works in a chart of
the largest cells, in which no equation holds a cell much larger than the one it is solved for. Such
a chart is slow to find for a large block, which first tries the equations as they are given.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Vector
from ahgm._base.logarithms import log_sum_exp
from ahgm._base.precision import log_abs, precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import TableMargins
from ahgm._poisson.chart import Chart, float_matrix, is_large
from ahgm._poisson.log_pmf import LARGEST_COUNT

_MAX_NEWTON_STEPS = 400
_NEWTON_TOLERANCE = 1e-6  # the squared distance of Am from β, in standard deviations
_REFINED_STEP = 1e-40  # a change in log means this small is near the rounding of 192 bits
_MILD_SPREAD = 20  # of log means; past it, the small means vanish in sums with the large ones
_CHART_SLACK = 2  # a chart is kept until a log mean exceeds that of its basis cell by this much
_LONGEST_TABLE_STEP = 20.0  # in a tilt; the damping keeps steps to about this
_STARTING_SWEEPS = 20  # of proportional fitting, before Newton's method takes over
_ROUGH_SWEEPS, _ROUGH_TOLERANCE = 500, 1e-4  # of proportional fitting on its own
_ROUGH_SPREAD = 200  # of log weights; past it, proportional fitting on its own is not tried
_PRODUCTS_PER_CHUNK = 10**9  # between two checks of the deadline

_SparseRow = list[tuple[int, int]]  # the cells of an equation, each with its coefficient


class PoissonFit:
    """The fitted means of a block's cells.

    `means` and `log_means` are float arrays, `precise_means` and `precise_log_means` are lists of
    mpfr, and `log_tilt` is log t^−β.
    """

    def __init__(self, block: Block) -> None:
        _require_float_sized(block)
        self.block = block
        self._log_weights = list(map(log_abs, checked(block.x)))
        log_weights = np.array(self._log_weights, float)
        table = block.table
        if table and is_large(block):
            tilts = _newton_in_table(table, log_weights)
            if tilts is not None:
                self._set_table_tilts(table, tilts)
                return
        matrix = float_matrix(block)
        if not table and is_large(block):
            tilts = _newton_in_rows(block, matrix, log_weights)
            if tilts is not None:
                self._set_tilts(_sparse_rows(matrix.astype(np.int64)), block.beta, tilts.tolist())
                return
        self.chart, log_means = _newton_in_chart(block, matrix, log_weights)
        self._set_basis_log_means([mpfr(value) for value in log_means[self.chart.basis]])

    @cached_property
    def chart(self) -> Chart:
        """Return the equations, solved for the cells with about the largest means."""
        return _chart_of_largest(self.block, self.log_means)

    def with_row(self, row: Vector, value: int) -> "PoissonFit":
        """Return the same means for a block with one more equation, which they need not meet."""
        extended = copy.copy(self)
        extended.block = self.block.with_row(row, value)
        vars(extended).pop("chart", None)
        return extended

    def rough_log_z(self) -> float:
        """Return log Z as if each equation were one Poisson count of the average size."""
        equations = len(self.block.matrix)
        log_probability = -equations / 2 * math.log1p(2 * math.pi * self.means.sum() / equations)
        return float(self.log_tilt) + float(self.means.sum()) + log_probability

    def refine(self) -> None:
        """Make Am = β hold to the precision of `precise_means`.

        Newton's method is applied to log(left side) = log(right side) of each equation. In that
        form an equation of tiny means is like any other, and nearly linear.
        """
        if np.ptp(self.log_means) > _MILD_SPREAD:  # the given equations do not see the small cells
            self._set_basis_log_means([self.precise_log_means[cell] for cell in self.chart.basis])
        rows, values, tilts = self._rows, self._values, self._tilts
        matrix = np.zeros((len(rows), len(self.means)))
        for dense_row, row in zip(matrix, rows, strict=True):
            cells, coefficients = zip(*row, strict=True)
            dense_row[list(cells)] = coefficients
        for _ in range(_MAX_NEWTON_STEPS):
            with precise():
                sides = [self._log_sides(*pair) for pair in zip(checked(rows), values, strict=True)]
                log_ratios = np.array([right - left for left, right in sides], float)
            log_lefts, log_rights = np.array(sides, float).T[:, :, None]
            log_shares = self.log_means - np.where(matrix > 0, log_lefts, log_rights)
            jacobian = (matrix * np.exp(np.minimum(log_shares, 0))) @ matrix.T
            try:
                step = np.linalg.solve(jacobian, log_ratios)
            except np.linalg.LinAlgError:
                break
            largest_change = np.abs(step @ matrix).max()
            if not largest_change < math.inf:
                break
            step /= max(1, largest_change / (1 + 2 * np.abs(log_ratios).max()))
            with precise():
                tilts = [tilt + change for tilt, change in zip(tilts, step.tolist(), strict=True)]
            self._set_tilts(rows, values, tilts)
            if largest_change < _REFINED_STEP:
                return
        raise AccuracyError("the expected counts did not converge")

    def _log_sides(self, row: _SparseRow, value: int) -> tuple[mpfr, mpfr]:
        """Return the logs of both sides of row·m = value, with negative terms moved across."""
        sides = [mpfr(max(-value, 0)), mpfr(max(value, 0))]
        for cell, coefficient in row:
            sides[coefficient < 0] += abs(coefficient) * self.precise_means[cell]
        return gmpy2.log(sides[0]), gmpy2.log(sides[1])

    def _set_table_tilts(self, table: TableMargins, tilts: np.ndarray) -> None:
        """Set the means from the tilts of all rows and then of all columns."""
        height = table.shape[0]
        equations = [_SparseRow() for _ in table.margins]
        for cell, (i, j) in enumerate(table.cells):
            equations[i].append((cell, 1))
            equations[height + j].append((cell, 1))
        # The block omits the last column's equation, so that tilt moves from columns to rows.
        shift = tilts[-1] * np.where(np.arange(len(tilts)) < height, 1, -1)
        self._set_tilts(equations[:-1], self.block.beta, (tilts + shift)[:-1].tolist())

    def _set_basis_log_means(self, log_means: Sequence[mpfr]) -> None:
        """Set all means from those of the chart's basis cells."""
        chart = self.chart
        with precise():
            tilts = [
                (log_mean - self._log_weights[cell]) / chart.divisor
                for log_mean, cell in zip(log_means, chart.basis, strict=True)
            ]
        self._set_tilts(_sparse_rows(chart.numerators), chart.values.tolist(), tilts)

    def _set_tilts(
        self, rows: list[_SparseRow], values: Sequence[int], tilts: Sequence[mpfr]
    ) -> None:
        """Set the means from one tilt for each of the equations rows·u = values."""
        log_means = list(self._log_weights)
        with precise():
            self._rows, self._values, self._tilts = rows, values, list(map(mpfr, tilts))
            for row, tilt in zip(checked(rows), self._tilts, strict=True):
                for cell, coefficient in row:
                    log_means[cell] += coefficient * tilt
            self.precise_log_means = log_means
            self.precise_means = list(map(gmpy2.exp, checked(log_means)))
            self.log_tilt = -lattice.dot(values, self._tilts)
        self.means = np.array(self.precise_means, float)
        self.log_means = np.array(log_means, float)


def _require_float_sized(block: Block) -> None:
    if block.largest_total > LARGEST_COUNT:
        raise AccuracyError("counts past 2^50 are too large for floats")


def _sparse_rows(matrix: np.ndarray) -> list[_SparseRow]:
    supports = ((row, np.flatnonzero(row)) for row in checked(matrix))
    return [list(zip(cells.tolist(), row[cells].tolist(), strict=True)) for row, cells in supports]


def _chart_of_largest(block: Block, log_means: np.ndarray) -> Chart:
    return Chart(block, np.argsort(-log_means, kind="stable").tolist())


class FixedMargin(NamedTuple):
    """The condition means[cells].sum(axis) = totals. A table's row sums have `axis=1`."""

    totals: Any
    axis: int | None = None
    cells: Any = slice(None)


class ProportionalFit(NamedTuple):
    """Fitted log means, and for each margin the tilts that were added to the log weights."""

    log_means: np.ndarray
    tilts: list[np.ndarray]
    converged: bool


def proportional_fitting(
    log_weights: np.ndarray, margins: Sequence[FixedMargin], sweeps: int, tolerance: float = 0.0
) -> ProportionalFit:
    """Scale the weights to each margin in turn, in logarithms so that nothing overflows.

    It stops early, without scaling to the last margin again, once that margin's squared distance
    from its totals is below `tolerance`, in standard deviations. Empty cells have log weight −inf.
    """
    log_means = np.array(log_weights, float)
    log_totals = [np.log(margin.totals) for margin in margins]
    tilts = [0.0 * log_total for log_total in log_totals]
    for _ in checked(range(sweeps)):
        for index, (totals, axis, cells) in enumerate(margins):
            logs = log_means[cells]
            log_sums = log_sum_exp(logs) if axis is None else log_sum_exp(logs, axis)
            log_ratio = log_totals[index] - log_sums
            if index == len(margins) - 1 and np.dot(log_ratio**2, totals) < tolerance:
                return ProportionalFit(log_means, tilts, True)
            log_means[cells] += log_ratio if axis is None else np.expand_dims(log_ratio, axis)
            tilts[index] += log_ratio
    return ProportionalFit(log_means, tilts, False)


def rough_table_means(block: Block) -> np.ndarray | None:
    """Return the means of a two-way table's cells by proportional fitting, or None if too slow."""
    _require_float_sized(block)
    table = block.table
    assert table is not None
    log_of = {weight: log_abs(weight) for weight in set(block.x)}
    largest = max(log_of.values())
    if largest - min(log_of.values()) > _ROUGH_SPREAD:
        return None
    relative = {weight: float(log - largest) for weight, log in log_of.items()}
    grid, positions = np.full(table.shape, -np.inf), tuple(np.array(table.cells).T)
    grid[positions] = [relative[weight] for weight in block.x]
    rows = FixedMargin(np.array(table.row_sums, float), axis=1)
    columns = FixedMargin(np.array(table.column_sums, float), axis=0)
    start = proportional_fitting(grid, [rows], 1).log_means
    fit = proportional_fitting(start, [columns, rows], _ROUGH_SWEEPS, _ROUGH_TOLERANCE)
    return np.exp(fit.log_means[positions]) if fit.converged else None


def _newton_in_table(table: TableMargins, log_weights: np.ndarray) -> np.ndarray | None:
    """Return the tilts of a table's rows and then of its columns, or None without convergence.

    The table is turned so that it is tall. Row tilts follow from column tilts by a formula, so
    Newton's method is needed for the few columns alone.
    """
    grid = np.full(table.shape, -np.inf)
    grid[tuple(np.array(table.cells).T)] = log_weights
    row_sums, column_sums = np.array(table.row_sums, float), np.array(table.column_sums, float)
    transposed = table.shape[0] < table.shape[1]
    if transposed:
        grid, row_sums, column_sums = grid.T, column_sums, row_sums

    def objective(tilts: np.ndarray) -> float:
        return float(row_sums @ log_sum_exp(grid + tilts, 1) - column_sums @ tilts)

    margins = [FixedMargin(row_sums, axis=1), FixedMargin(column_sums, axis=0)]
    _, tilts = proportional_fitting(grid, margins, _STARTING_SWEEPS).tilts
    for _ in checked(range(_MAX_NEWTON_STEPS)):
        row_tilts = np.log(row_sums) - log_sum_exp(grid + tilts, 1)
        means = np.exp(grid + tilts + row_tilts[:, None])
        residuals = column_sums - means.sum(axis=0)
        # The Hessian is a graph Laplacian. Summing its diagonal from the rest cancels nothing.
        coupling = (means.T / row_sums) @ means
        np.fill_diagonal(coupling, 0)
        damping = np.abs(residuals) / _LONGEST_TABLE_STEP + 1e-13 * column_sums
        step = _solve_scaled(np.diag(coupling.sum(axis=1) + damping) - coupling, residuals)
        decrement = residuals @ step
        if decrement < _NEWTON_TOLERANCE:
            return np.concatenate((tilts, row_tilts) if transposed else (row_tilts, tilts))
        # Near the optimum the objective's rounding exceeds its change, so the full step is taken.
        while (
            decrement > 1
            and objective(tilts + step) > objective(tilts)
            and np.abs(step).max() > 1e-3
        ):
            step /= 2
        tilts += step
    return None


def _newton_in_rows(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray | None:
    """Return the tilts of the rows of `matrix`, or None without convergence."""
    tilts, target = _levelling_tilts(block, matrix, log_weights), np.array(block.beta, float)
    log_means = log_weights + tilts @ matrix
    if np.ptp(log_means) > _MILD_SPREAD:
        start = proportional_fitting(log_means, _margins_among_rows(block), _STARTING_SWEEPS)
        tilts += _least_squares_tilts(matrix, start.log_means - log_means)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(_MAX_NEWTON_STEPS)):
            log_means = log_weights + tilts @ matrix
            log_scales = np.log(np.abs(matrix) @ np.exp(log_means))
            step, decrement = _newton_step(matrix, target, log_means, log_scales)
            if not decrement >= _NEWTON_TOLERANCE:
                return tilts if decrement >= 0 else None
            tilts += step
    return None


def _margins_among_rows(block: Block) -> list[FixedMargin]:
    """Return the equations whose coefficients are all 0 or 1."""
    rows = (np.array(row, float) for row in checked(block.rows))
    return [
        FixedMargin(float(total), cells=np.flatnonzero(row))
        for row, total in zip(rows, block.values, strict=True)
        if row.any() and (row == (row > 0)).all()
    ]


def _newton_in_chart(
    block: Block, matrix: np.ndarray, log_weights: np.ndarray
) -> tuple[Chart, np.ndarray]:
    """Return the last chart and the log means. The chart changes as other cells become largest."""
    log_means = log_weights + _levelling_tilts(block, matrix, log_weights) @ matrix
    if np.ptp(log_means) > _MILD_SPREAD:
        log_means = _start_at_vertex(block, log_weights)
    chart = None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(_MAX_NEWTON_STEPS)):
            if chart is None or _is_outgrown(chart, log_means):
                chart = _chart_of_largest(block, log_means)
            log_scales = log_means[chart.basis]
            step, decrement = _newton_step(chart.slopes, chart.target, log_means, log_scales)
            if not decrement >= 0:
                break
            if decrement < _NEWTON_TOLERANCE:
                return chart, log_means
            log_means = log_means + step @ chart.slopes
    raise AccuracyError("the Poisson model of these weights could not be fitted")


def _is_outgrown(chart: Chart, log_means: np.ndarray) -> bool:
    """Return whether an equation holds a cell much larger than the one it is solved for."""
    is_larger = log_means > log_means[chart.basis, None] + _CHART_SLACK
    return bool((is_larger & (chart.slopes != 0)).any())


def _start_at_vertex(block: Block, log_weights: np.ndarray) -> np.ndarray:
    """Return log means that are 0 on the basis which maximizes u·log x, and about ≤ 0 elsewhere."""
    program = Simplex(block.matrix, block.beta)
    program.maximize([round(1024 * value) for value in log_weights.tolist()])
    other_cells = sorted(set(range(len(log_weights))).difference(program.basis))
    chart = Chart(block, program.basis + other_cells)
    return np.asarray(log_weights - log_weights[chart.basis] @ chart.slopes)


def _levelling_tilts(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """Return the tilts that bring all means nearest to the average count."""
    log_average = np.log(1 / 2 + block.largest_total / len(block.x))
    return _least_squares_tilts(matrix, log_average - log_weights)


def _least_squares_tilts(matrix: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the tilts that come nearest to making these changes in the log means."""
    return _solve_scaled(_weighted_gram(matrix, np.ones(len(changes))), matrix @ changes)


def _newton_step(
    rows: np.ndarray, target: np.ndarray, log_means: np.ndarray, log_scales: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return a damped step in the tilts of rows·m = target, and the squared Newton decrement.

    `log_scales` holds about the log of each equation's largest term.
    """
    means = np.exp(log_means)
    residuals = target - rows @ means
    # The extra diagonal turns a large step, residual / m, into about log(residual / m).
    damping = np.abs(residuals) / np.maximum(1, np.log(np.abs(residuals)) - log_scales)
    step = _solve_scaled(_weighted_gram(rows, means) + np.diag(damping), residuals)
    decrement = float(residuals @ step)
    if decrement >= _NEWTON_TOLERANCE:
        step *= _line_search(log_means, means, step @ rows, decrement)
    return step, decrement


def _line_search(
    log_means: np.ndarray, means: np.ndarray, direction: np.ndarray, decrement: float
) -> float:
    """Return a power of two by which a step in the log means lowers the objective Σm − β·log t."""

    def objective_change(length: float) -> float:
        step = length * direction
        mean_changes = np.where(step < 1, means * np.expm1(step), np.exp(log_means + step) - means)
        return float((mean_changes - means * step).sum() - length * decrement)

    length, best = 1.0, objective_change(1.0)
    while not best < 0 and length > 1e-12:
        length /= 2
        best = objective_change(length)
    while length >= 1 and (doubled := objective_change(2 * length)) < best:
        length, best = 2 * length, doubled
    return length


def _weighted_gram(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return matrix · diag(weights) · matrixᵀ."""
    chunk = max(1, _PRODUCTS_PER_CHUNK // len(matrix) ** 2)
    parts = (slice(start, start + chunk) for start in checked(range(0, len(weights), chunk)))
    return np.asarray(sum((matrix[:, part] * weights[part]) @ matrix[:, part].T for part in parts))


def _solve_scaled(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a positive semidefinite system, scaled to a unit diagonal with a slight ridge."""
    scale = 1 / np.sqrt(matrix.diagonal() + 1e-100)
    scaled = matrix * scale * scale[:, None]
    np.fill_diagonal(scaled, 1 + 1e-14)
    return np.asarray(scale * np.linalg.solve(scaled, scale * vector))
