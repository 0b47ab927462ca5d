"""The route of a recurrence to β, and the values at its start.

A vertex of the real fibre writes β as h + Σ L_i a_i over at most d columns, with h a small lattice
point of the cone. A segment of the route adds one column L_i times. The values at h are summed
directly. So are those at h + L a for a column that is alone on an edge of the cone, however long
that segment is. A symbol is a linear combination of values Z(β − γ), as in `_algebra.relations`.

A route may instead start on a face of the cone, where the system is smaller and often splits. Only
its last segment then has the full rank, and the values at its start are moments of the face.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import getitem
from typing import NamedTuple

import gmpy2
from gmpy2 import mpq

from ahgm._algebra.b_function import b_degree
from ahgm._algebra.relations import Column, Relations
from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._base.plan import Plan
from ahgm._exact.moments import Solver, monomial
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.polytope import Polytope, polytope_of
from ahgm._geometry.reduction import split
from ahgm._geometry.simplex import Simplex

FacePlanner = Callable[[Block, int], Plan[Solver] | None]  # takes a block and an order of moments
_STEP_OVERHEAD_IN_DEGREES = 10  # a step costs about its degree in k, plus this


class RouteSegment(NamedTuple):
    """`length` steps that each add the column of a cell."""

    cell: int
    length: int


@dataclass(frozen=True)
class Route:
    """Segments from the point `start`, which already includes the segment along an `edge`."""

    start: Vector
    edge: RouteSegment | None
    segments: tuple[RouteSegment, ...]

    @property
    def length(self) -> int:
        return sum(segment.length for segment in self.segments)


def route_to(polytope: Polytope, beta: Vector) -> Route:
    """Return a route with cheap steps. Long segments go first, where a face may lower the rank."""
    program = Simplex(polytope.matrix, beta)
    program.maximize([-b_degree(polytope, a) for a in polytope.columns])
    return _route_by_vertex(polytope, beta, program.vertex())


def shortest_route(polytope: Polytope, beta: Vector) -> Route:
    """Return a route with few steps: as much of β as can be lies on its edge."""
    program, cells = Simplex(polytope.matrix, beta), range(len(polytope.columns))
    routes: list[Route] = []
    for free_cell in checked(cells):
        if edge_grading(polytope, free_cell) or not routes:
            program.maximize([-int(cell != free_cell) for cell in cells])
            routes.append(_route_by_vertex(polytope, beta, program.vertex()))
    return min(routes, key=lambda route: route.length)


def _route_by_vertex(polytope: Polytope, beta: Vector, vertex: Sequence[mpq]) -> Route:
    """Return the route that adds each column as often as a point of the real fibre holds it."""
    segments = [RouteSegment(cell, int(math.floor(u))) for cell, u in enumerate(vertex) if u >= 1]
    segments.sort(key=lambda segment: -segment.length)
    edge = next((segment for segment in segments if edge_grading(polytope, segment.cell)), None)
    segments = [segment for segment in segments if segment != edge]
    start = beta
    for cell, length in segments:
        start = lattice.moved(start, polytope.columns[cell], -length)
    return Route(start, edge, tuple(segments))


def edge_grading(polytope: Polytope, cell: int) -> Vector | None:
    """Return a linear form that is 0 on one column and positive on all others, if there is one."""
    a = polytope.columns[cell]
    facets = [facet for facet in polytope.facets if lattice.dot(facet, a) == 0]
    form = tuple(map(sum, zip(polytope.origin, *facets, strict=True)))
    zeros = sum(lattice.dot(form, column) == 0 for column in polytope.columns)
    return form if zeros == 1 else None


def symbols_at_start(
    block: Block, route: Route, relations: Relations, symbols: Sequence[Column]
) -> ScaledVector:
    """Return the values of some symbols at the start of a route, summed directly."""
    direct = DirectSum(polytope_of(block.matrix), block.x, route)
    return direct.to_vector([relations.value(symbol, direct.below_start) for symbol in symbols])


class DirectSum:
    """Z near the start of a route, over x^L / L! of its edge, by the Euler relation of a grading.

    For a grading w, w(δ) Z(δ) = Σ w(a_i) x_i Z(δ − a_i). With w zero on the edge, the recursion is
    only as deep as δ is far from that edge.
    """

    def __init__(self, polytope: Polytope, x: Weights, route: Route) -> None:
        self._polytope, self._x, self._route = polytope, x, route
        off_edge = edge_grading(polytope, route.edge.cell) if route.edge else None
        self._grading = off_edge or polytope.grading
        self._euler_terms = [
            (a, degree * weight)
            for a, weight in zip(polytope.columns, x, strict=True)
            if (degree := lattice.dot(self._grading, a))
        ]
        self._z: dict[Vector, mpq] = {}

    def below_start(self, gamma: Vector) -> mpq:
        """Return Z(start − γ), without the factor of the edge."""
        goal = lattice.moved(self._route.start, gamma, -1)
        stack, z = [goal], self._z
        while stack:
            deadline.check()
            point = stack[-1]
            if point in z:
                stack.pop()
            elif not self._polytope.contains(point):
                z[point] = mpq(0)
            elif not (degree := lattice.dot(self._grading, point)):
                z[point] = self._on_edge(point)
            else:
                terms = [(lattice.moved(point, a, -1), factor) for a, factor in self._euler_terms]
                if missing := [lower for lower, _ in terms if lower not in z]:
                    stack.extend(missing)
                else:
                    z[point] = sum(factor * z[lower] for lower, factor in terms) / degree
        return z[goal]

    def to_vector(self, values: Sequence[mpq]) -> ScaledVector:
        """Return values from `below_start` as a vector, with the factor of the edge restored."""
        vector = ScaledVector.of(values)
        if self._route.edge is not None:
            cell, length = self._route.edge
            weight = self._x[cell]
            vector.multipliers.append(weight.numerator**length)
            vector.divisors += [weight.denominator**length, gmpy2.fac(length)]
        return vector

    def _on_edge(self, point: Vector) -> mpq:
        """Return Z at a point of degree 0, where it is x^n / n! or 0, over x^L / L!."""
        if self._route.edge is None:
            return mpq(1)
        cell, length = self._route.edge
        a = self._polytope.columns[cell]
        count, remainder = divmod(lattice.dot(point, a), lattice.dot(a, a))
        if remainder:
            return mpq(0)
        factorial_ratio = mpq(
            math.prod(range(count + 1, length + 1)), math.prod(range(length + 1, count + 1))
        )
        return factorial_ratio * self._x[cell] ** (count - length)


class Descent(NamedTuple):
    """How often the column of a cell can be subtracted from a point without leaving the cone."""

    cell: int
    length: int
    ends_on_face: bool  # and the moments of that face give every symbol
    degree: int  # of the b-function of that column

    def end(self, block: Block) -> Vector:
        """Return the point where the descent from a block's β ends."""
        return lattice.moved(block.beta, polytope_of(block.matrix).columns[self.cell], -self.length)


