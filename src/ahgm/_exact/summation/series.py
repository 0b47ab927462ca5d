"""Z as a coefficient of the generating function Π exp(x_i t^{a_i}), multiplied out.

A group of cells with the fixed total r contributes (Σ x_i t^{a_i})^r / r! and removes a variable,
so a 2×C table needs polynomials in one variable only. Each product is truncated to the box of the
exponents up to the target, whose coefficient is wanted. No weights are singular for this method.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import sub
from typing import NamedTuple

import gmpy2
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.moments import Moments, Solver, monomial
from ahgm._exact.products import balanced_product
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import clear_denominators
from ahgm._geometry.polytope import polytope_of

_OVERSHOOT = 8  # a power this many times the box is still cheaper than squaring and truncating
_FEW_GROUPS = 4  # with more, so many coefficients are wanted that the last product pays


@dataclass(frozen=True)
class SeriesExponents:
    """An exponent ≥ 0 of t for each cell, and the target."""

    of_cell: Matrix
    target: Vector
    ungrouped_cells: Vector

    @property
    def box_size(self) -> float:
        """Return the number of exponents up to the target."""
        return _dense_terms(self.target)

    def largest_count(self, cell: int) -> int:
        """Return the largest count of an ungrouped cell that stays within the box."""
        pairs = zip(self.target, self.of_cell[cell], strict=True)
        return min(limit // step for limit, step in pairs if step)


def _choose_exponents(block: Block) -> SeriesExponents:
    """Complete the groups to a basis of the equations, with equations that keep the box small."""
    width, groups = len(block.x), block.multinomial_groups
    group_rows = [tuple(int(cell in cells) for cell in range(width)) for cells, _ in groups]
    ungrouped = tuple(cell for cell in range(width) if not any(row[cell] for row in group_rows))
    equations = list(zip(block.rows, block.values, strict=True))
    if any(row[cell] < 0 for row in block.rows for cell in ungrouped):  # facets have no such entry
        columns = lattice.transposed(block.matrix)
        facets = polytope_of(block.matrix).facets
        equations += [(lattice.apply(columns, f), lattice.dot(f, block.beta)) for f in facets]
    usable = []
    for row, value in checked(equations):
        for sign in (1, -1):
            entries, target = [sign * entry for entry in row], sign * value
            for cells, total in groups:  # subtract each group's equation as often as possible
                least = min(entries[cell] for cell in cells)
                target -= least * total
                for cell in cells:
                    entries[cell] -= least
            if min(entries) >= 0 and (gcd := math.gcd(*entries)):
                usable.append((target // gcd, tuple(entry // gcd for entry in entries)))
    usable.sort()
    basis = lattice.independent_columns(lattice.transposed(group_rows + [row for _, row in usable]))
    chosen = [usable[index - len(groups)] for index in basis[len(groups) :]]
    of_cell = lattice.transposed(row for _, row in chosen)
    return SeriesExponents(of_cell, tuple(target for target, _ in chosen), ungrouped)


class SeriesSolver:
    """The solver that multiplies truncated integer polynomials."""

    order = 2

    def __init__(self, block: Block, exponents: SeriesExponents, job: Job) -> None:
        self._block, self._exponents, self._job = block, exponents, job
        self._ring = fmpz_mpoly_ctx.get(("t", len(exponents.target)), "lex")
        self._denominators: list[int] = []
        self._group_polynomials: list[fmpz_mpoly] = []  # Σ x_i t^{a_i}, times the denominator
        for cells, _ in block.multinomial_groups:
            _, denominator = clear_denominators([block.x[cell] for cell in cells])
            terms = {exponents.of_cell[cell]: int(block.x[cell] * denominator) for cell in cells}
            self._denominators.append(denominator)
            self._group_polynomials.append(self._ring.from_dict(terms))

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v.

        A shift lowers the powers of its groups. So a few factors of each power are held in
        reserve, and the product of all the others serves every shift.
        """
        block, exponents, polynomials = self._block, self._exponents, self._group_polynomials
        groups = block.multinomial_groups
        totals = [total for _, total in groups]
        reserved = [min(total, max(map(len, shifts))) for total in totals]
        main_product = self._product(list(map(sub, totals, reserved)))
        reserve = self._ring.constant(1) * balanced_product(list(map(pow, polynomials, reserved)))
        group_of = {cell: index for index, (cells, _) in enumerate(groups) for cell in cells}
        cofactors: dict[Vector, list[tuple[Vector, fmpz]]] = {}
        numerators, factors = [], []
        for shift in checked(shifts):
            lowered = tuple(sorted(group_of[cell] for cell in shift if cell in group_of))
            factor = monomial(block.x, shift)
            for group, times in Counter(lowered).items():
                factor *= math.perm(totals[group], times) * self._denominators[group] ** times
            if lowered not in cofactors:
                if len(cofactors) > 2 * len(totals):
                    cofactors.clear()  # all the pairs of a long table would not fit in memory
                removed = balanced_product([polynomials[group] for group in lowered])
                cofactors[lowered] = polynomial_terms(reserve / removed if factor else reserve)
            target = exponents.target
            for cell in shift:
                target = lattice.moved(target, exponents.of_cell[cell], -1)
            coefficient = sum(
                value * main_product[tuple(map(sub, target, exponent))]
                for exponent, value in checked(cofactors[lowered])
            )
            numerators.append(mpz(int(coefficient)))
            factors.append(factor)
        scales = list(zip(totals, self._denominators, strict=True))
        for cell in exponents.ungrouped_cells:
            scales.append((exponents.largest_count(cell), block.x[cell].denominator))
        divisor = balanced_product(
            [gmpy2.fac(n) * mpz(denominator) ** n for n, denominator in scales]
        )
        return Moments(numerators, mpz(1), divisor).times(factors)

    def _product(self, powers: list[int]) -> "_ProductCoefficients":
        """Return the product of these powers of the groups and the series of the other cells."""
        ungrouped = self._exponents.ungrouped_cells
        with self._job.stage("generating function", 2 * (len(powers) + len(ungrouped))) as report:
            factors = []
            for polynomial, power in zip(self._group_polynomials, powers, strict=True):
                factors.append(self._truncated_power(polynomial, power))
                report(1)
            factors += map(self._exponential_series, ungrouped)
            while len(factors) > 2:
                factors.sort(key=len)
                factors[:2] = [self._truncate(factors[0] * factors[1])]
                report(1)
        if len(factors) == 2 and len(powers) > _FEW_GROUPS:
            factors = [self._truncate(factors[0] * factors[1])]
        return _ProductCoefficients(*factors)

    def _truncate(self, polynomial: fmpz_mpoly) -> fmpz_mpoly:
        deadline.check()
        limits = zip(self._ring.gens(), self._exponents.target, polynomial.degrees(), strict=True)
        for variable, limit, degree in limits:
            if degree > limit:
                polynomial %= variable ** (limit + 1)
        return polynomial

    def _truncated_power(self, polynomial: fmpz_mpoly, power: int) -> fmpz_mpoly:
        terms = _power_terms(len(polynomial), tuple(map(int, polynomial.degrees())), power)
        if power < 2 or terms <= _OVERSHOOT * self._exponents.box_size:
            return self._truncate(polynomial**power)
        half = self._truncated_power(polynomial, power // 2)
        square = self._truncate(half * half)
        return self._truncate(square * polynomial) if power % 2 else square

    def _exponential_series(self, cell: int) -> fmpz_mpoly:
        """Return exp(x_i t^{a_i}) within the box, times the denominator of its last term."""
        weight, largest = self._block.x[cell], self._exponents.largest_count(cell)
        term, terms = gmpy2.fac(largest) * weight.denominator**largest, {}
        for count in checked(range(largest + 1)):
            terms[tuple(count * step for step in self._exponents.of_cell[cell])] = int(term)
            term = term * weight.numerator // (weight.denominator * (count + 1))
        return self._ring.from_dict(terms)


def polynomial_terms(polynomial: fmpz_mpoly) -> list[tuple[Vector, fmpz]]:
    """Return the exponent and the coefficient of each term."""
    return [
        (tuple(map(int, polynomial.monomial(index))), polynomial.coefficient(index))
        for index in checked(range(len(polynomial)))
    ]


class _ProductCoefficients(dict[Vector, fmpz]):
    """The coefficients of a polynomial, or of a product that is not worth multiplying out."""

    def __init__(self, first: fmpz_mpoly, second: fmpz_mpoly | None = None) -> None:
        self._first = first
        self._factors = None
        if second is not None:
            shorter, longer = sorted((first, second), key=len)
            self._factors = polynomial_terms(shorter), dict(polynomial_terms(longer))

    def __missing__(self, exponent: Vector) -> fmpz:
        if min(exponent) < 0:
            return fmpz(0)
        if self._factors is None:
            self[exponent] = self._first[exponent]
        else:
            shorter, longer = self._factors
            pairs = ((value, longer.get(tuple(map(sub, exponent, e)))) for e, value in shorter)
            self[exponent] = sum((value * other for value, other in pairs if other), fmpz(0))
        return self[exponent]


class _PolynomialSize(NamedTuple):
    terms: float  # how many
    bits: float  # of one coefficient
    degrees: Vector  # in each variable


def _dense_terms(degrees: Iterable[int]) -> float:
    return capped_float(math.prod(degree + 1 for degree in degrees))


def _power_terms(terms: int, degrees: Vector, power: int) -> float:
    """Return a bound on the number of terms in a power of a polynomial of this size."""
    multisets = capped_float(math.comb(power + terms - 1, terms - 1))
    return min(_dense_terms(power * degree for degree in degrees), multisets)


def _product_estimate(
    left: _PolynomialSize, right: _PolynomialSize, target: Vector
) -> tuple[Cost, _PolynomialSize]:
    """Return the cost of a product, and its size once it is truncated."""
    degrees, term_pairs = lattice.moved(left.degrees, right.degrees), left.terms * right.terms
    cost = costs.polynomial_product(term_pairs, left.bits, right.bits, _dense_terms(degrees))
    kept = tuple(map(min, degrees, target))
    return cost, _PolynomialSize(min(term_pairs, _dense_terms(kept)), left.bits + right.bits, kept)


def _series_cost(block: Block, exponents: SeriesExponents, order: int) -> Cost:
    """Return the estimated cost of `SeriesSolver`, by following its steps with sizes alone.

    They are the power of each group, the series of each other cell, the products (the two shortest
    first), and the coefficients that the moments need. The reserve is as in `SeriesSolver.moments`.
    """
    box_terms, target, groups = exponents.box_size, exponents.target, block.multinomial_groups
    cost = Cost(costs.SERIES_SETUP)
    factors: list[_PolynomialSize] = []
    reserve_terms, reserve_degrees = 1.0, (0,) * len(target)
    for cells, total in groups:
        degrees = tuple(map(max, zip(*(exponents.of_cell[cell] for cell in cells), strict=True)))
        terms = _power_terms(len(cells), degrees, total)
        bits = capped_float(total) * costs.bits_per_count(block.x[cell] for cell in cells)
        kept_degrees = tuple(
            min(total * d, limit) for d, limit in zip(degrees, target, strict=True)
        )
        if terms > _OVERSHOOT * box_terms:  # all the squarings take twice as long as the last
            half_power = _PolynomialSize(box_terms, bits / 2, kept_degrees)
            squaring, _ = _product_estimate(half_power, half_power, target)
            cost += squaring + squaring
        else:
            per_cell = costs.SERIES_SLOT / 2 + 2 * costs.multiply(bits, costs.WORD_BITS)
            cost += Cost(costs.SERIES_CALL + terms * len(cells) * per_cell, terms * (bits / 8 + 60))
        factors.append(_PolynomialSize(min(terms, _dense_terms(kept_degrees)), bits, kept_degrees))
        reserve_degrees = lattice.moved(reserve_degrees, degrees, order)
        reserve_terms = min(reserve_terms * len(cells) ** order, _dense_terms(reserve_degrees))
    for cell in exponents.ungrouped_cells:
        largest = exponents.largest_count(cell)
        terms = capped_float(largest)
        bits = terms * (math.log2(largest + 2) + costs.bits_per_count([block.x[cell], mpq(1)]))
        per_term = 8 * costs.CALL + 8 * costs.multiply(bits, costs.WORD_BITS)
        cost += Cost(terms * per_term, terms * bits / 4)
        degrees = tuple(largest * step for step in exponents.of_cell[cell])
        factors.append(_PolynomialSize(terms + 1, bits, degrees))
    while len(factors) > (1 if len(groups) > _FEW_GROUPS else 2):
        factors.sort()
        product_cost, product_size = _product_estimate(factors[0], factors[1], target)
        cost += product_cost
        factors[:2] = [product_size]
    shifts = len(block.x) ** order / max(order, 1)
    cost += Cost(shifts * (costs.REDUCED_MOMENT + reserve_terms * 2 * costs.SERIES_LOOKUP))
    if len(factors) == 2:  # each wanted coefficient is a scalar product of the two
        shorter, longer = sorted(factors)
        wanted = min(box_terms, reserve_terms * 2**order + len(exponents.ungrouped_cells) ** order)
        listing = (shorter.terms + longer.terms) * 2 * costs.SERIES_LOOKUP
        per_term = costs.SERIES_LOOKUP + costs.multiply(shorter.bits, longer.bits) / 2
        memory = longer.terms * (longer.bits / 4 + 250)
        cost += Cost(listing + wanted * shorter.terms * per_term, memory)
    return cost


def series_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of multiplying out the generating function."""

    def refine() -> list[Plan[Solver]]:
        exponents = _choose_exponents(block)
        variables, terms = len(exponents.target), exponents.box_size
        note = f"{variables}-variable polynomials of up to {terms:.2g} terms"
        cost = _series_cost(block, exponents, order)
        return [Plan("series", cost, SeriesSolver(block, exponents, job), note=note)]

    floor = costs.SERIES_SETUP + costs.SERIES_ENTRY * len(block.x) * len(block.rows)
    if (table := block.table) and table.is_full:  # the box is one margin, less its largest sum
        boxes = (math.prod(sorted(sums)[:-1]) for sums in (table.row_sums, table.column_sums))
        floor += 2 * costs.SERIES_PAIR * capped_float(min(boxes))
    return [Plan.unfinished("series", Cost(floor), refine)]
