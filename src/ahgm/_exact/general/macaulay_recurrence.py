"""The holonomic gradient method by the Macaulay-type matrix, at regular weights.

Weights are regular where the elimination finds a basis Y as large as the volume of A, the rank. It
gives the lowering matrix P(k) with Y(β − a) = P Y(β) along each segment of a route. A step up is
P⁻¹, whose denominator is the known b-function and has no zero on the way.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from flint import fmpq_mat, fmpz_poly

from ahgm._algebra import dense
from ahgm._algebra.b_function import b_degree, b_function
from ahgm._algebra.elimination import Elimination
from ahgm._algebra.forms import widest_level
from ahgm._algebra.relations import Line
from ahgm._base.budget import Cost, capped_float
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.binary_splitting import RunSize, advance
from ahgm._exact.general import matrix_polynomials
from ahgm._exact.general.path import PathSolver
from ahgm._exact.general.route import (
    Descent,
    FacePlanner,
    FaceStart,
    Route,
    descent_to_face,
    face_parts,
    route_to,
    symbols_at_start,
)
from ahgm._exact.moments import Solver
from ahgm._exact.recurrence import (
    Recurrence,
    ReportSteps,
    ScaledVector,
    column_vector,
    integer_matrices,
    matrix_at,
)
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of

_EASY_VOLUME_DIMENSION = 10  # past it, in both the fibre and the cone, even the volume takes long
_LARGEST_RANK_BITS = 60  # keeps a guess within floats; far less is past any budget
_FACES_PAY_FROM = 15  # times the cost of one small polytope


@dataclass(frozen=True)
class _RegularStretch:
    """`length` steps up from a point, along the column of a cell."""

    polytope: Polytope
    elimination: Elimination
    point: Vector
    cell: int
    length: int

    def apply(self, vector: ScaledVector, growth: float, job: Job, report: ReportSteps) -> None:
        a = self.polytope.columns[self.cell]
        line = Line(lattice.moved(self.point, a), a)
        needed_part = line if self.length > 1 else Line.at(line.base)
        lowering = self.elimination.lowering_matrix(self.cell, needed_part)
        if _is_short(self.polytope, self.cell, self.length):
            for k in range(self.length):
                raised = dense.solve(
                    matrix_at(lowering, k), fmpq_mat(column_vector(vector.entries))
                )
                numerators, divisor = raised.numer_denom()
                vector.assign(numerators.entries(), divisor)
            report(self.length)
        else:
            recurrence = _raising_recurrence(lowering, b_function(self.polytope, line))
            advance(vector, recurrence, self.length, growth, job, report)


def _raising_recurrence(lowering: list[fmpq_mat], b: fmpz_poly) -> Recurrence:
    """Return the recurrence whose step is P(k)⁻¹, given P by powers of k and its b-function."""
    matrix, scale = integer_matrices(lowering)
    identity = matrix[0] ** 0
    quotient = matrix_polynomials.left_divide(
        matrix, matrix_polynomials.times([identity], b * scale)
    )
    if quotient is None:
        raise AhgmError(
            "a recurrence failed its proof, so no value is given; please report this input"
        )
    numerator, divisor = quotient
    return Recurrence(tuple(numerator), b * divisor)


def _is_short(polytope: Polytope, cell: int, length: int) -> bool:
    """Return whether solving with P at each step is cheaper than inverting it once."""
    return length <= b_degree(polytope, polytope.columns[cell])


def solver_along_route(block: Block, route: Route, elimination: Elimination, job: Job) -> Solver:
    polytope, point = polytope_of(block.matrix), route.start
    stretches = []
    for cell, length in route.segments:
        stretches.append(_RegularStretch(polytope, elimination, point, cell, length))
        point = lattice.moved(point, polytope.columns[cell], length)
    start = partial(symbols_at_start, block, route, elimination.relations, elimination.basis)
    return PathSolver(block, elimination, start, stretches, job)


def solver_from_face(
    block: Block, descent: Descent, elimination: Elimination, plan_face: FacePlanner, job: Job
) -> Solver | None:
    """Return the solver that climbs from a face, or None if that face has no solver."""
    polytope, point = polytope_of(block.matrix), descent.end(block)
    start = FaceStart(block, point, elimination.relations, elimination.basis)
    if start.find_solvers(plan_face) is None:
        return None
    stretch = _RegularStretch(polytope, elimination, point, descent.cell, descent.length)
    return PathSolver(block, elimination, start.values, [stretch], job)


class CostedRoute(NamedTuple):
    """A route at full rank, or the descent to a face from which to climb, with its cost."""

    cost: Cost
    route: Route | Descent


def cheapest_route(block: Block) -> CostedRoute:
    """Return the cheaper of the route from near 0 and the climb from a face."""
    polytope = polytope_of(block.matrix)
    route = route_to(polytope, block.beta)
    full_rank = CostedRoute(route_cost(block, route), route)
    if full_rank.cost.seconds < _FACES_PAY_FROM * costs.POLYTOPE or len(route.segments) < 2:
        return full_rank
    if (descent := descent_to_face(polytope, block.beta)) is None:
        return full_rank
    counts = capped_float(block.largest_total - descent.length)
    cost = elimination_cost(polytope) + _segment_cost(block, descent.cell, descent.length, counts)
    cost += face_cost(block, descent)
    return CostedRoute(cost, descent) if cost < full_rank.cost else full_rank


def face_cost(block: Block, descent: Descent) -> Cost:
    """Return the estimated cost of the values on the face where a descent ends."""
    cost = Cost(0.0)
    for part in face_parts(block, descent.end(block)):
        if part.block.kernel_dimension:
            cost += Cost(3 * costs.POLYTOPE) + cheapest_route(part.block).cost
    return cost


def least_rank(matrix: Matrix) -> int:
    """Return a guess from below at the volume, for deciding whether to compute it."""
    kernel_dimension = len(matrix[0]) - len(matrix)
    dimension = min(kernel_dimension, len(matrix) - 1)
    if dimension <= _EASY_VOLUME_DIMENSION:
        return kernel_dimension + 1
    return 1 << min(dimension + 2, _LARGEST_RANK_BITS)


def least_cost(rank: int) -> Cost:
    """Return a floor for the cost of an elimination, from its rank alone."""
    size = capped_float(rank)
    return Cost(costs.POLYTOPE + costs.RANK_CUBED * size**3, 100 * size**2)


def _rows_seconds(polytope: Polytope, level: int | None = None) -> float:
    """Return the time of writing down the rows of the widest level."""
    width, in_moments = widest_level(polytope, level)
    if in_moments:
        return capped_float(width) ** 2 * costs.DENSE_TERM
    return capped_float(width) * len(polytope.columns) * len(polytope.origin) * costs.SPARSE_TERM


def elimination_cost(polytope: Polytope, level: int | None = None) -> Cost:
    """Return the estimated cost of finding the basis, or of the elimination up to a level."""
    width = capped_float(widest_level(polytope, level)[0])
    seconds = costs.ELIMINATION_SETUP + _rows_seconds(polytope, level) + costs.PIVOT * width**3
    return Cost(seconds, 200 * width**2)


def route_cost(block: Block, route: Route) -> Cost:
    """Return the estimated cost of the elimination and of one pass along a route."""
    cost = elimination_cost(polytope_of(block.matrix))
    counts = capped_float(route.edge.length) if route.edge else 0.0
    for cell, length in route.segments:
        cost += _segment_cost(block, cell, length, counts)
        counts += capped_float(length)
    return cost


def _segment_cost(block: Block, cell: int, length: int, start_counts: float) -> Cost:
    """Return the cost of finding and taking the steps of a segment, from |u| = start_counts.

    P is found by reducing rows of the elimination. A short segment then solves with P at each
    step. A long one inverts P once, and runs the recurrence whose denominator is the b-function.
    """
    polytope, bits_per_count = polytope_of(block.matrix), costs.block_bits_per_count(block)
    rank, levels = polytope.volume, len(polytope.h_star_vector)
    width, in_moments = widest_level(polytope)
    steps, start_bits = capped_float(length), start_counts * bits_per_count
    p_degree = max(1, min(levels, block.kernel_dimension) - 1)  # in k, about
    # An entry of P is as long as a discriminant. That is shorter where few counts are free.
    discriminant_bits = (
        p_degree * rank * bits_per_count * min(1, block.kernel_dimension / len(block.beta))
    )
    length_share = costs.MOMENT_LENGTH_SHARE if in_moments else costs.LOWERING_LENGTH_SHARE
    p_bits = costs.LOWERING_LEAST_BITS + length_share * discriminant_bits
    product_seconds = costs.multiply(p_bits)
    reduction = costs.LINE_SETUP + _rows_seconds(polytope)
    reduction += width * rank * (width + levels * rank) * product_seconds * costs.REDUCTION_SHARE
    if _is_short(polytope, cell, length):
        solving = rank**3 * product_seconds + rank**2 * costs.multiply(start_bits, p_bits * rank)
        return Cost(reduction + steps * solving)
    degree = b_degree(polytope, polytope.columns[cell])
    step_bits = p_bits + degree * math.log2(start_counts + steps)
    run = RunSize(rank, degree + p_degree // 2, steps, step_bits, bits_per_count, start_bits)
    inversion = costs.inversion((degree + p_degree) * (p_degree + 1), rank, rank, p_bits)
    return Cost(reduction + inversion) + run.cheapest_chunking().cost
