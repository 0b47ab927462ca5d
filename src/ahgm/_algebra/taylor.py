"""D(t) Y' = N(t) Y along the real axis, by Taylor steps in ball arithmetic.

A step sums a polynomial Ỹ with exact coefficients. Whatever rounding and truncation leave in
R = D Ỹ' − N Ỹ is enclosed, and Gronwall's inequality bounds the error, entry by entry:

    |Y − Ỹ| ≤ exp(sup |N/D|) ∫ |R/D|,    on a step that is scaled to [0, 1].

That exponential is pessimistic, so earlier errors are carried by a rough fundamental matrix.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx, fmpq, fmpz_poly

from ahgm._algebra import costs
from ahgm._algebra.polynomials import bounded
from ahgm._base import deadline

_MOST_GROWTH = 24  # the logarithm of Gronwall's factor, past which a step is shortened
_LITTLE_GROWTH = 1.5  # and up to which that factor carries earlier errors itself
_ROUGH_BITS, _GUARD_BITS = 6, 24
_TERMS_A_TEST = 4
_precision_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT's precision belongs to the whole process, so threads take turns."""
    with deadline.holding(_precision_lock), ctx.workprec(bits):
        yield


class GaussianPolynomial(NamedTuple):
    """A polynomial over Z[i]."""

    real: fmpz_poly
    imaginary: fmpz_poly

    def balls(self) -> acb_poly:
        """At the present precision."""
        return acb_poly(self.real) + acb_poly(self.imaginary) * acb(0, 1)

    def at(self, point: fmpq) -> acb:
        """The value, rounded once."""
        return acb(self.real(point), self.imaginary(point))


class Root(NamedTuple):
    """A disc that holds a root. A real root has `imaginary` 0."""

    real: fmpq
    imaginary: fmpq
    radius: fmpq
    multiplicity: int


def roots(polynomial: fmpz_poly, bits: int) -> list[Root]:
    """All its roots, each to about so many bits."""
    length = bits + polynomial.height_bits()
    seconds = costs.ROOT_BIT * polynomial.degree() ** 3 * length**1.2
    with deadline.holding(_precision_lock):
        return [Root(*found) for found in bounded(seconds, _roots, polynomial.coeffs(), bits)]


def _roots(coefficients: list[int], bits: int) -> list[tuple[fmpq, fmpq, fmpq, int]]:
    with ctx.workprec(bits):
        return [
            (z.real.mid().fmpq(), z.imag.mid().fmpq(), z.rad().upper().fmpq(), times)
            for z, times in fmpz_poly(coefficients).complex_roots()
        ]


class Equation:
    """D Y' = N Y, with N given row by row."""

    def __init__(self, above: Sequence[GaussianPolynomial], below: GaussianPolynomial) -> None:
        self._above, self._below, self._rank = above, below, math.isqrt(len(above))
        self._degree = max(part.degree() for entry in (*above, below) for part in entry)
        # On the real axis |D|² is this polynomial.
        self._norm = below.real**2 + below.imaginary**2
        self._root_bits = 64
        self._poles = roots(self._norm, self._root_bits)

    def advance(self, vector: acb_mat, start: fmpq, stop: fmpq, bits: int) -> acb_mat:
        """Y(stop) from Y(start), with no pole between. Each step aims at so many bits."""
        deadline.require_memory((len(self._above) + 8) * (self._degree + 30) * bits)
        working = bits + 2 * (_MOST_GROWTH + _GUARD_BITS) + 4 * self._degree
        length = stop - start
        while start < stop:
            with precision(working):
                distances = self._distances(start)
                nearest = min((distance for distance, _ in distances), default=2 * length)
                length = min(stop - start, shortened(min(nearest / 2, 2 * length)))
                step = self._step(start, length, distances)
                if step is None:
                    working += working // 2
                elif step.growth > _MOST_GROWTH:
                    length *= fmpq(max(1, int(200 * _MOST_GROWTH / step.growth)), 512)
                else:
                    vector, start = step.taken(vector, bits), start + length
        return vector

    def _distances(self, point: fmpq) -> list[tuple[fmpq, int]]:
        """From below, for each root of |D|²."""
        while True:
            found = [
                (abs(acb(pole.real - point, pole.imaginary)).lower().fmpq(), pole)
                for pole in self._poles
            ]
            if all(distance > 16 * pole.radius for distance, pole in found):
                return [(distance - pole.radius, pole.multiplicity) for distance, pole in found]
            self._root_bits *= 2
            self._poles = roots(self._norm, self._root_bits)

    def _step(self, start: fmpq, length: fmpq, distances: list[tuple[fmpq, int]]) -> "_Step | None":
        """None where moving the polynomials to the start cancels too many bits."""
        line, scale = acb_poly([start, length]), 1 / self._below.at(start)
        below = self._below.balls()(line) * scale
        if not below[0].rad() < arb(2) ** (4 * self._degree + 20 - ctx.prec):
            return None
        above = []
        for entry in self._above:
            deadline.check()
            above.append(entry.balls()(line) * (scale * length))
        factors = (arb(1 - length / distance) ** times for distance, times in distances)
        return _Step(above, below, math.prod(factors, start=arb(1)).sqrt())


def shortened(length: fmpq) -> fmpq:
    """Rounded down to a few bits."""
    unit = fmpq(2) ** (length.p.bit_length() - length.q.bit_length() - 5)
    return (length / unit).floor() * unit


