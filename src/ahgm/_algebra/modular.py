"""From residues modulo primes back to polynomials, rational functions and integers.

The methods are Lagrange interpolation, Padé approximation by the extended Euclidean algorithm,
and Chinese remaindering with LLL reduction to find an unknown common scale.
"""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple

import gmpy2
import numpy as np
from flint import fmpz, fmpz_mat, nmod, nmod_poly
from gmpy2 import mpq, mpz

from ahgm._algebra import costs
from ahgm._algebra.polynomials import run_in_time
from ahgm._base import deadline

_CONFIRMING_TERMS = 2  # that must agree beyond those that fix a Padé approximant
_PROBES = 6  # random combinations of a vector's entries, from which its scale is found
_CONFIRMING_BITS = 24  # by which a lattice vector must be shorter than chance makes it
_WORDS_PER_CHUNK = 200_000  # of Chinese remaindering, between two looks at the deadline


class Prime(NamedTuple):
    """A prime, and a square root of −1 modulo it."""

    modulus: int
    imaginary_unit: int


def primes() -> Iterator[Prime]:
    """Yield primes of 59 bits that are 1 modulo 4, the same ones every time."""
    for modulus in count(4 * random.Random(0).randrange(2**56, 2**57) + 1, 4):
        if gmpy2.is_prime(modulus):
            deadline.check()
            yield Prime(modulus, int(nmod(-1, modulus).sqrt()))


def residue(value: mpq, modulus: int) -> nmod:
    return nmod(int(value.numerator % modulus), modulus) / int(value.denominator % modulus)


def chinese_remainders(residues: dict[int, list[int]]) -> list[mpz]:
    """Return the integers of least absolute value with the given residues modulo each prime."""
    modulus, values = _joined(list(residues.items()))
    return [value - modulus if 2 * value > modulus else value for value in values]


def _joined(residues: list[tuple[int, list[int]]]) -> tuple[mpz, list[mpz]]:
    """Return the product of some primes and the residues modulo it, joined by halves."""
    if len(residues) == 1:
        prime, values = residues[0]
        return mpz(prime), list(map(mpz, values))
    middle = len(residues) // 2
    (first, lows), (second, highs) = _joined(residues[:middle]), _joined(residues[middle:])
    inverse = gmpy2.invert(first, second)
    pairs = deadline.checked(zip(lows, highs, strict=True))
    return first * second, [low + first * ((high - low) * inverse % second) for low, high in pairs]


def interpolation_matrix(nodes: Sequence[nmod]) -> list[list[nmod]]:
    """Return the matrix that takes the values of a polynomial at the nodes to its coefficients."""
    factors = [nmod_poly([-node, 1], node.modulus()) for node in nodes]
    vanishing = math.prod(factors)
    lagrange_basis = []
    for node, factor in zip(nodes, factors, strict=True):
        deadline.check()
        cofactor = vanishing // factor
        lagrange_basis.append((cofactor * (1 / cofactor(node))).coeffs())
    return list(map(list, zip(*lagrange_basis, strict=True)))


def pade(series: Iterator[nmod], expected_degree_sum: int = 0) -> tuple[nmod_poly, nmod_poly]:
    """Return the numerator and denominator of a rational series, from as few terms as show them."""
    terms: list[nmod] = []
    length = expected_degree_sum + 1 + _CONFIRMING_TERMS
    while True:
        terms += islice(series, length - len(terms))
        truncated = nmod_poly(terms, terms[0].modulus())
        approximants = _euclidean_pairs((truncated**0).left_shift(length), truncated)
        # The denominator of a power series is not 0 at 0.
        best = min(((r, s) for r, s in approximants if s[0]), key=_degree_sum)
        if _degree_sum(best) + _CONFIRMING_TERMS < length:
            return best
        length += 1 + length // 8


def _degree_sum(fraction: tuple[nmod_poly, nmod_poly]) -> int:
    numerator, denominator = fraction
    return int(max(numerator.degree(), 0) + denominator.degree())


def _euclidean_pairs(modulus: nmod_poly, value: nmod_poly) -> Iterator[tuple[nmod_poly, nmod_poly]]:
    """Yield each remainder r of Euclid's algorithm, with the s for which r ≡ s · value."""
    previous_r, r = modulus, value
    previous_s, s = value * 0, modulus**0
    yield r, s
    while not r.is_zero():
        deadline.check()
        quotient, remainder = divmod(previous_r, r)
        previous_r, r = r, remainder
        previous_s, s = s, previous_s - quotient * s
        yield r, s


