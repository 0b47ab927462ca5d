"""The toric ideal ⟨∂^u − ∂^v : Au = Av⟩, in the graded reverse lexicographic order, ∂1 > ∂2 > …."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import ge, le

from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry.lattice import moved, transposed
from ahgm._geometry.normaliz import Cone

Binomial = tuple[Vector, Vector]  # the leading and the trailing exponent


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
    while kept := [m for m in layer if not any(divides(lead, m) for lead in leads)]:
        yield sorted(kept, key=order_key)
        layer = {times_variable(monomial, index) for monomial in kept for index in range(width)}


@lru_cache(maxsize=64)
def toric_basis(matrix: Matrix) -> tuple[Binomial, ...]:
    """The reduced Gröbner basis, for any integer matrix.

    It is that of the homogenized matrix, with the new variable last and then set to 1.
    """
    lifted = [(1, *column) for column in (*transposed(matrix), (0,) * len(matrix))]
    binomials = []
    for move in Cone(monoid=tuple(lifted)).rows("GroebnerBasis", "RevLex"):
        sides = (tuple(max(0, sign * entry) for entry in move[:-1]) for sign in (1, -1))
        trail, lead = sorted(sides, key=order_key)
        binomials.append((lead, trail))
    return tuple(sorted(binomials, key=lambda binomial: listing_key(binomial[0])))


def normal_form(monomial: Vector, basis: Iterable[Binomial]) -> Vector:
    """The least monomial with the same image under A."""
    while binomial := next((b for b in basis if all(map(ge, monomial, b[0]))), None):
        lead, trail = binomial
        repeats = min(own // power for own, power in zip(monomial, lead, strict=True) if power)
        monomial = moved(moved(monomial, lead, -repeats), trail, repeats)
    return monomial
