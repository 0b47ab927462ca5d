"""Monomials in ∂, and the Gröbner basis of the toric ideal ⟨∂^u − ∂^v : Au = Av⟩.

A monomial is its tuple of exponents. The term order is graded reverse lexicographic, ∂1 > ∂2 > ….
A move is a vector u − v of the kernel of A, and stands for the binomial ∂^u − ∂^v.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from heapq import heappop, heappush
from itertools import combinations_with_replacement
from operator import ge, le, sub
from typing import Any

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice, normaliz
from ahgm._geometry.lattice import moved, transposed

Binomial = tuple[Vector, Vector]  # the leading and the trailing monomial

_LARGEST_FOR_NORMALIZ = 1000  # its time grows with the entries, and it overflows at 2⁶³


def order_key(monomial: Vector) -> tuple[int, Vector]:
    """Return the key that sorts monomials upwards in the term order."""
    return sum(monomial), tuple(-power for power in reversed(monomial))


def listing_key(monomial: Vector) -> tuple[int, Vector]:
    """Return the key by which a basis is listed: by degree, and downwards within a degree."""
    return sum(monomial), monomial[::-1]


def divides(divisor: Vector, monomial: Vector) -> bool:
    return all(map(le, divisor, monomial))


def lcm(one: Vector, other: Vector) -> Vector:
    return tuple(map(max, one, other))


def times_variable(monomial: Vector, index: int, power: int = 1) -> Vector:
    """Return ∂_index^power times a monomial."""
    return (*monomial[:index], monomial[index] + power, *monomial[index + 1 :])


def variables_of(exponents: Sequence[int]) -> Vector:
    """Return each index as often as its exponent says, and not at all if that is negative."""
    return tuple(index for index, power in enumerate(exponents) for _ in range(power))


def border(basis: Sequence[Vector]) -> list[Vector]:
    """Return every product ∂_i s of a variable with a monomial of the basis."""
    return [times_variable(s, index) for s in basis for index in range(len(s))]


def monomials_of_degree(variables: int, degree: int) -> list[Vector]:
    """Return all monomials of one degree, in lexicographic order."""
    return [
        tuple(map(chosen.count, range(variables)))
        for chosen in combinations_with_replacement(range(variables), degree)
    ]


def standard_monomials(leads: Iterable[Vector], variables: int) -> Iterator[list[Vector]]:
    """Yield the monomials that no lead divides, a degree at a time, in increasing order."""
    leads = list(leads)
    candidates = {(0,) * variables}
    while candidates:
        standard = []
        for monomial in candidates:
            deadline.require_memory(len(candidates) * variables * (100 + 8 * variables))
            if not any(divides(lead, monomial) for lead in leads):
                standard.append(monomial)
        if standard:
            yield sorted(standard, key=order_key)
        candidates = set()
        for monomial in standard:
            deadline.check()
            candidates.update(times_variable(monomial, index) for index in range(variables))


def normal_form(monomial: Vector, basis: Iterable[Binomial]) -> Vector:
    """Return the remainder of a monomial: by the toric basis, the least with the same image Au."""
    while binomial := next((b for b in basis if all(map(ge, monomial, b[0]))), None):
        deadline.check()
        lead, trail = binomial
        repeats = min(power // step for power, step in zip(monomial, lead, strict=True) if step)
        monomial = moved(moved(monomial, lead, -repeats), trail, repeats)
    return monomial


@lru_cache(maxsize=64)
def toric_basis(matrix: Matrix) -> tuple[Binomial, ...]:
    """Return the reduced Gröbner basis, for any integer matrix.

    It is that of the homogenized matrix, with the new variable last and then set to 1.
    """
    homogenized = tuple((1, *column) for column in (*transposed(matrix), (0,) * len(matrix)))
    if max(abs(a) for row in matrix for a in row) <= _LARGEST_FOR_NORMALIZ and normaliz.available():
        moves = normaliz.Cone(monoid=homogenized).rows("GroebnerBasis", "RevLex")
    else:
        moves = _moves_by_saturation(transposed(homogenized))
    binomials = (_binomial(move[:-1], order_key) for move in moves)
    return tuple(sorted(binomials, key=lambda binomial: listing_key(binomial[0])))


def _binomial(move: Vector, key: Callable[[Vector], Any]) -> Binomial:
    trail, lead = sorted((tuple(max(0, sign * e) for e in move) for sign in (1, -1)), key=key)
    return lead, trail


def _moves_by_saturation(matrix: Matrix) -> Matrix:
    """Return the toric basis of a homogeneous matrix, with integers of any size.

    In a reverse lexicographic basis, cancelling the last variable saturates the ideal by it.
    A lattice basis becomes the toric ideal once each variable has been last.
    """
    variables = len(matrix[0])
    moves = lattice.kernel(lattice.lattice_of(matrix).matrix)
    moves = moves and lattice.lll_reduce(moves, (1,) * variables)
    for last in range(variables):
        moves = _buchberger(moves, partial(_order_key_with_last, last))
    return moves


def _order_key_with_last(last: int, monomial: Vector) -> tuple[int, Vector]:
    return order_key((*monomial[:last], *monomial[last + 1 :], monomial[last]))


def _buchberger(moves: Matrix, key: Callable[[Vector], Any]) -> Matrix:
    """Return a reduced Gröbner basis of the moves. Common factors cancel, as saturation allows."""
    basis: list[Binomial] = []
    queue = sorted((0, *_binomial(move, key)) for move in moves)  # S-binomials, lowest degree first
    while queue:
        deadline.require_memory(len(queue) * (200 + 80 * len(moves[0])))
        _, left, right = heappop(queue)
        move = tuple(map(sub, normal_form(left, basis), normal_form(right, basis)))
        if not any(move):
            continue
        lead, trail = _binomial(move, key)
        for other_lead, other_trail in basis:
            if any(map(min, lead, other_lead)):  # a pair with coprime leads reduces to 0
                multiple = lcm(lead, other_lead)
                left = moved(moved(multiple, lead, -1), trail)
                right = moved(moved(multiple, other_lead, -1), other_trail)
                heappush(queue, (sum(multiple), left, right))
        basis.append((lead, trail))
    minimal_leads: list[Vector] = []
    for lead in sorted((lead for lead, _ in basis), key=key):
        deadline.check()
        if not any(divides(smaller, lead) for smaller in minimal_leads):
            minimal_leads.append(lead)
    return tuple(moved(lead, normal_form(lead, basis), -1) for lead in minimal_leads)
