"""The fibre {u ≥ 0 : Au = β} as the points origin + Σ t_k moves[k] of a polytope in t.

Matrices here have columns that generate Z^d.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, zip_longest
from operator import mul

from ahgm._base import deadline
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector, shown
from ahgm._geometry import lattice
from ahgm._geometry.double_description import nonnegative_solutions
from ahgm._geometry.simplex import Simplex

Bounds = list[list[tuple[Vector, int]]]


@lru_cache(maxsize=64)
def require_finite_fibres(matrix: Matrix) -> None:
    """Raise unless Au = 0 has no solution u ≥ 0 but 0. The matrix may be any."""
    columns = lattice.transposed(matrix)
    if all(sum(column) > 0 for column in columns) or any(min(row) > 0 for row in matrix):
        return
    for index, column in enumerate(columns):
        if not any(column):
            raise InputError(f"the fibres of A are infinite: its column {index} is zero")
    search = Simplex((*matrix, (1,) * len(columns)), (0,) * len(matrix) + (1,))
    if search.feasible:
        ray = ", ".join(map(shown, lattice.clear_denominators(search.vertex())[0]))
        raise InputError(f"the fibres of A are infinite: Au = 0 for u = ({ray})")


@lru_cache(maxsize=64)
def loop_bounds(moves: Matrix) -> Bounds:
    """For each move k, the pairs (λ, s) such that λ·u + s·t ≥ 0 bounds its multiple t.

    Here u has the earlier moves applied. Each λ ≥ 0 is blind to the later moves, and together
    they describe the projection of the polytope, so only rounding leads to a dead end.
    """
    backwards = moves[::-1]
    cones = nonnegative_solutions(backwards, len(moves[0]))
    return [
        [(ray, slope) for ray in rays if (slope := lattice.dot(ray, move))]
        for move, rays in zip(backwards, cones, strict=False)
    ][::-1]


def allowed_multiples(bounds: list[tuple[Vector, int]], point: Vector) -> range:
    """The multiples of a move that its `loop_bounds` allow from a point."""
    lows, highs = [], []
    for form, slope in bounds:
        room = lattice.dot(form, point)
        if slope > 0:
            lows.append(-(room // slope))
        else:
            highs.append(room // -slope)
    return range(max(lows), min(highs) + 1)


def origin_and_moves(matrix: Matrix, beta: Vector, widths: Vector) -> tuple[Vector, Matrix]:
    """An origin and moves for a fibre in which u_i varies by about widths[i].

    The moves that fit most often into the fibre come last, for the inner loops.
    """
    widest = max(widths)
    scales = [8 * widest // width for width in widths]
    moves = lattice.lll_reduce(lattice.kernel(matrix), scales)
    ordered = sorted(moves, key=lambda move: -sum(part**2 for part in map(mul, scales, move)))
    return lattice.integer_solution(matrix, beta), tuple(ordered)


def find_point(matrix: Matrix, beta: Vector) -> Vector | None:
    """Some point of the fibre, or None where it is empty."""
    program = Simplex(matrix, beta)
    if not program.feasible:
        return None
    vertex = program.vertex()
    if all(entry.denominator == 1 for entry in vertex):
        return tuple(map(int, vertex))
    # Branch on a direction in which the polytope is thin, as Lenstra's algorithm does.
    width = len(vertex)
    spans = [program.value_range([int(i == j) for j in range(width)]) for i in range(width)]
    if any(math.ceil(low) > high for low, high in spans):
        return None
    _, moves = origin_and_moves(matrix, beta, tuple(int(high - low) + 1 for low, high in spans))
    form = lattice.integer_solution(moves, [1] + [0] * (len(moves) - 1))  # dual to the first move
    low, high = program.value_range(form)
    extended = lattice.Lattice((*matrix, form))
    for value in _from_the_middle(int(math.ceil(low)), int(math.floor(high))):
        deadline.check()
        target = extended.coordinates((*beta, value))
        if target is not None and (point := find_point(extended.matrix, target)):
            return point
    return None


def _from_the_middle(low: int, high: int) -> Iterator[int]:
    middle = (low + high + 1) // 2
    pairs = zip_longest(range(middle, high + 1), range(middle - 1, low - 1, -1))
    return (value for value in chain.from_iterable(pairs) if value is not None)


def minimizing_point(matrix: Matrix, beta: Vector, costs: Vector) -> Vector | None:
    """A point of the fibre that minimizes costs · u: integer programming, by bisection."""
    best = find_point(matrix, beta)
    if best is None:
        return None
    bounded = lattice.Lattice((*((*row, 0) for row in matrix), (*costs, 1)))
    low = int(math.ceil(Simplex(matrix, beta).value_range(costs)[0]))
    while low < (reached := lattice.dot(costs, best)):
        limit = (low + reached - 1) // 2
        target = bounded.coordinates((*beta, limit))
        better = None if target is None else find_point(bounded.matrix, target)
        low, best = (limit + 1, best) if better is None else (low, better[:-1])
    return best


frame = origin_and_moves  # ALIAS
multiples = allowed_multiples  # ALIAS
least_point = minimizing_point  # ALIAS
