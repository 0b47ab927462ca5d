"""A path that starts on a face of the cone, where the system is smaller and often splits.

Only the last segment then has the full rank. The values at its start are moments of the face.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import getitem
from typing import NamedTuple

from gmpy2 import mpq

from ahgm._algebra.relations import Column, Relations
from ahgm._base.budget import Cost
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.plan import Plan
from ahgm._exact.moments import Solver, monomial
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.polytope import Polytope
from ahgm._geometry.reduction import split

FacePlanner = Callable[[Block, int], Plan[Solver] | None]  # takes a block and an order of moments
_STEP_OVERHEAD_IN_DEGREES = 10  # a step costs about its degree in k, plus this


class Descent(NamedTuple):
    """How often the column of a cell can be subtracted from a point without leaving the cone."""

    cell: int
    length: int
    ends_on_face: bool  # and the moments of that face give every symbol
    degree: int  # of the b-function of that column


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
