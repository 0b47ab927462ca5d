"""Newton's method for the tilts t of a block's Poisson model, in floats.

The means may span hundreds of orders of magnitude. `in_chart` therefore works in a basis of the
largest cells, in which each equation holds no cell larger than its own. Such a basis is slow to
find for a large block, which first tries its own equations.
"""

import math
from contextlib import suppress

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.loops import checked
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import Table
from ahgm._poisson.chart import Chart

STEPS = 400
MILD_SPREAD = 20  # of log means; past it, the start needs more care
_CLOSE_ENOUGH = 1e-6  # the squared distance of Am from β, in standard deviations
_SWEEPS = 20
_PRODUCTS_A_CHUNK = 10**9
_LONGEST_STEP = 20.0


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


def in_rows(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> np.ndarray | None:
    """The tilts of A's own equations, if Newton's method converges in those."""
    tilts, target = _level(block, matrix, log_weights), np.array(block.beta, float)
    if np.ptp(logs := log_weights + tilts @ matrix) > MILD_SPREAD:
        tilts += _nearest_tilts(matrix, _proportional(block, logs) - logs)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(STEPS)):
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
    if np.ptp(logs) <= MILD_SPREAD:
        return np.asarray(logs)
    program = Simplex(block.matrix, block.beta)
    program.maximize([round(1024 * value) for value in log_weights.tolist()])
    chart = Chart(block, program.basis + sorted(set(range(len(logs))).difference(program.basis)))
    return np.asarray(log_weights - log_weights[chart.basis] @ chart.slopes)


def in_chart(block: Block, matrix: np.ndarray, log_weights: np.ndarray) -> tuple[Chart, np.ndarray]:
    """The last basis, and the logarithms of the means."""
    logs, chart = _start(block, matrix, log_weights), None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in checked(range(STEPS)):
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


def in_table(table: Table, log_weights: np.ndarray) -> np.ndarray | None:
    """The tilts of the rows and then of the columns. Those of the longer side are explicit."""
    grid = np.full(table.shape, -np.inf)
    grid[tuple(np.array(table.cells).T)] = log_weights
    turned = table.shape[0] < table.shape[1]
    grid = grid.T if turned else grid
    long, short = (
        np.array(s, float) for s in (table.row_sums, table.column_sums)[:: 1 - 2 * turned]
    )

    def level(tilts: np.ndarray) -> float:
        return float(long @ _log_sums(grid + tilts) - short @ tilts)

    tilts = np.zeros(len(short))
    for _ in checked(range(_SWEEPS)):
        tilts = np.log(short) - _log_sums(grid.T + np.log(long) - _log_sums(grid + tilts))
    for _ in checked(range(STEPS)):
        others = np.log(long) - _log_sums(grid + tilts)
        means = np.exp(grid + tilts + others[:, None])
        gap, links = short - means.sum(axis=0), (means.T / long) @ means
        np.fill_diagonal(links, 0)
        damping = np.abs(gap) / _LONGEST_STEP + 1e-13 * short
        step = _solve(np.diag(links.sum(axis=1) + damping) - links, gap)
        if (gain := gap @ step) < _CLOSE_ENOUGH:
            return np.concatenate((tilts, others) if turned else (others, tilts))
        while gain > 1 and level(tilts + step) > level(tilts) and np.abs(step).max() > 1e-3:
            step /= 2
        tilts += step
    return None


def _log_sums(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=1)
    return np.asarray(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
