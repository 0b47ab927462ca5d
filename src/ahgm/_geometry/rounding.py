"""Quick guesses at a point of a fibre with many cells. Each guess is checked in integers.

The exact search of `fibre.find_point` solves two linear programs for each cell at each branch.
"""

from functools import partial

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._geometry import lattice
from ahgm._geometry.integer_arrays import exact_array, product
from ahgm._geometry.simplex import Simplex

_FEW_FREE_CELLS = 8  # up to here the exact search is quick
_NEWTON_STEPS = 40
_MOST_MOVES = 250
_BRANCHES = 2000


def guessed_point(matrix: Matrix, beta: Vector) -> Vector | None:
    """A point of the fibre, or None where no guess hits one. The columns generate Z^d."""
    rows = exact_array(matrix)
    if rows.shape[1] - len(rows) <= _FEW_FREE_CELLS or rows.dtype == object:
        return None
    for guess in (rounded_centre, _vertex, _by_branching):
        point = guess(matrix, beta)
        if point and min(point) >= 0 and tuple(product(rows, point).tolist()) == beta:
            return point
    return None


def _vertex(matrix: Matrix, beta: Vector) -> Vector | None:
    program = Simplex(matrix, beta)
    return tuple(map(int, program.vertex())) if program.feasible else None


def rounded_centre(matrix: Matrix, beta: Vector) -> Vector | None:
    """Round the point of largest entropy, and mend what that does to β. Counts may be negative."""
    if max(map(abs, beta)) >= 2**62 or exact_array(matrix).dtype == object:
        return None
    rows, target = np.array(matrix, float), np.array(beta, float)
    means = np.full(rows.shape[1], max(1.0, np.abs(target).sum() / np.abs(rows).sum()))
    for _ in range(_NEWTON_STEPS):
        deadline.check()
        try:
            step = np.linalg.solve((rows * means) @ rows.T, target - rows @ means) @ rows
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(longest := np.abs(step).max()):
            return None
        means *= np.exp(step / max(1.0, longest))
        if longest < 1e-7:
            break
    near = [int(mean) for mean in np.rint(means)]
    missing = np.array(beta, object) - product(matrix, near)
    point = lattice.moved(near, lattice.integer_solution(matrix, missing.tolist()))
    if min(point) >= 0 or len(point) == len(matrix):
        return point
    closer = _nearest if len(point) - len(matrix) <= _MOST_MOVES else _descended
    return closer(point, means, lattice.kernel(matrix))


def _descended(point: Vector, centre: np.ndarray, kernel: Matrix) -> Vector:
    """Take the move that comes closest to the centre, for as long as a count is negative."""
    moves, counts = exact_array(kernel), exact_array(point)
    if object in (moves.dtype, counts.dtype):
        return point
    steps, stiffness = moves.astype(float), 1 / (centre + 1e-9)
    squares = steps**2
    for _ in range(min(4 * len(point), 3000)):
        deadline.check()
        if counts.min() >= 0:
            break
        slopes, lengths = steps @ (stiffness * (centre - counts)), squares @ stiffness
        times = np.rint(slopes / lengths)
        if (gains := times * (2 * slopes - times * lengths)).max() > 1e-6:
            counts += int(times[gains.argmax()]) * moves[gains.argmax()]
        else:
            stiffness[counts < 0] *= 1.1  # at a local minimum, the negative counts weigh more
    return tuple(counts.tolist())


def _nearest(point: Vector, centre: np.ndarray, kernel: Matrix) -> Vector:
    """Babai's nearest planes: a point of the same coset that is close to the centre."""
    scales = np.sqrt(centre.max() / (centre + 1e-9)).clip(1, 1e6) * 4
    moves = lattice.lll_reduce(kernel, [int(scale) for scale in scales])
    if exact_array(moves).dtype == object or max(map(abs, point)) > 1e200:
        return point
    axes, triangle = np.linalg.qr((np.array(moves) * scales).T)
    for _ in range(_NEWTON_STEPS):  # each pass gains the digits of a float
        gap, times = axes.T @ ((centre - np.array(point, float)) * scales), np.zeros(len(moves))
        for k in reversed(range(len(moves))):
            times[k] = np.rint((gap[k] - triangle[k] @ times) / triangle[k, k])
        if not times.any():
            break
        point = lattice.moved(point, product([list(map(int, times))], moves)[0].tolist())
    return point


def _by_branching(matrix: Matrix, beta: Vector) -> Vector | None:
    if max(map(abs, beta)) >= 2**31:
        return None
    from scipy.optimize import milp

    search = partial(
        milp,
        np.zeros(len(matrix[0])),
        constraints=(np.array(matrix, float), beta, beta),
        integrality=1,
        options={"node_limit": _BRANCHES},
    )
    found = isolated(search).x  # it does not keep to a time limit of its own
    return None if found is None else tuple(map(int, np.rint(found)))
