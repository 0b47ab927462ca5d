"""Z of a stratified model, as one coefficient of a product with a polynomial for each stratum.

A stratum's polynomial sums its terms x^u / u!, with its share of the linking equations as the
exponent. The products form a binary tree, and each keeps only the exponents that can still reach
the target. Going down the tree again gives each stratum its cofactor, the product of all the
others, and with it the means. For a higher moment, the terms are first weighted by the falling
factorials [u]_v of all but the last cell of its shift v.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import islice
from operator import sub
from typing import NamedTuple

import gmpy2
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._exact import costs
from ahgm._exact.moments import ANY_ORDER, Moments, Solver
from ahgm._exact.products import balanced_product, term_denominator
from ahgm._exact.summation.enumeration import fibre_terms
from ahgm._exact.summation.series import polynomial_terms
from ahgm._exact.summation.strata import LinkedStratum, Stratification, stratifications
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.simplex import Simplex

_STRATIFICATIONS_COMPARED = 3  # coarser ones are hardly ever quicker
_STRATA_THAT_FILL_A_BOX = 8  # more add nothing to an estimate of terms, and could overflow it


class _ExponentBox(NamedTuple):
    """The exponents e with low ≤ e ≤ high."""

    low: Vector
    high: Vector

    def plus(self, other: "_ExponentBox") -> "_ExponentBox":
        return _ExponentBox(
            lattice.moved(self.low, other.low), lattice.moved(self.high, other.high)
        )

    def intersection(self, other: "_ExponentBox") -> "_ExponentBox":
        low, high = map(max, self.low, other.low), map(min, self.high, other.high)
        return _ExponentBox(tuple(low), tuple(high))

    def complement(self, target: Vector) -> "_ExponentBox":
        """Return the exponents that add up to the target with one of these."""
        return _ExponentBox(tuple(map(sub, target, self.high)), tuple(map(sub, target, self.low)))

    @property
    def size(self) -> float:
        sides = (max(1, high - low + 1) for low, high in zip(self.low, self.high, strict=True))
        return capped_float(math.prod(sides))


class _Laurent(NamedTuple):
    """The Laurent polynomial t^offset · polynomial."""

    polynomial: fmpz_mpoly
    offset: Vector

    def times(self, other: "_Laurent", box: _ExponentBox) -> "_Laurent":
        """Return the part of the product within a box."""
        deadline.check()
        product = self.polynomial * other.polynomial
        offset = lattice.moved(self.offset, other.offset)
        for t, start, low, high in zip(product.context().gens(), offset, *box, strict=True):
            product = product % t ** max(0, high - start + 1) // t ** max(0, low - start)
        return _Laurent(product, tuple(map(max, offset, box.low)))

    def by_complement(self, target: Vector) -> dict[Vector, fmpz]:
        """Return the coefficients, keyed by what their exponents lack of the target."""
        rest = tuple(map(sub, target, self.offset))
        return {tuple(map(sub, rest, e)): value for e, value in polynomial_terms(self.polynomial)}


_Terms = list[tuple[Vector, Vector, fmpz]]  # the point u, the exponent and the value of each


class _StratumTerms:
    """The terms of one stratum, as integers that content / `term_denominator` turns into them."""

    def __init__(self, stratum: LinkedStratum) -> None:
        block = stratum.block
        self.stratum, self.fibre_size = stratum, fibre_size(block)
        program = Simplex(block.matrix, block.beta)
        ranges = [program.value_range(row) for row in stratum.links]
        self.box = _ExponentBox(
            tuple(int(math.ceil(low)) for low, _ in ranges),
            tuple(int(math.floor(high)) for _, high in ranges),
        )
        count_bits = costs.bits_per_count(block.x) - math.log2(len(block.x)) + 1  # less content
        self.bits = capped_float(block.largest_total) * max(1, count_bits)

    @cached_property
    def terms_and_content(self) -> tuple[_Terms, mpz]:
        """Return the terms divided by their gcd, and that gcd."""
        values = list(fibre_terms(self.stratum.block, self.fibre_size))
        content = reduce(gmpy2.gcd, (value for _, value in checked(values)), mpz(0))
        links = self.stratum.links
        terms = [(u, lattice.apply(links, u), fmpz(int(t // content))) for u, t in checked(values)]
        return terms, content

    def weighted(self, shift: Shift) -> _Terms:
        """Return the terms, times the falling factorials of a shift in this stratum's cells."""
        terms, _ = self.terms_and_content
        for cell, times in Counter(shift).items():
            if cell in self.stratum.cells:
                i = self.stratum.cells.index(cell)
                terms = [(u, e, value * math.perm(u[i], times)) for u, e, value in checked(terms)]
        return terms


