"""The holonomic gradient method for a two-way table: fill it cell by cell.

A leg's rank depends on how many rows and columns are in use, so the path is planned backwards:
the smallest margin is emptied first, and the long legs fall to small tables.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

from ahgm._base import deadline
from ahgm._base.budget import Cost, size
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.binary_splitting import Shape, advance
from ahgm._exact.recurrence import State
from ahgm._exact.tables.contiguity import Leg, Values
from ahgm._exact.tables.minors import Minors
from ahgm._exact.tables.moments import TableSolver, minors_of
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Table

_DEAD_ENDS_ALLOWED = 200
_leg = lru_cache(maxsize=256)(Leg)  # nodes of an interpolation share their legs


def _last_legs(row_sums: Vector, column_sums: Vector) -> Iterator[Leg]:
    """The legs that can end at these margins, the shortest first."""
    rows, columns = (
        sorted((total, line) for line, total in enumerate(sums) if total)
        for sums in (row_sums, column_sums)
    )
    yield _leg(rows[0][1], columns[0][1], min(rows[0][0], columns[0][0]), row_sums, column_sums)
    others = sorted((min(r, c), max(r, c), i, j) for r, i in rows for c, j in columns)
    for length, _, i, j in others[1:]:
        yield _leg(i, j, length, row_sums, column_sums)


def _before(leg: Leg) -> tuple[Vector, Vector]:
    rows, columns = list(leg.row_sums), list(leg.column_sums)
    rows[leg.i] -= leg.length
    columns[leg.j] -= leg.length
    return tuple(rows), tuple(columns)


def find_path(table: Table, minors: Minors | None) -> list[Leg] | None:
    """Legs from the empty table, none blocked by the minors, or None if the search gives up."""
    path: list[Leg] = []
    choices = [_last_legs(table.row_sums, table.column_sums)]
    dead_ends = 0
    while choices and dead_ends < _DEAD_ENDS_ALLOWED:
        deadline.check()
        leg = next(choices[-1], None)
        if leg is None:
            choices.pop()
            del path[-1:]
        elif minors is not None and leg.is_blocked(minors):
            dead_ends += 1
        else:
            path.append(leg)
            margins = _before(leg)
            if not any(margins[0]):
                return path[::-1]
            choices.append(_last_legs(*margins))
    return None


class CellRecurrence(TableSolver):
    """One pass along a path of legs. Check `path` first: None means that the weights block it."""

    @cached_property
    def path(self) -> list[Leg] | None:
        """The legs."""
        return find_path(self._table, self._minors)

    def gap_floor(self, path: list[Leg]) -> Cost:
        """The least that the vanishing minors add to a pass."""
        return self._bridging(path, lambda leg: 2)

    def gap_cost(self, path: list[Leg]) -> Cost:
        """The estimated cost that they add."""
        return self._bridging(path, lambda leg: leg.pivot(self._minors).degree())

    def _bridging(self, path: list[Leg], degree_of: Callable[[Leg], int]) -> Cost:
        total = Cost(0.0)
        for leg in path:
            if gaps := len(leg.gaps(self._minors)):
                area, degree = len(leg.basis) ** 2, degree_of(leg)
                if leg.is_short:
                    entries = gaps * (len(leg.basis) + degree * gaps)
                    total += Cost(size(leg.length) * entries * 3 * costs.ENTRY, 8 * entries)
                    continue
                products = (degree + 1) * gaps * (area + gaps * len(leg.basis) + gaps**2)
                steps = size(leg.length) * (degree + 2) * area * 3 * costs.ENTRY
                total += Cost(costs.TABLE_GAP * products + steps, 12 * area * (2 * degree + 8))
        return total

    def _pass(self) -> tuple[Values, State, Vector]:
        assert self.path is not None
        first, *legs = self.path
        state = State([self._minors.entries[first.i][first.j] ** first.length])
        values = Values(first, state.entries)
        with self._job.stage(
            "contiguity", sum(leg.length * len(leg.basis) for leg in legs)
        ) as report:
            for leg in checked(legs):
                rank = len(leg.basis)
                state.entries = [values[pair] for pair in leg.basis]
                minors, done = self._minors, partial(_weighted, report, rank)
                if leg.is_short and leg.gaps(minors):
                    leg.step_over_gaps(state, minors, done)
                else:
                    recurrence = leg.recurrence(minors)
                    advance(state, recurrence, leg.length, minors.growth, self._job, done)
                values = Values(leg, state.entries)
        return values, state, self._table.row_sums


def _weighted(report: Callable[[int], object], rank: int, steps: int) -> None:
    report(rank * steps)


def cost(block: Block, path: list[Leg], order: int, more_bits: float = 0.0) -> Cost:
    """The estimated cost of one pass, with weights that are `more_bits` longer."""
    growth = minors_of(block).growth + more_bits
    total, done = Cost(costs.TABLE_SETUP), size(path[0].length)
    for leg in path[1:]:
        height, width = (mask.bit_count() for mask in leg.others)
        rank = size(math.comb(height + width, height))
        filled = min(rank, 1 + (height + 1) * (width + 1) / 2)
        minor_bits = 1 + (growth - 1) * (1 + height * width / max(1, height + width))
        step_bits = math.log2(done + size(leg.length)) + 4
        shape = Shape(
            int(rank),
            1,
            size(leg.length),
            step_bits,
            minor_bits,
            growth,
            done * growth,
            filled / rank,
        )
        value = costs.TABLE_VALUE + filled * costs.TABLE_ENTRY + rank * costs.TABLE_DENSE
        total += shape.best()[0] + Cost(costs.TABLE_LEG + rank * value)
        done += size(leg.length)
    derived = len(block.x) ** order * (
        2 * costs.REDUCED_MOMENT + 10 * costs.multiply(done * growth, 64)
    )
    return total + Cost(derived)
