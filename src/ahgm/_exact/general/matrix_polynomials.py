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
from ahgm._base.deadline import checked
from ahgm._exact.recurrence import cancel_common_factor, matrix_at

MatrixPolynomial = list[fmpz_mat]  # the coefficient of k^e stands at the index e
_SPARE_BITS = 40  # of a modulus, past those of what is reconstructed from it


def translate(matrix: Sequence[Any], offset: int) -> list[Any]:
    """Return M(k + offset), by repeated synthetic division."""
    result = list(matrix)
    for lowest in checked(range(len(result) - 1) if offset else ()):
        for power in reversed(range(lowest, len(result) - 1)):
            result[power] = result[power] + result[power + 1] * offset
    return result


def trim(matrix: MatrixPolynomial) -> MatrixPolynomial:
    """Return M without its leading zero coefficients."""
    degree = max((power for power, part in enumerate(matrix) if not part.is_zero()), default=0)
    return matrix[: degree + 1]


def times(matrix: MatrixPolynomial, factor: fmpz_poly) -> MatrixPolynomial:
    """Return M times a scalar polynomial."""
    result = [matrix[0] * 0] * (len(matrix) + factor.degree())
    for i, scalar in enumerate(checked(factor.coeffs())):
        for j, coefficient in enumerate(matrix):
            result[i + j] = result[i + j] + coefficient * scalar
    return result


def entries_of(matrix: MatrixPolynomial) -> list[fmpz_poly]:
    """Return the entries of M as polynomials, row by row."""
    by_power = [coefficient.entries() for coefficient in checked(matrix)]
    return [fmpz_poly(list(entry)) for entry in checked(zip(*by_power, strict=True))]


def from_entries(entries: Sequence[fmpz_poly], height: int) -> MatrixPolynomial:
    """Return the matrix with these entries, which are given row by row."""
    powers = range(max(0, *(entry.degree() for entry in entries)) + 1)
    width = len(entries) // height
    return [fmpz_mat(height, width, [entry[p] for entry in entries]) for p in checked(powers)]


def left_divide(
    matrix: MatrixPolynomial, right: MatrixPolynomial
) -> tuple[MatrixPolynomial, fmpz] | None:
    """Return X and an integer c with M X = c R, or None if X is no polynomial.

    M(0) must be invertible, and X is the power series X_e = M_0⁻¹ (c R_e − Σ_{l ≥ 1} M_l X_{e−l}).
    Once deg M successive coefficients vanish past deg R, all later ones do: that proves M X = c R.
    """
    inverse, inverse_denominator = dense.inverse(fmpq_mat(matrix[0])).numer_denom()
    height, width = right[0].nrows(), right[0].ncols()
    series: MatrixPolynomial = []
    scale, degree = fmpz(1), 0  # c, and the last power with a non-zero coefficient
    for power in range(len(right) + (height + 1) * len(matrix)):
        term = right[power] * scale if power < len(right) else fmpz_mat(height, width)
        for lag in range(max(1, power - degree), min(power + 1, len(matrix))):
            term -= dense.product(matrix[lag], series[power - lag])
        if not term.is_zero():
            entries = dense.product(inverse, term).entries()
            entries, denominator = cancel_common_factor(entries, inverse_denominator)
            if denominator != 1:
                series = [earlier * denominator for earlier in series]
                scale *= denominator
            term, degree = fmpz_mat(height, width, entries), power
        series.append(term)
        if power >= max(len(right), degree + len(matrix)) - 1:
            return series[: degree + 1], scale
    return None


def modular_determinant(matrix: MatrixPolynomial) -> nmod_poly:
    """Return det M modulo PRIME, by Newton interpolation. Where it is not 0, M is invertible."""
    residues = [nmod_mat(coefficient, PRIME) for coefficient in matrix]
    determinant, node_polynomial = nmod_poly([], PRIME), nmod_poly([1], PRIME)
    for k in checked(range(_minor_degree_bound(matrix) + 1)):
        error = matrix_at(residues, k).det() - determinant(k)
        determinant += node_polynomial * (error / node_polynomial(k))
        node_polynomial *= nmod_poly([-k, 1], PRIME)
    return determinant


def _minor_degree_bound(matrix: MatrixPolynomial) -> int:
    """Return the sum of the degrees of the rows, which bounds the degree of every minor."""
    row_degrees = {
        index: power
        for power, coefficient in enumerate(matrix)
        for index, row in enumerate(coefficient.tolist())
        if any(row)
    }
    return sum(row_degrees.values())


def likely_denominator(matrix: MatrixPolynomial, right: MatrixPolynomial) -> fmpz_poly:
    """Return a guess at the denominator of M⁻¹ R, which `left_divide` can then prove.

    As in Wiedemann's algorithm, it is the reversed minimal polynomial of a random projection of
    the power series. That is found modulo primes, which the Chinese remainder theorem combines.
    """
    length_bound = _minor_degree_bound(matrix) + len(right)
    residues: list[int] = []
    modulus = 1
    for prime, _ in primes():
        try:
            minimal = _projected_minimal_polynomial(matrix, right, prime, 2 * length_bound + 2)
        except ZeroDivisionError:
            continue
        if len(minimal) > len(residues):  # the first prime, or the earlier ones were unlucky
            residues, modulus, length_bound = [0] * len(minimal), 1, len(minimal)
        if len(minimal) == len(residues):
            unit = modulus * pow(modulus, -1, prime)  # 0 modulo the earlier primes, 1 modulo this
            modulus *= prime
            pairs = zip(residues, minimal, strict=True)
            residues = [(old + (new - old) * unit) % modulus for old, new in pairs]
            if coefficients := _reconstruct_integers(residues, modulus):
                return fmpz_poly(coefficients[::-1])
    raise AssertionError  # the primes never end


def _projected_minimal_polynomial(
    matrix: MatrixPolynomial, right: MatrixPolynomial, prime: int, terms: int
) -> list[int]:
    """Return the minimal polynomial of the series of uᵀ M⁻¹ R v modulo a prime, for random u, v."""
    rng, height, width = random.Random(0), right[0].nrows(), right[0].ncols()
    u = nmod_mat(1, height, [rng.getrandbits(60) for _ in range(height)], prime)
    v = nmod_mat(width, 1, [rng.getrandbits(60) for _ in range(width)], prime)
    constant, *higher = (nmod_mat(coefficient, prime) for coefficient in matrix)
    inverse = constant.inv()
    projected = [nmod_mat(coefficient, prime) * v for coefficient in right]
    series: list[nmod_mat] = []
    for power in checked(range(terms)):
        term = projected[power] if power < len(projected) else projected[0] * 0
        for coefficient, earlier in zip(higher, reversed(series), strict=False):
            term -= coefficient * earlier
        series.append(inverse * term)
    sequence = [int((u * term)[0, 0]) for term in series]
    return [int(value) for value in fmpz_mod_poly_ctx(prime).minpoly(sequence).coeffs()]


def _reconstruct_integers(residues: list[int], modulus: int) -> list[int] | None:
    """Return short integers in the ratio of these residues, or None if there are none."""
    bound, denominator = math.isqrt(modulus >> _SPARE_BITS), 1
    for residue in residues:
        scaled = residue * denominator % modulus
        if bound < scaled < modulus - bound:
            denominator *= Fraction(scaled, modulus).limit_denominator(bound).denominator
            if denominator > bound:
                return None
    integers = [(residue * denominator + bound) % modulus - bound for residue in residues]
    return integers if max(integers) <= bound else None
