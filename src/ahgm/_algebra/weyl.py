"""Hilbert-driven Buchberger algorithm for the A-hypergeometric ideal in Q(c, x)⟨∂⟩.

With c indeterminate the quotient has the volume of A as its dimension. Leading monomials that
leave just that many standard monomials are therefore all there are, and the remaining S-pairs,
which take almost all the time, need no check.

Operators are kept with polynomial coefficients and without content.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice

from flint import fmpz_mpoly

from ahgm._algebra import toric
from ahgm._algebra.polynomials import BYTES_A_TERM, exact_quotient, gcd, product, ring_of
from ahgm._algebra.rational_function import RationalFunction, quotient
from ahgm._base import deadline
from ahgm._base.budget import Budget
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry.lattice import independent_rows, moved
from ahgm._geometry.polytope import polytope_of

Operator = dict[Vector, fmpz_mpoly]
_SCALE: Vector = ()  # a key that no lead divides; it records what a remainder was multiplied by


def variable_names(height: int, width: int) -> list[str]:
    """c1, …, cd, x1, …, xn."""
    return [f"c{j + 1}" for j in range(height)] + [f"x{i + 1}" for i in range(width)]


def _primitive(operator: Operator) -> Operator:
    common, *others = sorted(operator.values(), key=len)
    common = gcd(common, others[0]) if others else common
    while not common.is_one():
        quotients = {}
        for monomial, factor in operator.items():
            # A division that fails does so early, and one that works saves a gcd.
            quotients[monomial] = exact_quotient(factor, common)
            if quotients[monomial] is None:
                common = gcd(common, factor)
                break
        else:
            return quotients
    return operator


def _cancelled(operator: Operator, other: Operator, monomial: Vector) -> Operator:
    """The smallest combination of two operators that lacks a monomial."""
    common = gcd(operator[monomial], other[monomial])
    scale, multiple = (exact_quotient(own[monomial], common) for own in (other, operator))
    result = {m: product(factor, scale) for m, factor in operator.items() if m != monomial}
    for m, factor in other.items():
        if m != monomial:
            result[m] = result.get(m, 0) - product(factor, multiple)
    return {m: factor for m, factor in result.items() if not factor.is_zero()}


def _bytes_of(operator: Operator) -> int:
    return sum(map(len, operator.values())) * BYTES_A_TERM


class _Element:
    """An operator of the basis, and its left multiples by monomials."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.lead = max(operator, key=toric.order_key)
        self._multiples = {self.lead: operator}

    def raised_to(self, monomial: Vector) -> Operator:
        """The multiple with this leading monomial, by ∂ f = f ∂ + f'."""
        missing: list[int] = []
        while monomial not in self._multiples:
            deadline.require_memory(len(missing) * BYTES_A_TERM)
            index = next(i for i, power in enumerate(self.lead) if monomial[i] > power)
            missing.append(index)
            monomial = toric.times_variable(monomial, index, -1)
        for index in reversed(missing):
            lower = self._multiples[monomial]
            deadline.require_memory(len(self._multiples) * _bytes_of(lower) / 4)
            result = {toric.times_variable(m, index): factor for m, factor in lower.items()}
            for m, factor in lower.items():
                result[m] = result.get(m, 0) + factor.derivative(f"x{index + 1}")
            monomial = toric.times_variable(monomial, index)
            self._multiples[monomial] = {m: f for m, f in result.items() if not f.is_zero()}
        return self._multiples[monomial]


