"""The exact methods that apply to a block, each with its estimated cost.

An estimate can itself be costly: a volume, an elimination, a search for regular weights. So a
candidate starts as a cheap floor, and is refined only while it is the most promising one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from gmpy2 import mpq

from ahgm._algebra.forms import eliminate, kept_elimination
from ahgm._base.budget import Cost, from_log, size
from ahgm._base.jobs import APPROVED, Job
from ahgm._exact.general import macaulay_recurrence
from ahgm._exact.general.route import Route, route_to
from ahgm._exact.interpolation import Attempt, Interpolation, find_pencil
from ahgm._exact.moments import Solver
from ahgm._exact.summation import enumeration, series
from ahgm._exact.tables import cell_recurrence, two_lines
from ahgm._exact.tables.contiguity import Leg
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.polytope import polytope_of
from ahgm._geometry.tables import Table

_ESTIMATING = 1.5e-3  # seconds; a method that is done sooner than this needs no rival


@dataclass(frozen=True)
class Candidate:
    """A method. It has a solver once it is fully estimated, and `refine` until then."""

    method: str
    cost: Cost
    note: str = ""
    solver: Solver | None = None
    refine: Callable[[], "Candidate"] | None = None


def by_enumeration(block: Block, order: int, job: Job) -> Candidate:
    """Summation over the fibre."""

    def estimated() -> Candidate:
        found = fibre_size(block)
        solver = enumeration.Enumeration(block, found, job)
        note = f"a fibre of about {found.points:.2g} points"
        return Candidate("enumerate", enumeration.cost(block, found, order), note, solver)

    floor = _ESTIMATING + 2e-4 * block.freedom + 1e-7 * len(block.x) ** 2 * block.freedom
    if (table := block.table) and table.is_full:  # each free cell can vary by this much at least
        room = size(min(table.margins) // max(table.shape) + 1)
        floor += 1e-6 * from_log(block.freedom * math.log(room))
    return Candidate("enumerate", Cost(floor), refine=estimated)


def by_series(block: Block, order: int, job: Job) -> Candidate:
    """The generating function."""

    def estimated() -> Candidate:
        layout = series.layout_of(block)
        note = f"{len(layout.target)}-variable polynomials of up to {layout.box:.2g} terms"
        cost = series.cost(block, layout, order)
        return Candidate("series", cost, note, series.Series(block, layout, job))

    floor = 3e-4
    if (table := block.table) and table.is_full:
        sides = (sorted(sums)[:-1] for sums in (table.row_sums, table.column_sums))
        floor += 3e-8 * size(min(map(math.prod, sides)))
    return Candidate("series", Cost(floor), refine=estimated)


def by_macaulay(block: Block, order: int, job: Job) -> Candidate:
    """Recurrences from the Macaulay-type matrix."""

    def with_weights(found: Candidate, route: Route) -> Candidate:
        elimination = kept_elimination(block.matrix, block.x)
        if elimination.regular:
            return replace(
                found, solver=macaulay_recurrence.MacaulayRecurrence(block, route, elimination, job)
            )
        attempt = partial(_regular_macaulay, route)
        return _interpolated(
            _node(found, block, route),
            block,
            attempt,
            macaulay_recurrence.MacaulayRecurrence.order,
            job,
        )

    return _by_route("macaulay", block, with_weights)


def by_groebner(block: Block, order: int, job: Job) -> Candidate:
    """Recurrences from the symbolic Pfaffian matrices."""
    from ahgm._exact.general.pfaffian_recurrence import (  # seldom needed
        PfaffianRecurrence,
        regular_pfaffian,
    )

    def with_weights(found: Candidate, route: Route) -> Candidate:
        if solver := regular_pfaffian(job, block):
            return replace(found, solver=solver)
        attempt = partial(regular_pfaffian, job.alone())
        return _interpolated(
            _node(found, block, route), block, attempt, PfaffianRecurrence.order, job
        )

    return _by_route("groebner", block, with_weights)


def _by_route(
    method: str, block: Block, with_weights: Callable[[Candidate, Route], Candidate]
) -> Candidate:
    def with_volume() -> Candidate:
        rank = polytope_of(block.matrix).volume
        return Candidate(
            method, macaulay_recurrence.least_cost(rank), f"rank {rank}", refine=with_route
        )

    def with_route() -> Candidate:
        polytope = polytope_of(block.matrix)
        route = route_to(polytope, block.beta)
        steps = sum(length for _, length in route.lines)
        note = f"rank {polytope.volume}, {size(steps):.6g} steps"
        found = Candidate(method, macaulay_recurrence.cost(block, route), note)
        return replace(found, refine=partial(with_weights, found, route))

    return Candidate(
        method,
        macaulay_recurrence.least_cost(macaulay_recurrence.least_rank(block.matrix)),
        refine=with_volume,
    )


def _node(found: Candidate, block: Block, route: Route) -> Candidate:
    """The estimate for one node of an interpolation, whose weights are longer."""
    longer = block.with_weights(tuple(abs(weight) + block.largest_total for weight in block.x))
    return replace(found, cost=macaulay_recurrence.cost(longer, route))


def _regular_macaulay(route: Route, block: Block) -> Solver | None:
    if not all(block.x):
        return None
    elimination = eliminate(block.matrix, block.x)
    return (
        macaulay_recurrence.MacaulayRecurrence(block, route, elimination, APPROVED)
        if elimination.regular
        else None
    )


def by_contiguity(block: Block, order: int, job: Job) -> Candidate:
    """The recurrences of a two-way table."""
    table = block.table
    assert table is not None
    rank = size(math.comb(sum(table.shape) - 2, table.shape[0] - 1))
    note = f"a {table.shape[0]}×{table.shape[1]} table, rank {rank:.6g}"

    def with_path() -> Candidate:
        path = cell_recurrence.find_path(table, None)
        assert path is not None
        found = Candidate("contiguity", cell_recurrence.cost(block, path, order), note)
        return replace(found, refine=partial(with_weights, found, path))

    def with_weights(found: Candidate, shortest: list[Leg]) -> Candidate:
        solver = cell_recurrence.CellRecurrence(block, job)
        if solver.path is not None:
            cost = (
                found.cost
                if solver.path == shortest
                else cell_recurrence.cost(block, solver.path, order)
            )
            return Candidate("contiguity", _all_passes(cost, block, order, solver), note, solver)
        more_bits = math.log2(block.largest_total + 1)
        node = replace(found, cost=cell_recurrence.cost(block, shortest, order, more_bits))
        served = 2 if order == 2 else 1
        return _interpolated(node, _filled(block), partial(_regular_table, served), served, job)

    return Candidate(
        "contiguity", Cost(_ESTIMATING + 1e-7 * rank**2, 50 * rank**2), note, refine=with_path
    )


def by_two_lines(block: Block, order: int, job: Job) -> Candidate:
    """The sparse recurrence of a table with two rows or two columns."""
    solver, cost = two_lines.TwoLines(block, job), two_lines.cost(block, order)
    return Candidate("two-line recurrence", _all_passes(cost, block, order, solver), "", solver)


def _all_passes(one: Cost, block: Block, order: int, solver: Solver) -> Cost:
    """Second moments that a solver does not serve take one pass for each cell."""
    passes = len(block.x) if order == 2 and solver.order < 2 else 1
    return Cost(one.seconds * passes, one.bytes)


def _regular_table(order: int, block: Block) -> Solver | None:
    solver = cell_recurrence.CellRecurrence(block, APPROVED)
    return solver if solver.path is not None and (order < 2 or solver.order == 2) else None


def _filled(block: Block) -> Block:
    """The table with its structural zeros appended as cells, so that they can be perturbed."""
    assert block.table is not None
    table = block.table
    missing = set(Table.full(table.row_sums, table.column_sums).cells).difference(table.cells)
    full = replace(table, cells=table.cells + tuple(sorted(missing)))
    return Block.of_table(full, block.x + (mpq(0),) * len(missing))


def _interpolated(
    node: Candidate, block: Block, attempt: Attempt, order: int, job: Job
) -> Candidate:
    """Interpolation for singular weights, where `node` estimates one regular evaluation."""
    method = f"{node.method} with interpolation"

    def with_pencil() -> Candidate:
        pencil = find_pencil(block, attempt)
        nodes = size(pencil.degree + 1)
        kept = nodes * size(block.largest_total) * len(block.x) * math.log2(nodes + 2) / 4
        cost = Cost(node.cost.seconds * nodes, node.cost.bytes + kept)
        solver = Interpolation(pencil, attempt, order, node.cost.seconds, job)
        return Candidate(method, cost, f"{node.note}, singular weights, {nodes:.6g} nodes", solver)

    search = Cost(node.cost.seconds * min(len(block.x), 8), node.cost.bytes)
    return Candidate(method, search, f"{node.note}, singular weights", refine=with_pencil)
