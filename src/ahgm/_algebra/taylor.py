"""The Taylor series method for D(t) Y' = N(t) Y along the real axis, in ball arithmetic.

D is a polynomial and N a square matrix of polynomials. A step sums a polynomial Ỹ with exact
coefficients. Whatever rounding and truncation leave in the residual R = D Ỹ' − N Ỹ is enclosed,
and Gronwall's inequality bounds the error, entry by entry:

    |Y − Ỹ| ≤ exp(sup |N/D|) ∫ |R/D|,    on a step that is scaled to [0, 1].

That exponential is the Gronwall factor. It is pessimistic, so unless it is small, earlier errors
are propagated by a fundamental matrix of low precision.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx, fmpq, fmpz_poly

from ahgm._algebra import costs
from ahgm._algebra.polynomials import run_in_time
from ahgm._base import deadline

_MAX_LOG_GRONWALL = 24  # past this, a shorter step is cheaper than the bits that are lost
_SMALL_LOG_GRONWALL = 1.5  # up to this, the factor itself propagates earlier errors
_FUNDAMENTAL_BITS = 6  # that matrix multiplies only errors, so few bits do
_GUARD_BITS = 24
_TERMS_PER_TEST = 4  # of convergence, which costs about as much as a term
_ROOT_SEPARATION = 16  # radii from a root's centre to a step, so that the radius hardly counts
_precision_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set FLINT's precision. It belongs to the whole process, so threads take turns."""
    with deadline.holding(_precision_lock), ctx.workprec(bits):
        yield


class GaussianPolynomial(NamedTuple):
    """A polynomial over Z[i]."""

    real: fmpz_poly
    imaginary: fmpz_poly

    def to_balls(self) -> acb_poly:
        """Return it with coefficients rounded to the present precision."""
        return acb_poly(self.real) + acb_poly(self.imaginary) * acb(0, 1)

    def at(self, point: fmpq) -> acb:
        """Return the value, rounded once."""
        return acb(self.real(point), self.imaginary(point))


class RootDisc(NamedTuple):
    """A disc that holds a root. A real root has `imaginary` 0."""

    real: fmpq
    imaginary: fmpq
    radius: fmpq
    multiplicity: int


def isolate_roots(polynomial: fmpz_poly, bits: int) -> list[RootDisc]:
    """Return all complex roots, each to about so many bits."""
    seconds = costs.ROOT_BIT * polynomial.degree() ** 3 * (bits + polynomial.height_bits()) ** 1.2
    with deadline.holding(_precision_lock):
        return [RootDisc(*root) for root in run_in_time(seconds, _roots, polynomial.coeffs(), bits)]


def _roots(coefficients: list[int], bits: int) -> list[tuple[fmpq, fmpq, fmpq, int]]:
    with ctx.workprec(bits):
        return [
            (z.real.mid().fmpq(), z.imag.mid().fmpq(), z.rad().upper().fmpq(), multiplicity)
            for z, multiplicity in fmpz_poly(coefficients).complex_roots()
        ]


def round_down(length: fmpq) -> fmpq:
    """Return a positive number cut to its first five or six bits, so that its sums stay short."""
    unit = fmpq(2) ** (length.p.bit_length() - length.q.bit_length() - 5)
    return (length / unit).floor() * unit


