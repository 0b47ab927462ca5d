"""A path that starts on a face of the cone, where the system is smaller and often splits.

Only the last line then has the full rank. The values at its start are moments of the face.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from gmpy2 import mpq

from ahgm._algebra.relations import Column, Relations, Shift
from ahgm._base.budget import Cost
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.loops import checked
from ahgm._exact.moments import Solver, weight_of
from ahgm._exact.recurrence import State
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.polytope import Polytope
from ahgm._geometry.reduction import split


class Planned(NamedTuple):
    """A solver, its estimated cost, and the largest rank of its recurrences."""

    solver: Solver
    cost: Cost
    rank: int


Planner = Callable[[Block, int], Planned | None]  # for a block and an order of moments


class Descent(NamedTuple):
    """How often a column can be taken from a point of the cone, and whether that ends on a face."""

    cell: int
    length: int
    lands: bool
    degree: int  # of the b-function of that column


@lru_cache(maxsize=64)
def _heights(polytope: Polytope) -> Matrix:
    return tuple(lattice.apply(polytope.facets, a) for a in checked(polytope.columns))


def descents(polytope: Polytope, point: Vector) -> list[Descent]:
    """One for each column, the cheapest first. Faces count only where their moments suffice."""
    room, found = lattice.apply(polytope.facets, point), []
    for cell, heights in enumerate(checked(_heights(polytope))):
        length, rest = min(divmod(r, h) for r, h in zip(room, heights, strict=True) if h)
        found.append(Descent(cell, length, not rest and polytope.sums_fill_dilates, sum(heights)))
    return sorted(found, key=lambda descent: descent.length * (descent.degree + 10))


def face_parts(block: Block, point: Vector) -> list[Part]:
    """The blocks of the least face that holds a point."""
    parts = split(Problem(block.matrix, point, block.x))
    assert parts is not None
    return parts


class FaceStart:
    """The values of some symbols at a point of a face. Check `planned` first."""

    def __init__(
        self, block: Block, point: Vector, relations: Relations, symbols: Sequence[Column]
    ) -> None:
        self._x, self._parts = block.x, face_parts(block, point)
        self._sums = [relations.monomials(symbol) for symbol in checked(symbols)]
        places = [{cell: k for k, (cell,) in enumerate(part.cells)} for part in self._parts]
        on_face = set().union(*places)
        self._pieces = {
            shift: [tuple(sorted(own[cell] for cell in shift if cell in own)) for own in places]
            for shift in {shift for terms in self._sums for shift, _ in terms} | {()}
            if on_face.issuperset(shift)
        }
        self._wanted = [sorted(set(own)) for own in zip(*self._pieces.values(), strict=True)]
        self._solvers: list[Solver] = []

    def planned(self, planner: Planner) -> Cost | None:
        """Find a solver for each block of the face, and give their cost, or None."""
        total = Cost(0.0)
        for part, shifts in zip(self._parts, self._wanted, strict=True):
            if (found := planner(part.block, max(map(len, shifts)))) is None:
                return None
            self._solvers.append(found.solver)
            total += found.cost
        return total

    def __call__(self) -> State:
        numerators: list[dict[Shift, int]] = []
        above, below = [], []
        for solver, shifts in zip(self._solvers, self._wanted, strict=True):
            moments = solver.moments(shifts)
            numerators.append(dict(zip(shifts, moments.numerators, strict=True)))
            above.append(moments.above)
            below.append(moments.below)
        values = {
            shift: math.prod(map(dict.__getitem__, numerators, pieces)) / weight_of(self._x, shift)
            for shift, pieces in checked(self._pieces.items())
        }
        state = State.of(
            [
                sum((factor * values.get(shift, 0) for shift, factor in terms), mpq(0))
                for terms in checked(self._sums)
            ]
        )
        state.above += above
        state.below += below
        state.remove_content()
        return state
