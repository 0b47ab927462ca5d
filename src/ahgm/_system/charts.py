"""A segment x(t), 0 ≤ t ≤ 1, covered by charts: intervals on which some basis has no pole.

The Pfaffian matrices have poles on the singular locus, and also apparent singularities, where the
basis S merely stops being one. A pole is an algebraic number, so its point has an image modulo a
prime. There the two cases are told apart, and another basis is chosen to pass an apparent one.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, pairwise
from typing import NamedTuple

from flint import acb_mat, fmpq, fmpz_mpoly, fmpz_poly, nmod, nmod_mat, nmod_poly
from gmpy2 import mpq

from ahgm._algebra import costs, modular, polynomials, taylor, toric
from ahgm._algebra.macaulay_matrix import SystemPoint
from ahgm._algebra.rational_function import RationalFunction, clear_denominators, generators
from ahgm._algebra.reconstruction import IMAGINARY_UNIT, Reconstruction
from ahgm._algebra.taylor import GaussianPolynomial, LinearODE
from ahgm._base import deadline
from ahgm._base.budget import require
from ahgm._base.inputs import Vector
from ahgm._geometry import lattice
from ahgm._geometry.polytope import Polytope
from ahgm._system.complex_numbers import GaussianRational
from ahgm._system.pfaffians import PfaffianSystem

_GENERIC_T = fmpq(2718281828, 3141592653)  # any t would do but the few poles
_FIRST_ROOT_BITS = 64


class RealAlgebraic(NamedTuple):
    """A real algebraic number: the root of an irreducible polynomial that lies in an interval."""

    low: fmpq
    high: fmpq
    polynomial: fmpz_poly

    @classmethod
    def rational(cls, t: fmpq) -> "RealAlgebraic":
        return cls(t, t, fmpz_poly([-t.p, t.q]))


class MeetsSingularLocus(Exception):
    """A segment meets the singular locus, at the value of t that is the argument."""


class ChangeOfBasis(NamedTuple):
    """Monomials in terms of the basis of a chart, as functions of t, and the t to use."""

    numerators: list[list[GaussianPolynomial]]
    denominator: GaussianPolynomial
    t: fmpq

    def to_balls(self) -> acb_mat:
        """Return the matrix at the present precision."""
        entries = [[entry.at(self.t) for entry in row] for row in self.numerators]
        return acb_mat(entries) / self.denominator.at(self.t)


class ChartInterval(NamedTuple):
    """An interval of t, and the differential equation on it in the basis of its chart."""

    equation: LinearODE
    start: fmpq
    stop: fmpq
    to_previous_basis: ChangeOfBasis | None  # at the start; None if the basis stays
    to_system_basis: ChangeOfBasis | None  # at the end of a segment; None if the basis is S


class PathSegment:
    """The points x(t) = start + t · slope, at a rational β = c where the rank does not jump."""

    def __init__(
        self,
        system: PfaffianSystem,
        c: Sequence[mpq],
        start: Sequence[GaussianRational],
        end: Sequence[GaussianRational],
    ) -> None:
        self.system = system
        self.c = c
        self.start = start
        self.slope = [
            GaussianRational(q.real - p.real, q.imaginary - p.imaginary)
            for p, q in zip(start, end, strict=True)
        ]

    def modulo_prime(self, t: RealAlgebraic) -> SystemPoint:
        """Return (c, x(t)) modulo the first prime at which the polynomial of t has a root."""
        for prime, unit in modular.primes():
            with suppress(ZeroDivisionError):
                for root, _ in nmod_poly(t.polynomial, prime).roots():
                    start, slope = (
                        [modular.residue(a, prime) + unit * modular.residue(b, prime) for a, b in x]
                        for x in (self.start, self.slope)
                    )
                    c = tuple(modular.residue(entry, prime) for entry in self.c)
                    return SystemPoint(c, lattice.moved(start, slope, root))
        raise AssertionError("the primes have no end")

    def basis_at(self, t: RealAlgebraic, preferred: list[Vector]) -> list[Vector]:
        """Return a basis at x(t), the preferred one if it is, or raise `MeetsSingularLocus`."""
        point = self.modulo_prime(t)
        if not _is_regular(self.system.polytope, point.x):
            raise MeetsSingularLocus(t)
        return self.system.macaulay.basis_at(point, preferred)

    def cover(self, basis: list[Vector]) -> tuple[list[ChartInterval], list[Vector]]:
        """Return intervals that cover the segment, from a basis at t = 0; and the last basis."""
        intervals = []
        chart = _BasisChart(self, basis, basis)
        start, end = fmpq(0), fmpq(1)
        to_previous = None
        while True:
            pole = chart.next_pole_or_end(start)
            if (next_basis := self.basis_at(pole, chart.basis)) == chart.basis:
                break
            next_chart = _BasisChart(self, next_basis, chart.basis)
            stop = self._point_in_overlap(chart, next_chart, start)
            intervals.append(ChartInterval(chart.equation, start, stop, to_previous, None))
            to_previous = next_chart.change_to(chart.basis, stop)
            chart, start = next_chart, stop
        assert pole.low == end
        system_basis = self.system.basis
        to_system = None if chart.basis == system_basis else chart.change_to(system_basis, end)
        intervals.append(ChartInterval(chart.equation, start, end, to_previous, to_system))
        return intervals, chart.basis

    def _point_in_overlap(
        self, chart: "_BasisChart", next_chart: "_BasisChart", start: fmpq
    ) -> fmpq:
        """Return a t before a chart's next pole, such that the next chart has no pole between."""
        for bits in _doubling_precisions(_FIRST_ROOT_BITS):
            pole = chart.next_pole_or_end(start, bits)
            earlier = [other.high for other in next_chart.poles(bits) if other.low <= pole.high]
            if (low := max([start, *earlier])) < pole.low:
                break
        gap = pole.low - low
        spacing = taylor.round_down(gap / 64)  # of a grid of short numbers
        for divisor in count(2):
            t = ((low + gap / divisor) / spacing).ceil() * spacing
            if self.basis_at(RealAlgebraic.rational(t), chart.basis) == chart.basis:
                break
        return t


