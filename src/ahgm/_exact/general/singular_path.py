"""A path to β at singular weights, searched depth-first from β down.

The system then has special hyperplanes inside the cone, and a line that crosses one the wrong way
needs a value that no earlier one gives. There the search turns to another column. It ends at a
face, or where the values are few enough to be summed directly. Symbols are elements of the basis
of the elimination, given by their positions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.relations import Column, Line
from ahgm._base import budget
from ahgm._base.budget import Cost, capped_float
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.binary_splitting import RunSize
from ahgm._exact.general.faces import Descent, FacePlanner, FaceStart, descents_from
from ahgm._exact.general.macaulay_recurrence import elimination_cost
from ahgm._exact.general.path import MatrixStep, PathSolver, RecurrenceRun
from ahgm._exact.general.route import Route, RouteSegment, edge_grading, symbols_at_start
from ahgm._exact.general.singular_line import SingularLine, Symbols
from ahgm._exact.moments import Solver
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_FURTHER_LEVELS = 3  # past those that regular weights need
_FEW_TERMS = 3_000  # a direct sum of so few is quicker than any search
_MOST_TERMS = 1_000_000  # of a direct sum where all else fails
_SHORT_DESCENT = 3  # fewer steps hardly repay the rows of their line, so they are tried last
_LINES_PER_DIMENSION, _SPARE_LINES = 4, 12  # the search gives up after trying so many


@dataclass(frozen=True)
class _PartialPath:
    """A start, and the stretches from it to the point that the search is at."""

    start_values: Callable[[], ScaledVector]
    start_cost: Cost
    stretches: tuple[MatrixStep | RecurrenceRun, ...] = ()


class _SingularPathSearch:
    def __init__(
        self, block: Block, elimination: Elimination, order: int, plan_face: FacePlanner, job: Job
    ) -> None:
        self._block, self._elimination, self._plan_face = block, elimination, plan_face
        self._polytope = polytope = polytope_of(block.matrix)
        top_level = max(order + 1, len(polytope.h_star_vector)) + _FURTHER_LEVELS
        while top_level and not budget.fits(elimination_cost(polytope, top_level), job.budget):
            top_level -= 1
        self._levels = range(1, top_level + 1)
        self._lines_left = _LINES_PER_DIMENSION * len(polytope.origin) + _SPARE_LINES
        self.cost = Cost(0.0)  # of the search so far

    def path_to(
        self, point: Vector, wanted: Symbols, barred_cell: int | None = None
    ) -> _PartialPath | None:
        """Return a path to some symbols at a point that does not end along `barred_cell`."""
        descents = descents_from(self._polytope, point)
        longest = max(descents, key=lambda descent: descent.length)
        direct, terms = self._direct_sum(point, wanted, longest)
        if terms <= _FEW_TERMS or not longest.length:
            return direct
        on_face = any(descent.ends_on_face and not descent.length for descent in descents)
        if on_face and (path := self._from_face(point, wanted)):
            return path
        descents.sort(key=lambda d: (not d.ends_on_face, d.length < _SHORT_DESCENT))
        for descent in descents:
            is_open = descent.length and descent.cell != barred_cell and self._lines_left
            if is_open and (path := self._along(descent, point, wanted)):
                return path
        return direct if terms <= _MOST_TERMS else None

    def _direct_sum(
        self, point: Vector, wanted: Symbols, longest: Descent
    ) -> tuple[_PartialPath, float]:
        """Return the path that starts at the point itself, and the number of terms that it sums."""
        polytope = self._polytope
        edge, off_edge = None, point
        if longest.length and edge_grading(polytope, longest.cell):
            edge = RouteSegment(longest.cell, longest.length)
            off_edge = lattice.moved(point, polytope.columns[longest.cell], -longest.length)
        points = polytope.count_within(math.ceil(polytope.level(off_edge)))
        terms = capped_float(points * len(self._block.x))
        route, relations = Route(point, edge, ()), self._elimination.relations
        start = partial(symbols_at_start, self._block, route, relations, self._columns(wanted))
        return _PartialPath(start, Cost(terms * costs.DIRECT_TERM)), terms

    def _from_face(self, point: Vector, wanted: Symbols) -> _PartialPath | None:
        start = FaceStart(self._block, point, self._elimination.relations, self._columns(wanted))
        cost = start.find_solvers(self._plan_face)
        return None if cost is None else _PartialPath(start.values, cost)

    def _columns(self, symbols: Symbols) -> list[Column]:
        return [self._elimination.basis[position] for position in symbols]

    def _along(self, descent: Descent, point: Vector, wanted: Symbols) -> _PartialPath | None:
        """Return a path whose last stretches follow a descent, as far down as that is possible."""
        self._lines_left -= 1
        a, length = self._polytope.columns[descent.cell], descent.length
        line = Line(lattice.moved(point, a, 1 - length), a)
        steps = SingularLine(self._elimination, descent.cell, line, length, wanted, self._levels)
        stretches, sources = steps.descend()
        self.cost += Cost(steps.solving_seconds)
        for level in steps.equations_by_level:
            self.cost += elimination_cost(self._polytope, level) + Cost(costs.SINGULAR_LINE)
        if not stretches:
            return None
        lower_point = lattice.moved(point, a, -sum(stretch.length for stretch in stretches))
        path = self.path_to(lower_point, sources, descent.cell)
        return path and replace(path, stretches=(*path.stretches, *reversed(stretches)))


def singular_plan(
    block: Block, elimination: Elimination, order: int, plan_face: FacePlanner, job: Job
) -> Plan[Solver] | None:
    """Return a finished plan for the moments up to an order, or None if no path is found."""
    search = _SingularPathSearch(block, elimination, order, plan_face, job)
    path = search.path_to(block.beta, tuple(range(elimination.basis_size(order))))
    if path is None:
        return None
    cost, rank = path.start_cost + search.cost, 1
    growth = costs.block_bits_per_count(block)
    counts = capped_float(block.largest_total - sum(stretch.length for stretch in path.stretches))
    for stretch in path.stretches:
        if isinstance(stretch, RecurrenceRun):
            run = RunSize.of(stretch.recurrence, stretch.length, growth, counts * growth)
            cost += run.cheapest_chunking().cost
            rank = max(rank, run.rank)
        counts += capped_float(stretch.length)
    solver = PathSolver(block, elimination, path.start_values, path.stretches, job, order)
    return Plan("macaulay", cost, solver, note=f"but {rank} at these singular weights")