class _Step:
    """The equation on [0, 1], with D(0) = 1 and |D| ≥ `least`."""

    def __init__(self, above: list[acb_poly], below: acb_poly, least: arb) -> None:
        self._rank = rank = math.isqrt(len(above))
        self._window = window = max(1, below.degree(), *(entry.length() for entry in above))
        rows = (above[k : k + rank] for k in range(0, rank**2, rank))
        self._above = acb_mat([[entry[j] for j in range(window) for entry in row] for row in rows])
        self._below = acb_mat([[below[j + 1] for j in range(window)]])
        self._lagged = acb_mat([[below[j + 1] * j for j in range(window)]])
        self._least, self._lost = least, int(-float(least.log()) / math.log(2)) + 1
        with ctx.workprec(_GUARD_BITS + 20 + 3 * self._lost):
            bound = _bound(above, below, least, 14 + 2 * self._lost)
        largest = max(entry.upper().log() for entry in (*bound.entries(), arb(1)) if entry > 0)
        with ctx.workprec(64 + 3 * int(float(largest))):
            self._gronwall = acb_mat(bound.exp())
        growth = float((self._gronwall.trace().real.upper() / rank).log())
        self.growth = growth if math.isfinite(growth) else math.inf

    def taken(self, vector: acb_mat, bits: int) -> acb_mat:
        """The vector at the end of the step."""
        lost = self._lost + int(self.growth / math.log(2))
        centre = vector.mid()
        error = vector - centre
        if self.growth <= _LITTLE_GROWTH or all(entry.is_exact() for entry in error.entries()):
            error = self._carried(error)
        else:
            error = self._summed(acb_mat(self._rank, self._rank, 1), _ROUGH_BITS + lost) * error
        return self._summed(centre, bits + lost) + error

    def _carried(self, error: acb_mat) -> acb_mat:
        """Balls about 0 that hold whatever errors of this size grow into."""
        sizes = acb_mat([[entry.abs_upper() for entry in row] for row in error.tolist()])
        return self._gronwall * sizes * acb(arb(0, 1), arb(0, 1))

    def _summed(self, start: acb_mat, bits: int) -> acb_mat:
        """The solutions with exact starts, to about so many bits."""
        with ctx.workprec(bits + self._lost + _GUARD_BITS):
            return self._series(start, bits)

    def _series(self, start: acb_mat, bits: int) -> acb_mat:
        history = start.entries() + [acb(0)] * (len(start.entries()) * (self._window - 1))
        total, defect, sizes = start, start * 0, list(map(abs, start.entries()))
        tolerance, next_test = arb(2) ** -bits, 0

        def is_small(matrix: acb_mat, margin: int) -> bool:
            pairs = zip(matrix.entries(), sizes, strict=True)
            return not any(entry.abs_upper() * margin > size * tolerance for entry, size in pairs)

        for k in count():
            exact = self._next_term(history, k)
            term = exact.mid()
            total, defect, entries = total + term, defect + (exact - term), term.entries()
            history = entries + history[: -len(entries)]
            if k >= next_test:
                sizes = [max(size, abs(e).mid()) for size, e in zip(sizes, entries, strict=True)]
                next_test = k + (1 if k < self._rank else _TERMS_A_TEST)
                hopeless = k > 3 * (bits + self._window)
                if hopeless or is_small(term, 16):
                    tail = self._tail(history, k + 1)
                    if hopeless or is_small(tail, 1):
                        break
                    next_test += self._window // 2
        return total + self._carried((defect + tail) / self._least)

    def _tail(self, history: list[acb], first: int) -> acb_mat:
        """Balls as large as the sum of the terms of R that cutting the series leaves."""
        count, disc = len(history) // self._window, acb(arb(0, 1), arb(0, 1))
        total = acb_mat(self._rank, count // self._rank)
        for k in range(first, first + self._window):
            total += self._next_term(history, k) * disc
            history = [acb(0)] * count + history[:-count]
        return total

    def _next_term(self, history: list[acb], k: int) -> acb_mat:
        """(k + 1) Y_{k+1} = Σ_j (N_j − (k − j) D_{j+1}) Y_{k−j}, from the latest terms back."""
        deadline.check()
        count = len(history) // self._window
        columns = count // self._rank
        mixed = self._above * acb_mat(self._window * self._rank, columns, history)
        own = (self._below * k - self._lagged) * acb_mat(self._window, count, history)
        return (mixed - acb_mat(self._rank, columns, own.entries())) / (k + 1)


def _bound(above: list[acb_poly], below: acb_poly, least: arb, length: int) -> arb_mat:
    """sup |N/D| on [0, 1], from the start of its series, in which the terms have cancelled."""
    inverse, known = acb_poly([1]), 1
    while known < length:
        known = min(2 * known, length)
        inverse = _centres((inverse * (2 - below * inverse)).truncate(known))
    interval, bounds = acb(arb(0.5, 0.5)), []
    for entry in above:
        deadline.check()
        series = _centres((entry * inverse).truncate(length))
        rest = (entry - below * series)(interval).abs_upper() / least
        bounds.append((series(interval).abs_upper() + rest).upper())
    rank = math.isqrt(len(above))
    return arb_mat(rank, rank, bounds)


def _centres(polynomial: acb_poly) -> acb_poly:
    return acb_poly(acb_mat([polynomial.coeffs() or [0]]).mid().entries())
