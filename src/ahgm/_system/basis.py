"""A monomial basis S of the system: finding it, checking it, and saying where it fails.

Monomials that are independent at one point are independent over Q(c, x), so a basis found at a
random point is proved by that computation.
"""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from gmpy2 import mpq

from ahgm._algebra import notation, toric
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, Point, border, residues
from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice
from ahgm._system.connection import Connection, serves

_SPREAD = 2**20
_TRIES = 3  # before a set is declared dependent


def generic_points(matrix: Matrix) -> Iterator[Point]:
    """Random rational points with regular weights, the same ones every time."""
    chance = random.Random(0)
    while True:
        deadline.check()
        counts, x = ([mpq(chance.randint(1, _SPREAD)) for _ in matrix[0]] for _ in range(2))
        if Connection(matrix, tuple(x)).regular:
            yield Point(lattice.apply(matrix, [u + mpq(1, 7) for u in counts]), tuple(x))


def found_basis(matrix: Matrix) -> tuple[list[Vector], Point]:
    """The standard monomials, and a point at which they are a basis."""
    tried = ((Connection(matrix, p.x).standard_monomials(p.c), p) for p in generic_points(matrix))
    return next((basis, point) for basis, point in tried if basis is not None)


def read_basis(matrix: Matrix, given: Any) -> list[Vector]:
    """A caller's monomials."""
    (count, width), entries = inputs.array(given, "basis", inputs.count, axes=2)
    if width != len(matrix[0]):
        raise InputError(
            f"basis has exponents of length {width}, but A has {len(matrix[0])} columns"
        )
    return [entries[index * width : (index + 1) * width] for index in range(count)]


def checked_basis(matrix: Matrix, rank: int, basis: list[Vector]) -> tuple[list[Vector], Point]:
    """A caller's basis, and a point at which it is one."""
    advice = "Leave basis out to get the standard monomials."
    if (count := len(basis)) != rank:
        raise InputError(
            f"the set is no basis: it has {count} monomials, but the rank is {rank}. {advice}"
        )
    if (degree := max(map(sum, basis))) > rank + 8:
        raise InputError(
            f"basis has a monomial of degree {inputs.shown(degree)}, over rank + 8. {advice}"
        )
    for point in islice(generic_points(matrix), _TRIES):
        if serves(matrix, point, basis):
            return basis, point
    raise InputError(
        f"the set is no basis: its monomials are dependent modulo the system. {advice}"
    )


def require_basis_at(matrix: Matrix, point: Point, basis: Sequence[Vector], budget: Budget) -> bool:
    """Raise unless S is a basis at a rational point. True where `Connection` can serve it."""
    connection = Connection(matrix, point.x)
    if not connection.regular:
        raise InputError(
            "x is singular: it lies on the principal A-determinant, where the system has no "
            "Pfaffian matrices. Move x, or leave it symbolic; evaluate() accepts such weights."
        )
    if connection.spans(basis, point.c):
        return True
    others = connection.standard_monomials(point.c)
    if others is None:
        # A is not normal, and its holes show at this β: only the matrix F'_T can tell.
        rows = MacaulayMatrix(matrix, budget)
        top = max(map(sum, basis)) + 1
        limit = top + max(sum(lead) for lead, _ in rows.binomials) + 1
        targets = [(0,) * len(point.x), *border(basis)]
        if rows.least_degree(targets, residues(point), basis, limit) is not None:
            return False
        others = _free_monomials(rows, point, top, limit)
    if len(others) > len(basis):
        raise InputError(
            f"beta is rank-jumping: the rank there is {len(others)}, not {len(basis)}, so S is no "
            "basis. Choose another beta, or leave it symbolic; evaluate() accepts this one."
        )
    raise no_basis_here("this point", others)


def no_basis_here(point: str, others: Sequence[Vector]) -> InputError:
    """The error for a regular point at which other monomials than S are a basis."""
    names = ", ".join(notation.derivative(monomial, latex=False) for monomial in others)
    return InputError(
        f"{point} is singular for S, which is no basis there, but ({names}) is one. "
        f"Use System(A, basis={[list(monomial) for monomial in others]})."
    )


def _free_monomials(rows: MacaulayMatrix, point: Point, top: int, limit: int) -> list[Vector]:
    echelon, _ = next(islice(rows.echelons(residues(point), ()), limit, None))
    layers = islice(toric.staircase((lead for lead, _ in rows.binomials), len(point.x)), top + 1)
    free = (monomial for monomial in chain.from_iterable(layers) if monomial not in echelon.tails)
    return sorted(free, key=toric.listing_key)
