"""The route of a recurrence from near 0 to β, and the values at its start.

A vertex of the real fibre writes β as h + Σ L_i a_i over at most d columns, with h a small lattice
point of the cone. Y(h) is summed directly. So is Y(h + L a) for a column alone on an edge of the
cone, however long that line is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import gmpy2
from gmpy2 import mpq

from ahgm._algebra.raising import b_degree
from ahgm._algebra.relations import Column, Relations
from ahgm._base import deadline
from ahgm._base.inputs import Vector, Weights
from ahgm._exact.recurrence import State
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of
from ahgm._geometry.simplex import Simplex


@dataclass(frozen=True)
class Route:
    """From `start`, each line adds a column a number of times. `edge` is already in `start`."""

    start: Vector
    edge: tuple[int, int] | None
    lines: tuple[tuple[int, int], ...]


def route_to(polytope: Polytope, beta: Vector) -> Route:
    """A route with cheap steps, long lines first: early lines may lie in a face, of lower rank."""
    program = Simplex(polytope.matrix, beta)
    program.maximize([-b_degree(polytope, a) for a in polytope.columns])
    lines = [(cell, math.floor(u)) for cell, u in enumerate(program.vertex()) if u >= 1]
    lines = sorted(((cell, int(length)) for cell, length in lines), key=lambda line: -line[1])
    edge = next((line for line in lines if grading_across(polytope, line[0])), None)
    climbed = tuple(line for line in lines if line != edge)
    for cell, length in climbed:
        beta = lattice.moved(beta, polytope.columns[cell], -length)
    return Route(beta, edge, climbed)


def grading_across(polytope: Polytope, cell: int) -> Vector | None:
    """A form that is 0 on one column and positive on all others, if there is one."""
    a = polytope.columns[cell]
    facets = [facet for facet in polytope.facets if lattice.dot(facet, a) == 0]
    form = tuple(map(sum, zip(polytope.origin, *facets, strict=True)))
    zeros = sum(lattice.dot(form, other) == 0 for other in polytope.columns)
    return form if zeros == 1 else None


def direct_start(
    block: Block, route: Route, relations: Relations, symbols: Sequence[Column]
) -> Callable[[], State]:
    """The values of some symbols at the start of a route, when they are asked for."""

    def state() -> State:
        near = NearStart(polytope_of(block.matrix), block.x, route)
        return near.state([relations.value(symbol, near.below_start) for symbol in symbols])

    return state


class NearStart:
    """Z near the start of a route, over x^L / L! of its edge, by the Euler relation of a grading.

    For a grading w, w(δ) Z(δ) = Σ w(a_i) x_i Z(δ − a_i). With w zero on the edge, the recursion is
    only as deep as δ is far from that edge.
    """

    def __init__(self, polytope: Polytope, x: Weights, route: Route) -> None:
        self._polytope, self._x, self._route = polytope, x, route
        across = grading_across(polytope, route.edge[0]) if route.edge else None
        self._grading = across or polytope.grading
        self._steps = [
            (a, degree * weight)
            for a, weight in zip(polytope.columns, x, strict=True)
            if (degree := lattice.dot(self._grading, a))
        ]
        self._known: dict[Vector, mpq] = {}

    def below_start(self, gamma: Vector) -> mpq:
        """Z(start − γ)."""
        goal = lattice.moved(self._route.start, gamma, -1)
        stack, known = [goal], self._known
        while stack:
            deadline.check()
            point = stack[-1]
            if point in known:
                stack.pop()
            elif not self._polytope.contains(point):
                known[point] = mpq(0)
            elif not (degree := lattice.dot(self._grading, point)):
                known[point] = self._on_edge(point)
            else:
                terms = [(lattice.moved(point, a, -1), factor) for a, factor in self._steps]
                if missing := [lower for lower, _ in terms if lower not in known]:
                    stack.extend(missing)
                else:
                    known[point] = sum(factor * known[lower] for lower, factor in terms) / degree
        return known[goal]

    def state(self, values: Sequence[mpq]) -> State:
        """Values from `below_start`, with the factor of the edge restored."""
        state = State.of(values)
        if self._route.edge is not None:
            cell, length = self._route.edge
            weight = self._x[cell]
            state.above.append(weight.numerator**length)
            state.below += [weight.denominator**length, gmpy2.fac(length)]
        return state

    def _on_edge(self, point: Vector) -> mpq:
        if self._route.edge is None:
            return mpq(1)
        cell, length = self._route.edge
        a = self._polytope.columns[cell]
        count, rest = divmod(lattice.dot(point, a), lattice.dot(a, a))
        if rest:
            return mpq(0)
        factorials = mpq(
            math.prod(range(count + 1, length + 1)), math.prod(range(length + 1, count + 1))
        )
        return factorials * self._x[cell] ** (count - length)
