"""The toric ideal ⟨∂^u − ∂^v : Au = Av⟩, in the graded reverse lexicographic order, ∂1 > ∂2 > …."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from heapq import heappop, heappush
from operator import ge, le, sub
from typing import Any

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice, normaliz
from ahgm._geometry.lattice import moved, transposed

Binomial = tuple[Vector, Vector]  # the leading and the trailing exponent

_LARGEST_FOR_NORMALIZ = 1000  # its time grows with the entries, and it overflows at 2⁶³


def order_key(monomial: Vector) -> tuple[int, Vector]:
    """Sorts monomials upwards."""
    return sum(monomial), tuple(-power for power in reversed(monomial))


def listing_key(monomial: Vector) -> tuple[int, Vector]:
    """Sorts monomials as a basis lists them: by degree, and downwards within a degree."""
    return sum(monomial), monomial[::-1]


def divides(divisor: Vector, monomial: Vector) -> bool:
    """Whether one monomial divides another."""
    return all(map(le, divisor, monomial))


def times_variable(monomial: Vector, index: int, power: int = 1) -> Vector:
    """∂_index^power times a monomial."""
    return (*monomial[:index], monomial[index] + power, *monomial[index + 1 :])


def staircase(leads: Iterable[Vector], width: int) -> Iterator[list[Vector]]:
    """The monomials that no lead divides, a degree at a time, each in increasing order."""
    leads = list(leads)
    layer = {(0,) * width}
    while layer:
        kept = []
        for monomial in layer:
            deadline.require_memory(len(layer) * width * (100 + 8 * width))
            if not any(divides(lead, monomial) for lead in leads):
                kept.append(monomial)
        if kept:
            yield sorted(kept, key=order_key)
        layer = set()
        for monomial in kept:
            deadline.check()
            layer.update(times_variable(monomial, index) for index in range(width))


@lru_cache(maxsize=64)
def toric_basis(matrix: Matrix) -> tuple[Binomial, ...]:
    """The reduced Gröbner basis, for any integer matrix.

    It is that of the homogenized matrix, with the new variable last and then set to 1.
    """
    lifted = tuple((1, *column) for column in (*transposed(matrix), (0,) * len(matrix)))
    if max(abs(a) for row in matrix for a in row) <= _LARGEST_FOR_NORMALIZ and normaliz.available():
        moves = normaliz.Cone(monoid=lifted).rows("GroebnerBasis", "RevLex")
    else:
        moves = _by_saturation(transposed(lifted))
    binomials = (_binomial(move[:-1], order_key) for move in moves)
    return tuple(sorted(binomials, key=lambda binomial: listing_key(binomial[0])))


def _binomial(move: Vector, key: Callable[[Vector], Any]) -> Binomial:
    trail, lead = sorted((tuple(max(0, sign * e) for e in move) for sign in (1, -1)), key=key)
    return lead, trail


def _by_saturation(matrix: Matrix) -> Matrix:
    """The moves of the basis of a homogeneous matrix, in Python's integers.

    In a reverse lexicographic basis, cancelling the last variable saturates the ideal by it.
    A lattice basis becomes the toric ideal once each variable has been last.
    """
    width, moves = len(matrix[0]), lattice.kernel(lattice.lattice_of(matrix).matrix)
    moves = moves and lattice.shortened(moves, (1,) * width)
    for last in range(width):
        moves = _buchberger(moves, partial(_key_with_last, last))
    return moves


def _key_with_last(last: int, monomial: Vector) -> tuple[int, Vector]:
    return order_key((*monomial[:last], *monomial[last + 1 :], monomial[last]))


def _buchberger(moves: Matrix, key: Callable[[Vector], Any]) -> Matrix:
    """A reduced basis that generates the moves. Common factors cancel, as saturation allows."""
    basis: list[Binomial] = []
    waiting = sorted((0, *_binomial(move, key)) for move in moves)
    while waiting:
        deadline.require_memory(len(waiting) * (200 + 80 * len(moves[0])))
        _, *sides = heappop(waiting)
        if any(move := tuple(map(sub, *(normal_form(side, basis) for side in sides)))):
            lead, trail = _binomial(move, key)
            for other, rest in basis:
                if any(map(min, lead, other)):
                    corner = tuple(map(max, lead, other))
                    one, two = moved(corner, lead, -1), moved(corner, other, -1)
                    heappush(waiting, (sum(corner), moved(one, trail), moved(two, rest)))
            basis.append((lead, trail))
    least: list[Vector] = []
    for lead in sorted((lead for lead, _ in basis), key=key):
        deadline.check()
        least += [lead] * (not any(divides(other, lead) for other in least))
    return tuple(moved(lead, normal_form(lead, basis), -1) for lead in least)


def normal_form(monomial: Vector, basis: Iterable[Binomial]) -> Vector:
    """The least monomial with the same image under A."""
    while binomial := next((b for b in basis if all(map(ge, monomial, b[0]))), None):
        deadline.check()
        lead, trail = binomial
        repeats = min(own // power for own, power in zip(monomial, lead, strict=True) if power)
        monomial = moved(moved(monomial, lead, -repeats), trail, repeats)
    return monomial