class GroebnerBasis:
    """The reduced basis, and normal forms by it."""

    def __init__(self, matrix: Matrix, volume: int | None) -> None:
        """Stop early at `volume` standard monomials; with None, check every pair."""
        self._width = len(matrix[0])
        self._ring = ring_of(variable_names(len(matrix), self._width))
        self._elements: list[_Element] = []
        self._forms: dict[Vector, list[RationalFunction]] = {}
        self._complete(matrix, volume)
        self.basis = sorted(chain.from_iterable(self._staircase()), key=toric.listing_key)
        for element in sorted(self._elements, key=lambda element: toric.order_key(element.lead)):
            self._elements.remove(element)
            self._elements.append(_Element(self._remainder(element.operator)))

    def operators(self) -> list[dict[Vector, RationalFunction]]:
        """The monic elements, each with its terms in decreasing order."""
        return [
            {
                monomial: quotient(element.operator[monomial], element.operator[element.lead])
                for monomial in sorted(element.operator, key=toric.order_key, reverse=True)
            }
            for element in sorted(self._elements, key=lambda e: toric.listing_key(e.lead))
        ]

    def normal_form(self, monomial: Vector) -> list[RationalFunction]:
        """The coordinates of a monomial in the standard monomials."""
        if monomial not in self._forms:
            one = self._ring.constant(1)
            rest = self._remainder({monomial: one, _SCALE: one})
            self._forms[monomial] = [
                quotient(rest.get(s, 0 * one), rest[_SCALE]) for s in self.basis
            ]
        return self._forms[monomial]

    def _staircase(self) -> Iterator[list[Vector]]:
        return toric.staircase((element.lead for element in self._elements), self._width)

    def _generators(self, matrix: Matrix) -> list[Operator]:
        variables, one, origin = self._ring.gens(), self._ring.constant(1), (0,) * self._width
        c, x = variables[: len(matrix)], variables[len(matrix) :]
        euler = [
            {origin: -c[j]}
            | {toric.times_variable(origin, i): a * x[i] for i, a in enumerate(matrix[j]) if a}
            for j in independent_rows(matrix)
        ]
        return euler + [{lead: one, trail: -one} for lead, trail in toric.toric_basis(matrix)]

    def _complete(self, matrix: Matrix, volume: int | None) -> None:
        waiting = self._generators(matrix)
        pairs: list[tuple[Vector, _Element, _Element]] = []
        while waiting or pairs:
            if waiting:
                operator = waiting.pop(0)
            else:
                # Pairs with coprime leads are seldom needed, though no criterion spares them here.
                pair = min(
                    pairs,
                    key=lambda p: (p[0] == moved(p[1].lead, p[2].lead), toric.order_key(p[0])),
                )
                pairs.remove(pair)
                corner, first, second = pair
                operator = _cancelled(first.raised_to(corner), second.raised_to(corner), corner)
            if not (remainder := self._remainder(operator)):
                continue
            new = _Element(remainder)
            pairs = _updated_pairs(pairs, self._elements, new)
            self._elements = [e for e in self._elements if not toric.divides(new.lead, e.lead)]
            self._elements.append(new)
            standard = chain.from_iterable(self._staircase())
            if volume is not None and len(list(islice(standard, volume + 1))) == volume:
                return

    def _remainder(self, operator: Operator) -> Operator:
        while True:
            for monomial in sorted(operator.keys() - {_SCALE}, key=toric.order_key, reverse=True):
                if divisors := [e for e in self._elements if toric.divides(e.lead, monomial)]:
                    break
            else:
                return operator and _primitive(operator)
            divisor = min(divisors, key=lambda element: len(element.operator[element.lead]))
            operator = _cancelled(operator, divisor.raised_to(monomial), monomial)
            if operator and len(divisor.operator[divisor.lead]) > 1:
                operator = _primitive(operator)
            deadline.require_memory(_bytes_of(operator))  # no estimate of this is reliable


def _updated_pairs(
    pairs: list[tuple[Vector, _Element, _Element]], elements: list[_Element], new: _Element
) -> list[tuple[Vector, _Element, _Element]]:
    """The pairs that the chain criterion leaves, after Gebauer and Möller."""

    def corner_with(element: _Element) -> Vector:
        return tuple(map(max, element.lead, new.lead))

    kept = [
        (corner, first, second)
        for corner, first, second in pairs
        if not toric.divides(new.lead, corner) or corner in map(corner_with, (first, second))
    ]
    fresh = {corner_with(element): element for element in elements}
    return kept + [
        (corner, element, new)
        for corner, element in fresh.items()
        if not any(other != corner and toric.divides(other, corner) for other in fresh)
    ]


@lru_cache(maxsize=8)
def cached_groebner_basis(matrix: Matrix, budget: Budget) -> GroebnerBasis:
    """The basis of a matrix whose columns generate Z^d, shared between calls."""
    with deadline.within(budget, "The Gröbner basis"):
        return GroebnerBasis(matrix, polytope_of(matrix).volume)


kept_basis = cached_groebner_basis  # ALIAS
