"""A monomial basis S of the system: finding it, checking it, and saying where it fails.

Monomials that are independent at one point are independent over Q(c, x), so a random point at
which they are a basis is a witness that proves it.
"""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._algebra import notation, toric
from ahgm._algebra.border.monomial_rows import MonomialRows
from ahgm._algebra.border.search import find_border
from ahgm._algebra.forms import widest_level
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, SystemPoint
from ahgm._algebra.relations import from_flint
from ahgm._algebra.residue_arrays import descending_primes
from ahgm._base import blas, deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice
from ahgm._geometry.polytope import Polytope
from ahgm._system.connection import Connection, in_lattice, is_spanned, least_monomials

_SAMPLE_RANGE = 2**20  # wide enough to miss a hypersurface, yet the numbers stay short
_BORDER_FROM_RANK = 19  # below it, the elimination's numbers are still short
_POINTS_TRIED = 3  # before a set is declared dependent
_MAX_DEGREE_OVER_RANK = 8  # a higher monomial would need an elimination far larger than S does


class ProvedBasis(NamedTuple):
    """Monomials, and a rational point at which they are a basis."""

    monomials: list[Vector]
    witness: SystemPoint


def _random_points(matrix: Matrix) -> Iterator[SystemPoint]:
    """Yield random rational points, the same ones every time."""
    rng = random.Random(0)
    while True:
        deadline.check()
        # The fraction keeps c = Au off the integers, where the rank can jump.
        u = [rng.randint(1, _SAMPLE_RANGE) + mpq(1, 7) for _ in matrix[0]]
        x = tuple(mpq(rng.randint(1, _SAMPLE_RANGE)) for _ in matrix[0])
        yield SystemPoint(lattice.apply(matrix, u), x)


def _generic_points(matrix: Matrix) -> Iterator[SystemPoint]:
    """Yield those of the random points whose weights are regular."""
    return (point for point in _random_points(matrix) if Connection(matrix, point.x).regular)


def border_pays(polytope: Polytope) -> bool:
    """Return whether a border modulo a prime finds the basis sooner than the elimination.

    The border needs distinct columns. Where the elimination is in moments, A has many rows, and
    the polynomials of a border have too many terms.
    """
    return (
        len(set(polytope.columns)) == len(polytope.columns)
        and polytope.volume >= _BORDER_FROM_RANK
        and not widest_level(polytope).in_moments
    )


def basis_by_border(matrix: Matrix, polytope: Polytope) -> ProvedBasis:
    """Return the standard monomials, from a border modulo primes.

    The primes are small, so one could hide a lesser monomial. Two of them must agree.
    """
    guesses: list[list[Vector]] = []
    for point, prime in zip(_random_points(matrix), descending_primes(), strict=False):
        with blas.one_thread():
            if (border := find_border(polytope, point.x, [], prime, narrow=False)) is None:
                continue
            beta = list(map(from_flint, in_lattice(matrix, point.c)))
            rows = MonomialRows(polytope.matrix, border, beta, prime)
            monomials = least_monomials(len(point.x), polytope.volume, rows.independent)
        if monomials is not None:
            if monomials in guesses:
                return ProvedBasis(monomials, point)
            guesses.append(monomials)
    raise AssertionError("nearly every point and prime gives the same basis")


def standard_basis(matrix: Matrix) -> ProvedBasis:
    """Return the standard monomials, which are the least ones that are a basis."""
    for point in _generic_points(matrix):
        if (monomials := Connection(matrix, point.x).standard_monomials(point.c)) is not None:
            return ProvedBasis(monomials, point)
    raise AssertionError("the points have no end")


def read_basis(matrix: Matrix, given: Any) -> list[Vector]:
    """Return a caller's monomials as tuples of exponents."""
    (count, width), entries = inputs.array(given, "basis", inputs.count, axes=2)
    if width != len(matrix[0]):
        raise InputError(
            f"basis has exponents of length {width}, but A has {len(matrix[0])} columns"
        )
    return [entries[index * width : (index + 1) * width] for index in range(count)]


def prove_basis(matrix: Matrix, rank: int, monomials: list[Vector]) -> ProvedBasis:
    """Return a caller's monomials with a witness, or raise if they are no basis."""
    advice = "Leave basis out to get the standard monomials."
    if (count := len(monomials)) != rank:
        raise InputError(
            f"the set is no basis: it has {count} monomials, but the rank is {rank}. {advice}"
        )
    if (degree := max(map(sum, monomials))) > rank + _MAX_DEGREE_OVER_RANK:
        raise InputError(
            f"basis has a monomial of degree {inputs.shown(degree)}, over rank + "
            f"{_MAX_DEGREE_OVER_RANK}. {advice}"
        )
    for point in islice(_generic_points(matrix), _POINTS_TRIED):
        if is_spanned(matrix, point, monomials):
            return ProvedBasis(monomials, point)
    raise InputError(
        f"the set is no basis: its monomials are dependent modulo the system. {advice}"
    )


def require_basis_at(
    matrix: Matrix, point: SystemPoint, basis: Sequence[Vector], budget: Budget
) -> bool:
    """Raise unless S is a basis at a rational point. Return whether it spans the `Connection`."""
    connection = Connection(matrix, point.x)
    if not connection.regular:
        raise InputError(
            "x is singular: it lies on the principal A-determinant, where the system has no "
            "Pfaffian matrices. Move x, or leave it symbolic; evaluate() accepts such weights."
        )
    if connection.is_spanned_by(basis, point.c):
        return True
    local_basis = connection.standard_monomials(point.c)
    if local_basis is None:
        # A is not normal, and its holes show at this β: only the matrix F'_T can tell.
        macaulay = MacaulayMatrix(matrix, budget)
        residues = point.modulo_prime()
        border_degree = max(map(sum, basis)) + 1
        max_degree = border_degree + max(sum(lead) for lead, _ in macaulay.binomials) + 1
        targets = [(0,) * len(point.x), *toric.border(basis)]
        if macaulay.lowest_subsystem(targets, residues, basis, max_degree) is not None:
            return False
        echelon, _ = next(islice(macaulay.echelons(residues, ()), max_degree, None))
        columns = chain.from_iterable(islice(macaulay.columns_by_degree(), border_degree + 1))
        local_basis = sorted((m for m in columns if m not in echelon.pivots), key=toric.listing_key)
    if len(local_basis) > len(basis):
        raise InputError(
            f"beta is rank-jumping: the rank there is {len(local_basis)}, not {len(basis)}, so S "
            "is no basis. Choose another beta, or leave it symbolic; evaluate() accepts this one."
        )
    raise apparent_singularity_error("this point", local_basis)


def apparent_singularity_error(point_name: str, local_basis: Sequence[Vector]) -> InputError:
    """Return the error for a regular point at which other monomials than S are a basis."""
    names = ", ".join(notation.derivative(monomial, latex=False) for monomial in local_basis)
    return InputError(
        f"{point_name} is singular for S, which is no basis there, but ({names}) is one. "
        f"Use System(A, basis={[list(monomial) for monomial in local_basis]})."
    )
