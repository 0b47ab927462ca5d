"""Quick guesses at a point of a fibre with many cells. Each guess is checked in integers.

The exact search of `fibre.find_point` solves two linear programs for each cell at each branch.
"""

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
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
    if min(point) < 0 and 0 < len(point) - len(matrix) <= _MOST_MOVES:
        return _nearest(point, means, lattice.kernel(matrix))
    return point


def _nearest(point: Vector, centre: np.ndarray, kernel: Matrix) -> Vector:
    """Babai's nearest planes: a point of the same coset that is close to the centre."""
    scales = np.sqrt(centre.max() / (centre + 1e-9)).clip(1, 1e6) * 4
    moves = lattice.shortened(kernel, [int(scale) for scale in scales])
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

    width = len(matrix[0])
    limits = {"node_limit": _BRANCHES, "time_limit": deadline.patience()}
    constraints = (np.array(matrix, float), beta, beta)
    found = milp(np.zeros(width), constraints=constraints, integrality=1, options=limits).x
    deadline.check()
    return None if found is None else tuple(map(int, np.rint(found)))
