"""Z as a coefficient of the generating function Π exp(x_i t^{a_i}), multiplied out.

A set of cells with the fixed total r contributes (Σ x_i t^{a_i})^r / r! and removes a variable, so
a 2×C table needs polynomials in one variable only. Singular weights are no different from others.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import sub

import gmpy2
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, size
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.recurrence import product
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_Size = tuple[float, float, Vector]  # the terms, bits and degrees of a polynomial
_OVERSHOOT = 8  # a power this many times the box is still cheaper than squaring and truncating


@dataclass(frozen=True)
class Layout:
    """Exponents ≥ 0 for each cell, and the exponent whose coefficient is wanted."""

    exponents: Matrix
    target: Vector
    loose: Vector  # the cells in no group

    @property
    def box(self) -> float:
        """The number of exponents up to the target."""
        return size(math.prod(limit + 1 for limit in self.target))

    def most(self, cell: int) -> int:
        """The largest count of a loose cell."""
        pairs = zip(self.target, self.exponents[cell], strict=True)
        return min(limit // step for limit, step in pairs if step)


def layout_of(block: Block) -> Layout:
    """Complete the groups to a basis of the rows of A, with forms that keep the box small."""
    width = len(block.x)
    fixed = [tuple(int(cell in cells) for cell in range(width)) for cells, _ in block.groups]
    loose = tuple(cell for cell in range(width) if not any(row[cell] for row in fixed))
    forms = list(zip(block.rows, block.values, strict=True))
    if any(row[cell] < 0 for row in block.rows for cell in loose):
        columns = lattice.transposed(block.matrix)
        facets = polytope_of(block.matrix).facets
        forms += [(lattice.apply(columns, form), lattice.dot(form, block.beta)) for form in facets]
    candidates = []
    for row, value in checked(forms):
        for sign in (1, -1):
            entries, target = [sign * entry for entry in row], sign * value
            for cells, total in block.groups:
                least = min(entries[cell] for cell in cells)
                target -= least * total
                for cell in cells:
                    entries[cell] -= least
            if min(entries) >= 0 and (common := math.gcd(*entries)):
                candidates.append((target // common, tuple(entry // common for entry in entries)))
    candidates.sort()
    basis = lattice.independent_columns(lattice.transposed(fixed + [row for _, row in candidates]))
    chosen = [candidates[index - len(fixed)] for index in basis[len(fixed) :]]
    return Layout(
        lattice.transposed(row for _, row in chosen), tuple(target for target, _ in chosen), loose
    )


class Series:
    """Truncated products of integer polynomials."""

    order = 2

    def __init__(self, block: Block, layout: Layout, job: Job) -> None:
        self._block, self._layout, self._job = block, layout, job
        self._ring = fmpz_mpoly_ctx.get(("t", len(layout.target)), "lex")
        self._denominators = [
            lattice.cleared([block.x[cell] for cell in cells])[1] for cells, _ in block.groups
        ]
        self._sums = [
            self._ring.from_dict({layout.exponents[c]: int(block.x[c] * common) for c in cells})
            for (cells, _), common in zip(block.groups, self._denominators, strict=True)
        ]

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v. A few factors of each power are held back to serve them all."""
        block, layout = self._block, self._layout
        totals = [total for _, total in block.groups]
        held = [min(total, max(map(len, shifts))) for total in totals]
        base = self._product([total - kept for total, kept in zip(totals, held, strict=True)])
        reserve = self._ring.constant(1) * product(list(map(pow, self._sums, held)))
        group_of = {cell: index for index, (cells, _) in enumerate(block.groups) for cell in cells}
        cofactors: dict[Vector, list[tuple[Vector, fmpz]]] = {}
        numerators, factors = [], []
        for shift in checked(shifts):
            taken = tuple(sorted(group_of[cell] for cell in shift if cell in group_of))
            factor = weight_of(block.x, shift)
            for group, times in Counter(taken).items():
                factor *= math.perm(totals[group], times) * self._denominators[group] ** times
            if taken not in cofactors:
                rest = reserve / product([self._sums[g] for g in taken]) if factor else reserve
                if len(cofactors) > 2 * len(totals):
                    cofactors.clear()  # all the pairs of a long table would not fit in memory
                cofactors[taken] = terms_of(rest)
            target = layout.target
            for cell in shift:
                target = lattice.moved(target, layout.exponents[cell], -1)
            terms = (
                value * base[tuple(map(sub, target, e))] for e, value in checked(cofactors[taken])
            )
            numerators.append(mpz(int(sum(terms))))
            factors.append(factor)
        scales = list(zip(totals, self._denominators, strict=True))
        scales += [(layout.most(cell), block.x[cell].denominator) for cell in layout.loose]
        below = product([gmpy2.fac(total) * mpz(common) ** total for total, common in scales])
        return Moments(numerators, mpz(1), below).times(factors)

    def _product(self, powers: list[int]) -> "_Coefficients":
        with self._job.stage(
            "generating function", 2 * (len(powers) + len(self._layout.loose))
        ) as report:
            factors = []
            for polynomial, power in zip(self._sums, powers, strict=True):
                factors.append(self._power(polynomial, power))
                report(1)
            factors += [self._exponential(cell) for cell in self._layout.loose]
            while len(factors) > 2:
                factors.sort(key=len)
                factors[:2] = [self._truncated(factors[0] * factors[1])]
                report(1)
        if len(factors) == 2 and len(powers) > 4:
            factors = [self._truncated(factors[0] * factors[1])]
        return _Coefficients(*factors)

    def _truncated(self, polynomial: fmpz_mpoly) -> fmpz_mpoly:
        deadline.check()
        limits = zip(self._ring.gens(), self._layout.target, polynomial.degrees(), strict=True)
        for variable, limit, degree in limits:
            if degree > limit:
                polynomial %= variable ** (limit + 1)
        return polynomial

    def _power(self, polynomial: fmpz_mpoly, power: int) -> fmpz_mpoly:
        terms = _power_terms(len(polynomial), tuple(map(int, polynomial.degrees())), power)
        if power < 2 or terms <= _OVERSHOOT * self._layout.box:
            return self._truncated(polynomial**power)
        half = self._power(polynomial, power // 2)
        square = self._truncated(half * half)
        return self._truncated(square * polynomial) if power % 2 else square

    def _exponential(self, cell: int) -> fmpz_mpoly:
        weight, most = self._block.x[cell], self._layout.most(cell)
        term, terms = gmpy2.fac(most) * weight.denominator**most, {}
        for count in checked(range(most + 1)):
            terms[tuple(count * step for step in self._layout.exponents[cell])] = int(term)
            term = term * weight.numerator // (weight.denominator * (count + 1))
        return self._ring.from_dict(terms)


def terms_of(polynomial: fmpz_mpoly) -> list[tuple[Vector, fmpz]]:
    """The exponents and the coefficients."""
    return [
        (tuple(map(int, polynomial.monomial(place))), polynomial.coefficient(place))
        for place in checked(range(len(polynomial)))
    ]


class _Coefficients(dict[Vector, fmpz]):
    """The coefficients of a polynomial, or of a product that is not worth multiplying out."""

    def __init__(self, first: fmpz_mpoly, second: fmpz_mpoly | None = None) -> None:
        self._first = first
        self._pair = None
        if second is not None:
            short, long = sorted((first, second), key=len)
            self._pair = terms_of(short), dict(terms_of(long))

    def __missing__(self, exponent: Vector) -> fmpz:
        if min(exponent) < 0:
            return fmpz(0)
        if self._pair is None:
            self[exponent] = self._first[exponent]
        else:
            terms, others = self._pair
            rests = ((value, others.get(tuple(map(sub, exponent, e)))) for e, value in terms)
            self[exponent] = sum((value * other for value, other in rests if other), fmpz(0))
        return self[exponent]


def _power_terms(terms: int, degrees: Vector, power: int) -> float:
    dense = math.prod(power * degree + 1 for degree in degrees)
    return size(min(dense, math.comb(power + terms - 1, terms - 1)))


def cost(block: Block, layout: Layout, order: int) -> Cost:
    """The estimated cost, from the sizes that the polynomials will have."""
    box, variables = layout.box, len(layout.target)
    seconds, memory = costs.SERIES_SETUP, 0.0
    factors: list[_Size] = []

    def multiplied(one: _Size, other: _Size) -> _Size:
        nonlocal seconds, memory
        degrees, bits = lattice.moved(one[2], other[2]), one[1] + other[1]
        dense = size(math.prod(degree + 1 for degree in degrees))
        each = costs.polynomials(one[:2], other[:2], dense)
        seconds, memory = seconds + each.seconds, max(memory, each.bytes)
        degrees = tuple(map(min, degrees, layout.target))
        return min(one[0] * other[0], size(math.prod(d + 1 for d in degrees))), bits, degrees

    reserve = 1.0
    reserve_degrees = (0,) * variables
    for cells, total in block.groups:
        degrees = tuple(map(max, zip(*(layout.exponents[cell] for cell in cells), strict=True)))
        terms = _power_terms(len(cells), degrees, total)
        bits = size(total) * costs.growth(block.x[cell] for cell in cells)
        kept = tuple(min(total * d, limit) for d, limit in zip(degrees, layout.target, strict=True))
        if terms > _OVERSHOOT * box:
            for _ in range(2):
                multiplied((box, bits / 2, kept), (box, bits / 2, kept))
        else:
            seconds += costs.SERIES_CALL + terms * len(cells) * (
                costs.SERIES_SLOT / 2 + 2 * costs.multiply(bits, 64)
            )
            memory = max(memory, terms * (bits / 8 + 60))
        factors.append((min(terms, size(math.prod(d + 1 for d in kept))), bits, kept))
        reserve_degrees = lattice.moved(reserve_degrees, degrees, order)
        reserve = min(
            reserve * len(cells) ** order, size(math.prod(d + 1 for d in reserve_degrees))
        )
    for cell in layout.loose:
        most = layout.most(cell)
        bits = size(most) * (math.log2(most + 2) + costs.growth([block.x[cell], mpq(1)]))
        seconds += size(most) * (8 * costs.CALL + 8 * costs.multiply(bits, 64))
        memory = max(memory, size(most) * bits / 4)
        factors.append((size(most) + 1, bits, tuple(most * e for e in layout.exponents[cell])))
    while len(factors) > (1 if len(block.groups) > 4 else 2):
        factors.sort()
        factors[:2] = [multiplied(factors[0], factors[1])]
    shifts = len(block.x) ** order / max(order, 1)
    seconds += shifts * (costs.REDUCED_MOMENT + reserve * 2 * costs.SERIES_LOOKUP)
    if len(factors) == 2:
        short, long = sorted(factors)
        wanted = min(box, reserve * 2**order + len(layout.loose) ** order)
        seconds += (short[0] + long[0]) * 2 * costs.SERIES_LOOKUP
        seconds += wanted * short[0] * (costs.SERIES_LOOKUP + costs.multiply(short[1], long[1]) / 2)
        memory = max(memory, long[0] * (long[1] / 4 + 250))
    return Cost(seconds, memory)