class LinearODE:
    """The equation D Y' = N Y, with the entries of N given row by row."""

    def __init__(
        self, numerators: Sequence[GaussianPolynomial], denominator: GaussianPolynomial
    ) -> None:
        self._numerators = numerators
        self._denominator = denominator
        self._degree = max(part.degree() for entry in (*numerators, denominator) for part in entry)
        self._norm = denominator.real**2 + denominator.imaginary**2  # |D|² on the real axis
        self._root_bits = 64
        self._poles = isolate_roots(self._norm, self._root_bits)

    def integrate(self, vector: acb_mat, start: fmpq, stop: fmpq, bits: int) -> acb_mat:
        """Return Y(stop) from Y(start), with no pole between. Each step aims at so many bits."""
        deadline.require_memory((len(self._numerators) + 8) * (self._degree + 30) * bits)
        working_bits = bits + 2 * (_MAX_LOG_GRONWALL + _GUARD_BITS) + 4 * self._degree
        length = stop - start
        while start < stop:
            with precision(working_bits):
                distances = self._pole_distances(start)
                nearest = min((distance for distance, _ in distances), default=2 * length)
                # A step goes at most halfway to a pole, and is at most twice the last one.
                length = min(stop - start, round_down(min(nearest / 2, 2 * length)))
                step = self._step(start, length, distances)
                if step is None:
                    working_bits += working_bits // 2
                elif step.log_gronwall > _MAX_LOG_GRONWALL:
                    # The logarithm is about proportional to the length: aim at 0.4 of the limit.
                    length *= fmpq(max(1, int(200 * _MAX_LOG_GRONWALL / step.log_gronwall)), 512)
                else:
                    vector = step.apply(vector, bits)
                    start = start + length
        return vector

    def _pole_distances(self, point: fmpq) -> list[tuple[fmpq, int]]:
        """Return a lower bound for the distance to each root of |D|², and its multiplicity."""
        while True:
            to_centres = [
                (abs(acb(pole.real - point, pole.imaginary)).lower().fmpq(), pole)
                for pole in self._poles
            ]
            if all(distance > _ROOT_SEPARATION * pole.radius for distance, pole in to_centres):
                return [(gap - pole.radius, pole.multiplicity) for gap, pole in to_centres]
            self._root_bits *= 2
            self._poles = isolate_roots(self._norm, self._root_bits)

    def _step(
        self, start: fmpq, length: fmpq, distances: list[tuple[fmpq, int]]
    ) -> "_TaylorStep | None":
        """Return the equation scaled to a step, or None if the scaling cancels too many bits."""
        substitution = acb_poly([start, length])
        scale = 1 / self._denominator.at(start)
        denominator = self._denominator.to_balls()(substitution) * scale
        if not denominator[0].rad() < arb(2) ** (4 * self._degree + 20 - ctx.prec):
            return None
        numerators = []
        for entry in self._numerators:
            deadline.check()
            numerators.append(entry.to_balls()(substitution) * (scale * length))
        # Over the step, each linear factor of |D|² shrinks by at most 1 − length / distance.
        shrinkage = (arb(1 - length / distance) ** power for distance, power in distances)
        return _TaylorStep(numerators, denominator, math.prod(shrinkage, start=arb(1)).sqrt())


