"""The route of a recurrence from near 0 to β, and the values at its start.

A vertex of the real fibre writes β as h + Σ L_i a_i over at most d columns, with h a small lattice
point of the cone. A segment of the route adds one column L_i times. The values at h are summed
directly. So are those at h + L a for a column that is alone on an edge of the cone, however long
that segment is. A symbol is a linear combination of values Z(β − γ), as in `_algebra.relations`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import gmpy2
from gmpy2 import mpq

from ahgm._algebra.b_function import b_degree
from ahgm._algebra.relations import Column, Relations
from ahgm._base import deadline
from ahgm._base.inputs import Vector, Weights
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of
from ahgm._geometry.simplex import Simplex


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
    vertex = enumerate(program.vertex())
    segments = [RouteSegment(cell, int(math.floor(u))) for cell, u in vertex if u >= 1]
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
