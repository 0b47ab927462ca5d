"""A straight piece x(t), 0 ≤ t ≤ 1, cut into legs on each of which some basis has no pole.

The Pfaffian matrices have poles on the singular locus, and also where S merely stops being a
basis. A pole is an algebraic number, so its point has an image modulo a prime. There the two kinds
are told apart, and another basis is chosen to pass an apparent one.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, pairwise
from typing import NamedTuple

from flint import acb_mat, fmpq, fmpz_mpoly, fmpz_poly, nmod, nmod_mat, nmod_poly
from gmpy2 import mpq

from ahgm._algebra import costs, modular, polynomials, taylor, toric
from ahgm._algebra.coordinates import Reconstruction
from ahgm._algebra.macaulay_matrix import Point, border
from ahgm._algebra.rational_function import generators, over_one_denominator
from ahgm._algebra.reconstruction import IMAGINARY_UNIT
from ahgm._algebra.taylor import Equation, GaussianPolynomial
from ahgm._base import deadline
from ahgm._base.budget import require
from ahgm._base.inputs import Vector
from ahgm._geometry import lattice
from ahgm._geometry.polytope import Polytope
from ahgm._system.complex_numbers import Gaussian
from ahgm._system.pfaffians import Pfaffians

_GENERIC = fmpq(2718281828, 3141592653)  # a place on a piece that has nothing special


class Place(NamedTuple):
    """The root of an irreducible polynomial that lies in an interval."""

    low: fmpq
    high: fmpq
    polynomial: fmpz_poly

    @classmethod
    def at(cls, t: fmpq) -> "Place":
        """A rational place."""
        return cls(t, t, fmpz_poly([-t.p, t.q]))


class Singular(Exception):
    """The piece meets the singular locus, at the place that is its argument."""


class Change(NamedTuple):
    """Monomials in terms of the basis of a chart, at one place."""

    rows: list[list[GaussianPolynomial]]
    below: GaussianPolynomial
    place: fmpq

    def balls(self) -> acb_mat:
        """The matrix at the present precision."""
        entries = [[entry.at(self.place) for entry in row] for row in self.rows]
        return acb_mat(entries) / self.below.at(self.place)


class Leg(NamedTuple):
    """`entry` gives the basis before it, and `exit` gives S, each in its own basis."""

    equation: Equation
    start: fmpq
    stop: fmpq
    entry: Change | None
    exit: Change | None


class Piece:
    """The points from one to another, at a rational β where the rank does not jump."""

    def __init__(
        self,
        system: Pfaffians,
        c: Sequence[mpq],
        start: Sequence[Gaussian],
        end: Sequence[Gaussian],
    ) -> None:
        self.system, self.c = system, c
        self.start = start
        self.slope = [
            Gaussian(q.real - p.real, q.imaginary - p.imaginary)
            for p, q in zip(start, end, strict=True)
        ]

    def residues(self, place: Place) -> Point:
        """The point modulo a prime at which the place has an image."""
        for prime, unit in modular.primes():

            def image(value: mpq, prime: int = prime) -> nmod:
                return nmod(int(value.numerator), prime) / int(value.denominator)

            with suppress(ZeroDivisionError):
                for t, _ in nmod_poly(place.polynomial, prime).roots():
                    pairs = zip(self.start, self.slope, strict=True)
                    x = (
                        image(p.real)
                        + t * image(h.real)
                        + unit * (image(p.imaginary) + t * image(h.imaginary))
                        for p, h in pairs
                    )
                    return Point(tuple(map(image, self.c)), tuple(x))
        raise AssertionError("the primes have no end")

    def basis_at(self, place: Place, preferred: list[Vector]) -> list[Vector]:
        """A basis there: the preferred one, if it is. Raises `Singular` where there is none."""
        point = self.residues(place)
        if not _is_regular(self.system.polytope, point.x):
            raise Singular(place)
        return self.system.rows.basis_at(point, preferred)

    def legs(self, basis: list[Vector]) -> tuple[list[Leg], list[Vector]]:
        """The legs from a basis at the start, and the basis that they end in."""
        chart, start, entry, legs = _Chart(self, basis, basis), fmpq(0), None, list[Leg]()
        while True:
            pole = chart.next_pole(start) or Place.at(fmpq(1))
            if (following := self.basis_at(pole, chart.basis)) == chart.basis:
                assert pole.low == 1
                last = (
                    None
                    if chart.basis == self.system.basis
                    else chart.change(self.system.basis, fmpq(1))
                )
                return [*legs, Leg(chart.equation, start, fmpq(1), entry, last)], chart.basis
            other = _Chart(self, following, chart.basis)
            stop = self._crossing(chart, other, start)
            legs.append(Leg(chart.equation, start, stop, entry, None))
            chart, start, entry = other, stop, other.change(chart.basis, stop)

    def _crossing(self, chart: "_Chart", other: "_Chart", start: fmpq) -> fmpq:
        """A place before the next pole of a chart, from which the other one has none up to it."""
        for bits in _doubling():
            pole = chart.next_pole(start, bits) or Place.at(fmpq(1))
            earlier = [own.high for own in other.poles(bits) if own.low <= pole.high]
            if (low := max([start, *earlier])) < pole.low:
                break
        for attempt in count():
            unit = taylor.shortened((pole.low - low) / 64)
            place = ((low + (pole.low - low) / (attempt + 2)) / unit).ceil() * unit
            if self.basis_at(Place.at(place), chart.basis) == chart.basis:
                break
        return place


class _Chart:
    """The system along a piece in one basis. It also expresses S and the basis before it."""

    def __init__(self, piece: Piece, basis: list[Vector], before: list[Vector]) -> None:
        self.basis, system = basis, piece.system
        is_complex = any(value.imaginary for value in (*piece.start, *piece.slope))
        t, *unit = generators(["t", IMAGINARY_UNIT] if is_complex else ["t"])
        start, slope = (
            [t * 0 + value.real + sum(unit) * value.imaginary for value in own]
            for own in (piece.start, piece.slope)
        )
        point = Point(tuple(t * 0 + c for c in piece.c), lattice.moved(start, slope, t))
        targets = list(dict.fromkeys([*border(basis), *before, *system.basis]))
        sample = piece.residues(Place.at(_GENERIC))
        reduction = system.rows.reduction(targets, sample, basis)
        require(costs.least_reconstruction(len(reduction.labels)), system.budget, "The transport")
        rows, below = Reconstruction(reduction, point).over_one_denominator(targets)
        self._rows, self._below = dict(zip(targets, rows, strict=True)), _gaussian(below)
        steps, scale = over_one_denominator(slope)
        above = [
            _gaussian(
                sum(
                    polynomials.product(h, self._rows[toric.times_variable(s, i)][k])
                    for i, h in enumerate(steps)
                )
            )
            for s in basis
            for k in range(len(basis))
        ]
        self.equation = Equation(above, _gaussian(below * scale))
        real = self._below.real.gcd(self._below.imaginary)
        ring = polynomials.ring_of(["t"])
        _, factors = polynomials.factorization(
            ring.from_dict({(e,): c for e, c in enumerate(real.coeffs())})
        )
        self._factors = [_gaussian(factor).real for factor, _ in factors]

    def change(self, monomials: list[Vector], place: fmpq) -> Change:
        return Change([list(map(_gaussian, self._rows[m])) for m in monomials], self._below, place)

    def poles(self, bits: int) -> list[Place]:
        """The real poles, in order."""
        found = []
        for factor in self._factors:
            if factor.degree() == 1:
                found.append(Place.at(fmpq(-factor[0], factor[1])))
                continue
            real = (root for root in taylor.roots(factor, bits) if not root.imaginary)
            found += [Place(r.real - r.radius, r.real + r.radius, factor) for r in real]
        return sorted(found, key=lambda place: place.low)

    def next_pole(self, start: fmpq, least_bits: int = 64) -> Place | None:
        """The first pole after a place that is none, up to the end of the piece."""
        for bits in _doubling(least_bits):
            near = [pole for pole in self.poles(bits) if pole.high >= start and pole.low <= 1]
            apart = all(one.high < other.low for one, other in pairwise(near))
            if apart and all(start < pole.low and pole.high <= 1 for pole in near):
                break
        return near[0] if near else None


def _doubling(first: int = 64) -> Iterator[int]:
    for times in count():
        deadline.check()
        yield first << times


def _gaussian(polynomial: fmpz_mpoly) -> GaussianPolynomial:
    """A polynomial in t, and perhaps in the imaginary unit."""
    sides = [[0] * (int(polynomial.degrees()[0]) + 1) for _ in range(2)]
    for (power, *units), factor in polynomials.terms(polynomial):
        half_turns, side = divmod(int(sum(units)), 2)
        sides[side][power] += -factor if half_turns % 2 else factor
    return GaussianPolynomial(*map(fmpz_poly, sides))


def _is_regular(polytope: Polytope, x: Sequence[nmod]) -> bool:
    """Whether the Euler operators' leading terms span a level above that of any basis element.

    At singular x some face has a critical point, and evaluating there kills them at every level.
    """
    top = len(polytope.basis_levels)
    lower, upper = (
        [p for p in polytope.shell(k) if polytope.level(p) == k] for k in (top - 1, top)
    )
    places, height = {point: place for place, point in enumerate(upper)}, len(polytope.origin)
    matrix = nmod_mat(len(lower) * height, len(upper), x[0].modulus())
    for index, point in enumerate(lower):
        deadline.check()
        for column, weight in zip(polytope.columns, x, strict=True):
            if (place := places.get(lattice.moved(point, column))) is not None:
                for j, entry in enumerate(column):
                    matrix[index * height + j, place] += weight * entry
    return bool(matrix.rank() == len(upper))