def describe(route: Route | Descent) -> str:
    """Return what `explain()` says of a route."""
    steps = f"{capped_float(route.length):.6g} steps"
    return f"{steps} from a face" if isinstance(route, Descent) else steps


@lru_cache(maxsize=64)
def _facet_heights(polytope: Polytope) -> Matrix:
    """Return the height of each column over each facet, as columns × facets."""
    return tuple(lattice.apply(polytope.facets, a) for a in checked(polytope.columns))


def descents_from(polytope: Polytope, point: Vector) -> list[Descent]:
    """Return the descent along each column, the cheapest first."""
    point_heights = lattice.apply(polytope.facets, point)
    descents = []
    for cell, heights in enumerate(checked(_facet_heights(polytope))):
        pairs = zip(point_heights, heights, strict=True)
        length, remainder = min(divmod(height, step) for height, step in pairs if step)
        ends_on_face = not remainder and polytope.sums_fill_dilates
        descents.append(Descent(cell, length, ends_on_face, sum(heights)))
    return sorted(descents, key=lambda d: d.length * (d.degree + _STEP_OVERHEAD_IN_DEGREES))


def descent_to_face(polytope: Polytope, point: Vector) -> Descent | None:
    """Return the cheapest descent that ends on a face, if there is one."""
    return next((d for d in descents_from(polytope, point) if d.ends_on_face), None)


def face_parts(block: Block, point: Vector) -> list[Part]:
    """Return the independent parts of the least face that holds a point."""
    parts = split(Problem(block.matrix, point, block.x))
    assert parts is not None
    return parts


class FaceStart:
    """The values of some symbols at a point of a face. `find_solvers` must succeed first.

    Each symbol is a sum of factor · Z(point − Av) over shifts v. A term is zero unless v lies on
    the face, and is then a product over the parts of the face.
    """

    def __init__(
        self, block: Block, point: Vector, relations: Relations, symbols: Sequence[Column]
    ) -> None:
        self._x, self._parts = block.x, face_parts(block, point)
        self._symbol_terms = [relations.monomials(symbol) for symbol in checked(symbols)]
        positions = [{cell: k for k, (cell,) in enumerate(part.cells)} for part in self._parts]
        face_cells = set().union(*positions)
        shifts = {shift for terms in self._symbol_terms for shift, _ in terms} | {()}
        self._shift_by_part = {
            shift: [tuple(sorted(part[c] for c in shift if c in part)) for part in positions]
            for shift in shifts
            if face_cells.issuperset(shift)
        }
        by_part = zip(*self._shift_by_part.values(), strict=True)
        self._requests = [sorted(set(part_shifts)) for part_shifts in by_part]
        self._solvers: list[Solver] = []

    def find_solvers(self, plan_face: FacePlanner) -> Cost | None:
        """Find a solver for each part of the face. Return their cost, or None if one has none."""
        cost = Cost(0.0)
        for part, shifts in zip(self._parts, self._requests, strict=True):
            plan = plan_face(part.block, max(map(len, shifts)))
            if plan is None or plan.engine is None:
                return None
            self._solvers.append(plan.engine)
            cost += plan.cost
        return cost

    def values(self) -> ScaledVector:
        """Return the values of the symbols."""
        part_moments = [
            solver.moments(shifts)
            for solver, shifts in zip(self._solvers, self._requests, strict=True)
        ]
        numerators = [
            dict(zip(shifts, moments.numerators, strict=True))
            for shifts, moments in zip(self._requests, part_moments, strict=True)
        ]
        lowered_z = {
            shift: math.prod(map(getitem, numerators, part_shifts)) / monomial(self._x, shift)
            for shift, part_shifts in checked(self._shift_by_part.items())
        }
        values = [
            sum((factor * lowered_z.get(shift, 0) for shift, factor in terms), mpq(0))
            for terms in checked(self._symbol_terms)
        ]
        vector = ScaledVector.of(values)
        vector.multipliers += [moments.multiplier for moments in part_moments]
        vector.divisors += [moments.divisor for moments in part_moments]
        vector.remove_content()
        return vector