def _box_of_product(strata: list[_StratumTerms]) -> _ExponentBox:
    return reduce(_ExponentBox.plus, (stratum.box for stratum in strata))


class _ProductTree:
    """The product of some strata. `box` holds those of its exponents that can reach the target."""

    def __init__(self, strata: list[_StratumTerms], outside: _ExponentBox, target: Vector) -> None:
        self.strata = strata
        self.cells = {cell for leaf in strata for cell in leaf.stratum.cells}
        self.box = _box_of_product(strata).intersection(outside.complement(target))
        self.bits = sum(leaf.bits for leaf in strata)
        points = math.prod(leaf.fibre_size.points for leaf in strata[:_STRATA_THAT_FILL_A_BOX])
        self.terms = min(self.box.size, points)
        self.children: list[_ProductTree] = []
        if middle := len(strata) // 2:
            left, right = strata[:middle], strata[middle:]
            for half, other_half in checked([(left, right), (right, left)]):
                others = outside.plus(_box_of_product(other_half))
                self.children.append(_ProductTree(half, others, target))
        self._products: dict[Shift, _Laurent] = {}

    def product(self, shift: Shift) -> _Laurent:
        """Return the product weighted by a shift. The unweighted one and the latest are kept."""
        shift = tuple(cell for cell in shift if cell in self.cells)
        if (product := self._products.get(shift)) is None:
            product = self._multiply(shift)
            unweighted = {key: value for key, value in self._products.items() if not key}
            self._products = unweighted | {shift: product}
        return product

    def _multiply(self, shift: Shift) -> _Laurent:
        if self.children:
            left, right = (child.product(shift) for child in self.children)
            return left.times(right, self.box)
        (leaf,) = self.strata
        coefficients = defaultdict[Vector, fmpz](fmpz)
        for _, exponent, value in checked(leaf.weighted(shift)):
            coefficients[tuple(map(sub, exponent, leaf.box.low))] += value
        ring = fmpz_mpoly_ctx.get(("t", len(leaf.box.low)), "lex")
        return _Laurent(ring.from_dict(coefficients), leaf.box.low)

    def cofactors(
        self, outside: _Laurent | None, shift: Shift, cells: set[int], target: Vector
    ) -> Iterator[tuple[_StratumTerms, _Laurent]]:
        """Yield the strata that hold some cells, each with its cofactor weighted by a shift.

        `outside` is the product of the strata that are not in this tree, or None at the root.
        """
        if outside and not self.children:
            yield self.strata[0], outside
        for child, sibling in zip(self.children, self.children[::-1], strict=True):
            if not cells.isdisjoint(child.cells):
                rest = sibling.product(shift)
                rest = outside.times(rest, child.box.complement(target)) if outside else rest
                yield from child.cofactors(rest, shift, cells, target)

    def pass_costs(self, outside_bits: float) -> tuple[Cost, Cost]:
        """Return the costs of the products up this tree and of the cofactors down it.

        `outside_bits` is 0 at the root, which multiplies nothing out.
        """
        up, down = Cost(0.0), Cost(0.0)
        for child, sibling in zip(self.children, self.children[::-1], strict=True):
            child_up, child_down = child.pass_costs(outside_bits + sibling.bits)
            up += child_up
            down += child_down
            if outside_bits:
                pairs, dense_terms = self.box.size * sibling.terms, self.box.plus(sibling.box).size
                down += costs.polynomial_product(pairs, outside_bits, sibling.bits, dense_terms)
        if self.children and outside_bits:
            left, right = self.children
            pairs, dense_terms = left.terms * right.terms, left.box.plus(right.box).size
            up += costs.polynomial_product(pairs, left.bits, right.bits, dense_terms)
        return up, down


