"""Residues: primes, rational functions from their series, and integers from a scaled vector."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple

import gmpy2
import numpy as np
from flint import fmpz, fmpz_mat, nmod, nmod_poly

from ahgm._algebra import costs
from ahgm._algebra.polynomials import bounded
from ahgm._base import deadline

_SPARE_TERMS = 2  # that agree before a rational function is believed
_PROBES = 6  # combinations of a vector from which its scale is found
_SPARE_BITS = 24
_WORDS_A_CHUNK = 200_000


class Prime(NamedTuple):
    """A prime, and a square root of −1 modulo it, which stands for the imaginary unit."""

    modulus: int
    unit: int


def primes() -> Iterator[Prime]:
    """Primes of 59 bits, the same ones every time."""
    for modulus in count(4 * random.Random(0).randrange(2**56, 2**57) + 1, 4):
        if gmpy2.is_prime(modulus):
            deadline.check()
            yield Prime(modulus, int(nmod(-1, modulus).sqrt()))


def interpolation_matrix(nodes: Sequence[nmod]) -> list[list[nmod]]:
    """The matrix that takes values at the nodes to coefficients."""
    modulus = nodes[0].modulus()
    factors = [nmod_poly([-node, 1], modulus) for node in nodes]
    whole, columns = math.prod(factors), []
    for node, factor in zip(nodes, factors, strict=True):
        deadline.check()
        others = whole // factor
        columns.append((others * (1 / others(node))).coeffs())
    return list(map(list, zip(*columns, strict=True)))


def pade(series: Iterator[nmod], expected: int = 0) -> tuple[nmod_poly, nmod_poly]:
    """The numerator and denominator of a rational series, from as few terms as make them plain.

    `expected` is the sum of their degrees, where that is known.
    """
    terms: list[nmod] = []
    wanted = expected + 1 + _SPARE_TERMS
    while True:
        terms += islice(series, wanted - len(terms))
        known = nmod_poly(terms, terms[0].modulus())
        pairs = _remainders((known**0).left_shift(wanted), known)
        above, below = min((pair for pair in pairs if pair[1][0]), key=_degree_sum)
        if _degree_sum((above, below)) + _SPARE_TERMS < wanted:
            return above, below
        wanted += 1 + wanted // 8


def _degree_sum(pair: tuple[nmod_poly, nmod_poly]) -> int:
    return int(max(pair[0].degree(), 0) + pair[1].degree())


def _remainders(modulus: nmod_poly, value: nmod_poly) -> Iterator[tuple[nmod_poly, nmod_poly]]:
    """The pairs (r, s) of Euclid's algorithm, each with r = s · value."""
    old, new = (modulus, value * 0), (value, modulus**0)
    yield new
    while not new[0].is_zero():
        deadline.check()
        times, rest = divmod(old[0], new[0])
        old, new = new, (rest, old[1] - times * new[1])
        yield new


class ScaledResidues:
    """A vector of integers, or of Gaussian integers, known modulo primes up to a scale.

    Fractions would need twice the bits. Instead a short lattice vector gives the common scale.
    """

    def __init__(self, gaussian: bool) -> None:
        self._gaussian = gaussian
        self._primes: list[Prime] = []
        self._vectors: list[np.ndarray] = []
        self._chance = np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self._primes)

    def add(self, prime: Prime, vector: np.ndarray) -> None:
        """Take in its residues, as unsigned 64-bit integers, on any scale."""
        deadline.require_memory(3 * vector.nbytes * len(self))
        self._primes.append(prime)
        self._vectors.append(vector)

    def guess(self) -> dict[int, tuple[fmpz, fmpz]] | None:
        """The real and imaginary parts of its non-zero entries, or None for too few primes."""
        moduli = [prime.modulus for prime in self._primes]
        whole = math.prod(moduli)
        idempotents = [whole // p * pow(whole // p, -1, p) for p in moduli]
        unit = sum(e * prime.unit for e, prime in zip(idempotents, self._primes, strict=True))
        places = np.flatnonzero(self._vectors[-1])
        weights = self._chance.integers(1, 16, (_PROBES, len(places)), np.uint64)
        probes = [_combinations(weights, vector[places]) for vector in self._vectors]
        # Dividing by the first combination puts all the primes on one scale.
        lifts = [
            e * pow(own[0], -1, p) for e, own, p in zip(idempotents, probes, moduli, strict=True)
        ]
        ratios = (fmpz_mat([lifts]) * fmpz_mat(probes)).entries()
        # Z[i] modulo a Gaussian integer of that norm is Z modulo `whole`.
        divisor = _short([[whole, 0], [-unit % whole, 1]]) if self._gaussian else (whole, 0)
        short = self._short_multiple([int(ratio) % whole for ratio in ratios], divisor)
        if short is None:
            return None
        scale = short[0] + short[1] * unit
        row, found = fmpz_mat([[lift * scale % whole for lift in lifts]]), {}
        step = max(1, _WORDS_A_CHUNK // len(self) ** 2 + 100)
        for start in range(0, len(places), step):
            deadline.require_memory(start * (200 + 16 * len(self)))
            some = places[start : start + step]
            values = (row * fmpz_mat([vector[some].tolist() for vector in self._vectors])).entries()
            for place, value in zip(some.tolist(), values, strict=True):
                found[place] = _least(value % whole, *divisor)
        return found

    def _short_multiple(self, ratios: list[int], divisor: Sequence[int]) -> Sequence[int] | None:
        """The first entry of a multiple of the ratios, if one is far shorter than by chance."""
        parts, (a, b) = 1 + self._gaussian, divisor
        width = parts * len(ratios)
        rows = [[part for r in ratios for part in _least(fmpz(r), a, b)[:parts]]]
        for start in range(parts, width, parts):
            rows.append([*[0] * start, *divisor[:parts], *[0] * (width - start - parts)])
        if self._gaussian:
            rows += [[part for k in range(0, width, 2) for part in (-r[k + 1], r[k])] for r in rows]
        short = _short(rows)
        by_chance = (a * a + b * b).bit_length() / 2 * (1 - 1 / len(ratios))
        if max(abs(part).bit_length() for part in short) + _SPARE_BITS / parts > by_chance:
            return None
        return (*short[:parts], 0)


def _combinations(weights: np.ndarray, vector: np.ndarray) -> list[int]:
    halves = (weights @ half for half in divmod(vector, np.uint64(2**30)))
    return [(int(high) << 30) + int(low) for high, low in zip(*halves, strict=True)]


def _short(rows: list[list[int]]) -> Sequence[fmpz]:
    bits = max(abs(entry).bit_length() for row in rows for entry in row)
    found: list[fmpz] = bounded(costs.LATTICE_BIT * len(rows) ** 4 * bits**1.5, _reduced, rows)
    return found


def _reduced(rows: list[list[int]]) -> list[fmpz]:
    return list(fmpz_mat(rows).lll().tolist()[0])


def _least(value: fmpz, a: int, b: int) -> tuple[fmpz, fmpz]:
    """The Gaussian integer nearest to 0 that is congruent to a value modulo a + bi."""
    if not b:
        return (value + a // 2) % a - a // 2, fmpz(0)
    norm = a * a + b * b
    real, imaginary = ((2 * value * part + norm) // (2 * norm) for part in (a, -b))
    return value - a * real + b * imaginary, -a * imaginary - b * real
