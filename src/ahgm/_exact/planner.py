"""Picks the exact method of a block from cost estimates, and says why."""

from collections.abc import Callable
from dataclasses import replace

from ahgm._base import budget
from ahgm._base.budget import UNLIMITED, Cost
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.candidate import Candidate, ranked
from ahgm._exact.factors import Solved, by_factors
from ahgm._exact.general.candidates import by_groebner, by_macaulay
from ahgm._exact.moments import Solver
from ahgm._exact.single_point import SinglePoint
from ahgm._exact.summation.candidates import by_convolution, by_enumeration, by_series
from ahgm._exact.tables.candidates import by_contiguity, by_two_lines
from ahgm._exact.tables.merging import MergedTableSolver, Merger
from ahgm._exact.tables.moments import growth_of
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block, Problem

Source = Callable[[Block, int, Job], list[Candidate]]


def _by_general_recurrence(block: Block, order: int, job: Job) -> list[Candidate]:
    """The Macaulay-type matrix, where it is one method among others."""
    if block.table and block.table.is_full:  # its own relations have the same rank
        return []
    (found,) = by_macaulay(block, order, job)
    refine = found.refine
    assert refine is not None
    return [replace(found, refine=lambda: refine() if normaliz.available() else [])]


_RECURRENCES = (by_two_lines, by_contiguity, _by_general_recurrence)
_SOURCES: dict[str, tuple[Source, ...]] = {
    "auto": (*_RECURRENCES, by_convolution, by_series, by_enumeration),
    "hgm": _RECURRENCES,
    "macaulay": (by_macaulay,),
    "groebner": (by_groebner,),
    "enumerate": (by_enumeration,),
    "series": (by_series,),
}
_REDUCING = ("auto", "hgm")  # the methods that may first reduce a block


class _Aliased(Plan[Solver]):  # ALIAS
    method = property(lambda self: self.name)  # ALIAS
    reason = property(lambda self: self.note)  # ALIAS
    solver = property(lambda self: self.engine)  # ALIAS


def _plan(name: str, cost: Cost, note: str, solver: Solver | None) -> _Aliased:
    return _Aliased(name, cost, solver, note=note)


def plan(
    block: Block, order: int, method: str, job: Job, solve: Callable[[Problem], Solved]
) -> _Aliased:
    """The cheapest way that `method` allows to the moments of a block up to an order.

    `solve` gives the solution of a smaller problem, by the same method.
    """
    finish = costs.result(block.largest_total, growth_of(block), len(block.x) ** order - 1)
    if block.freedom == 0:
        assert block.point is not None
        return _plan("formula", finish, "the fibre is one point", SinglePoint(block.x, block.point))
    if block.table is not None and method in _REDUCING:
        merger = Merger(block)
        if len(merger.block.x) < len(block.x):
            inner = plan(merger.block, order, method, job, solve)
            note = f"proportional rows or columns merge; then {inner.note}"
            solver = inner.engine and MergedTableSolver(merger, inner.engine)
            return _plan(inner.name, inner.cost + finish, note, solver)
    if not budget.fits(finish, job.budget):
        return _plan(method, replace(finish, floor=True), "the exact result is too long", None)
    options = [option for source in _SOURCES[method] for option in source(block, order, job)]
    options += by_factors(block, order, solve) if method in _REDUCING else []
    # Only for want of Normaliz is none left, and the forced method then names what to install.
    best, *others = ranked(options, job.budget) or ranked(by_macaulay(block, order, job), UNLIMITED)
    reason = "; ".join([str(best), *(f"{other.method}: {other}" for other in others)])
    cost = replace(best.cost + finish, floor=best.solver is None)
    return _plan(best.method, cost, reason, best.solver)
