"""A path to β at singular weights, searched from β down.

The system then has special hyperplanes inside the cone, and a line that crosses one the wrong way
needs a value that no earlier one gives. There the search turns to another column.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.relations import Line
from ahgm._base import budget
from ahgm._base.budget import Cost, size
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.binary_splitting import shape_of
from ahgm._exact.general.faces import Descent, FaceStart, Planned, Planner, descents
from ahgm._exact.general.macaulay_recurrence import elimination_cost
from ahgm._exact.general.path import Path, Run, Step, growth_along
from ahgm._exact.general.route import Route, direct_start, grading_across
from ahgm._exact.general.singular_line import SingularLine, Symbols
from ahgm._exact.recurrence import State
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_FURTHER_LEVELS = 3  # past those that regular weights need
_FEW_TERMS, _MOST_TERMS = 3_000, 1_000_000  # of a direct sum: at once, and where all else fails
_SHORT = 3


@dataclass(frozen=True)
class _Way:
    start: Callable[[], State]
    cost: Cost  # of the start
    stretches: tuple[Step | Run, ...] = ()


class _Search:
    def __init__(
        self, block: Block, elimination: Elimination, order: int, planner: Planner, job: Job
    ) -> None:
        self._block, self._elimination, self._planner = block, elimination, planner
        self._polytope = polytope = polytope_of(block.matrix)
        last = max(order + 1, len(polytope.basis_levels)) + _FURTHER_LEVELS
        while last and not budget.fits(elimination_cost(polytope, last), job.budget):
            last -= 1
        self._shells = range(1, last + 1)
        self._lines_left = 4 * len(polytope.origin) + 12
        self.spent = Cost(0.0)

    def way_to(self, point: Vector, wanted: Symbols, tried: int | None = None) -> _Way | None:
        """A start and stretches that give some symbols at a point, but not by the column tried."""
        options = descents(self._polytope, point)
        direct, terms = self._direct(point, wanted, max(options, key=lambda own: own.length))
        if terms <= _FEW_TERMS or not any(option.length for option in options):
            return direct
        on_face = any(option.lands and not option.length for option in options)
        if on_face and (way := self._from_face(point, wanted)):
            return way
        options.sort(key=lambda option: (not option.lands, option.length < _SHORT))
        for option in (option for option in options if option.length and option.cell != tried):
            if self._lines_left and (way := self._along(option, point, wanted)):
                return way
        return direct if terms <= _MOST_TERMS else None

    def _symbols(self, wanted: Symbols) -> list[Vector]:
        return [self._elimination.basis[place] for place in wanted]

    def _direct(self, point: Vector, wanted: Symbols, longest: Descent) -> tuple[_Way, float]:
        polytope, edge, rest = self._polytope, None, point
        if longest.length and grading_across(polytope, longest.cell):
            edge = longest.cell, longest.length
            rest = lattice.moved(point, polytope.columns[longest.cell], -longest.length)
        terms = size(polytope.count_within(math.ceil(polytope.level(rest))) * len(self._block.x))
        relations, route = self._elimination.relations, Route(point, edge, ())
        start = direct_start(self._block, route, relations, self._symbols(wanted))
        return _Way(start, Cost(terms * costs.DIRECT_TERM)), terms

    def _from_face(self, point: Vector, wanted: Symbols) -> _Way | None:
        start = FaceStart(self._block, point, self._elimination.relations, self._symbols(wanted))
        cost = start.planned(self._planner)
        return None if cost is None else _Way(start, cost)

    def _along(self, descent: Descent, point: Vector, wanted: Symbols) -> _Way | None:
        self._lines_left -= 1
        a, length = self._polytope.columns[descent.cell], descent.length
        line = Line(lattice.moved(point, a, 1 - length), a)
        steps = SingularLine(self._elimination, descent.cell, line, length, wanted, self._shells)
        stretches, sources = steps.descend()
        self.spent += Cost(steps.solving_seconds)
        for shell in steps.rows:
            self.spent += elimination_cost(self._polytope, shell) + Cost(costs.SINGULAR_LINE)
        if not stretches:
            return None
        lower = lattice.moved(point, a, -sum(stretch.length for stretch in stretches))
        way = self.way_to(lower, sources, descent.cell)
        return way and replace(way, stretches=(*way.stretches, *reversed(stretches)))


def singular_path(
    block: Block, elimination: Elimination, order: int, planner: Planner, job: Job
) -> Planned | None:
    """A path that serves moments up to an order, or None if none is found."""
    search = _Search(block, elimination, order, planner, job)
    way = search.way_to(block.beta, tuple(range(elimination.width(order))))
    if way is None:
        return None
    cost, growth, rank = way.cost + search.spent, growth_along(block), 1
    done = size(block.largest_total - sum(stretch.length for stretch in way.stretches))
    for stretch in way.stretches:
        if isinstance(stretch, Run):
            shape = shape_of(stretch.recurrence, stretch.length, growth, done * growth)
            cost, rank = cost + shape.best()[0], max(rank, shape.rank)
        done += size(stretch.length)
    return Planned(Path(block, elimination, way.start, way.stretches, job, order), cost, rank)
