"""The holonomic gradient method with symbolic Pfaffian matrices, from a Gröbner basis.

Y(β − a_i) = P_i Y(β) holds wherever P_i has no pole, so a step up is sound where neither P_i nor
its inverse has one. Such poles lie near the faces of the cone. The route therefore starts deeper
and deeper inside, from values summed directly, until it meets none. Its depth is the number of
steps of each segment that those sums replace.
"""

import math
import random
from collections.abc import Sequence

from flint import fmpq_mat, fmpz_mpoly, fmpz_poly
from gmpy2 import mpq

from ahgm._algebra import toric
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.rational_function import (
    RationalFunction,
    generators,
    numerator_and_denominator,
    substitute,
)
from ahgm._algebra.relations import Shift, to_flint
from ahgm._algebra.weyl import GroebnerBasis, cached_groebner_basis
from ahgm._base.budget import Cost, capped_float, require
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.binary_splitting import advance
from ahgm._exact.general import matrix_polynomials
from ahgm._exact.general.route import DirectSum, Route, RouteSegment, route_to
from ahgm._exact.moments import Moments, monomial
from ahgm._exact.recurrence import Recurrence, ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_FunctionMatrix = list[list[RationalFunction]]


class PfaffianRecurrence:
    """The solver that moves Y to β once; the moments are normal forms. It needs regular weights."""

    order = 2

    def __init__(self, block: Block, groebner: GroebnerBasis, job: Job) -> None:
        self._block, self._groebner, self._job = block, groebner, job
        self._polytope = polytope_of(block.matrix)
        self._route = route_to(self._polytope, block.beta)

    def is_regular(self) -> bool:
        """Return whether the route's matrices exist and are invertible here, at a random β."""
        rng = random.Random(0)
        point = (*(rng.randrange(2**40) for _ in self._block.beta), *self._block.x)
        try:
            matrices = [_evaluate(self._pfaffian(cell), point) for cell, _ in self._route.segments]
        except InputError:
            return False
        return all(matrix.det() for matrix in matrices)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        block, vector = self._block, self._values_at_beta.copy()
        exponents = [tuple(map(shift.count, range(len(block.x)))) for shift in shifts]
        try:
            normal_forms = list(map(self._groebner.normal_form, exponents))
            vector.transform(_evaluate(normal_forms, (*block.beta, *block.x)))
        except InputError:  # a pole at this very β, so each value is summed from below
            vector = self._sum_directly(Route(block.beta, None, ()), block.largest_total, exponents)
        return Moments.of_vector(vector).times([monomial(block.x, shift) for shift in shifts])

    def _pfaffian(self, cell: int) -> _FunctionMatrix:
        groebner = self._groebner
        return [groebner.normal_form(toric.times_variable(s, cell)) for s in groebner.basis]

    def _sum_directly(self, route: Route, depth: int, exponents: Sequence[Vector]) -> ScaledVector:
        """Return Z(start − Av) for each exponent v, where the start is `depth` steps inside."""
        block, dimension = self._block, len(route.start)
        points = capped_float(self._polytope.volume * math.comb(depth + dimension, dimension))
        cost = Cost(points * len(block.x) * costs.DIRECT_TERM, points * 300)
        require(cost, self._job.budget, "Passing the poles of the Pfaffians", 'Use method="auto".')
        direct = DirectSum(self._polytope, block.x, route)
        values = [direct.below_start(lattice.apply(block.matrix, v)) for v in exponents]
        return direct.to_vector(values)

    @cached_property
    def _values_at_beta(self) -> ScaledVector:
        depth = 0
        while (recurrences := self._recurrences(route := self._route_from(depth))) is None:
            depth = 2 * depth + 1
        vector = self._sum_directly(route, depth, self._groebner.basis)
        growth = costs.bits_per_count(self._block.x)
        with self._job.stage("recurrences", route.length) as report:
            for recurrence, segment in zip(recurrences, route.segments, strict=True):
                advance(vector, recurrence, segment.length, growth, self._job, report)
        return vector

    def _route_from(self, depth: int) -> Route:
        """Return the route whose start includes the first `depth` steps of each segment."""
        start, segments = self._route.start, []
        for cell, length in self._route.segments:
            start = lattice.moved(start, self._polytope.columns[cell], min(depth, length))
            if length > depth:
                segments.append(RouteSegment(cell, length - depth))
        return Route(start, self._route.edge, tuple(segments))

    def _recurrences(self, route: Route) -> list[Recurrence] | None:
        """Return the recurrence of each segment, or None if one of them meets a pole."""
        point, recurrences = route.start, []
        for cell, length in route.segments:
            if (recurrence := self._raising_recurrence(cell, point, length)) is None:
                return None
            recurrences.append(recurrence)
            point = lattice.moved(point, self._polytope.columns[cell], length)
        return recurrences

    def _raising_recurrence(self, cell: int, point: Vector, length: int) -> Recurrence | None:
        """Return P⁻¹ for the steps from a point, or None if one of them meets a pole."""
        (k,) = generators(["k"])
        zero = k * 0  # added to a number, it makes a rational function of k
        beta = lattice.moved(point, self._polytope.columns[cell], k + 1)
        values = [*beta, *(zero + weight for weight in self._block.x)]
        indices = range(len(self._groebner.basis))
        identity = [[zero + int(i == j) for j in indices] for i in indices]
        try:
            lowering = [
                [substitute(f, values) for f in row] for row in checked(self._pfaffian(cell))
            ]
            raising = right_divide(identity, lowering)
        except ZeroDivisionError:
            return None
        _, lowering_denominator = _over_one_denominator(lowering)
        numerator, denominator = _over_one_denominator(raising)
        if any(0 <= pole < length for pole, _ in (lowering_denominator * denominator).roots()):
            return None
        return Recurrence.from_rationals(numerator, denominator)


def solver_if_regular(job: Job, block: Block) -> PfaffianRecurrence | None:
    """Return the solver of a block, or None where its weights are singular."""
    solver = PfaffianRecurrence(block, cached_groebner_basis(block.matrix, job.budget), job)
    return solver if solver.is_regular() else None


def _evaluate(matrix: _FunctionMatrix, point: Sequence[mpq]) -> fmpq_mat:
    return fmpq_mat([[to_flint(entry(*point)) for entry in row] for row in checked(matrix)])


def _over_one_denominator(matrix: _FunctionMatrix) -> tuple[list[fmpq_mat], fmpz_poly]:
    """Return the numerator of a square matrix over Q(k), by powers of k, and its denominator."""

    def univariate(polynomial: fmpz_mpoly) -> fmpz_poly:
        return fmpz_poly([polynomial[(e,)] for e in range(int(polynomial.total_degree()) + 1)])

    fractions = [list(map(univariate, numerator_and_denominator(f))) for row in matrix for f in row]
    denominator = fmpz_poly([1])
    for _, q in fractions:
        denominator *= q // denominator.gcd(q)
    entries = [p * (denominator // q) for p, q in fractions]
    return list(map(fmpq_mat, matrix_polynomials.from_entries(entries, len(matrix)))), denominator
