"""The fibre {u ≥ 0 : Au = β} as the integer points origin + Σ t_k moves[k] of a polytope in t.

The moves are a basis of the integer kernel of A. This module bounds the nested loops over t_1, t_2,
… that list the fibre, and searches it for one point. The columns of A generate Z^d.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, zip_longest

from ahgm._base import deadline
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector, shown
from ahgm._geometry import lattice
from ahgm._geometry.double_description import nonnegative_solutions
from ahgm._geometry.simplex import Simplex

Bounds = list[list[tuple[Vector, int]]]  # for each move, the pairs (λ, s) of `loop_bounds`


@lru_cache(maxsize=64)
def require_finite_fibres(matrix: Matrix) -> None:
    """Raise if Au = 0 has a solution u ≥ 0 other than 0. Here A may be any integer matrix."""
    columns = lattice.transposed(matrix)
    if all(sum(column) > 0 for column in columns) or any(min(row) > 0 for row in matrix):
        return
    for index, column in enumerate(columns):
        if not any(column):
            raise InputError(f"the fibres of A are infinite: its column {index} is zero")
    program = Simplex((*matrix, (1,) * len(columns)), (0,) * len(matrix) + (1,))
    if program.feasible:
        ray = ", ".join(map(shown, lattice.clear_denominators(program.vertex())[0]))
        raise InputError(f"the fibres of A are infinite: Au = 0 for u = ({ray})")


@lru_cache(maxsize=64)
def loop_bounds(moves: Matrix) -> Bounds:
    """Return, for each move, the pairs (λ, s) for which λ·u + s·t ≥ 0 bounds its multiple t.

    Here u has the earlier moves applied, and s = λ·move. The λ are the extreme vectors ≥ 0 that are
    orthogonal to the later moves. They describe the projection of the polytope, so a loop comes to
    a dead end only through rounding.
    """
    last_first = moves[::-1]
    cones = nonnegative_solutions(last_first, len(moves[0]))
    return [
        [(ray, slope) for ray in rays if (slope := lattice.dot(ray, move))]
        for move, rays in zip(last_first, cones, strict=False)
    ][::-1]


def allowed_multiples(bounds: list[tuple[Vector, int]], point: Vector) -> range:
    """Return the multiples of a move that its `loop_bounds` allow from a point."""
    lows, highs = [], []
    for form, slope in bounds:
        slack = lattice.dot(form, point)
        if slope > 0:
            lows.append(-(slack // slope))
        else:
            highs.append(slack // -slope)
    return range(max(lows), min(highs) + 1)


def origin_and_moves(matrix: Matrix, beta: Vector, widths: Vector) -> tuple[Vector, Matrix]:
    """Return a solution of Au = β of any sign, and moves that are short for the fibre's shape.

    Cell i varies by about widths[i] over the fibre. The shortest moves, which fit into the fibre
    most often, come last, for the inner loops.
    """
    widest = max(widths)
    scales = [8 * widest // width for width in widths]  # the 8 keeps three bits of each ratio
    moves = lattice.lll_reduce(lattice.kernel(matrix), scales)

    def squared_length(move: Vector) -> int:
        return sum((scale * step) ** 2 for scale, step in zip(scales, move, strict=True))

    longest_first = sorted(moves, key=squared_length, reverse=True)
    return lattice.integer_solution(matrix, beta), tuple(longest_first)


def find_point(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return a point of the fibre, or None if it is empty.

    As in Lenstra's algorithm, the search branches on a direction in which the polytope is thin.
    """
    program = Simplex(matrix, beta)
    if not program.feasible:
        return None
    vertex = program.vertex()
    if all(entry.denominator == 1 for entry in vertex):
        return tuple(map(int, vertex))
    ranges = program.coordinate_ranges()
    if any(math.ceil(low) > high for low, high in ranges):
        return None
    _, moves = origin_and_moves(matrix, beta, tuple(int(high - low) + 1 for low, high in ranges))
    # This form counts the multiples of the longest move, so it takes few values on the polytope.
    thin_form = lattice.integer_solution(moves, [1] + [0] * (len(moves) - 1))
    low, high = program.value_range(thin_form)
    sliced = lattice.Lattice((*matrix, thin_form))
    for value in _from_the_middle(int(math.ceil(low)), int(math.floor(high))):
        deadline.check()
        sliced_beta = sliced.coordinates((*beta, value))
        if sliced_beta is not None and (point := find_point(sliced.matrix, sliced_beta)):
            return point
    return None


def _from_the_middle(low: int, high: int) -> Iterator[int]:
    """Yield the integers from low to high, those nearest to the middle first."""
    middle = (low + high + 1) // 2
    pairs = zip_longest(range(middle, high + 1), range(middle - 1, low - 1, -1))
    return (value for value in chain.from_iterable(pairs) if value is not None)


def minimizing_point(matrix: Matrix, beta: Vector, costs: Vector) -> Vector | None:
    """Return a point of the fibre that minimizes costs·u, or None if the fibre is empty.

    It bisects on a limit, and searches for a point with costs·u + slack = limit.
    """
    best = find_point(matrix, beta)
    if best is None:
        return None
    with_slack = lattice.Lattice((*((*row, 0) for row in matrix), (*costs, 1)))
    lower_bound = int(math.ceil(Simplex(matrix, beta).value_range(costs)[0]))
    while lower_bound < (best_cost := lattice.dot(costs, best)):
        limit = (lower_bound + best_cost - 1) // 2
        target = with_slack.coordinates((*beta, limit))
        better = None if target is None else find_point(with_slack.matrix, target)
        if better is None:
            lower_bound = limit + 1
        else:
            best = better[:-1]
    return best
