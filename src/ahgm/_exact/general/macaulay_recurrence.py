"""Recurrences from the Macaulay-type matrix at regular weights: one for each line of a route."""

import math
from dataclasses import dataclass

from flint import fmpq_mat, fmpz_poly

from ahgm._algebra import dense
from ahgm._algebra.elimination import Elimination
from ahgm._algebra.forms import widest_level
from ahgm._algebra.raising import b_degree, b_function
from ahgm._algebra.relations import Line
from ahgm._base.budget import Cost, size
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.binary_splitting import Shape, advance
from ahgm._exact.general import matrix_polynomials as polynomials
from ahgm._exact.general.faces import Descent, FaceStart, Planner, descents, face_parts
from ahgm._exact.general.path import Path, Report, growth_along
from ahgm._exact.general.route import Route, direct_start, route_to
from ahgm._exact.recurrence import Recurrence, State, at, cleared_matrices, column
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of

_EASY_VOLUME_DIMENSION = 10  # past it, in both the fibre and the cone, even the volume takes long
_FACES_PAY_FROM = 15  # times the cost of one small polytope


@dataclass(frozen=True)
class _RegularLine:
    """Steps up from a point. Their matrix is the inverse of P, whose denominator b is known."""

    polytope: Polytope
    elimination: Elimination
    point: Vector
    cell: int
    length: int

    def apply(self, state: State, growth: float, job: Job, report: Report) -> None:
        a = self.polytope.columns[self.cell]
        line = Line(lattice.moved(self.point, a), a)
        lowering = self.elimination.lowering(
            self.cell, line if self.length > 1 else Line.at(line.base)
        )
        if _is_short(self.polytope, self.cell, self.length):
            for k in range(self.length):
                solved = dense.solved(at(lowering, k), fmpq_mat(column(state.entries)))
                numerators, divisor = solved.numer_denom()
                state.replace(numerators.entries(), divisor)
            report(self.length)
        else:
            recurrence = _inverse(lowering, b_function(self.polytope, line))
            advance(state, recurrence, self.length, growth, job, report)


def _inverse(lowering: list[fmpq_mat], b: fmpz_poly) -> Recurrence:
    matrix, scale = cleared_matrices(lowering)
    found = polynomials.quotient(matrix, polynomials.times([matrix[0] ** 0], b * scale))
    if found is None:
        raise AhgmError(
            "a recurrence failed its proof, so no value is given; please report this input"
        )
    return Recurrence(tuple(found[0]), b * found[1])


def _is_short(polytope: Polytope, cell: int, length: int) -> bool:
    """Whether solving with P at each step is cheaper than inverting it once."""
    return length <= b_degree(polytope, polytope.columns[cell])


def along_route(block: Block, route: Route, elimination: Elimination, job: Job) -> Path:
    """The solver that follows a route at full rank."""
    polytope, point, lines = polytope_of(block.matrix), route.start, []
    for cell, length in route.lines:
        lines.append(_RegularLine(polytope, elimination, point, cell, length))
        point = lattice.moved(point, polytope.columns[cell], length)
    start = direct_start(block, route, elimination.relations, elimination.basis)
    return Path(block, elimination, start, lines, job)


def from_face(
    block: Block, descent: Descent, elimination: Elimination, planner: Planner, job: Job
) -> Path | None:
    """The solver whose one line starts on a face, unless that face has no solver."""
    polytope = polytope_of(block.matrix)
    point = lattice.moved(block.beta, polytope.columns[descent.cell], -descent.length)
    start = FaceStart(block, point, elimination.relations, elimination.basis)
    line = _RegularLine(polytope, elimination, point, descent.cell, descent.length)
    return None if start.planned(planner) is None else Path(block, elimination, start, [line], job)


def cheapest_way(block: Block) -> tuple[Cost, Route | Descent]:
    """A route at full rank or a line from a face, and its estimated cost."""
    polytope = polytope_of(block.matrix)
    route = route_to(polytope, block.beta)
    whole = route_cost(block, route)
    if whole.seconds < _FACES_PAY_FROM * costs.POLYTOPE or len(route.lines) < 2:
        return whole, route
    descent = next((own for own in descents(polytope, block.beta) if own.lands), None)
    if descent is None:
        return whole, route
    point = lattice.moved(block.beta, polytope.columns[descent.cell], -descent.length)
    done = size(block.largest_total - descent.length)
    total = elimination_cost(polytope) + _line_cost(block, descent.cell, descent.length, done)
    for part in face_parts(block, point):
        if part.block.freedom:
            total += Cost(3 * costs.POLYTOPE) + cheapest_way(part.block)[0]
    return (total, descent) if total < whole else (whole, route)


def least_rank(matrix: Matrix) -> int:
    """A guess from below at the volume, for deciding whether to compute it."""
    freedom = len(matrix[0]) - len(matrix)
    dimension = min(freedom, len(matrix) - 1)
    return freedom + 1 if dimension <= _EASY_VOLUME_DIMENSION else 1 << min(dimension + 2, 60)


def least_cost(rank: int) -> Cost:
    """A floor for the cost of any path that needs only the volume."""
    return Cost(costs.POLYTOPE + costs.RANK_CUBED * size(rank) ** 3, 100 * size(rank) ** 2)


def _row_seconds(polytope: Polytope, shell: int | None = None) -> float:
    width, in_moments = widest_level(polytope, shell)
    if in_moments:
        return size(width) ** 2 * costs.DENSE_TERM
    return size(width) * len(polytope.columns) * len(polytope.origin) * costs.SPARSE_TERM


def elimination_cost(polytope: Polytope, shell: int | None = None) -> Cost:
    """The estimated cost of finding the basis, or of the elimination up to a further level."""
    width = size(widest_level(polytope, shell)[0])
    pivots = costs.PIVOT * width**3
    return Cost(costs.ELIMINATION_SETUP + _row_seconds(polytope, shell) + pivots, 200 * width**2)


def route_cost(block: Block, route: Route) -> Cost:
    """The estimated cost of the elimination and of one pass along a route."""
    total = elimination_cost(polytope_of(block.matrix))
    done = size(route.edge[1]) if route.edge else 0.0
    for cell, length in route.lines:
        total += _line_cost(block, cell, length, done)
        done += size(length)
    return total


def _line_cost(block: Block, cell: int, length: int, done: float) -> Cost:
    polytope, growth = polytope_of(block.matrix), growth_along(block)
    rank, levels = polytope.volume, len(polytope.basis_levels)
    width, degree = widest_level(polytope)[0], b_degree(polytope, polytope.columns[cell])
    freedom, dimension = block.freedom, len(block.beta)
    powers = max(1, min(levels, freedom) - 1)  # of k in P, about
    # An entry of P is as long as a discriminant. That is shorter where few counts are free.
    bits = 30 + 0.8 * powers * rank * growth * min(1, freedom / dimension)
    entry = costs.multiply(bits)
    reduction = costs.LINE_SETUP + _row_seconds(polytope)
    reduction += width * rank * (width + levels * rank) * entry * costs.REDUCTION_SHARE
    if _is_short(polytope, cell, length):
        solve = rank**3 * entry + rank**2 * costs.multiply(done * growth, bits * rank)
        return Cost(reduction + size(length) * solve)
    step_bits = bits + degree * math.log2(done + size(length))
    shape = Shape(rank, degree + powers // 2, size(length), step_bits, 0, growth, done * growth)
    inversion = costs.inversion((degree + powers) * (powers + 1), rank, rank, bits)
    return Cost(reduction + inversion) + shape.best()[0]
