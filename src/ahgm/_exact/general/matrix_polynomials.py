"""Matrices of integer polynomials in k, as lists of coefficient matrices, and division by them."""

import math
import random
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq_mat, fmpz, fmpz_mat, fmpz_mod_poly_ctx, fmpz_poly, nmod_mat, nmod_poly

from ahgm._algebra import dense
from ahgm._algebra.elimination import PRIME
from ahgm._algebra.modular import primes
from ahgm._base.loops import checked
from ahgm._exact.recurrence import at, cancel

Polynomial = list[fmpz_mat]
_SPARE_BITS = 40  # of a modulus, past those of what is reconstructed from it


def translated(matrix: Sequence[Any], by: int) -> list[Any]:
    """M(k + by)."""
    result = list(matrix)
    for lowest in checked(range(len(result) - 1) if by else ()):
        for power in reversed(range(lowest, len(result) - 1)):
            result[power] = result[power] + result[power + 1] * by
    return result


def trimmed(matrix: Polynomial) -> Polynomial:
    """Without its leading zeros."""
    degree = max((power for power, part in enumerate(matrix) if not part.is_zero()), default=0)
    return matrix[: degree + 1]


def times(matrix: Polynomial, factor: fmpz_poly) -> Polynomial:
    """The product with one polynomial."""
    result = [matrix[0] * 0] * (len(matrix) + factor.degree())
    for power, coefficient in enumerate(checked(factor.coeffs())):
        for more, part in enumerate(matrix):
            result[power + more] = result[power + more] + part * coefficient
    return result


def entries_of(matrix: Polynomial) -> list[fmpz_poly]:
    """The entries, row by row."""
    parts = [part.entries() for part in checked(matrix)]
    return [fmpz_poly(list(entry)) for entry in checked(zip(*parts, strict=True))]


def from_entries(entries: Sequence[fmpz_poly], height: int) -> Polynomial:
    """The matrix of these entries."""
    powers = range(max(0, *(entry.degree() for entry in entries)) + 1)
    width = len(entries) // height
    return [fmpz_mat(height, width, [entry[p] for entry in entries]) for p in checked(powers)]


def quotient(matrix: Polynomial, right: Polynomial) -> tuple[Polynomial, fmpz] | None:
    """X and an integer c with M X = c R, or None if X is no polynomial. M(0) must be invertible.

    X is a power series. Once deg M of its coefficients in a row vanish past deg R, all later ones
    do: that proves the identity.
    """
    inverse, divisor = dense.inverse(fmpq_mat(matrix[0])).numer_denom()
    shape = right[0].nrows(), right[0].ncols()
    series: Polynomial = []
    common, last = fmpz(1), 0
    for power in range(len(right) + (shape[0] + 1) * len(matrix)):
        term = right[power] * common if power < len(right) else fmpz_mat(*shape)
        for back in range(max(1, power - last), min(power + 1, len(matrix))):
            term -= dense.product(matrix[back], series[power - back])
        if not term.is_zero():
            entries, rest = cancel(dense.product(inverse, term).entries(), divisor)
            if rest != 1:
                series, common = [earlier * rest for earlier in series], common * rest
            term, last = fmpz_mat(*shape, entries), power
        series.append(term)
        if power >= max(len(right), last + len(matrix)) - 1:
            return series[: last + 1], common
    return None


def determinant(matrix: Polynomial) -> nmod_poly:
    """det M modulo PRIME. Wherever it is not 0, M is invertible."""
    residues = [nmod_mat(part, PRIME) for part in matrix]
    found, vanishing = nmod_poly([], PRIME), nmod_poly([1], PRIME)
    for k in checked(range(_degree_bound(matrix) + 1)):
        found += vanishing * ((at(residues, k).det() - found(k)) / vanishing(k))
        vanishing *= nmod_poly([-k, 1], PRIME)
    return found


def _degree_bound(matrix: Polynomial) -> int:
    """For every minor: the sum of the degrees of the rows."""
    degrees = {
        index: power
        for power, part in enumerate(matrix)
        for index, row in enumerate(part.tolist())
        if any(row)
    }
    return sum(degrees.values())


def likely_denominator(matrix: Polynomial, right: Polynomial) -> fmpz_poly:
    """The denominator of M⁻¹ R, from a random projection of its series modulo primes."""
    order = _degree_bound(matrix) + len(right)
    known: list[int] = []
    modulus = 1
    for prime, _ in primes():
        try:
            minimal = _minimal_polynomial(matrix, right, prime, 2 * order + 2)
        except ZeroDivisionError:
            continue
        if len(minimal) > len(known):  # the first prime, or the earlier ones were unlucky
            known, modulus, order = [0] * len(minimal), 1, len(minimal)
        if len(minimal) == len(known):
            step = modulus * pow(modulus, -1, prime)
            modulus *= prime
            known = [(a + (b - a) * step) % modulus for a, b in zip(known, minimal, strict=True)]
            if found := _integer_multiple(known, modulus):
                return fmpz_poly(found[::-1])
    raise AssertionError  # the primes never end


def _minimal_polynomial(matrix: Polynomial, right: Polynomial, prime: int, terms: int) -> list[int]:
    chance, (height, width) = random.Random(0), (right[0].nrows(), right[0].ncols())
    left = nmod_mat(1, height, [chance.getrandbits(60) for _ in range(height)], prime)
    mixer = nmod_mat(width, 1, [chance.getrandbits(60) for _ in range(width)], prime)
    first, *later = (nmod_mat(part, prime) for part in matrix)
    inverse, sources = first.inv(), [nmod_mat(part, prime) * mixer for part in right]
    series: list[nmod_mat] = []
    for power in checked(range(terms)):
        term = sources[power] if power < len(sources) else sources[0] * 0
        for part, earlier in zip(later, reversed(series), strict=False):
            term -= part * earlier
        series.append(inverse * term)
    values = [int((left * term)[0, 0]) for term in series]
    return [int(value) for value in fmpz_mod_poly_ctx(prime).minpoly(values).coeffs()]


def _integer_multiple(residues: list[int], modulus: int) -> list[int] | None:
    """Short integers in the ratio of these residues, if there are any."""
    bound, factor = math.isqrt(modulus >> _SPARE_BITS), 1
    for residue in residues:
        if bound < residue * factor % modulus < modulus - bound:
            share = Fraction(residue * factor % modulus, modulus)
            factor *= share.limit_denominator(bound).denominator
            if factor > bound:
                return None
    found = [(residue * factor + bound) % modulus - bound for residue in residues]
    return found if max(found) <= bound else None
