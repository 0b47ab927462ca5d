"""The holonomic gradient method for a two-way table: fill it cell by cell.

A path leads from the empty table to the margins, by legs that each add counts to one cell. A leg's
rank depends on how many rows and columns are in use, so the path is planned backwards: the
smallest margin is emptied first, and the long legs fall to small tables. Vanishing minors of the
weights (the gaps of `contiguity`) make a leg dearer, and can block it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.jobs import APPROVED, Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.binary_splitting import RunSize, advance
from ahgm._exact.general.plans import macaulay_plans
from ahgm._exact.interpolation import interpolation_plans
from ahgm._exact.moments import Solver
from ahgm._exact.recurrence import ScaledVector
from ahgm._exact.tables.contiguity import Leg, ValuesAtLegEnd
from ahgm._exact.tables.minors import Minors, RecurrenceEnd, TableSolver
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import TableMargins

_DEAD_ENDS_ALLOWED = 200  # weights that block so many legs are left to another method
_LEAST_GAP_DEGREE = 2  # assumed for a floor, before the polynomials of the gaps are known
_shared_leg = lru_cache(maxsize=256)(Leg)  # the nodes of an interpolation share their legs


def _last_legs(row_sums: Vector, column_sums: Vector) -> Iterator[Leg]:
    """Yield the legs that can end at these margins, the shortest first."""
    rows = sorted((r, i) for i, r in enumerate(row_sums) if r)
    columns = sorted((c, j) for j, c in enumerate(column_sums) if c)
    (r, i), (c, j) = rows[0], columns[0]
    yield _shared_leg(i, j, min(r, c), row_sums, column_sums)  # mostly the only one asked for
    cells = sorted((min(r, c), max(r, c), i, j) for r, i in rows for c, j in columns)
    for length, _, i, j in cells[1:]:
        yield _shared_leg(i, j, length, row_sums, column_sums)


def _find_path(table: TableMargins, minors: Minors | None) -> list[Leg] | None:
    """Return legs from the empty table that the minors do not block, or None if none are found."""
    backwards: list[Leg] = []
    choices = [_last_legs(table.row_sums, table.column_sums)]
    dead_ends = 0
    while choices and dead_ends < _DEAD_ENDS_ALLOWED:
        deadline.check()
        leg = next(choices[-1], None)
        if leg is None:
            choices.pop()
            del backwards[-1:]
        elif minors is not None and leg.is_blocked(minors):
            dead_ends += 1
        else:
            backwards.append(leg)
            row_sums, column_sums = list(leg.row_sums), list(leg.column_sums)
            row_sums[leg.i] -= leg.length
            column_sums[leg.j] -= leg.length
            if not any(row_sums):
                return backwards[::-1]
            choices.append(_last_legs(tuple(row_sums), tuple(column_sums)))
    return None


class CellRecurrence(TableSolver):
    """The solver that follows a path of legs. It can run only if `path` is not None."""

    @cached_property
    def path(self) -> list[Leg] | None:
        """Return the legs, or None if the weights block every path that was tried."""
        return _find_path(self._table, self._minors)

    def gap_cost(self, path: list[Leg], assumed_degree: int | None = None) -> Cost:
        """Return the cost that vanishing minors add. Assuming a degree spares computing m(k)."""
        cost = Cost(0.0)
        for leg in path:
            if not (gaps := len(leg.gaps(self._minors))):
                continue
            rank, steps = len(leg.basis), capped_float(leg.length)
            degree = assumed_degree or leg.gap_polynomial(self._minors).degree()
            if leg.is_short:
                entries = gaps * (rank + degree * gaps)
                cost += Cost(steps * entries * 3 * costs.ENTRY, 8 * entries)
            else:
                schur_products = (degree + 1) * gaps * (rank**2 + gaps * rank + gaps**2)
                stepping = steps * (degree + 2) * rank**2 * 3 * costs.ENTRY
                memory = 12 * rank**2 * (2 * degree + 8)
                cost += Cost(costs.TABLE_GAP * schur_products + stepping, memory)
        return cost

    def _run_recurrence(self) -> RecurrenceEnd:
        assert self.path is not None
        minors, job = self._minors, self._job
        first, *legs = self.path
        vector = ScaledVector([minors.entries[first.i][first.j] ** first.length])
        values = ValuesAtLegEnd(first, vector.entries)
        with job.stage("contiguity", sum(leg.length * len(leg.basis) for leg in legs)) as report:
            for leg in checked(legs):
                vector.entries = [values[minor] for minor in leg.basis]
                report_steps = partial(_report_values, report, len(leg.basis))
                if leg.is_short and leg.gaps(minors):
                    leg.step_over_gaps(vector, minors, report_steps)
                else:
                    growth = minors.bits_per_count
                    advance(vector, leg.recurrence(minors), leg.length, growth, job, report_steps)
                values = ValuesAtLegEnd(leg, vector.entries)
        return RecurrenceEnd(values, vector.divisors, self._table.row_sums)


def _report_values(report: Callable[[int], object], rank: int, steps: int) -> None:
    report(rank * steps)


def _path_cost(block: Block, path: list[Leg], order: int, extra_bits: float = 0.0) -> Cost:
    """Return the cost of one pass without gaps, with weights that are `extra_bits` longer."""
    growth = Minors(block).bits_per_count + extra_bits
    cost, counts = Cost(costs.TABLE_SETUP), capped_float(path[0].length)
    for leg in path[1:]:
        height, width = (lines.bit_count() for lines in leg.other_lines)
        rank, steps = capped_float(math.comb(height + width, height)), capped_float(leg.length)
        nonzeros_per_row = min(rank, 1 + (height + 1) * (width + 1) / 2)
        mean_minor_size = 1 + height * width / max(1, height + width)
        run = RunSize(
            rank=int(rank),
            degree=1,
            steps=steps,
            step_bits=math.log2(counts + steps) + 4,
            growth=growth,
            start_bits=counts * growth,
            gauge_bits=1 + (growth - 1) * mean_minor_size,
            density=nonzeros_per_row / rank,
        )
        row_seconds = costs.TABLE_VALUE + nonzeros_per_row * costs.TABLE_ENTRY
        row_seconds += rank * costs.TABLE_DENSE
        cost += run.cheapest_chunking().cost + Cost(costs.TABLE_LEG + rank * row_seconds)
        counts += steps
    products = 10 * costs.multiply(counts * growth, costs.WORD_BITS)
    return cost + Cost(len(block.x) ** order * (2 * costs.REDUCED_MOMENT + products))


def contiguity_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of this method, if the block is a table.

    Its estimate is refined by the shortest path, then by the gaps on it, then by the true path.
    """
    if (table := block.table) is None:
        return []
    rank = capped_float(math.comb(sum(table.shape) - 2, table.shape[0] - 1))
    note = f"a {table.shape[0]}×{table.shape[1]} table, rank {rank:.6g}"

    def with_shortest_path() -> list[Plan[Solver]]:
        shortest = _find_path(table, None)
        assert shortest is not None
        cost = _path_cost(block, shortest, order)
        return [Plan.unfinished("contiguity", cost, partial(with_gaps, shortest, cost), note)]

    def with_gaps(shortest: list[Leg], cost: Cost) -> list[Plan[Solver]]:
        solver = CellRecurrence(block, job)
        floor = cost + solver.gap_cost(shortest, _LEAST_GAP_DEGREE)
        refine = partial(with_true_path, shortest, cost, solver)
        return [Plan.unfinished("contiguity", floor, refine, note)]

    def with_true_path(
        shortest: list[Leg], cost: Cost, solver: CellRecurrence
    ) -> list[Plan[Solver]]:
        if (path := solver.path) is not None:
            cost = cost if path == shortest else _path_cost(block, path, order)
            cost = solver.all_passes_cost(cost + solver.gap_cost(path), order)
            return [Plan("contiguity", cost, solver, note=note)]
        node_cost = _path_cost(block, shortest, order, math.log2(block.largest_total + 1))
        served_order = max(order, 1)
        plans = interpolation_plans(
            Plan("contiguity", node_cost, note=note),
            _with_zero_cells(block),
            partial(_solver_if_regular, served_order),
            served_order,
            job,
        )
        # The planner leaves the general method out for a full table, but here its rank is lower.
        if table.is_full and normaliz.available():
            return macaulay_plans(block, order, job) + plans
        return plans

    floor = Cost(costs.ESTIMATE + costs.TABLE_DENSE * rank**2, 50 * rank**2)
    return [Plan.unfinished("contiguity", floor, with_shortest_path, note)]


def _solver_if_regular(order: int, block: Block) -> Solver | None:
    solver = CellRecurrence(block, APPROVED)
    return solver if solver.path is not None and (order < 2 or solver.order == 2) else None


def _with_zero_cells(block: Block) -> Block:
    """Return the table with its structural zeros appended as cells, so that they can be moved."""
    assert block.table is not None
    table = block.table
    zeros = set(TableMargins.full(table.row_sums, table.column_sums).cells).difference(table.cells)
    full = replace(table, cells=table.cells + tuple(sorted(zeros)))
    return Block.of_table(full, block.x + (mpq(0),) * len(zeros))