class StrataConvolution:
    """The solver that multiplies the polynomials of the strata."""

    order = ANY_ORDER

    def __init__(self, stratification: Stratification, job: Job) -> None:
        self._target, self._job = stratification.target, job
        self._strata = [_StratumTerms(stratum) for stratum in checked(stratification.strata)]
        origin = (0,) * len(self._target)
        self._root = _ProductTree(self._strata, _ExponentBox(origin, origin), self._target)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v. Those with one prefix share a pass down."""
        last_cells: dict[Shift, set[int]] = defaultdict(set)
        for shift in filter(None, shifts):
            last_cells[shift[:-1]].add(shift[-1])
        with self._job.stage("convolution", len(self._strata) * (1 + len(last_cells))) as report:
            contents = []
            for leaf in self._strata:
                contents.append(leaf.terms_and_content[1])
                report(1)
            sums: dict[Shift, fmpz] = {(): self._normalizer}
            for prefix, cells in last_cells.items():
                sums.update(self._pass_down(prefix, cells, report))
        blocks = (leaf.stratum.block for leaf in checked(self._strata))
        divisor = balanced_product([term_denominator(b.x, b.largest_total) for b in blocks])
        return Moments([mpz(int(sums[v])) for v in shifts], balanced_product(contents), divisor)

    @cached_property
    def _normalizer(self) -> fmpz:
        left, right = (child.product(()) for child in self._root.children)
        partners = right.by_complement(tuple(map(sub, self._target, left.offset)))
        terms = polynomial_terms(left.polynomial)
        return sum(value * partners.get(exponent, 0) for exponent, value in checked(terms))

    def _pass_down(
        self, prefix: Shift, cells: set[int], report: Callable[[int], object]
    ) -> Iterator[tuple[Shift, fmpz]]:
        """Yield each shift that is the prefix and one of these cells, with its integer moment."""
        for leaf, cofactor in self._root.cofactors(None, prefix, cells, self._target):
            partners = cofactor.by_complement(self._target)
            terms = [(u, t * partners.get(e, 0)) for u, e, t in checked(leaf.weighted(prefix))]
            for i, cell in enumerate(checked(leaf.stratum.cells)):
                if cell in cells:
                    repeats = prefix.count(cell)
                    yield (*prefix, cell), sum(value * (u[i] - repeats) for u, value in terms)
            report(1)

    def cost(self, order: int) -> Cost:
        """Return the estimated cost of the moments up to an order."""
        root = self._root
        left, right = root.children
        up, down = root.pass_costs(0.0)
        seconds = up.seconds + (left.terms + right.terms) * costs.SERIES_LOOKUP * 2
        seconds += min(left.terms, right.terms) * costs.multiply(left.bits, right.bits)
        memory = (left.terms + right.terms) * (root.bits / 2 + 300)
        pass_seconds = down.seconds
        for leaf in self._strata:
            points, cells = leaf.fibre_size.points, len(leaf.stratum.cells)
            listing = costs.STRATUM_TERM + 12 * costs.multiply(leaf.bits, costs.WORD_BITS)
            seconds += costs.STRATUM + points * listing
            memory += points * (leaf.bits / 2 + 400 + 40 * cells)
            weighting = 3 * costs.SERIES_LOOKUP + costs.multiply(leaf.bits, root.bits)
            summing = cells * (costs.CALL + costs.multiply(root.bits, 0))
            pass_seconds += points * (weighting + summing)
        if order == 1:
            seconds += pass_seconds
        elif order > 1:  # each prefix also changes the products above its stratum
            seconds += (1 + len(root.cells) * costs.STRATA_PASSES) * (pass_seconds + up.seconds / 2)
        return Cost(seconds, memory + max(up.bytes, down.bytes if order else 0.0))


def convolution_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of the cheapest stratification of a block."""
    if block.table:  # its strata are its lines, which the series multiplies faster
        return []
    floor = Cost(costs.STRUCTURE + costs.STRATA_ENTRY * len(block.x) * len(block.rows))

    def plan_of(stratification: Stratification) -> Plan[Solver]:
        solver = StrataConvolution(stratification, job)
        strata, links = len(stratification.strata), len(stratification.target)
        note = f"{strata} strata with a shared state of dimension {links}"
        return Plan("convolution", solver.cost(order) + Cost(floor.seconds / 2), solver, note=note)

    def refine() -> list[Plan[Solver]]:
        plans = list(map(plan_of, islice(stratifications(block), _STRATIFICATIONS_COMPARED)))
        return [cheapest(plans)] if plans else []

    return [Plan.unfinished("convolution", floor, refine)]
