"""Z of a stratified model, as one coefficient of a product with a polynomial for each stratum.

Strata are sets of cells with equations of their own, which only a few further equations link. An
equation is a row of A with its entry of β appended.

A stratum's polynomial sums its terms x^u / u!, with its share of the linking equations as the
exponent. Z is the coefficient at the target, the right side of those equations. The products form a
binary tree, and each keeps only a box (a range in each coordinate) of exponents that can still
reach the target. Going down the tree again gives each stratum its cofactor, the product of all the
others, and with it the means. For a higher moment, the terms are first weighted by the falling
factorials [u]_v of the prefix of its shift v, which is all but the last cell.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from operator import sub
from typing import NamedTuple

import gmpy2
from flint import fmpz, fmpz_mat, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._exact import costs
from ahgm._exact.moments import ANY_ORDER, Moments, Solver
from ahgm._exact.products import balanced_product, term_denominator
from ahgm._exact.summation.enumeration import fibre_terms
from ahgm._exact.summation.series import polynomial_terms
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre import require_finite_fibres
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.integer_arrays import entry_bits
from ahgm._geometry.simplex import Simplex

_MOST_LINKS = 6  # each is a variable of the polynomials that a convolution multiplies
_STRATIFICATIONS_COMPARED = 3  # coarser ones are hardly ever quicker
_SEARCHES_REPAID = 20  # a job that takes as long as so many searches is worth further ones
_STRATA_THAT_FILL_A_BOX = 8  # more add nothing to an estimate of terms, and could overflow it


@dataclass(frozen=True)
class LinkedStratum:
    """Some cells, their own problem, and their columns of the linking equations."""

    cells: Vector
    block: Block
    links: Matrix


@dataclass(frozen=True)
class Stratification:
    """The fibre is the product of those of the strata, cut by Σ links · u = target."""

    strata: list[LinkedStratum]
    target: Vector


def stratifications(block: Block) -> Iterator[Stratification]:
    """Yield the stratifications that the sparse equations of a block show, the finest first."""
    equations = [(*row, value) for row, value in zip(block.rows, block.values, strict=True)]
    any_shown = False
    for stratification in _stratifications_by(block, equations):
        any_shown = True
        yield stratification
    if not any_shown:  # a design in contrasts leaves the equations of one stratum to be implied
        bound = lattice.lll_bound(len(block.beta), len(block.x), entry_bits(block.matrix))
        equations += isolated(_short_equations, block.matrix, block.beta, at_most=bound)
        yield from _stratifications_by(block, equations)


def _other_stratifications(block: Block, first: Stratification) -> Iterator[Stratification]:
    """Yield stratifications as fine as the first, such as those by the other axes of a table.

    Each is found by preferring the equations that link the strata of the one before.
    """
    equations = [(*row, value) for row, value in zip(block.rows, block.values, strict=True)]
    seen = [{stratum.cells for stratum in first.strata}]
    for _ in range(_STRATIFICATIONS_COMPARED - 1):
        stratum_of = {cell: cells for cells in seen[-1] for cell in cells}
        equations.sort(key=partial(_is_within_one, stratum_of))
        other = next(_stratifications_by(block, equations), None)
        if other is None or (cells := {stratum.cells for stratum in other.strata}) in seen:
            return
        seen.append(cells)
        yield other


def _is_within_one(stratum_of: dict[int, Vector], equation: Vector) -> bool:
    return len({stratum_of[cell] for cell, entry in enumerate(equation[:-1]) if entry}) == 1


def _short_equations(matrix: Matrix, beta: Vector) -> list[Vector]:
    """Return an LLL-reduced basis of the equations."""
    rows, transform = map(lattice.rows_of, fmpz_mat(matrix).lll(transform=True))
    return [(*row, value) for row, value in zip(rows, lattice.apply(transform, beta), strict=True)]


def _stratifications_by(block: Block, equations: list[Vector]) -> Iterator[Stratification]:
    equations = sorted(equations, key=lambda row: sum(map(bool, row[:-1])))
    supports = [[cell for cell, entry in enumerate(row[:-1]) if entry] for row in equations]
    for stratum_of in _partitions(supports, len(block.x)):
        within: dict[Vector, list[Vector]] = {cells: [] for cells in stratum_of}
        linking = []
        for equation, support in zip(equations, supports, strict=True):
            cells = stratum_of[support[0]]
            if all(stratum_of[cell] is cells for cell in support):
                within[cells].append(equation)
            else:
                linking.append(equation)
        if all(within.values()) and (stratification := _stratify(block, within, tuple(linking))):
            yield stratification


def _stratify(
    block: Block, within: dict[Vector, list[Vector]], linking: Matrix
) -> Stratification | None:
    """Return the strata with these cells and equations, if all are finite and links are few."""
    matrices = {cells: lattice.select_columns(tuple(within[cells]), cells) for cells in within}
    rank_within = sum(fmpz_mat(rows).rank() for rows in checked(matrices.values()))
    if len(block.beta) - rank_within > _MOST_LINKS or not all(map(_is_finite, matrices.values())):
        return None
    blocks = {
        cells: Block(
            rows, tuple(row[-1] for row in within[cells]), tuple(block.x[c] for c in cells)
        )
        for cells, rows in matrices.items()
    }
    # Of the linking equations, keep a basis of those that a move within a stratum can change.
    # Those of the smallest counts come first, since they give the polynomials of least degree.
    linking = tuple(sorted(linking, key=lambda row: abs(row[-1])))
    changes = [
        lattice.apply(lattice.select_columns(linking, cells), move)
        for cells, stratum in checked(blocks.items())
        for move in lattice.kernel(stratum.matrix)
    ]
    links = tuple(linking[index] for index in lattice.independent_columns(tuple(changes)))
    strata = [
        LinkedStratum(cells, stratum, lattice.select_columns(links, cells))
        for cells, stratum in blocks.items()
    ]
    return Stratification(strata, tuple(row[-1] for row in links))


def _partitions(supports: list[list[int]], width: int) -> Iterator[list[Vector]]:
    """Yield ever coarser partitions of the cells, as the set that holds each cell.

    Each equation joins the sets of its cells, unless the result would pass a limit on the size.
    The limit rises until a set could hold over two thirds of the cells, where little is gained.
    """
    size_limit = 2
    while 3 * size_limit <= 2 * width:
        set_of: list[Vector] = [(cell,) for cell in range(width)]
        smallest_refused = width
        for support in checked(supports):
            joined = tuple(sorted(set().union(*(set_of[cell] for cell in support))))
            if len(joined) > size_limit:
                smallest_refused = min(smallest_refused, len(joined))
                continue
            for cell in joined:
                set_of[cell] = joined
        yield set_of
        size_limit = smallest_refused


def _is_finite(rows: Matrix) -> bool:
    try:
        require_finite_fibres(rows)
    except InputError:
        return False
    return True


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

    def subtracted_from(self, target: Vector) -> "_ExponentBox":
        """Return the box of target − e, for e in this box."""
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

    def by_missing_exponent(self, target: Vector) -> dict[Vector, fmpz]:
        """Return the coefficients, keyed by target − e, where e is the exponent of each."""
        rest = tuple(map(sub, target, self.offset))
        return {tuple(map(sub, rest, e)): value for e, value in polynomial_terms(self.polynomial)}


_Terms = list[tuple[Vector, Vector, fmpz]]  # the point u, the exponent and the value of each


class _StratumTerms:
    """The terms of one stratum, as coprime integers: x^u / u! = integer · gcd / `term_denominator`.

    `box` bounds their exponents links · u, by linear programming. `term_bits` estimates the
    length of one integer, and serves only to estimate costs.
    """

    def __init__(self, stratum: LinkedStratum) -> None:
        block = stratum.block
        self.stratum, self.fibre_size = stratum, fibre_size(block)
        program = Simplex(block.matrix, block.beta)
        ranges = [program.value_range(row) for row in stratum.links]
        self.box = _ExponentBox(
            tuple(int(math.ceil(low)) for low, _ in ranges),
            tuple(int(math.floor(high)) for _, high in ranges),
        )
        # With integer weights, each count adds about log2(Σ weights) bits to a term. As a rule of
        # thumb, dividing the terms by their gcd leaves log2(2 · mean weight) of those.
        bits_per_count = costs.bits_per_count(block.x) - math.log2(len(block.x)) + 1
        self.term_bits = capped_float(block.largest_total) * max(1, bits_per_count)

    @cached_property
    def terms_and_gcd(self) -> tuple[_Terms, mpz]:
        """Return the terms divided by their gcd, and that gcd."""
        values = list(fibre_terms(self.stratum.block, self.fibre_size))
        gcd = reduce(gmpy2.gcd, (value for _, value in checked(values)), mpz(0))
        links = self.stratum.links
        terms = [(u, lattice.apply(links, u), fmpz(int(t // gcd))) for u, t in checked(values)]
        return terms, gcd

    def weighted(self, shift: Shift) -> _Terms:
        """Return the terms, times the falling factorials of a shift in this stratum's cells."""
        terms, _ = self.terms_and_gcd
        for cell, times in Counter(shift).items():
            if cell in self.stratum.cells:
                i = self.stratum.cells.index(cell)
                terms = [(u, e, value * math.perm(u[i], times)) for u, e, value in checked(terms)]
        return terms


