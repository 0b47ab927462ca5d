"""A generating polynomial that factors gives a smaller problem.

A set of cells with the fixed total r contributes f^r / r! to the generating function, where
f = Σ x_i t^{a_i}. If the f of all such sets are products of some polynomials h, then Z is a
coefficient of Π h^m. That is Z of a problem with a cell for each term of an h, and the total m for
its cells. It often splits, as for decomposable models, or merges further.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple, Protocol

import gmpy2
from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mat
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift, from_flint, to_flint
from ahgm._base.budget import Cost
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.isolation import isolated
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.candidate import Candidate
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.recurrence import product
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Problem

Terms = tuple[tuple[Vector, mpq], ...]  # of a polynomial, the least exponent of each variable 0
_SURELY_QUICK, _LARGEST_DEGREE = 2_000, 500  # terms times degree; the degree in one variable


class Solved(Protocol):
    """What is needed of the solution of the smaller problem."""

    @property
    def z(self) -> mpq: ...

    def expectations(self, shifts: Sequence[Shift]) -> list[mpq]: ...

    def moments(self, shifts: Sequence[Shift]) -> list[mpq]: ...

    def estimate(self, shifts: Sequence[Shift]) -> tuple[Cost, str]: ...


def _dimension(*polynomials: Terms) -> int:
    """That of the Newton polytope of their product."""
    edges = [lattice.moved(e, terms[0][0], -1) for terms in polynomials for e, _ in terms]
    return int(fmpz_mat(edges).rank())


def _polynomial(terms: Terms) -> fmpq_mpoly:
    ring = fmpq_mpoly_ctx.get(("t", len(terms[0][0])), "lex")
    return ring.from_dict({exponent: to_flint(value) for exponent, value in terms})


def _monic(polynomial: fmpq_mpoly) -> Terms:
    lead = polynomial.leading_coefficient()
    return tuple((tuple(map(int, e)), from_flint(value / lead)) for e, value in polynomial.terms())


def _irreducible(terms: Terms) -> list[tuple[Terms, int]]:
    return [(_monic(factor), int(times)) for factor, times in _polynomial(terms).factor()[1]]


def _factors(terms: Terms) -> list[tuple[Terms, int]]:
    """Monic factors and their powers. Those are left together that would only add terms."""
    degree = max(max(exponent) for exponent, _ in terms)
    if len(terms) == 1:
        return []
    if degree > _LARGEST_DEGREE or _dimension(terms) == len(terms) - 1:
        lead = max(terms)[1]
        return [(tuple(sorted(((e, value / lead) for e, value in terms), reverse=True)), 1)]
    quick = len(terms) * degree <= _SURELY_QUICK
    found = _irreducible(terms) if quick else isolated(_irreducible, terms)
    while True:
        for (one, times), (other, more) in checked(combinations(found, 2)):
            if times == more and _dimension(one, other) < _dimension(one) + _dimension(other):
                both = _monic(_polynomial(one) * _polynomial(other))
                if len(both) <= len(one) + len(other):
                    found = [pair for pair in found if pair[0] not in (one, other)]
                    found.append((both, times))
                    break
        else:
            return found


class _Group(NamedTuple):
    """f = lead · t^corner · Π h^power."""

    cells: Vector
    total: int
    lead: mpq
    corner: Vector
    factors: list[tuple[Terms, int]]


class Factorization:
    """The smaller `problem`, and the way back from its moments."""

    def __init__(self, block: Block) -> None:
        self._x, self._columns = block.x, lattice.transposed(block.rows)
        self._groups = [self._group(cells, total) for cells, total in checked(block.groups)]
        self._group_of = {cell: group for group in self._groups for cell in group.cells}
        self._totals: Counter[Terms] = Counter()
        values = block.values
        for group in self._groups:
            values = lattice.moved(values, group.corner, -group.total)
            self._totals.update({terms: power * group.total for terms, power in group.factors})
        loose = [cell for cell in range(len(block.x)) if cell not in self._group_of]
        owned: list[tuple[Terms | None, Vector, mpq]] = [
            *((None, self._columns[cell], block.x[cell]) for cell in loose),
            *((terms, *term) for terms in self._totals for term in terms),
        ]
        self._owners = [owner for owner, _, _ in owned]
        self._images: dict[int, Shift] = {cell: (place,) for place, cell in enumerate(loose)}
        rows = [tuple(int(owner is terms) for owner in self._owners) for terms in self._totals]
        self.problem = Problem(
            (*rows, *lattice.transposed(column for _, column, _ in owned)),
            (*self._totals.values(), *values),
            tuple(weight for _, _, weight in owned),
        )
        self.is_smaller = len(owned) - fmpz_mat(self.problem.rows).rank() < block.freedom
        for group in checked(self._groups if self.is_smaller else ()):
            self._add_images(group)

    def _group(self, cells: Vector, total: int) -> _Group:
        corner = tuple(map(min, zip(*(self._columns[cell] for cell in cells), strict=True)))
        terms = tuple((lattice.moved(self._columns[c], corner, -1), self._x[c]) for c in cells)
        return _Group(cells, total, max(terms)[1], corner, _factors(terms))

    def _add_images(self, group: _Group) -> None:
        """For each cell, terms of the factors whose exponents add up to its own."""
        ways: dict[Vector, Shift] = {group.corner: ()}
        for terms, power in group.factors:
            first = self._owners.index(terms)
            for _ in checked(range(power)):
                ways = {
                    lattice.moved(reached, exponent): (*way, place)
                    for reached, way in ways.items()
                    for place, (exponent, _) in enumerate(terms, start=first)
                }
        self._images |= {cell: ways[self._columns[cell]] for cell in group.cells}

    def image(self, shift: Shift) -> Shift:
        """The moment of the smaller problem that gives this one."""
        return tuple(sorted(place for cell in shift for place in self._images[cell]))

    def ratio(self, shift: Shift) -> mpq:
        """A moment over that of its image, apart from `scale`."""
        image = self.image(shift)
        ratio = weight_of(self._x, shift) / weight_of(self.problem.x, image)
        taken = Counter(self._group_of[c].cells[0] for c in shift if c in self._group_of)
        for cell, times in taken.items():
            ratio *= (
                math.perm(self._group_of[cell].total, times) / self._group_of[cell].lead ** times
            )
        for terms, times in Counter(self._owners[place] for place in image).items():
            ratio = ratio and ratio / (math.perm(self._totals[terms], times) if terms else 1)
        return ratio

    def scale(self) -> tuple[mpz, mpz]:
        """A numerator and a denominator of Z over that of the smaller problem."""
        above = [gmpy2.fac(total) for total in checked(self._totals.values())]
        above += [group.lead.numerator**group.total for group in self._groups]
        below = [gmpy2.fac(g.total) * g.lead.denominator**g.total for g in checked(self._groups)]
        return product(above), product(below)


class Factored:
    """A solution of the smaller problem, as a solver of the block."""

    order = 64

    def __init__(self, factorization: Factorization, inner: Solved) -> None:
        self._factorization, self._inner = factorization, inner

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        images = list(map(self._factorization.image, shifts))
        try:
            values = self._inner.expectations(images) if any(images) else [mpq(1)] * len(images)
            common = self._inner.z
        except InputError:  # Z = 0
            values, common = self._inner.moments(images), mpq(1)
        above, below = self._factorization.scale()
        whole = Moments(
            [mpz(1)] * len(shifts), above * common.numerator, below * common.denominator
        )
        ratios = map(self._factorization.ratio, checked(shifts))
        return whole.times([value * ratio for value, ratio in zip(values, ratios, strict=True)])


def by_factors(block: Block, order: int, solve: Callable[[Problem], Solved]) -> list[Candidate]:
    """The candidate. In a table, proportional lines have merged, and nothing else factors."""

    def estimated() -> list[Candidate]:
        if not block.groups or not (factorization := Factorization(block)).is_smaller:
            return []
        inner = solve(factorization.problem)
        shifts = combinations_with_replacement(range(len(block.x)), order)
        cost, methods = inner.estimate(list(map(factorization.image, checked(shifts))))
        note = f"the generating polynomial factors; then {methods}"
        solver = None if cost.floor else Factored(factorization, inner)
        return [Candidate("factors", cost + Cost(floor.seconds / 2), note, solver)]

    floor = Cost(costs.STRUCTURE + costs.FACTOR_ENTRY * len(block.x) * len(block.rows))
    return [] if block.table else [Candidate("factors", floor, refine=estimated)]
