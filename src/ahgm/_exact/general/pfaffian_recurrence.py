"""The holonomic gradient method with symbolic Pfaffian matrices, from a Gröbner basis.

Y(β − a_i) = P_i Y(β) holds wherever P_i has no pole, so a step up is sound where neither P_i nor
its inverse has one. Such poles lie near the faces of the cone. The route therefore starts deeper
and deeper inside, from values summed directly, until its route meets none.
"""

import math
import random
from collections.abc import Sequence

from flint import fmpq_mat, fmpz_poly
from gmpy2 import mpq

from ahgm._algebra import toric
from ahgm._algebra.echelon import divided
from ahgm._algebra.rational_function import RationalFunction, generators, parts, substituted
from ahgm._algebra.relations import Shift, to_flint
from ahgm._algebra.weyl import GroebnerBasis, kept_basis
from ahgm._base.budget import Cost, require, size
from ahgm._base.caching import cached_property
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.binary_splitting import advance
from ahgm._exact.general.route import NearStart, Route, route_to
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.recurrence import Recurrence, State
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of


class PfaffianRecurrence:
    """One pass to β; the moments are normal forms. Check `regular` first."""

    order = 2

    def __init__(self, block: Block, groebner: GroebnerBasis, job: Job) -> None:
        self._block, self._groebner, self._job = block, groebner, job
        self._polytope = polytope_of(block.matrix)
        self._route = route_to(self._polytope, block.beta)

    @cached_property
    def regular(self) -> bool:
        """Whether the matrices of the route exist at these weights, and can be inverted."""
        chance = random.Random(0)
        point = (*(chance.randrange(2**40) for _ in self._block.beta), *self._block.x)
        try:
            matrices = [self._at(self._pfaffian(cell), point) for cell, _ in self._route.lines]
        except InputError:
            return False
        return all(matrix.det() for matrix in matrices)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        block, state = self._block, self._end.copy()
        monomials = [tuple(map(shift.count, range(len(block.x)))) for shift in shifts]
        try:
            forms = list(map(self._groebner.normal_form, monomials))
            state.transform(self._at(forms, (*block.beta, *block.x)))
        except InputError:  # a pole at this very β, so each value is summed from below
            near = self._near(Route(block.beta, None, ()), block.largest_total)
            state = near.state(
                [near.below_start(lattice.apply(block.matrix, m)) for m in monomials]
            )
        return Moments.of_state(state).times([weight_of(block.x, shift) for shift in shifts])

    def _pfaffian(self, cell: int) -> list[list[RationalFunction]]:
        groebner = self._groebner
        return [groebner.normal_form(toric.times_variable(s, cell)) for s in groebner.basis]

    @staticmethod
    def _at(rows: list[list[RationalFunction]], point: Sequence[mpq]) -> fmpq_mat:
        return fmpq_mat([[to_flint(entry(*point)) for entry in row] for row in checked(rows)])

    def _near(self, route: Route, depth: int) -> NearStart:
        points = size(self._polytope.volume * math.comb(depth + len(route.start), len(route.start)))
        cost = Cost(points * len(self._block.x) * costs.DIRECT_TERM, points * 300)
        require(cost, self._job.budget, "Passing the poles of the Pfaffians", 'Use method="auto".')
        return NearStart(self._polytope, self._block.x, route)

    @cached_property
    def _end(self) -> State:
        depth = 0
        while (recurrences := self._recurrences(route := self._deeper(depth))) is None:
            depth = 2 * depth + 1
        near = self._near(route, depth)
        offsets = (lattice.apply(self._block.matrix, s) for s in self._groebner.basis)
        state = near.state(list(map(near.below_start, offsets)))
        with self._job.stage("recurrences", sum(length for _, length in route.lines)) as report:
            for recurrence, (_, length) in zip(recurrences, route.lines, strict=True):
                advance(state, recurrence, length, costs.growth(self._block.x), self._job, report)
        return state

    def _deeper(self, depth: int) -> Route:
        start = self._route.start
        for cell, length in self._route.lines:
            start = lattice.moved(start, self._polytope.columns[cell], min(depth, length))
        lines = tuple(
            (cell, length - depth) for cell, length in self._route.lines if length > depth
        )
        return Route(start, self._route.edge, lines)

    def _recurrences(self, route: Route) -> list[Recurrence] | None:
        point, found = route.start, []
        for cell, length in route.lines:
            recurrence = self._upward(cell, point, length)
            if recurrence is None:
                return None
            found.append(recurrence)
            point = lattice.moved(point, self._polytope.columns[cell], length)
        return found

    def _upward(self, cell: int, point: Vector, length: int) -> Recurrence | None:
        """P⁻¹ for the steps from a point, or None if one of them meets a pole."""
        (k,) = generators(["k"])
        line = lattice.moved(point, self._polytope.columns[cell], k + 1)
        values = [*line, *(k * 0 + weight for weight in self._block.x)]
        rank = range(len(self._groebner.basis))
        try:
            lowering = [
                [substituted(entry, values) for entry in row]
                for row in checked(self._pfaffian(cell))
            ]
            raising = divided([[k * 0 + int(i == j) for j in rank] for i in rank], lowering)
        except ZeroDivisionError:
            return None
        (_, poles), (numerator, denominator) = _cleared(lowering), _cleared(raising)
        if any(0 <= root < length for root, _ in (poles * denominator).roots()):
            return None
        return Recurrence.from_rationals(numerator, denominator)


def regular_pfaffian(job: Job, block: Block) -> PfaffianRecurrence | None:
    """The solver of a block, or None where its weights are singular."""
    solver = PfaffianRecurrence(block, kept_basis(block.matrix, job.budget), job)
    return solver if solver.regular else None


def _cleared(matrix: list[list[RationalFunction]]) -> tuple[list[fmpq_mat], fmpz_poly]:
    """A matrix over Q(k) as coefficient matrices over one polynomial."""
    fractions = [
        [
            fmpz_poly([part[(e,)] for e in range(int(part.total_degree()) + 1)])
            for part in parts(entry)
        ]
        for row in matrix
        for entry in row
    ]
    common = fmpz_poly([1])
    for _, below in fractions:
        common *= below // common.gcd(below)
    entries = [above * (common // below) for above, below in fractions]
    powers = range(max(entry.degree() for entry in entries) + 1)
    return [fmpq_mat(len(matrix), len(matrix), [e[p] for e in entries]) for p in powers], common
