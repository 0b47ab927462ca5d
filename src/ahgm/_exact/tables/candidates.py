"""The recurrences of two-way tables as candidates."""

import math
from dataclasses import replace
from functools import partial

from gmpy2 import mpq

from ahgm._base.budget import Cost, size
from ahgm._base.jobs import APPROVED, Job
from ahgm._exact import costs
from ahgm._exact.candidate import Candidate
from ahgm._exact.general.candidates import by_macaulay
from ahgm._exact.interpolation import by_interpolation
from ahgm._exact.moments import Solver
from ahgm._exact.tables import cell_recurrence, two_lines
from ahgm._exact.tables.cell_recurrence import CellRecurrence
from ahgm._exact.tables.contiguity import Leg
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Table


def by_contiguity(block: Block, order: int, job: Job) -> list[Candidate]:
    """The contiguity relations."""
    if (table := block.table) is None:
        return []
    rank = size(math.comb(sum(table.shape) - 2, table.shape[0] - 1))
    note = f"a {table.shape[0]}×{table.shape[1]} table, rank {rank:.6g}"

    def with_path() -> list[Candidate]:
        path = cell_recurrence.find_path(table, None)
        assert path is not None
        found = Candidate("contiguity", cell_recurrence.cost(block, path, order), note)
        return [replace(found, refine=partial(with_gaps, found, path))]

    def with_gaps(found: Candidate, shortest: list[Leg]) -> list[Candidate]:
        solver = CellRecurrence(block, job)
        refine = partial(with_weights, found, shortest, solver)
        return [replace(found, cost=found.cost + solver.gap_floor(shortest), refine=refine)]

    def with_weights(
        found: Candidate, shortest: list[Leg], solver: CellRecurrence
    ) -> list[Candidate]:
        if (path := solver.path) is not None:
            cost = found.cost if path == shortest else cell_recurrence.cost(block, path, order)
            cost = _all_passes(cost + solver.gap_cost(path), block, order, solver)
            return [Candidate("contiguity", cost, note, solver)]
        more_bits = math.log2(block.largest_total + 1)
        node = replace(found, cost=cell_recurrence.cost(block, shortest, order, more_bits))
        served = 2 if order == 2 else 1
        last = by_interpolation(node, _filled(block), partial(_regular, served), served, job)
        left_out = table.is_full and normaliz.available()  # as of no lower rank, until here
        return (by_macaulay(block, order, job) if left_out else []) + last

    floor = Cost(costs.ESTIMATE + costs.TABLE_DENSE * rank**2, 50 * rank**2)
    return [Candidate("contiguity", floor, note, refine=with_path)]


def by_two_lines(block: Block, order: int, job: Job) -> list[Candidate]:
    """The sparse recurrence of a table with two rows or two columns."""
    if block.table is None or not two_lines.applies(block.table):
        return []
    solver, cost = two_lines.TwoLines(block, job), two_lines.cost(block, order)
    return [Candidate("two-line recurrence", _all_passes(cost, block, order, solver), "", solver)]


def _all_passes(one: Cost, block: Block, order: int, solver: Solver) -> Cost:
    """Second moments that a solver does not serve take one pass for each cell."""
    passes = len(block.x) if order == 2 and solver.order < 2 else 1
    return Cost(one.seconds * passes, one.bytes)


def _regular(order: int, block: Block) -> Solver | None:
    solver = CellRecurrence(block, APPROVED)
    return solver if solver.path is not None and (order < 2 or solver.order == 2) else None


def _filled(block: Block) -> Block:
    """The table with its structural zeros appended as cells, so that they can be perturbed."""
    assert block.table is not None
    table = block.table
    missing = set(Table.full(table.row_sums, table.column_sums).cells).difference(table.cells)
    full = replace(table, cells=table.cells + tuple(sorted(missing)))
    return Block.of_table(full, block.x + (mpq(0),) * len(missing))