class _BasisChart:
    """The system along a segment in one basis. It also expresses S and the previous basis."""

    def __init__(self, segment: PathSegment, basis: list[Vector], previous: list[Vector]) -> None:
        self.basis = basis
        system = segment.system
        is_complex = any(number.imaginary for number in (*segment.start, *segment.slope))
        t, *unit = generators(["t", IMAGINARY_UNIT] if is_complex else ["t"])
        zero = t * 0
        i = unit[0] if is_complex else zero
        start = [zero + real + i * imaginary for real, imaginary in segment.start]
        slope = [zero + real + i * imaginary for real, imaginary in segment.slope]
        point = SystemPoint(tuple(zero + c for c in segment.c), lattice.moved(start, slope, t))

        targets = list(dict.fromkeys([*toric.border(basis), *previous, *system.basis]))
        sample = segment.modulo_prime(RealAlgebraic.rational(_GENERIC_T))
        subsystem = system.macaulay.subsystem(targets, sample, basis)
        require(costs.reconstruction_floor(len(subsystem.labels)), system.budget, "The transport")
        numerators, denominator = Reconstruction(subsystem, point).coordinate_matrix(targets)
        self._numerators = dict(zip(targets, numerators, strict=True))
        self._denominator = _to_gaussian(denominator)
        self.equation = self._equation_along(slope, denominator)
        self._pole_polynomials = _real_factors(self._denominator)

    def _equation_along(self, slope: list[RationalFunction], denominator: fmpz_mpoly) -> LinearODE:
        """Return dY/dt = Σ_i slope_i P_i Y."""
        integral_slope, slope_denominator = clear_denominators(slope)
        entries = []
        for s in self.basis:
            rows = [self._numerators[toric.times_variable(s, i)] for i in range(len(slope))]
            for column in zip(*rows, strict=True):
                entries.append(_to_gaussian(sum(map(polynomials.product, integral_slope, column))))
        return LinearODE(entries, _to_gaussian(denominator * slope_denominator))

    def change_to(self, monomials: list[Vector], t: fmpq) -> ChangeOfBasis:
        numerators = [list(map(_to_gaussian, self._numerators[m])) for m in monomials]
        return ChangeOfBasis(numerators, self._denominator, t)

    def poles(self, bits: int) -> list[RealAlgebraic]:
        """Return the real poles in increasing order, each to about so many bits."""
        poles = []
        for factor in self._pole_polynomials:
            if factor.degree() == 1:
                poles.append(RealAlgebraic.rational(fmpq(-factor[0], factor[1])))
                continue
            roots = (root for root in taylor.isolate_roots(factor, bits) if not root.imaginary)
            poles += [RealAlgebraic(r.real - r.radius, r.real + r.radius, factor) for r in roots]
        return sorted(poles, key=lambda pole: pole.low)

    def next_pole_or_end(self, start: fmpq, least_bits: int = _FIRST_ROOT_BITS) -> RealAlgebraic:
        """Return the first pole after `start`, which is none; or 1, if that comes first."""
        for bits in _doubling_precisions(least_bits):
            ahead = [pole for pole in self.poles(bits) if pole.high >= start and pole.low <= 1]
            are_separated = all(left.high < right.low for left, right in pairwise(ahead))
            if are_separated and all(start < pole.low and pole.high <= 1 for pole in ahead):
                break
        return ahead[0] if ahead else RealAlgebraic.rational(fmpq(1))