class _TaylorStep:
    """The equation on [0, 1], with D(0) = 1 and |D| ≥ `denominator_floor`.

    The Taylor coefficients Y_k satisfy a recurrence. Its `history` lists the entries of the last
    `order` of them, the latest first.
    """

    def __init__(
        self, numerators: list[acb_poly], denominator: acb_poly, denominator_floor: arb
    ) -> None:
        self._rank = rank = math.isqrt(len(numerators))
        self._order = max(1, denominator.degree(), *(entry.length() for entry in numerators))
        lags = range(self._order)
        rows = (numerators[k : k + rank] for k in range(0, rank**2, rank))
        # These are (N_0 | N_1 | …), the row of the D_{j+1}, and the row of the j D_{j+1}.
        self._n_by_lag = acb_mat([[entry[j] for j in lags for entry in row] for row in rows])
        self._d_by_lag = acb_mat([[denominator[j + 1] for j in lags]])
        self._d_times_lag = acb_mat([[denominator[j + 1] * j for j in lags]])
        self._denominator_floor = denominator_floor
        self._division_bits = int(-float(denominator_floor.log()) / math.log(2)) + 1  # lost to 1/D
        with ctx.workprec(_GUARD_BITS + 20 + 3 * self._division_bits):
            series_length = 14 + 2 * self._division_bits
            supremum = _supremum(numerators, denominator, denominator_floor, series_length)
        log_largest = max(e.upper().log() for e in (*supremum.entries(), arb(1)) if e > 0)
        with ctx.workprec(64 + 3 * int(float(log_largest))):
            self._gronwall = acb_mat(supremum.exp())
        log_gronwall = float((self._gronwall.trace().real.upper() / rank).log())
        self.log_gronwall = log_gronwall if math.isfinite(log_gronwall) else math.inf

    def apply(self, vector: acb_mat, bits: int) -> acb_mat:
        """Return Y(1) from Y(0)."""
        lost_bits = self._division_bits + int(self.log_gronwall / math.log(2))
        centre = vector.mid()
        error = vector - centre
        if self.log_gronwall <= _SMALL_LOG_GRONWALL or all(e.is_exact() for e in error.entries()):
            error = self._gronwall_bound(error)
        else:
            identity = acb_mat(self._rank, self._rank, 1)
            error = self._solve(identity, _FUNDAMENTAL_BITS + lost_bits) * error
        return self._solve(centre, bits + lost_bits) + error

    def _gronwall_bound(self, error: acb_mat) -> acb_mat:
        """Return balls about 0 that hold whatever errors of this size grow into."""
        magnitudes = acb_mat([[entry.abs_upper() for entry in row] for row in error.tolist()])
        return self._gronwall * magnitudes * _unit_box()

    def _solve(self, initial: acb_mat, bits: int) -> acb_mat:
        """Return Y(1), to about so many bits, for each column of exact initial values."""
        with ctx.workprec(bits + self._division_bits + _GUARD_BITS):
            return self._sum_series(initial, bits)

    def _sum_series(self, initial: acb_mat, bits: int) -> acb_mat:
        history = initial.entries() + [acb(0)] * (len(initial.entries()) * (self._order - 1))
        total = initial
        rounding_residual = initial * 0
        scales = list(map(abs, initial.entries()))  # the largest term so far, for each entry
        tolerance = arb(2) ** -bits
        next_test = 0

        def is_negligible(matrix: acb_mat, margin: int) -> bool:
            pairs = zip(matrix.entries(), scales, strict=True)
            return not any(entry.abs_upper() * margin > scale * tolerance for entry, scale in pairs)

        for k in count():
            enclosure = self._next_term(history, k)
            term = enclosure.mid()
            total = total + term
            rounding_residual = rounding_residual + (enclosure - term)
            entries = term.entries()
            history = entries + history[: -len(entries)]
            if k >= next_test:
                scales = [max(s, abs(e).mid()) for s, e in zip(scales, entries, strict=True)]
                next_test = k + (1 if k < self._rank else _TERMS_PER_TEST)
                # Each term should gain a bit. If not, a wide ball makes the caller add precision.
                has_stalled = k > 3 * (bits + self._order)
                if has_stalled or is_negligible(term, margin=16):
                    truncation_residual = self._truncation_residual(history, k + 1)
                    if has_stalled or is_negligible(truncation_residual, margin=1):
                        break
                    next_test += self._order // 2
        residual = rounding_residual + truncation_residual
        return total + self._gronwall_bound(residual / self._denominator_floor)

    def _truncation_residual(self, history: list[acb], degree: int) -> acb_mat:
        """Return balls as large as the terms of R that cutting the series at a degree leaves."""
        entry_count = len(history) // self._order
        box = _unit_box()
        total = acb_mat(self._rank, entry_count // self._rank)
        for k in range(degree, degree + self._order):
            total += self._next_term(history, k) * box
            history = [acb(0)] * entry_count + history[:-entry_count]
        return total

    def _next_term(self, history: list[acb], k: int) -> acb_mat:
        """Return Y_{k+1}, from (k + 1) Y_{k+1} = Σ_j (N_j − (k − j) D_{j+1}) Y_{k−j}."""
        deadline.check()
        entry_count = len(history) // self._order
        columns = entry_count // self._rank
        n_part = self._n_by_lag * acb_mat(self._order * self._rank, columns, history)
        d_weights = self._d_by_lag * k - self._d_times_lag
        d_part = d_weights * acb_mat(self._order, entry_count, history)
        return (n_part - acb_mat(self._rank, columns, d_part.entries())) / (k + 1)


def _unit_box() -> acb:
    return acb(arb(0, 1), arb(0, 1))


def _supremum(
    numerators: list[acb_poly], denominator: acb_poly, denominator_floor: arb, series_length: int
) -> arb_mat:
    """Return a bound for each entry of |N/D| on [0, 1].

    It comes from the start of the series of N/D, in which the terms of N and D have cancelled.
    """
    inverse = acb_poly([1])
    length = 1
    while length < series_length:  # Newton's iteration for 1/D
        length = min(2 * length, series_length)
        inverse = _midpoints((inverse * (2 - denominator * inverse)).truncate(length))
    unit_interval = acb(arb(0.5, 0.5))
    bounds = []
    for entry in numerators:
        deadline.check()
        series = _midpoints((entry * inverse).truncate(series_length))
        remainder = (entry - denominator * series)(unit_interval).abs_upper() / denominator_floor
        bounds.append((series(unit_interval).abs_upper() + remainder).upper())
    rank = math.isqrt(len(numerators))
    return arb_mat(rank, rank, bounds)


def _midpoints(polynomial: acb_poly) -> acb_poly:
    return acb_poly(acb_mat([polynomial.coeffs() or [0]]).mid().entries())
