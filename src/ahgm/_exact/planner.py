"""Picks the exact method of a block from cost estimates, and says why."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._exact import candidates, costs
from ahgm._exact.candidates import Candidate
from ahgm._exact.moments import Solver
from ahgm._exact.single_point import SinglePoint
from ahgm._exact.tables import two_lines
from ahgm._exact.tables.merging import Merged, Merger
from ahgm._exact.tables.moments import growth_of
from ahgm._geometry.blocks import Block

Source = Callable[[Block, int, Job], Candidate]
_RECURRENCES = (candidates.by_two_lines, candidates.by_contiguity, candidates.by_macaulay)
_SOURCES: dict[str, tuple[Source, ...]] = {
    "auto": (*_RECURRENCES, candidates.by_series, candidates.by_enumeration),
    "hgm": _RECURRENCES,
    "macaulay": (candidates.by_macaulay,),
    "groebner": (candidates.by_groebner,),
    "enumerate": (candidates.by_enumeration,),
    "series": (candidates.by_series,),
}
METHODS = tuple(_SOURCES)
INSTEAD = (
    "Floats (log_normalizer, mean, --float) and draws (rvs, ahgm sample) work at far larger sizes."
)


@dataclass(frozen=True)
class Plan:
    """The chosen method. Without a solver, its cost is a floor that is already past the budget."""

    method: str
    cost: Cost
    reason: str
    solver: Solver | None


def plan(block: Block, order: int, method: str, job: Job) -> Plan:
    """The cheapest way that `method` allows to the moments of a block up to an order."""
    finish = costs.result(block.largest_total, growth_of(block), len(block.x) ** order - 1)
    if block.freedom == 0:
        assert block.point is not None
        return Plan("formula", finish, "the fibre is one point", SinglePoint(block.x, block.point))
    if block.table is not None and method in ("auto", "hgm"):
        merger = Merger(block)
        if len(merger.block.x) < len(block.x):
            inner = plan(merger.block, order, method, job)
            return replace(
                inner,
                reason=f"proportional rows or columns merge; then {inner.reason}",
                solver=inner.solver and Merged(merger, inner.solver),
            )
    if not budget.fits(finish, job.budget):
        return Plan(method, finish, "the exact result is too long", None)
    sources = (source for source in _SOURCES[method] if _applies(source, block, method))
    best, *others = _ranked([source(block, order, job) for source in sources], job)
    reason = "; ".join([_described(best), *(f"{c.method}: {_described(c)}" for c in others)])
    return Plan(best.method, best.cost + finish, reason, best.solver)


def _applies(source: Source, block: Block, method: str) -> bool:
    if source is candidates.by_two_lines:
        return block.table is not None and two_lines.applies(block.table)
    if source is candidates.by_macaulay and method != "macaulay":
        return not (block.table and block.table.is_full)  # its own relations have the same rank
    return block.table is not None or source is not candidates.by_contiguity


def _ranked(options: list[Candidate], job: Job) -> list[Candidate]:
    """Refine the most promising candidate until it is a finished one, or past the budget."""
    while True:
        options.sort(key=lambda c: (not budget.fits(c.cost, job.budget), c.cost))
        best = options[0]
        if best.solver is not None or not budget.fits(best.cost, job.budget):
            return options
        assert best.refine is not None
        options[0] = best.refine()


def _described(candidate: Candidate) -> str:
    estimate = f"{'about' if candidate.solver else 'at least'} {candidate.cost}"
    return f"{candidate.note}, {estimate}" if candidate.note else estimate