def _box_of_product(strata: list[_StratumTerms]) -> _ExponentBox:
    return reduce(_ExponentBox.plus, (stratum.box for stratum in strata))


class _ProductTree:
    """The product of the polynomials of some strata, with a child for each half of them.

    The strata outside this tree add an exponent in `others_box`. So only exponents in
    target − `others_box` can reach the target, and `box` holds those that the product can have.
    `term_bits` and `term_count` estimate the size of the product, for its cost.
    """

    def __init__(
        self, strata: list[_StratumTerms], others_box: _ExponentBox, target: Vector
    ) -> None:
        self.strata = strata
        self.cells = {cell for leaf in strata for cell in leaf.stratum.cells}
        self.box = _box_of_product(strata).intersection(others_box.subtracted_from(target))
        self.term_bits = sum(leaf.term_bits for leaf in strata)
        points = math.prod(leaf.fibre_size.points for leaf in strata[:_STRATA_THAT_FILL_A_BOX])
        self.term_count = min(self.box.size, points)
        self.children: list[_ProductTree] = []
        if middle := len(strata) // 2:
            left, right = strata[:middle], strata[middle:]
            for half, other_half in checked([(left, right), (right, left)]):
                box_outside_half = others_box.plus(_box_of_product(other_half))
                self.children.append(_ProductTree(half, box_outside_half, target))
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
        self, cofactor: _Laurent | None, shift: Shift, cells: set[int], target: Vector
    ) -> Iterator[tuple[_StratumTerms, _Laurent]]:
        """Yield the strata that hold some cells, each with its cofactor weighted by a shift.

        `cofactor` is the product of the strata that are not in this tree, or None at the root.
        """
        if cofactor and not self.children:
            yield self.strata[0], cofactor
        for child, sibling in zip(self.children, self.children[::-1], strict=True):
            if not cells.isdisjoint(child.cells):
                others = sibling.product(shift)
                if cofactor:
                    others = cofactor.times(others, child.box.subtracted_from(target))
                yield from child.cofactors(others, shift, cells, target)

    def pass_costs(self, cofactor_bits: float) -> tuple[Cost, Cost]:
        """Return the costs of the products up this tree and of the cofactors down it.

        `cofactor_bits` is the length of a coefficient of this tree's cofactor. It is 0 at the root,
        whose product is never formed, since only one of its coefficients is wanted.
        """
        up, down = Cost(0.0), Cost(0.0)
        for child, sibling in zip(self.children, self.children[::-1], strict=True):
            child_up, child_down = child.pass_costs(cofactor_bits + sibling.term_bits)
            up += child_up
            down += child_down
            if cofactor_bits:
                pairs = self.box.size * sibling.term_count
                dense_terms = self.box.plus(sibling.box).size
                down += costs.polynomial_product(
                    pairs, cofactor_bits, sibling.term_bits, dense_terms
                )
        if self.children and cofactor_bits:
            left, right = self.children
            pairs, dense_terms = left.term_count * right.term_count, left.box.plus(right.box).size
            up += costs.polynomial_product(pairs, left.term_bits, right.term_bits, dense_terms)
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
            gcds = []
            for leaf in self._strata:
                _, gcd = leaf.terms_and_gcd
                gcds.append(gcd)
                report(1)
            sums: dict[Shift, fmpz] = {(): self._normalizer}
            for prefix, cells in last_cells.items():
                sums.update(self._pass_down(prefix, cells, report))
        blocks = (leaf.stratum.block for leaf in checked(self._strata))
        divisor = balanced_product([term_denominator(b.x, b.largest_total) for b in blocks])
        return Moments([mpz(int(sums[v])) for v in shifts], balanced_product(gcds), divisor)

    @cached_property
    def _normalizer(self) -> fmpz:
        left, right = (child.product(()) for child in self._root.children)
        partners = right.by_missing_exponent(tuple(map(sub, self._target, left.offset)))
        terms = polynomial_terms(left.polynomial)
        return sum(value * partners.get(exponent, 0) for exponent, value in checked(terms))

    def _pass_down(
        self, prefix: Shift, cells: set[int], report: Callable[[int], object]
    ) -> Iterator[tuple[Shift, fmpz]]:
        """Yield each shift that is the prefix and one of these cells, with its integer moment."""
        for leaf, cofactor in self._root.cofactors(None, prefix, cells, self._target):
            partners = cofactor.by_missing_exponent(self._target)
            terms = [(u, t * partners.get(e, 0)) for u, e, t in checked(leaf.weighted(prefix))]
            for i, cell in enumerate(checked(leaf.stratum.cells)):
                if cell in cells:
                    repeats = prefix.count(cell)
                    yield (*prefix, cell), sum(value * (u[i] - repeats) for u, value in terms)
            report(1)

    def cost(self, order: int) -> Cost:
        """Return the estimated cost of the moments up to an order.

        Z takes a listing of each stratum, the products up the tree, and a scalar product at the
        root. Each prefix takes a pass down. 300, 400 and 40 are rough bytes of Python objects.
        """
        root = self._root
        left, right = root.children
        up, down = root.pass_costs(cofactor_bits=0.0)
        seconds = up.seconds + (left.term_count + right.term_count) * costs.SERIES_LOOKUP * 2
        products = min(left.term_count, right.term_count)
        seconds += products * costs.multiply(left.term_bits, right.term_bits)
        memory = (left.term_count + right.term_count) * (root.term_bits / 2 + 300)
        pass_seconds = down.seconds
        for leaf in self._strata:
            points, cells = leaf.fibre_size.points, len(leaf.stratum.cells)
            listing = costs.STRATUM_TERM + 12 * costs.multiply(leaf.term_bits, costs.WORD_BITS)
            seconds += costs.STRATUM + points * listing
            memory += points * (leaf.term_bits / 2 + 400 + 40 * cells)
            weighting = 3 * costs.SERIES_LOOKUP + costs.multiply(leaf.term_bits, root.term_bits)
            summing = cells * (costs.CALL + costs.multiply(root.term_bits, 0))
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
        candidates = list(islice(stratifications(block), _STRATIFICATIONS_COMPARED))
        plans = list(map(plan_of, candidates))
        if plans and cheapest(plans).cost.seconds > _SEARCHES_REPAID * floor.seconds:
            plans += map(plan_of, _other_stratifications(block, candidates[0]))
        return [cheapest(plans)] if plans else []

    return [Plan.unfinished("convolution", floor, refine)]
