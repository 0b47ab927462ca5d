"""Hilbert-driven Buchberger algorithm for the A-hypergeometric ideal in Q(c, x)⟨∂⟩.

With c indeterminate the quotient has the volume of A as its dimension. Leading monomials that
leave just that many standard monomials are therefore all there are, and the remaining S-pairs,
which take almost all the time, need no check.

An operator is a mapping from monomials in ∂ to polynomials in c and x, which stand on the left.
Reduction is fraction-free, and removes the content, the gcd of an operator's coefficients.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from flint import fmpz_mpoly

from ahgm._algebra import toric
from ahgm._algebra.polynomials import BYTES_PER_TERM, exact_quotient, gcd, product, ring_of
from ahgm._algebra.rational_function import RationalFunction, quotient
from ahgm._base import deadline
from ahgm._base.budget import Budget
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry.lattice import independent_rows, moved
from ahgm._geometry.polytope import polytope_of

WeylOperator = dict[Vector, fmpz_mpoly]
_SCALE: Vector = ()  # a key that no lead divides; it records what a remainder was multiplied by


def variable_names(height: int, width: int) -> list[str]:
    """Return c1, …, cd, x1, …, xn for a matrix of shape (d, n)."""
    return [f"c{j + 1}" for j in range(height)] + [f"x{i + 1}" for i in range(width)]


def _primitive_part(operator: WeylOperator) -> WeylOperator:
    """Return a non-zero operator divided by its content."""
    content, *others = sorted(operator.values(), key=len)
    if others:
        content = gcd(content, others[0])
    while not content.is_one():
        quotients = {}
        for monomial, coefficient in operator.items():
            # A division that fails does so early, and one that works saves a gcd.
            quotients[monomial] = exact_quotient(coefficient, content)
            if quotients[monomial] is None:
                content = gcd(content, coefficient)
                break
        else:
            return quotients
    return operator


def _cancel_term(operator: WeylOperator, other: WeylOperator, monomial: Vector) -> WeylOperator:
    """Return the smallest combination of two operators in which a monomial cancels."""
    common = gcd(operator[monomial], other[monomial])
    scale = exact_quotient(other[monomial], common)
    other_scale = exact_quotient(operator[monomial], common)
    result = {m: product(f, scale) for m, f in operator.items() if m != monomial}
    for m, f in other.items():
        if m != monomial:
            result[m] = result.get(m, 0) - product(f, other_scale)
    return {m: f for m, f in result.items() if not f.is_zero()}


def _bytes_of(operator: WeylOperator) -> int:
    return sum(map(len, operator.values())) * BYTES_PER_TERM


class _BasisElement:
    """An operator of the Gröbner basis, with its left multiples by monomials so far."""

    def __init__(self, operator: WeylOperator) -> None:
        self.operator = operator
        self.lead = max(operator, key=toric.order_key)
        self._multiples = {self.lead: operator}

    def multiple_with_lead(self, monomial: Vector) -> WeylOperator:
        """Return the left multiple with this leading monomial, by Leibniz's rule ∂ f = f ∂ + f'."""
        missing_variables: list[int] = []
        while monomial not in self._multiples:
            deadline.require_memory(len(missing_variables) * BYTES_PER_TERM)
            index = next(i for i, power in enumerate(self.lead) if monomial[i] > power)
            missing_variables.append(index)
            monomial = toric.times_variable(monomial, index, -1)
        for index in reversed(missing_variables):
            lower = self._multiples[monomial]
            deadline.require_memory(len(self._multiples) * _bytes_of(lower) / 4)
            raised = {toric.times_variable(m, index): f for m, f in lower.items()}
            for m, f in lower.items():
                raised[m] = raised.get(m, 0) + f.derivative(f"x{index + 1}")
            monomial = toric.times_variable(monomial, index)
            self._multiples[monomial] = {m: f for m, f in raised.items() if not f.is_zero()}
        return self._multiples[monomial]


class _SPair(NamedTuple):
    """Two elements, and the least common multiple of their leading monomials."""

    lcm: Vector
    first: _BasisElement
    second: _BasisElement

    def priority(self) -> tuple[bool, tuple[int, Vector]]:
        # Pairs with coprime leads are seldom needed, though in this ring no criterion spares them.
        are_coprime = self.lcm == moved(self.first.lead, self.second.lead)
        return are_coprime, toric.order_key(self.lcm)

    def s_operator(self) -> WeylOperator:
        left = self.first.multiple_with_lead(self.lcm)
        right = self.second.multiple_with_lead(self.lcm)
        return _cancel_term(left, right, self.lcm)


class GroebnerBasis:
    """The reduced Gröbner basis, and normal forms by it. `basis` lists the standard monomials."""

    def __init__(self, matrix: Matrix, volume: int | None) -> None:
        """Stop early at `volume` standard monomials; with None, check every pair."""
        self._width = len(matrix[0])
        self._ring = ring_of(variable_names(len(matrix), self._width))
        self._elements: list[_BasisElement] = []
        self._normal_forms: dict[Vector, list[RationalFunction]] = {}
        self._buchberger(self._generators(matrix), volume)
        self.basis = sorted(self._standard_monomials(), key=toric.listing_key)
        # Each element is reduced by the others, which makes the Gröbner basis unique.
        for element in sorted(self._elements, key=lambda element: toric.order_key(element.lead)):
            self._elements.remove(element)
            self._elements.append(_BasisElement(self._remainder(element.operator)))

    def operators(self) -> list[dict[Vector, RationalFunction]]:
        """Return the monic elements, each with its terms in decreasing order."""
        return [
            {
                monomial: quotient(element.operator[monomial], element.operator[element.lead])
                for monomial in sorted(element.operator, key=toric.order_key, reverse=True)
            }
            for element in sorted(self._elements, key=lambda e: toric.listing_key(e.lead))
        ]

    def normal_form(self, monomial: Vector) -> list[RationalFunction]:
        """Return the coordinates of a monomial in the standard monomials."""
        if monomial not in self._normal_forms:
            one = self._ring.constant(1)
            remainder = self._remainder({monomial: one, _SCALE: one})
            self._normal_forms[monomial] = [
                quotient(remainder.get(s, 0 * one), remainder[_SCALE]) for s in self.basis
            ]
        return self._normal_forms[monomial]

    def _standard_monomials(self) -> Iterator[Vector]:
        leads = (element.lead for element in self._elements)
        return chain.from_iterable(toric.standard_monomials(leads, self._width))

    def _generators(self, matrix: Matrix) -> list[WeylOperator]:
        """Return the Euler operators Σ a_ji x_i ∂_i − c_j, and the toric binomials."""
        variables = self._ring.gens()
        c, x = variables[: len(matrix)], variables[len(matrix) :]
        constant = (0,) * self._width
        euler = [
            {constant: -c[j]}
            | {toric.times_variable(constant, i): a * x[i] for i, a in enumerate(matrix[j]) if a}
            for j in independent_rows(matrix)
        ]
        one = self._ring.constant(1)
        return euler + [{lead: one, trail: -one} for lead, trail in toric.toric_basis(matrix)]

    def _buchberger(self, generators: list[WeylOperator], volume: int | None) -> None:
        """Add remainders of generators and S-pairs, until `volume` standard monomials are left."""
        pairs: list[_SPair] = []
        while generators or pairs:
            if generators:
                operator = generators.pop(0)
            else:
                pair = min(pairs, key=_SPair.priority)
                pairs.remove(pair)
                operator = pair.s_operator()
            if not (remainder := self._remainder(operator)):
                continue
            new = _BasisElement(remainder)
            pairs = _update_pairs(pairs, self._elements, new)
            self._elements = [e for e in self._elements if not toric.divides(new.lead, e.lead)]
            self._elements.append(new)
            # There may still be infinitely many standard monomials, so only a few are counted.
            standard = self._standard_monomials()
            if volume is not None and len(list(islice(standard, volume + 1))) == volume:
                return

    def _remainder(self, operator: WeylOperator) -> WeylOperator:
        """Return the primitive part of what is left when no lead divides any term."""
        while True:
            for monomial in sorted(operator.keys() - {_SCALE}, key=toric.order_key, reverse=True):
                if divisors := [e for e in self._elements if toric.divides(e.lead, monomial)]:
                    break
            else:
                return operator and _primitive_part(operator)
            # The shortest leading coefficient makes the operator's coefficients grow least.
            divisor = min(divisors, key=lambda element: len(element.operator[element.lead]))
            operator = _cancel_term(operator, divisor.multiple_with_lead(monomial), monomial)
            if operator and len(divisor.operator[divisor.lead]) > 1:
                operator = _primitive_part(operator)
            deadline.require_memory(_bytes_of(operator))  # no estimate of this is reliable


def _update_pairs(
    pairs: list[_SPair], elements: list[_BasisElement], new: _BasisElement
) -> list[_SPair]:
    """Return the old and new pairs that Gebauer and Möller's chain criterion leaves."""

    def lcm_with_new(element: _BasisElement) -> Vector:
        return toric.lcm(element.lead, new.lead)

    old_pairs = [
        pair
        for pair in pairs
        if not toric.divides(new.lead, pair.lcm)
        or pair.lcm in (lcm_with_new(pair.first), lcm_with_new(pair.second))
    ]
    partners = {lcm_with_new(element): element for element in elements}
    return old_pairs + [
        _SPair(lcm, element, new)
        for lcm, element in partners.items()
        if not any(other != lcm and toric.divides(other, lcm) for other in partners)
    ]


@lru_cache(maxsize=8)
def cached_groebner_basis(matrix: Matrix, budget: Budget) -> GroebnerBasis:
    """Return the Gröbner basis of a matrix whose columns generate Z^d, shared between calls."""
    with deadline.within(budget, "The Gröbner basis"):
        return GroebnerBasis(matrix, polytope_of(matrix).volume)