class ProjectiveResidues:
    """A vector of integers, or of Gaussian integers, known modulo each prime up to a scale.

    Rational reconstruction would need twice the bits. Instead a short lattice vector gives the
    common scale.
    """

    def __init__(self, gaussian: bool) -> None:
        self._gaussian = gaussian
        self._primes: list[Prime] = []
        self._vectors: list[np.ndarray] = []
        self._rng = np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self._primes)

    def add(self, prime: Prime, vector: np.ndarray) -> None:
        """Take in its residues, as unsigned 64-bit integers, on any scale."""
        deadline.require_memory(3 * vector.nbytes * len(self))
        self._primes.append(prime)
        self._vectors.append(vector)

    def guess(self) -> dict[int, tuple[fmpz, fmpz]] | None:
        """Return the real and imaginary part of each non-zero entry, or None for too few primes.

        Probes are random combinations of the entries, so their ratios are free of the scale. The
        ratios' common denominator is taken for the first probe's true value, which fixes the scale.
        """
        moduli = [prime.modulus for prime in self._primes]
        modulus = math.prod(moduli)
        # Each is 1 modulo its own prime and 0 modulo the others, for Chinese remaindering.
        idempotents = [modulus // p * pow(modulus // p, -1, p) for p in moduli]
        unit = sum(e * p.imaginary_unit for e, p in zip(idempotents, self._primes, strict=True))
        support = np.flatnonzero(self._vectors[-1])
        weights = self._rng.integers(1, 16, (_PROBES, len(support)), np.uint64)
        probes = [_exact_combinations(weights, vector[support]) for vector in self._vectors]
        # Dividing by the first probe puts all the primes on one scale.
        lifts = [
            e * pow(row[0], -1, p) for e, row, p in zip(idempotents, probes, moduli, strict=True)
        ]
        lifted_probes = (fmpz_mat([lifts]) * fmpz_mat(probes)).entries()
        ratios = [int(probe) % modulus for probe in lifted_probes]
        # Z[i] modulo this Gaussian integer is Z modulo `modulus`, with `unit` for i.
        gaussian_modulus: Sequence[int] = (modulus, 0)
        if self._gaussian:
            gaussian_modulus = _short_lattice_vector([[modulus, 0], [-unit % modulus, 1]])
        first_probe = self._common_denominator(ratios, gaussian_modulus)
        if first_probe is None:
            return None
        scale = first_probe[0] + first_probe[1] * unit
        scaled_lifts = fmpz_mat([[lift * scale % modulus for lift in lifts]])
        entries = {}
        chunk_length = _WORDS_PER_CHUNK // len(self) ** 2 + 100
        for start in range(0, len(support), chunk_length):
            deadline.require_memory(start * (200 + 16 * len(self)))
            chunk = support[start : start + chunk_length]
            residues = fmpz_mat([vector[chunk].tolist() for vector in self._vectors])
            values = (scaled_lifts * residues).entries()
            for index, value in zip(chunk.tolist(), values, strict=True):
                entries[index] = _smallest_residue(value % modulus, *gaussian_modulus)
        return entries

    def _common_denominator(
        self, ratios: list[int], gaussian_modulus: Sequence[int]
    ) -> Sequence[int] | None:
        """Return the real and imaginary part of a multiplier that makes all the ratios small.

        The first ratio is 1. Return None unless their multiple is far shorter than by chance.
        """
        a, b = gaussian_modulus
        parts = 2 if self._gaussian else 1  # coordinates of a number
        width = parts * len(ratios)
        rows = [[part for ratio in ratios for part in _smallest_residue(fmpz(ratio), a, b)[:parts]]]
        for start in range(parts, width, parts):
            rows.append([*[0] * start, *gaussian_modulus[:parts], *[0] * (width - start - parts)])
        if self._gaussian:  # the lattice also holds each row times i
            rows += [[part for k in range(0, width, 2) for part in (-r[k + 1], r[k])] for r in rows]
        short = _short_lattice_vector(rows)
        # For n random ratios, the shortest vector has a length of about |a + bi|^(1 − 1/n).
        bits_by_chance = (a * a + b * b).bit_length() / 2 * (1 - 1 / len(ratios))
        bits_found = max(abs(part).bit_length() for part in short)
        if bits_found + _CONFIRMING_BITS / parts > bits_by_chance:
            return None
        return short[0], short[1] if self._gaussian else 0


def _exact_combinations(weights: np.ndarray, vector: np.ndarray) -> list[int]:
    """Return weights @ vector, from the entries' high and low bits so that no sum overflows."""
    halves = (weights @ half for half in divmod(vector, np.uint64(2**30)))
    return [(int(high) << 30) + int(low) for high, low in zip(*halves, strict=True)]


def _short_lattice_vector(rows: list[list[int]]) -> Sequence[fmpz]:
    bits = max(abs(entry).bit_length() for row in rows for entry in row)
    return run_in_time(costs.LATTICE_BIT * len(rows) ** 4 * bits**1.5, _first_lll_row, rows)


def _first_lll_row(rows: list[list[int]]) -> list[fmpz]:
    return list(fmpz_mat(rows).lll().tolist()[0])


def _smallest_residue(value: fmpz, a: int, b: int) -> tuple[fmpz, fmpz]:
    """Return the Gaussian integer nearest to 0 that is congruent to a value modulo a + bi."""
    if not b:
        return (value + a // 2) % a - a // 2, fmpz(0)
    norm = a * a + b * b
    real, imaginary = ((2 * value * part + norm) // (2 * norm) for part in (a, -b))
    return value - a * real + b * imaginary, -a * imaginary - b * real
