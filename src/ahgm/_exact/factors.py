"""A generating polynomial that factors gives a smaller problem.

A group of cells with the fixed total r contributes f^r / r! to the generating function, where
f = Σ x_i t^{a_i}. If the f of all groups are products of some polynomials h, then Z is a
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
from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.isolation import isolated
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.moments import ANY_ORDER, Moments, Solver, monomial
from ahgm._exact.products import balanced_product
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Problem

Terms = tuple[tuple[Vector, mpq], ...]  # the exponents and coefficients of a polynomial
_LARGEST_DEGREE = 500  # in one variable; past it, factoring is too slow to try
_QUICK_TERMS_TIMES_DEGREE = 2_000  # up to it, factoring ends too soon to need interrupting


class SmallerSolution(Protocol):
    """The part of `solution.Solution` that is needed here; that module imports this one."""

    @property
    def z(self) -> mpq: ...

    def expectations(self, shifts: Sequence[Shift]) -> list[mpq]: ...

    def moments(self, shifts: Sequence[Shift]) -> list[mpq]: ...

    def cost_and_methods(self, shifts: Sequence[Shift]) -> tuple[Cost, str]: ...


def _newton_dimension(*polynomials: Terms) -> int:
    """Return the dimension of the Newton polytope of the product of some polynomials."""
    edges = [lattice.moved(e, terms[0][0], -1) for terms in polynomials for e, _ in terms]
    return int(fmpz_mat(edges).rank())


def _polynomial(terms: Terms) -> fmpq_mpoly:
    ring = fmpq_mpoly_ctx.get(("t", len(terms[0][0])), "lex")
    return ring.from_dict({exponent: to_flint(value) for exponent, value in terms})


def _monic_terms(polynomial: fmpq_mpoly) -> Terms:
    lead = polynomial.leading_coefficient()
    return tuple((tuple(map(int, e)), from_flint(value / lead)) for e, value in polynomial.terms())


def _irreducible_factors(terms: Terms) -> list[tuple[Terms, int]]:
    return [(_monic_terms(factor), int(power)) for factor, power in _polynomial(terms).factor()[1]]


def _useful_factors(terms: Terms) -> list[tuple[Terms, int]]:
    """Return monic factors and their powers, for a polynomial that no variable divides.

    Two factors stay multiplied together where separating them would only add terms.
    """
    if len(terms) == 1:
        return []
    degree = max(max(exponent) for exponent, _ in terms)
    # Where the exponents form a simplex, every count is determined and nothing is to be gained.
    if degree > _LARGEST_DEGREE or _newton_dimension(terms) == len(terms) - 1:
        _, lead = max(terms)
        return [(tuple(sorted(((e, value / lead) for e, value in terms), reverse=True)), 1)]
    is_quick = len(terms) * degree <= _QUICK_TERMS_TIMES_DEGREE
    factors = _irreducible_factors(terms) if is_quick else isolated(_irreducible_factors, terms)
    while True:
        for (f, power), (g, other_power) in checked(combinations(factors, 2)):
            if power != other_power:
                continue
            if _newton_dimension(f, g) < _newton_dimension(f) + _newton_dimension(g):
                product = _monic_terms(_polynomial(f) * _polynomial(g))
                if len(product) <= len(f) + len(g):
                    factors = [pair for pair in factors if pair[0] not in (f, g)]
                    factors.append((product, power))
                    break
        else:
            return factors


class _FactoredGroup(NamedTuple):
    """Cells with a fixed total, whose polynomial is f = lead · t^least_exponent · Π h^power."""

    cells: Vector
    total: int
    lead: mpq
    least_exponent: Vector
    factors: list[tuple[Terms, int]]


class Factorization:
    """The smaller `problem` of a block, and the way back from its moments.

    Its cells are the block's cells that are in no group, followed by the terms of each factor h.
    """

    def __init__(self, block: Block) -> None:
        self._x, self._columns = block.x, lattice.transposed(block.rows)
        self._groups = [self._factor_group(*group) for group in checked(block.multinomial_groups)]
        self._group_of = {cell: group for group in self._groups for cell in group.cells}
        self._factor_totals: Counter[Terms] = Counter()
        target = block.values
        for group in self._groups:
            target = lattice.moved(target, group.least_exponent, -group.total)
            self._factor_totals.update({h: power * group.total for h, power in group.factors})
        ungrouped = [cell for cell in range(len(block.x)) if cell not in self._group_of]
        new_cells = [(self._columns[cell], block.x[cell]) for cell in ungrouped]
        self._factor_of: list[Terms | None] = [None] * len(ungrouped)
        for h in self._factor_totals:
            new_cells += h
            self._factor_of += [h] * len(h)
        total_rows = [tuple(int(f is h) for f in self._factor_of) for h in self._factor_totals]
        self.problem = Problem(
            (*total_rows, *lattice.transposed(column for column, _ in new_cells)),
            (*self._factor_totals.values(), *target),
            tuple(weight for _, weight in new_cells),
        )
        kernel_dimension = len(new_cells) - fmpz_mat(self.problem.rows).rank()
        self.is_smaller = kernel_dimension < block.kernel_dimension
        self._images: dict[int, Shift] = {cell: (new,) for new, cell in enumerate(ungrouped)}
        for group in checked(self._groups if self.is_smaller else ()):
            self._images |= self._group_images(group)

    def _factor_group(self, cells: Vector, total: int) -> _FactoredGroup:
        least = tuple(map(min, zip(*(self._columns[cell] for cell in cells), strict=True)))
        terms = tuple((lattice.moved(self._columns[c], least, -1), self._x[c]) for c in cells)
        _, lead = max(terms)
        return _FactoredGroup(cells, total, lead, least, _useful_factors(terms))

    def _group_images(self, group: _FactoredGroup) -> dict[int, Shift]:
        """Return for each cell some terms of the factors whose exponents add up to its column."""
        by_exponent: dict[Vector, Shift] = {group.least_exponent: ()}
        for h, power in group.factors:
            first_cell = self._factor_of.index(h)
            for _ in checked(range(power)):
                by_exponent = {
                    lattice.moved(partial_sum, exponent): (*new_cells, new_cell)
                    for partial_sum, new_cells in by_exponent.items()
                    for new_cell, (exponent, _) in enumerate(h, start=first_cell)
                }
        return {cell: by_exponent[self._columns[cell]] for cell in group.cells}

    def image(self, shift: Shift) -> Shift:
        """Return the shift of the smaller problem whose moment gives that of this shift."""
        return tuple(sorted(new_cell for cell in shift for new_cell in self._images[cell]))

    def moment_ratio(self, shift: Shift) -> mpq:
        """Return the moment of a shift / (the moment of its image · `normalizer_ratio`)."""
        image = self.image(shift)
        ratio = monomial(self._x, shift) / monomial(self.problem.x, image)
        group_counts = Counter(self._group_of[c].cells[0] for c in shift if c in self._group_of)
        for first_cell, count in group_counts.items():
            group = self._group_of[first_cell]
            ratio *= math.perm(group.total, count) / group.lead**count
        for h, count in Counter(self._factor_of[new_cell] for new_cell in image).items():
            if ratio and h:
                ratio /= math.perm(self._factor_totals[h], count)
        return ratio

    def normalizer_ratio(self) -> tuple[mpz, mpz]:
        """Return a numerator and a denominator of Z over that of the smaller problem."""
        numerators = [gmpy2.fac(total) for total in checked(self._factor_totals.values())]
        denominators = []
        for group in checked(self._groups):
            numerators.append(group.lead.numerator**group.total)
            denominators.append(gmpy2.fac(group.total) * group.lead.denominator**group.total)
        return balanced_product(numerators), balanced_product(denominators)


class FactoredSolver:
    """A solver of the block that asks the solution of the smaller problem."""

    order = ANY_ORDER

    def __init__(self, factorization: Factorization, smaller: SmallerSolution) -> None:
        self._factorization, self._smaller = factorization, smaller

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        images = list(map(self._factorization.image, shifts))
        try:
            values = self._smaller.expectations(images) if any(images) else [mpq(1)] * len(images)
            scale = self._smaller.z
        except InputError:  # Z = 0
            values, scale = self._smaller.moments(images), mpq(1)
        numerator, denominator = self._factorization.normalizer_ratio()
        ratios = map(self._factorization.moment_ratio, checked(shifts))
        return Moments(
            [mpz(1)] * len(shifts), numerator * scale.numerator, denominator * scale.denominator
        ).times([value * ratio for value, ratio in zip(values, ratios, strict=True)])


def factor_plans(
    block: Block, order: int, solve: Callable[[Problem], SmallerSolution]
) -> list[Plan[Solver]]:
    """Return the plan of factoring a block. `solve` returns the solution of a smaller problem."""
    if block.table:  # its proportional lines have merged, and nothing else factors
        return []
    floor = Cost(costs.STRUCTURE + costs.FACTOR_ENTRY * len(block.x) * len(block.rows))

    def refine() -> list[Plan[Solver]]:
        if not block.multinomial_groups or not (factorization := Factorization(block)).is_smaller:
            return []
        smaller = solve(factorization.problem)
        shifts = combinations_with_replacement(range(len(block.x)), order)
        cost, methods = smaller.cost_and_methods(list(map(factorization.image, checked(shifts))))
        note = f"the generating polynomial factors; then {methods}"
        solver = None if cost.floor else FactoredSolver(factorization, smaller)
        return [Plan("factors", cost + Cost(floor.seconds / 2), solver, note=note)]

    return [Plan.unfinished("factors", floor, refine)]
