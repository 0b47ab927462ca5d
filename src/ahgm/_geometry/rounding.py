"""Quick guesses at a point of a fibre {u ≥ 0 : Au = β} with many cells, each checked in integers.

The exact search of `fibre.find_point` solves two linear programs for each cell at each branch. Most
large fibres have a point near their centre, the real solution of largest Poisson entropy. A move is
an integer vector in the kernel of A, and the columns of A generate Z^d.
"""

from functools import partial

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._geometry import costs, lattice
from ahgm._geometry.integer_arrays import exact_array, product
from ahgm._geometry.simplex import Simplex

_FEW_FREE_CELLS = 8  # up to here the exact search is quick
_NEWTON_STEPS = 40
_MAX_LLL_MOVES = 250  # LLL on more is slower than the descent
_MAX_DESCENT_STEPS = 3000
_MAX_BRANCHES = 2000  # past this, the exact search takes over
_LONGEST_IN_PROCESS = 10.0  # seconds; a longer search goes to a worker, where Ctrl-C can end it
_OUT_OF_TIME = 1  # a status of SciPy's `milp`


def guessed_point(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return a point of the fibre, or None if no guess hits one."""
    rows = exact_array(matrix)
    if rows.shape[1] - len(rows) <= _FEW_FREE_CELLS or rows.dtype == object:
        return None
    for guess in (rounded_centre, _vertex, _branch_and_bound):
        point = guess(matrix, beta)
        if point and min(point) >= 0 and tuple(product(rows, point).tolist()) == beta:
            return point
    return None


def _vertex(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return a vertex of the polytope, rounded down. Many models have only integer vertices."""
    program = Simplex(matrix, beta)
    return tuple(map(int, program.vertex())) if program.feasible else None


def rounded_centre(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return an integer solution of Au = β near the centre, or None. Counts may be negative."""
    if max(map(abs, beta)) >= 2**62 or exact_array(matrix).dtype == object:
        return None
    if (centre := _centre(np.array(matrix, float), np.array(beta, float))) is None:
        return None
    rounded = [int(mean) for mean in np.rint(centre)]
    residual = np.array(beta, object) - product(matrix, rounded)
    point = lattice.moved(rounded, lattice.integer_solution(matrix, residual.tolist()))
    move_count = len(point) - len(matrix)
    if min(point) >= 0 or not move_count:
        return point
    approach = _nearest_plane if move_count <= _MAX_LLL_MOVES else _greedy_descent
    return approach(point, centre, lattice.kernel(matrix))


def _centre(matrix: np.ndarray, beta: np.ndarray) -> np.ndarray | None:
    """Return rough Poisson means m with Am = β, by damped Newton steps, or None if those fail."""
    means = np.full(matrix.shape[1], max(1.0, np.abs(beta).sum() / np.abs(matrix).sum()))
    for _ in range(_NEWTON_STEPS):
        deadline.check()
        try:
            log_step = np.linalg.solve((matrix * means) @ matrix.T, beta - matrix @ means) @ matrix
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(longest := np.abs(log_step).max()):
            return None
        means *= np.exp(log_step / max(1.0, longest))
        if longest < 1e-7:
            break
    return means


def _greedy_descent(point: Vector, centre: np.ndarray, kernel: Matrix) -> Vector:
    """Return the point after moves towards the centre, made for as long as a count is negative.

    Each is the multiple of one move that most lowers the distance Σ weight · (u − centre)².
    """
    moves, counts = exact_array(kernel), exact_array(point)
    if object in (moves.dtype, counts.dtype):
        return point
    float_moves = moves.astype(float)
    squared_moves = float_moves**2
    weights = 1 / (centre + 1e-9)
    for _ in range(min(4 * len(point), _MAX_DESCENT_STEPS)):
        deadline.check()
        if counts.min() >= 0:
            break
        # A multiple t lowers the distance by t · (2 · slope − t · curvature).
        slopes = float_moves @ (weights * (centre - counts))
        curvatures = squared_moves @ weights
        multiples = np.rint(slopes / curvatures)
        gains = multiples * (2 * slopes - multiples * curvatures)
        best = gains.argmax()
        if gains[best] > 1e-6:
            counts += int(multiples[best]) * moves[best]
        else:
            weights[counts < 0] *= 1.1  # to leave a local minimum, the negative counts weigh more
    return tuple(counts.tolist())


def _nearest_plane(point: Vector, centre: np.ndarray, kernel: Matrix) -> Vector:
    """Return the point after moves to near the centre, by Babai's nearest plane algorithm."""
    # Distances are in Poisson standard deviations; the 4 keeps two bits of a scale made an integer.
    scales = np.sqrt(centre.max() / (centre + 1e-9)).clip(1, 1e6) * 4
    moves = lattice.lll_reduce(kernel, [int(scale) for scale in scales])
    if exact_array(moves).dtype == object or max(map(abs, point)) > 1e200:
        return point  # floats could not hold these
    orthogonal, triangular = np.linalg.qr((np.array(moves) * scales).T)
    for _ in range(_NEWTON_STEPS):  # each pass gains the digits of a float
        offset = orthogonal.T @ ((centre - np.array(point, float)) * scales)
        multiples = np.zeros(len(moves))
        for k in reversed(range(len(moves))):
            multiples[k] = np.rint((offset[k] - triangular[k] @ multiples) / triangular[k, k])
        if not multiples.any():
            break
        point = lattice.moved(point, product([list(map(int, multiples))], moves)[0].tolist())
    return point


def _branch_and_bound(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return the point that SciPy's integer programming in floats finds, or None."""
    if max(map(abs, beta)) >= 2**31:
        return None
    from scipy.optimize import milp

    rows = np.array(matrix, float)
    search = partial(milp, np.zeros(rows.shape[1]), constraints=(rows, beta, beta), integrality=1)
    limits = {"node_limit": _MAX_BRANCHES}
    overrun = costs.HIGHS_OVERRUN_BOUND * np.count_nonzero(rows) ** 2
    seconds = min(_LONGEST_IN_PROCESS, deadline.remaining() - overrun)
    result = search(options=limits | {"time_limit": seconds}) if seconds > 0 else None
    if result is None or (result.x is None and result.status == _OUT_OF_TIME):
        result = isolated(partial(search, options=limits))
    return None if result.x is None else tuple(map(int, np.rint(result.x)))
