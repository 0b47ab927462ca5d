"""Nearly normal points from a rank-1 lattice rule with a random shift.

SciPy has Sobol points and the normal quantile, but importing them takes longer than most
cubatures do.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import gmpy2
import numpy as np

from ahgm._base import deadline

LARGEST_LEVEL = 19
# The normal quantile at (1 + c) / 2 is a factor times √−log(1 − c²). The factor goes from the first
# of these values at the centre to the second in the tails, and is halfway at the third.
_CENTRE, _TAIL, _HALFWAY = math.sqrt(math.pi / 2), math.sqrt(2), 9.4


@dataclass(frozen=True)
class LatticeRule:
    """The points k · vector / size modulo 1."""

    vector: np.ndarray
    size: int

    def chunks(self, shift: np.ndarray, most: int) -> Iterator[np.ndarray]:
        """Yield the shifted points as columns, at most so many at a time."""
        for start in range(0, self.size, most):
            deadline.check()
            multiples = np.arange(start, min(start + most, self.size))
            points = np.outer(self.vector / self.size, multiples) + shift[:, None]
            yield points - np.floor(points)


def rule_at(level: int, axes: int) -> LatticeRule:
    """Return the rule of about 2^level points."""
    return LatticeRule(generator(size_at(level), axes), size_at(level))


@lru_cache
def size_at(level: int) -> int:
    """Return the first prime p past 2^level for which an FFT of length p − 1 is quick."""
    length = 1 << level
    while pow(210, 64, length) or not gmpy2.is_prime(length + 1):  # 210 = 2·3·5·7
        length += 2
    return length + 1


@lru_cache(maxsize=64)
def generator(size: int, axes: int) -> np.ndarray:
    """Return the rule's vector, by Nuyens and Cools's fast component-by-component search.

    In the order of the powers of a primitive root, the candidates' errors are one convolution.
    """
    factors = [p for p in (2, 3, 5, 7) if (size - 1) % p == 0]
    root = next(g for g in range(2, size) if all(pow(g, size // p, size) != 1 for p in factors))
    candidate_count, powers = size // 2, np.ones(1, np.int64)
    while len(powers) < candidate_count:
        powers = np.append(powers, powers * pow(root, len(powers), size) % size)[:candidate_count]
    fractions = powers / size
    kernel = 2 * np.pi**2 * (fractions * (fractions - 1) + 1 / 6)
    spectrum = np.fft.rfft(kernel)
    products, chosen = np.ones(candidate_count), [0]
    weight = min(0.5, 1.5 / axes)
    for _ in range(axes - 1):
        deadline.check()
        products *= 1 + weight * np.roll(kernel, -chosen[-1])
        errors = np.fft.irfft(spectrum * np.fft.rfft(products).conj(), candidate_count)
        # Some candidates tie, and rounding must not choose among them.
        chosen.append(int(np.argmax(errors <= errors.min() + 1e-10 * np.abs(errors).max())))
    return powers[chosen]


def uniforms(seed: int, count: int) -> np.ndarray:
    """Return random numbers that are the same on every platform and in every version."""
    source = random.Random(seed)
    return np.array([source.random() for _ in range(count)])


def normals(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map columns in the unit cube to within 1% of normal; return them and their log density."""
    centred = np.clip(2 * points - 1, -1 + 1e-16, 1 - 1e-16) + 1e-100
    square = -np.log1p(-(centred * centred))
    root = np.copysign(np.sqrt(square), centred)
    blend = square / (square + _HALFWAY)
    slope = _CENTRE + (_TAIL - _CENTRE) * blend * (3 - 2 * blend)
    slope *= 2 * centred / root
    log_density = -(np.log(slope) + square).sum(axis=0)
    return root * (_CENTRE + (_TAIL - _CENTRE) * blend), log_density