def _doubling_precisions(first_bits: int) -> Iterator[int]:
    for doublings in count():
        deadline.check()
        yield first_bits << doublings


def _to_gaussian(polynomial: fmpz_mpoly) -> GaussianPolynomial:
    """Return a polynomial in t, and perhaps in the imaginary unit, as one over Z[i]."""
    parts = [[0] * (int(polynomial.degrees()[0]) + 1) for _ in range(2)]
    for (power, *power_of_i), coefficient in polynomials.terms(polynomial):
        sign_changes, part = divmod(int(sum(power_of_i)), 2)
        parts[part][power] += -coefficient if sign_changes % 2 else coefficient
    return GaussianPolynomial(*map(fmpz_poly, parts))


def _real_factors(polynomial: GaussianPolynomial) -> list[fmpz_poly]:
    """Return the irreducible factors over Z, which hold all its real roots."""
    coefficients = polynomial.real.gcd(polynomial.imaginary).coeffs()
    common = polynomials.ring_of(["t"]).from_dict({(e,): c for e, c in enumerate(coefficients)})
    return [_to_gaussian(factor).real for factor, _ in polynomials.factorization(common)[1]]


def _is_regular(polytope: Polytope, x: Sequence[nmod]) -> bool:
    """Return whether the Euler operators' leading terms span a level above all basis elements.

    At singular x some face has a critical point, and evaluating there kills them at every level.
    """
    top = len(polytope.h_star_vector)
    lower, upper = (
        [p for p in polytope.shell(k) if polytope.level(p) == k] for k in (top - 1, top)
    )
    index_of = {point: index for index, point in enumerate(upper)}
    operators = len(polytope.origin)
    leading_terms = nmod_mat(len(lower) * operators, len(upper), x[0].modulus())
    for k, point in enumerate(lower):
        deadline.check()
        for a, weight in zip(polytope.columns, x, strict=True):
            if (column := index_of.get(lattice.moved(point, a))) is not None:
                for j, a_j in enumerate(a):
                    leading_terms[k * operators + j, column] += weight * a_j
    return bool(leading_terms.rank() == len(upper))
