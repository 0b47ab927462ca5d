"""Z of a stratified model, as one coefficient of a product with a polynomial for each stratum.

Its exponents are that stratum's share of the linking equations. The products form a tree, and each
keeps only the exponents that can still reach the target. Going down the tree again gives each
stratum the product of all the others, and with it the means.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import sub
from typing import NamedTuple

import gmpy2
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, size
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.recurrence import product
from ahgm._exact.summation import enumeration
from ahgm._exact.summation.series import terms_of
from ahgm._exact.summation.strata import Stratification, Stratum
from ahgm._geometry import lattice
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.simplex import Simplex


class _Box(NamedTuple):
    """Bounds on exponents."""

    low: Vector
    high: Vector

    def plus(self, other: "_Box") -> "_Box":
        return _Box(*map(lattice.moved, self, other))

    def meet(self, other: "_Box") -> "_Box":
        return _Box(tuple(map(max, self.low, other.low)), tuple(map(min, self.high, other.high)))

    def complement(self, target: Vector) -> "_Box":
        """The exponents that add up to the target with one of these."""
        return _Box(tuple(map(sub, target, self.high)), tuple(map(sub, target, self.low)))

    @property
    def points(self) -> float:
        return size(math.prod(max(1, b - a + 1) for a, b in zip(*self, strict=True)))


class _Laurent(NamedTuple):
    """t^corner · polynomial."""

    polynomial: fmpz_mpoly
    corner: Vector

    def times(self, other: "_Laurent", box: _Box) -> "_Laurent":
        """The part of the product within a box."""
        deadline.check()
        result, corner = (
            self.polynomial * other.polynomial,
            lattice.moved(self.corner, other.corner),
        )
        for t, start, low, high in zip(result.context().gens(), corner, *box, strict=True):
            result = result % t ** max(0, high - start + 1) // t ** max(0, low - start)
        return _Laurent(result, tuple(map(max, corner, box.low)))

    def complements(self, target: Vector) -> dict[Vector, fmpz]:
        """The coefficients, by what their exponents lack of the target."""
        rest = tuple(map(sub, target, self.corner))
        return {tuple(map(sub, rest, e)): value for e, value in terms_of(self.polynomial)}


class _Leaf:
    """One stratum. Its terms are integers, on the scale content / `enumeration.common_scale`."""

    def __init__(self, stratum: Stratum) -> None:
        self.stratum, self.size = stratum, fibre_size(stratum.block)
        program = Simplex(stratum.block.matrix, stratum.block.beta)
        spans = [program.span(row) for row in stratum.links]
        self.box = _Box(
            tuple(int(math.ceil(low)) for low, _ in spans),
            tuple(int(math.floor(high)) for _, high in spans),
        )
        block = stratum.block
        self.bits = size(block.largest_total) * max(
            1, costs.growth(block.x) - math.log2(len(block.x)) + 1
        )

    @cached_property
    def listed(self) -> tuple[list[tuple[Vector, Vector, fmpz]], mpz]:
        """The point, the exponent and the integer of each term, and the content."""
        terms = list(enumeration.terms(self.stratum.block, self.size))
        content = reduce(gmpy2.gcd, (term for _, term in checked(terms)), mpz(0))
        links = self.stratum.links
        found = [(u, lattice.apply(links, u), fmpz(int(t // content))) for u, t in checked(terms)]
        return found, content

    def weighted(self, shift: Shift) -> list[tuple[Vector, Vector, fmpz]]:
        """The terms, times the falling factorials of a shift in the cells of this stratum."""
        terms = self.listed[0]
        for cell, times in Counter(shift).items():
            if cell in self.stratum.cells:
                place = self.stratum.cells.index(cell)
                terms = [(u, e, term * math.perm(u[place], times)) for u, e, term in checked(terms)]
        return terms


class _Node:
    """Some strata. `box` bounds the exponents of their product that matter."""

    def __init__(self, leaves: list[_Leaf], others: _Box, target: Vector) -> None:
        self.leaves, self.cells = leaves, {c for leaf in leaves for c in leaf.stratum.cells}
        self.box = _whole(leaves).meet(others.complement(target))
        self.bits = sum(leaf.bits for leaf in leaves)
        self.terms = min(self.box.points, math.prod(leaf.size.points for leaf in leaves[:8]))
        halves = leaves[: len(leaves) // 2], leaves[len(leaves) // 2 :]
        self.children = [
            _Node(half, others.plus(_whole(rest)), target)
            for half, rest in checked(zip(halves, halves[::-1], strict=True) if halves[0] else ())
        ]
        self._kept: dict[Shift, _Laurent] = {}

    def product(self, shift: Shift) -> _Laurent:
        """The product, with the falling factorials of a shift. The last and the plain are kept."""
        own = tuple(cell for cell in shift if cell in self.cells)
        if (found := self._kept.get(own)) is None:
            found = self._multiplied(own)
            self._kept = {key: value for key, value in self._kept.items() if not key} | {own: found}
        return found

    def _multiplied(self, shift: Shift) -> _Laurent:
        if self.children:
            left, right = (child.product(shift) for child in self.children)
            return left.times(right, self.box)
        (leaf,), sums = self.leaves, defaultdict[Vector, fmpz](fmpz)
        for _, exponent, term in checked(leaf.weighted(shift)):
            sums[tuple(map(sub, exponent, leaf.box.low))] += term
        ring = fmpz_mpoly_ctx.get(("t", len(leaf.box.low)), "lex")
        return _Laurent(ring.from_dict(sums), leaf.box.low)

    def cofactors(
        self, outside: _Laurent | None, shift: Shift, cells: set[int], target: Vector
    ) -> Iterator[tuple[_Leaf, _Laurent]]:
        """The strata of some cells, each with the product of all the others."""
        if outside and not self.children:
            yield self.leaves[0], outside
        for child, sibling in zip(self.children, self.children[::-1], strict=True):
            if not cells.isdisjoint(child.cells):
                rest = sibling.product(shift)
                rest = outside.times(rest, child.box.complement(target)) if outside else rest
                yield from child.cofactors(rest, shift, cells, target)

    def costs(self, outside_bits: float) -> tuple[Cost, Cost]:
        """Those of the products up to this node, and of the cofactors below it."""
        up, down = Cost(0.0), Cost(0.0)
        for child, other in zip(self.children, self.children[::-1], strict=True):
            below, within = child.costs(outside_bits + other.bits)
            up, down = up + below, down + within
            if outside_bits:
                slots = self.box.plus(other.box).points
                down += costs.polynomials(
                    (self.box.points, outside_bits), (other.terms, other.bits), slots
                )
        if self.children and outside_bits:
            left, right = self.children
            slots = left.box.plus(right.box).points
            up += costs.polynomials((left.terms, left.bits), (right.terms, right.bits), slots)
        return up, down


def _whole(leaves: list[_Leaf]) -> _Box:
    return reduce(_Box.plus, (leaf.box for leaf in leaves))


class Convolution:
    """The tree of products."""

    order = 64

    def __init__(self, stratification: Stratification, job: Job) -> None:
        self._target, self._job = stratification.target, job
        self._leaves = [_Leaf(stratum) for stratum in checked(stratification.strata)]
        origin = (0,) * len(self._target)
        self._root = _Node(self._leaves, _Box(origin, origin), self._target)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v. One way down serves all that differ in their last cell."""
        lasts: dict[Shift, set[int]] = defaultdict(set)
        for shift in filter(None, shifts):
            lasts[shift[:-1]].add(shift[-1])
        work = len(self._leaves) * (1 + len(lasts))
        with self._job.stage("convolution", work) as report:
            contents = []
            for leaf in self._leaves:
                contents.append(leaf.listed[1])
                report(1)
            found: dict[Shift, fmpz] = {(): self._normalizer}
            for first, cells in lasts.items():
                found.update(self._extended(first, cells, report))
        blocks = (leaf.stratum.block for leaf in checked(self._leaves))
        below = product([enumeration.common_scale(b.x, b.largest_total) for b in blocks])
        return Moments([mpz(int(found[shift])) for shift in shifts], product(contents), below)

    @cached_property
    def _normalizer(self) -> fmpz:
        left, right = (child.product(()) for child in self._root.children)
        others = right.complements(tuple(map(sub, self._target, left.corner)))
        return sum(value * others.get(e, 0) for e, value in checked(terms_of(left.polynomial)))

    def _extended(
        self, first: Shift, cells: set[int], report: Callable[[int], object]
    ) -> Iterator[tuple[Shift, fmpz]]:
        for leaf, cofactor in self._root.cofactors(None, first, cells, self._target):
            others = cofactor.complements(self._target)
            terms = [(u, term * others.get(e, 0)) for u, e, term in checked(leaf.weighted(first))]
            for place, cell in enumerate(checked(leaf.stratum.cells)):
                if cell in cells:
                    taken = first.count(cell)
                    yield (*first, cell), sum(term * (u[place] - taken) for u, term in terms)
            report(1)

    def cost(self, order: int) -> Cost:
        """The estimated cost of the moments up to an order."""
        root, (left, right) = self._root, self._root.children
        up, down = root.costs(0.0)
        shorter = min(left.terms, right.terms)
        seconds = (left.terms + right.terms) * costs.SERIES_LOOKUP * 2
        seconds += shorter * costs.multiply(left.bits, right.bits)
        kept, sums = (left.terms + right.terms) * (root.bits / 2 + 300), 0.0
        for leaf in self._leaves:
            points, cells = leaf.size.points, len(leaf.stratum.cells)
            seconds += costs.STRATUM + points * (
                costs.STRATUM_TERM + 12 * costs.multiply(leaf.bits, 64)
            )
            kept += points * (leaf.bits / 2 + 400 + 40 * cells)
            cell = costs.CALL + costs.multiply(root.bits, 0)
            sums += points * (
                3 * costs.SERIES_LOOKUP + costs.multiply(leaf.bits, root.bits) + cells * cell
            )
        passes = min(order, 1) + (order > 1) * len(root.cells) * 0.75
        seconds += (
            up.seconds + passes * (down.seconds + sums) + (order > 1) * passes * up.seconds / 2
        )
        return Cost(seconds, kept + max(up.bytes, down.bytes * bool(order)))
